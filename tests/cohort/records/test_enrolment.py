"""People enrolled while ill, and other records that would give a misleading incidence or fit."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import vivax_jax as vx
from tests.cohort.records.clinic import quietly, simulated
from vivax_jax.cli import main
from vivax_jax.cohort import prepare, read_records
from vivax_jax.cohort.doubts import doubts

# Invented: 40 patients, enrolled three days apart and followed for a year, of whom 20 had one recurrence
ILL = Path(__file__).parent / "enrolled_when_ill"
YEARS = (40 * 365 - 60 * 15) / 365  # each treatment masks 15 days


def overall(prepared):
    return prepared.table("incidence_by_age").loc["vivax", "all"]


def warnings_of(**tables):
    with warnings.catch_warnings(record=True, action="always") as caught:
        prepare(read_records(**tables), replicates=100)
    return [str(each.message) for each in caught if "Seasonality" not in str(each.message)]


def test_the_command_gives_20_recurrences_in_37_5_years(tmp_path, capsys):
    assert main(["prepare", "cohort", str(ILL), "--out", str(tmp_path)]) == 0
    printed = capsys.readouterr()
    assert "40 of 40 people had an episode within 3 days of enrolment" in printed.err
    assert "The episodes at enrolment (40) are left out" in printed.out
    assert "vivax fit cohort" not in printed.out
    prepared = vx.load(tmp_path / "result.nc")
    found = overall(prepared)[["episodes", "years_at_risk", "episodes_per_year"]].tolist()
    assert found == pytest.approx([20, YEARS, 0.533], abs=5e-4)
    assert prepared.table("incidence_by_window")["episodes"].sum() == 20
    assert prepared.table("episodes")["in_incidence"].value_counts().to_dict() == {False: 40, True: 20}
    for figure in (prepared.plot_incidence_by_age(), prepared.plot_incidence_by_window()):
        assert "left out" in " ".join(figure.get_supxlabel().split())
    (doubt,) = doubts(vx.cohort.read_windows(tmp_path / "windows.csv"))
    assert "40 of 40 people" in doubt
    assert "vivax fit washout" in doubt


def test_they_can_be_counted_and_the_windows_are_the_same(tmp_path, capsys):
    assert main(["prepare", "cohort", str(ILL), "--out", str(tmp_path), "--enrolling-episode", "count"]) == 0
    assert "overstates incidence" in capsys.readouterr().err
    counted = vx.load(tmp_path / "result.nc")
    assert overall(counted)["episodes_per_year"] == pytest.approx(60 / YEARS)
    assert counted.cohort == quietly(ILL).cohort
    with pytest.raises(vx.InputError, match="enrolling_episode"):
        prepare(ILL, enrolling_episode="drop")


@pytest.mark.parametrize("shift", [1, -2])
def test_enrolment_may_be_a_little_before_or_after_the_diagnosis(shift):
    people = pd.read_csv(ILL / "people.csv")
    prepared = quietly(read_records(ILL, people=people.assign(enrolment=people["enrolment"] + shift)))
    assert overall(prepared)[["episodes", "years_at_risk"]].tolist() == pytest.approx([20, YEARS])
    assert "chosen for being ill" in doubts(prepared.cohort)[0]


def test_enrolling_falciparum_is_left_out_of_seasonality_and_heterogeneity():
    tables = simulated()
    later = tables["consultations"].query("day > 20")
    ill = pd.DataFrame({"id": range(300), "day": 0, "vivax": False, "falciparum": True, "drug": "none"})
    ill["day"] = tables["people"]["enrolment"] = np.arange(300) % 18
    plain, enrolled = (
        quietly(read_records(people=tables["people"], consultations=visits))
        for visits in (later, pd.concat([ill, later]))
    )
    assert enrolled.settings["enrolling_episodes_left_out"] == 300
    for name in ("seasonality", "heterogeneity", "incidence_by_age", "incidence_by_window"):
        pd.testing.assert_frame_equal(enrolled.table(name), plain.table(name))


def test_a_few_episodes_at_enrolment_by_chance_are_counted_unless_excluded():
    tables = simulated()
    visits = tables["consultations"].query("vivax")
    early = (visits["day"] <= 3).sum()
    assert early > 0
    assert not warnings_of(**tables)
    assert overall(quietly(read_records(**tables)))["episodes"] == len(visits)
    assert overall(quietly(read_records(**tables), enrolling_episode="exclude"))["episodes"] == len(visits) - early


def test_small_groups_get_at_least_the_exact_poisson_interval():
    table = quietly(ILL).table("incidence_by_age").loc["vivax"]
    for age, episodes in (("6", 0), ("8", 1)):
        row = table.loc[age]
        exact = np.nan_to_num(stats.chi2.ppf([0.025, 0.975], [2 * episodes, 2 * episodes + 2])) / 2
        assert row[["lower", "upper"]].tolist() == pytest.approx(exact / row["years_at_risk"])


def periods(drug, masking, bunching=0):
    return pd.DataFrame({"drug": [drug], "vivax_masking": masking, "vivax_bunching": bunching, "falciparum_masking": 0})


@pytest.mark.parametrize(
    ("people", "visits", "prophylaxis", "message"),
    [
        ({"age": lambda table: table["age"] * 12}, {}, None, "If you meant months, give 8"),
        ({"withdrawal": 43}, {"day": lambda table: table["day"] // 7}, None, "times are in weeks"),
        ({}, {"drug": "CQ"}, periods("CQ", 2, 3), "periods are in weeks"),
        ({}, {}, periods("AS", 1 / 15), "If you meant a rate per day, give 15"),
        ({}, {"drug": "CQ+PQ"}, periods("CQ+PQ", 15), "has no radical cure"),
        ({"enrolment": 400, "withdrawal": 700}, {"day": lambda table: table["day"] + 400}, None, "age on day 0"),
    ],
)
def test_a_slip_in_the_records_gets_one_warning(people, visits, prophylaxis, message):
    tables = simulated()
    tables = {"people": tables["people"].assign(**people), "consultations": tables["consultations"].assign(**visits)}
    (said,) = warnings_of(**tables, prophylaxis=prophylaxis, start=0)
    assert message in said


def test_prepared_windows_are_not_fitted_with_another_length():
    prepared = quietly(read_records(**simulated()), window_days=7)
    with pytest.raises(vx.InputError, match="these windows last '7' days, not 10"):
        vx.cohort.read_windows(prepared.table("windows"), seasonality=prepared.table("seasonality"))
