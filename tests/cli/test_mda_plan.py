"""The `mda` commands for a place with a calendar, partial coverage and imported infections."""

import pandas as pd
import pytest

import vivax_jax as vx
from vivax_jax.cli import main

PLACE = "--prevalence 0.08 --population 200 --wet-season May October --imported-per-1000-per-year 1"


def printed_by(command, folder, capsys):
    assert main(["mda", *command.split(), *PLACE.split(), "--out", str(folder)]) == 0
    return " ".join(capsys.readouterr().out.split())


@pytest.mark.slow
def test_one_command_gives_dates_and_the_chance_with_and_without_the_campaign(tmp_path, capsys):
    options = "--rounds 2 --coverage 0.9 --objective elimination --window dry --starts 8 --replicates 128"
    printed, timing = printed_by(f"optimise {options}", tmp_path, capsys), vx.load(tmp_path / "result.nc")
    days, (first, last) = timing.summary()["day"], timing.settings["window"]
    assert ((days - first) % 365 <= last - first + 1e-6).all()
    chance, candidates = timing.table("chance").loc["interruption"], timing.table("candidates")
    assert chance["probability"] > chance["untreated_probability"]
    assert candidates["probability"].is_monotonic_decreasing
    assert candidates.filter(like="day_").iloc[0].tolist() == days.tolist() == timing.campaign.days.tolist()
    assert (timing.campaign.coverage, timing.settings["aim"]) == (0.9, "interruption")
    assert timing.settings["fresh_seed"] != timing.settings["seed"]
    assert pd.read_csv(tmp_path / "chance.csv")["probability"].iloc[-1] == chance["probability"]
    stated = (*timing.summary()["date"], f"): {chance['probability']:.1%} (", "without it", "200 people")
    for words in (*stated, "Coverage is 90% of people", "imported at 1 per 1,000"):
        assert words in printed


@pytest.mark.slow
def test_dates_become_days_and_a_map_counts_courses(tmp_path, capsys):
    command = "simulate --dates 2027-12-01 1-Jan --coverage 0.9 0.8 --replicates 128"
    printed = printed_by(command, tmp_path / "dates", capsys)
    assert vx.load(tmp_path / "dates" / "result.nc").settings["campaign"]["days"] == [334, 365]
    assert "year 1 is 2027" in (tmp_path / "dates" / "assumptions.csv").read_text()
    assert printed.startswith("Chance of interruption (no local infection in the three years to 1 December 2033): ")
    printed = printed_by("map --first-date 1-Feb --coverages 0.5 0.9 --rounds 2 --replicates 128", tmp_path, capsys)
    assert "50% 200 90% 360" in printed
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("simulate --days 1 30 --coverage 70", "For 70%, give 0.7"),
        ("simulate --days 1 30 60 --coverage 0.7 0.6", "each of the 3 rounds"),
        ("simulate --dates 1-Feb", "needs a season"),
        ("simulate --days 1 --wet-season May Octember", "'Octember' is not a month"),
        ("simulate --days 1 --wet-season May October --seasonal-amplitude 0.5", "cannot both be given"),
        ("simulate --days 1 --monthly-season 1 2 3", "twelve values"),
        ("simulate --days 1 --dry-to-wet-ratio 0.2", "is for --wet-season"),
        ("simulate --days 1 --vector-control 1 half 700", "a start and two numbers"),
        ("optimise --rounds 2 --window November April", "needs a setting with a season"),
        ("map --first-day 1 --coverages 80", "For 80%, give 0.8"),
    ],
)
def test_bad_options_write_nothing(command, message, tmp_path, capsys):
    assert main(["mda", *command.split(), "--out", str(tmp_path / "out")]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_a_window_with_years_holds_every_round_and_shares_the_calendar(tmp_path, capsys):
    options = "--rounds 2 --window 2028-04-01 2028-10-31 --vector-control 2027-05-01 0.2 365 --starts 4 --replicates 8"
    printed = printed_by(f"optimise {options}", tmp_path, capsys)
    assert vx.load(tmp_path / "result.nc").summary()["day"].between(365 + 90 - 1e-6, 365 + 303 + 1e-6).all()
    assert "year 1 is 2027" in (tmp_path / "assumptions.csv").read_text()
    assert "Rounds may fall from 1 April 2028 to 31 October 2028." in printed
