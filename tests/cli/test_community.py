import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import vivax_jax as vx
from tests.community.cases import PEOPLE, fit_with
from tests.printing import assert_fit_to_print
from vivax_jax.cli import main

FILES = {"summary.csv", "yearly.csv", "result.nc", "transmission.png", "cases.png", "averted.png", "courses.png"}
FILES |= {"assumptions.csv", "policies.png"}


def run(out, words):
    brief = f"--population {PEOPLE} --age-bands 5 15 --years 1 --burn-in-years 1 --replicates 2"
    return main(["community", *brief.split(), *words.split(), "--out", str(out)])


@pytest.mark.slow
def test_a_run_with_every_input(tmp_path, capsys):
    (tmp_path / "draws.csv").write_text("sig_het,u_par\n1.5,40\n1.6,44\n")
    fit_with({"tq_5": np.linspace(0.5, 0.7, 20)}).save(tmp_path / "fit.nc")
    words = (
        "--prevalence 0.0952019 --seasonality high --as-published short_latency --set season_peak_day=100 --seed 2 "
        "--regimens tq_5 =mine=pq_7_14d,adherence=0.95 --daily --sensitivity adherence "
        f"--parameter-draws {tmp_path / 'draws.csv'} --radical-cure-fit {tmp_path / 'fit.nc'}"
    )
    out = tmp_path / "out"
    assert run(out, words) == 0
    printed = capsys.readouterr()
    assert "no draws for =mine" in printed.err
    assert "the parameter draws; the fitted efficacy of tq_5" in " ".join(printed.out.split())
    tables = {"yearly_by_age.csv", "daily.csv", "daily_by_age.csv", "draws.csv"}
    assert {path.name for path in out.iterdir()} == FILES | tables | {
        f"sensitivity.{end}" for end in ("csv", "nc", "png")
    }

    result = vx.load(out / "result.nc")
    setting, courses = result.settings["setting"], result.settings["regimens"]
    assert result.yearly().query("year == 0")["pcr_prevalence"].mean() == pytest.approx(0.0952019, rel=0.15)
    assert [setting[name] for name in ("as_published", "season_peak_day", "dry_season_level")] == [
        ["short_latency"],
        100,
        0.05,
    ]
    assert [(each["name"], each["adherence"]) for each in courses] == [("none", 1), ("tq_5", 1), ("=mine", 0.95)]
    summary = pd.read_csv(out / "summary.csv", index_col=["regimen", "quantity"])
    np.testing.assert_allclose(summary, result.summary())
    assert "'=mine" in summary.index

    varied = vx.load(out / "sensitivity.nc").summary()["median"].xs("pcr_reduction", level="quantity").unstack()
    baseline = result.summary().loc[("tq_5", "pcr_reduction"), "median"]  # summed over age bands, so rounded otherwise
    assert varied.loc[("adherence", "0.67/0.57"), "tq_5"] == pytest.approx(baseline, rel=1e-12)
    assert varied.loc[("adherence", "0.2/0.1"), "=mine"] < varied.loc[("adherence", "0.9/0.8"), "=mine"]
    figure = vx.community.plot_sensitivity(vx.load(out / "sensitivity.nc"))
    assert_fit_to_print(figure)
    assert figure.axes[0].get_ylabel().startswith("Adherence to")
    assert run(out, words) == 2, "nothing is overwritten unasked"


