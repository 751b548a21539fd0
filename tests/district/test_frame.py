"""The calendar and the sums over it, against pandas and plain integration."""

import numpy as np
import pandas as pd
import pytest

import vivax_jax as vx
from tests.district.cases import COUNTS, day, frame, series
from vivax_jax.district.compare import _months
from vivax_jax.district.emulator import Windows, _remembered, fading
from vivax_jax.district.frame import Spans, from_first_record, model_days, start_date_at
from vivax_jax.district.past import sums_over
from vivax_jax.observations.surveys import surveys_of

pytestmark = pytest.mark.filterwarnings("ignore::vivax_jax.ResultWarning")
PRESENTS = ["2020-01-01", "2020-02-28", "2020-02-29", "2020-03-01", "2021-07-19"]


def without_leap_days(first, **extent):
    dates = pd.date_range(first, **extent)
    return dates[(dates.month != 2) | (dates.day != 29)]


def weekly():
    dates = pd.date_range("2018-07-02", periods=105, freq="7D")
    return vx.surveillance.read_cases(pd.DataFrame({"date": dates, "cases": 3, "population": 5000}))


def yearly():
    return vx.surveillance.read_cases(pd.DataFrame({"year": [2018, 2019, 2020], "cases": 150, "population": 5000}))


@pytest.mark.parametrize("present", PRESENTS)
def test_the_models_days_are_the_calendars_without_leap_days(present):
    dates = without_leap_days("1967-11-05", end="2030-01-01")
    zero = dates.searchsorted(present)
    found = model_days(dates.to_numpy().astype("datetime64[D]"), day(present))
    np.testing.assert_array_equal(found, np.arange(len(dates)) - zero)
    assert start_date_at(day(present)) == str(dates[zero].date())


@pytest.mark.parametrize("present", PRESENTS)
def test_the_months_to_come_share_out_every_day(present):
    months = without_leap_days(present, periods=11_000)[: 30 * 365].to_period("M").value_counts().sort_index()
    names, spans, whole = _months(0, 30 * 365, day(present))
    assert names == list(months.index.astype(str))
    np.testing.assert_array_equal(spans, [months.cumsum() - months, months.cumsum()])
    np.testing.assert_array_equal(whole, months == np.where(months.index.month == 2, 28, months.index.days_in_month))


def test_a_series_that_ends_in_mid_year_has_its_whole_year_and_its_last_twelve_months():
    found = frame(series())
    np.testing.assert_array_equal(found.years, [[-546, -364], [-181, 0]])  # its last 365 days include a leap day
    np.testing.assert_allclose(found.person_days, [5000 * 365, 5000 * 365])
    assert found.counts.person_days.sum() == 5000 * 731
    assert (found.nodes[0], found.nodes[-1]) == (-3 * 365, 0)


def test_a_gap_is_not_a_zero():
    found = frame(series([10, None, None, *[10] * 24]))
    assert found.counts.counted.tolist() == [True, False, False, *[True] * 24]
    np.testing.assert_allclose(found.usual_incidence() * 5000 * 365, 120.5, rtol=0.02)


def test_a_survey_before_the_first_count_keeps_its_date():
    """A backtest's cut may begin in a gap."""
    cases = series([5] + [None] * 12 + COUNTS, first="2017-06")
    survey = pd.DataFrame({"date": ["2017-10-15"], "tested": 100, "positive": 3})
    for given, first in ((survey, "2017-10-01"), (None, "2018-07-01")):
        assert from_first_record(cases._rows[1:], surveys_of(given, cases, in_full=True))["start"][0] == day(first)


def test_each_survey_has_its_own_test_and_ages():
    surveys = pd.DataFrame(
        {"date": "2019-03", "tested": 100, "positive": 3, "test": ["microscopy", "PCR"], "ages": ["2-10", "5+"]}
    )
    found = frame(series(), surveys).surveys
    assert found.by_pcr.tolist() == [False, True]
    assert found.bands.tolist() == [[0, 1, 1, 0], [0, 0, 1, 1]]  # from 0, 2, 5 and 11 years


@pytest.mark.parametrize("cases", [series, weekly, yearly])
def test_windows_are_means_of_what_is_linear_between_nodes(cases):
    found = frame(cases(), pd.DataFrame({"date": ["2019-05-17"], "tested": 100, "positive": 3}))
    values = np.random.default_rng(0).random(len(found.nodes))
    days = np.linspace(*found.rows, 4001)
    expected = np.interp((days[1:] + days[:-1]) / 2, found.nodes, values).mean(axis=0)
    np.testing.assert_allclose(Windows.of(found)(values[:, None])[:, 0], expected, atol=1e-5)


def test_a_fading_mean_is_the_integral_of_the_past():
    nodes, memories = np.arange(20) * 365 / 12, np.array([45.0, 400.0])
    values, ages = np.random.default_rng(0).random(20), (np.arange(40_000) + 0.5) / 2000
    expected = [np.interp(nodes[:, None] - ages * each, nodes, values) @ np.exp(-ages) / 2000 for each in memories]
    np.testing.assert_allclose(fading(memories, 20) @ values, expected, atol=1e-6)
    both = np.column_stack([values, values])
    np.testing.assert_allclose(_remembered(both, both[0], memories).T, expected, atol=1e-6)


def test_sums_take_parts_of_steps_and_pass_over_empty_ones():
    times, per_day = np.array([0.0, 0, 5, 5, 7, 10, 10]), np.array([99.0, 1, 99, 2, 3, 99])
    found = sums_over(Spans(np.array([0.0, 4, 5]), np.array([10.0, 8, 6])), times, per_day)
    np.testing.assert_allclose(found, [18, 8, 2])
