"""Invented series with a fault, each beside a twin without it. validation/surveillance.py has the rates of alarms."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import vivax_jax as vx

sv, pytestmark = vx.surveillance, pytest.mark.slow


def table(name):
    """Moved back four years, which keeps the leap days, so that its last month has ended whatever today's date."""
    cases = pd.read_csv(Path(__file__).with_name("series") / f"{name}.csv")
    return cases.assign(date=(pd.PeriodIndex(cases["date"], freq="M") - 48).astype(str))


def fitted(cases):
    return sv.fit(sv.read_cases(cases, population=20_000), treated=0.3, radical_cure=0.4, reported=0.3)


def only_warning(cases):
    with pytest.warns(vx.ResultWarning) as caught:
        posterior = fitted(cases)
    (said,) = posterior.diagnostics()["warnings"]
    assert [str(each.message) for each in caught] == [said]
    return said


@pytest.mark.parametrize("name", ["sharp_season", "late_reports"])
def test_a_sound_twin_is_not_doubted(name):
    assert fitted(table(f"{name}.clean")).diagnostics()["warnings"] == []


def test_a_season_too_sharp_for_relapses_names_long_latency_and_the_species():
    said = only_warning(table("sharp_season"))
    for part in ("carriage_days", "below its prior's 95% range of 123 to 401", "long latency", "wrong species"):
        assert part in said


def test_late_reports_are_named_with_the_months_to_leave_out():
    said = only_warning(table("late_reports"))
    assert said.startswith(f"The last 3 months have {82 + 83 + 62} cases")
    assert "late reports" in said
    assert "--leave-out-last 3 (leave_out_last=3)" in said


def test_a_month_that_has_not_ended_is_named_by_the_reader_alone():
    cases = table("late_reports.clean").assign(
        date=pd.period_range(end=pd.Timestamp.today(), periods=60, freq="M").astype(str)
    )
    cases.loc[59, "cases"] = 5
    assert "has not ended" in only_warning(cases)


@pytest.mark.parametrize("completeness", [[0], [0.3] * 5])
def test_an_empty_last_month_or_a_long_shortfall_is_named_once(completeness):
    cases, months = table("late_reports.clean"), len(completeness)
    cases["cases"] = (cases["cases"] * np.r_[np.ones(60 - months), completeness]).round()
    assert f"--leave-out-last {months} " in only_warning(cases)
