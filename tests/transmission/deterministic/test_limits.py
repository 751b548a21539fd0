import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import vivax_jax as vx
from vivax_jax.transmission import Setting
from vivax_jax.transmission.deterministic import search
from vivax_jax.transmission.deterministic.limits import Window, read_window, schedule_limits

WET = Setting(season=vx.Season.wet("May", "October"))
DAYS = jax.jit(jax.vmap(search._days, (0, 0, None)))


@given(st.integers(1, 4), st.floats(1, 100), st.floats(0, 364), st.floats(1, 300), st.booleans(), st.integers(0, 99))
def test_every_point_of_a_search_keeps_to_a_window_that_recurs(rounds, gap, first, length, periodic, seed):
    limits, spans = schedule_limits(rounds, gap, Window(first, first + length, True), 2190, 0.0, periodic)
    random = np.random.default_rng(seed)
    starts = search._starts(search.random_schedules(limits, 16, random), limits, spans)
    for position in (starts.position, starts.sides, starts.sides * random.random(starts.sides.shape)):
        days = np.asarray(DAYS(position, starts, limits))[:, :rounds]
        assert ((days - first + 1e-6) % 365 <= length + 2e-6).all()
        assert (np.diff(days) >= gap - 1e-6).all()
        assert days.min() >= 0
        assert (days[:, -1] - days[:, 0] <= 2190 + 1e-6).all()


def test_an_allowed_schedule_is_its_own_start():
    limits, spans = schedule_limits(3, 20, read_window(("November", "April"), None, WET), 2190, 0.0, True)
    days = np.array([[310.0, 480, 700], [400, 420, 1100]])
    starts = search._starts(days, limits, spans)
    np.testing.assert_allclose(DAYS(starts.position, starts, limits)[:, :3], days)


def test_the_dry_season_is_where_the_curve_is_below_its_mean():
    assert read_window("dry", None, Setting(season=vx.Season(peak_day=200))) == (291, 473, True)
    assert read_window("dry", None, WET) == read_window(("November", "April"), None, WET)
    assert read_window((10, 50), None, WET) == (10, 50, False)


@pytest.mark.parametrize(
    ("setting", "options", "message"),
    [
        (Setting(), {"window": ("May", "June")}, "needs a setting with a season"),
        (WET, {"window": "wet"}, "or 'dry'"),
        (WET, {"window": ("May", "Monsoon")}, "'Monsoon' is not a month"),
        (WET, {"window": (0, 400), "window_recurs": True}, "shorter than a year"),
        (WET, {"window_recurs": True}, "needs a window"),
        (WET, {"window": ("May", "May"), "minimum_gap": 40, "horizon": 700}, "do not fit in the window of each year"),
        (WET, {"replicates": 100}, "is for --objective elimination"),
        (WET, {"coverage": [0.8, 0.7]}, "each of the 3 rounds"),
        (Setting(imported_per_1000_per_year=1), {"objective": "elimination", "horizon": 700}, "1,095 days"),
    ],
)
def test_bad_options_are_named(setting, options, message):
    with pytest.raises(vx.InputError, match=message):
        vx.transmission.optimise_timing(setting, rounds=3, **options)


def test_a_window_whose_dates_name_a_year_does_not_recur_unless_asked():
    assert read_window(("2027-04-01", "2027-10-31"), None, WET) == Window(90, 303, False)
    assert read_window(("2027-04-01", "2029-01-01"), None, WET) == Window(90, 730, False)
    assert read_window(("2027-04-01", "2027-10-31"), True, WET) == Window(90, 303, True)
    assert read_window(("1-Apr", "October"), None, WET) == Window(90, 303, True)