@pytest.mark.slow
def test_what_is_printed_tells_a_year_from_a_total_and_gives_its_context(tmp_path, capsys):
    assert run(tmp_path, "--years 3 --regimens tq_5 --treatment-coverage 0.6 --set blood_stage_efficacy=0.8") == 0
    printed, years = capsys.readouterr().out, pd.read_csv(tmp_path / "yearly.csv")
    episodes = years.groupby(["regimen", "year"])["treated_episodes"].mean() * 1000 / PEOPLE  # the median of two
    for title, chosen in (("In year 3 alone", [3]), ("in all of years 1 to 3", [1, 2, 3])):
        _, _, none, tafenoquine = printed[printed.index(title) :].splitlines()[:4]
        alone, own = (episodes[name][chosen].sum() for name in ("none", "tq_5"))
        assert f" {alone:,.0f} (" in none
        assert f" {own:,.0f} (" in tafenoquine
        assert f" {alone - own:,.0f} (" in tafenoquine
    words = " ".join(printed.split())
    for stated in (
        "3,990 people",
        "60% of clinical episodes",
        "tq_5 62.4% and 100%",
        "The EIR was",
        "force of infection",
    ):
        assert stated in words
    assert words.startswith(
        "Clinical episodes per 1,000 people in all of years 1 to 3, compared with chloroquine alone"
    )
    stated = pd.read_csv(tmp_path / "assumptions.csv").query("importance == 'minor'")["assumption"]
    assert stated.str.contains("efficacy 62.4%, adherence 100%; from age 2 years, G6PD above 70%").any()
    assert not any(each in words for each in stated)
    assert "clears 80% of blood infections (but 100% with a one-tier regimen" in words


@pytest.mark.slow
def test_each_wrong_unit_is_named_once(tmp_path, capsys):
    (tmp_path / "draws.csv").write_text("d_MI\n0.13\n0.14\n")
    words = "--prevalence 0.1 --set clinical_immunity_duration=30 --regimens mine=tq_5,minimum_age_days=16"
    assert run(tmp_path / "out", f"{words} --parameter-draws {tmp_path / 'draws.csv'} --sensitivity adherence") == 0
    warned = [line.split()[1] for line in capsys.readouterr().err.splitlines() if "implausibly" in line]
    assert warned == ["clinical_immunity_duration", "minimum_age_days", "maternal_immunity_duration"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--treatment-coverage 90", "treatment_coverage must be from 0 to 1"),
        ("--regimens tq_6", "regimen must be one of"),
        ("--regimens mine=tq_5,efficacy=2", "efficacy must be from 0 to 1"),
        ("--prevalence 0.99 --set max_broods=2", "out of reach"),
        ("--replicates 100000 --years 200", "GB of memory"),
        ("--set relapse_rate=1", "Each name in --set"),
        ("--target-eir 2 --set target_eir=3", "given twice"),
        ("--sensitivity colour", "Each name in vary"),
        ("--parameter-draws absent.csv", "absent.csv"),
    ],
)
def test_bad_input_is_named_and_writes_nothing(tmp_path, capsys, words, message):
    assert run(tmp_path / "out", words) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_a_run_too_large_for_memory_gets_only_advice_that_the_command_can_follow(tmp_path, capsys):
    assert run(tmp_path / "out", "--replicates 100000 --years 200") == 2
    message = " ".join(capsys.readouterr().err.split())
    assert "Use fewer replicates, years or age bands" in message
    assert "daily" not in message


@pytest.mark.slow
def test_a_simulation_far_from_the_register_gives_both_numbers_and_a_remedy_that_works(tmp_path, capsys):
    fit = Path(__file__).parents[1] / "formats" / "1" / "surveillance_fit.nc"
    counted = vx.surveillance.by_period(vx.load(fit)).loc["counted_cases", "median"]
    register = 1000 * counted.iloc[-12:].sum() / vx.load(fit).tree["periods"]["population"][-1].item()
    words = f"--surveillance-fit {fit} --regimens none --burn-in-years 4"
    assert run(tmp_path / "far", f"{words} --target-eir 5") == 0
    warned = capsys.readouterr().err
    treated = 1000 * pd.read_csv(tmp_path / "far" / "yearly.csv").query("year == 0")["treated_incidence"].median()
    assert f"{treated:.3g} treated episodes" in warned
    assert f"the register has {register:.3g}" in warned

    remedy = re.search("Add (--.*) to match", warned)[1]
    assert run(tmp_path / "near", f"{words} {remedy}") == 0
    with warnings.catch_warnings(action="ignore"):  # the fit's own
        place = vx.surveillance.hand_over(vx.load(fit), "community")
    assert place.cases_per_1000_per_year == pytest.approx(register)
    vx.community.check_target(vx.load(tmp_path / "near" / "result.nc"), place=place)  # which would warn
