import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import vivax_jax as vx
from vivax_jax.scenario import calendar
from vivax_jax.scenario.season import harmonics, sharpness_for

POINTS, WEIGHTS = special.roots_sh_legendre(7)
DAYS = np.arange(365)[:, None] + POINTS
MONTHLY = st.lists(st.just(0.0) | st.floats(1e-3, 1e3), min_size=12, max_size=12).filter(any)


@given(MONTHLY)
def test_a_monthly_season_keeps_each_months_mean_and_is_smooth_and_never_negative(values):
    season, starts = vx.Season.monthly(values), calendar.MONTH_STARTS
    levels = np.asarray(season.level(DAYS))
    means = np.add.reduceat(levels @ WEIGHTS, starts) / calendar.MONTH_LENGTHS
    np.testing.assert_allclose(means, np.divide(values, np.average(values, weights=calendar.MONTH_LENGTHS)), atol=1e-12)
    assert levels.min() >= 0
    before, at, after = np.asarray(season.level(starts + 1e-5 * np.array([[-1], [0], [1]])))
    np.testing.assert_allclose((at - before) / 1e-5, (after - at) / 1e-5, atol=1e-4)


@pytest.mark.parametrize("fraction", [0.05, 0.25, 0.5, 0.6])
def test_three_numbers_give_the_community_models_curve(fraction):
    season, kappa = (
        vx.Season(dry_season_level=0.2, high_season_fraction=fraction, peak_day=200),
        sharpness_for(fraction),
    )
    high = np.pi * np.abs(np.cos(np.pi * (DAYS[:, 0] - 200) / 365)) ** (2 * kappa)
    np.testing.assert_allclose(season.level(DAYS[:, 0]), 0.2 + 0.8 * high / special.beta(0.5, kappa + 0.5), rtol=1e-9)
    assert season.level(200 + 365 * fraction / 2) == pytest.approx(1)


@pytest.mark.parametrize("season", [vx.Season(high_season_fraction=0.3, peak_day=40), vx.Season.wet("Nov", 2)])
def test_harmonics_are_those_of_the_curve(season):
    waves = np.exp(-2j * np.pi * np.arange(1, 37) * DAYS[..., None] / 365)
    direct = np.einsum("dp,p,dpk->k", season.level(DAYS), WEIGHTS, waves) * 2 / 365
    np.testing.assert_allclose(jax.jit(harmonics, static_argnums=1)(season, 36), direct, atol=1e-7)


def test_a_wet_season_may_pass_the_end_of_the_year():
    assert vx.Season.wet("november", "Feb").monthly_values.tolist() == [1, 1, *[0.1] * 8, 1, 1]
    assert vx.Season.wet(5, 5.0, dry_to_wet_ratio=0).monthly_values.tolist() == np.eye(12)[4].tolist()


def test_dates_follow_one_another():
    assert calendar.days_of(["15-Nov", "Dec 31", "1jan", "1 January"]) == [318, 364, 365, 730]
    assert calendar.days_of(["2028-03-01", "1-Feb"], 2027) == [365 + 59, 730 + 31]
    assert calendar.yearly_span("November", "April") == (304, 365 + 119)


@given(st.integers(0, 3000))
def test_a_printed_date_reads_back_as_its_day(day):
    assert calendar.days_of([calendar.day_and_month(day + 0.4)]) == [day % 365]
    assert calendar.date_of(day).endswith(f"of year {day // 365 + 1}")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: vx.Season.wet("Moy", "October"), "'Moy' is not a month"),
        (lambda: vx.Season.wet(0, 5), "0 is not a month"),
        (lambda: vx.Season.monthly([1] * 11), "twelve values"),
        (lambda: vx.Season.monthly([1, 1, -1] + [1] * 9), "The value for March must be zero or more"),
        (lambda: vx.Season.monthly([0] * 12), "Every monthly value is 0"),
        (lambda: vx.Season(high_season_fraction=6), "from 0.05 to 0.6; got 6"),
        (lambda: vx.Season(peak_day=[1, 2]), "one number"),
        (lambda: vx.Season(peak_day=1, monthly_values=[1] * 12), "not both"),
        (lambda: calendar.days_of(["2028-02-29"]), "February has 28 days"),
        (lambda: calendar.days_of(["01/02/2027"]), "Write it like 15-Feb"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(vx.InputError, match=message):
        make()
