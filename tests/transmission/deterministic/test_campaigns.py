"""Coverage, importation, seasons by the calendar and vector control in the deterministic model."""

import dataclasses

import jax
import numpy as np
import pytest
from scipy import integrate

import vivax_jax as vx
from tests.printing import assert_fit_to_print
from tests.transmission.cases import FOUR_ROUNDS, real_campaigns, yearly_prevalence
from vivax_jax.scenario import coverage
from vivax_jax.transmission import (
    Campaign,
    Setting,
    State,
    VectorControl,
    burden,
    density_for_prevalence,
    equilibrium,
    rates,
    solve,
    threshold_density,
)

WET = vx.Season.wet("May", "October")
NETS = VectorControl(day=20.5, reduction=0.6, half_life=400)


@pytest.mark.slow
@pytest.mark.parametrize(("setting", "campaign", "case"), list(real_campaigns()))
def test_a_separate_program_gives_the_same(setting, campaign, case):
    year, result = equilibrium(setting).iloc[0], solve(setting, campaign)
    assert year["blood_stage"] == pytest.approx(case["prevalence_before"], rel=1e-3)
    assert year["peak_prevalence"] == pytest.approx(case["peak_prevalence"], rel=1e-3)
    assert year["peak_day"] == pytest.approx(case["peak_day"], abs=1)
    assert result.summary().loc["burden", "mean"] == pytest.approx(case["burden"], rel=1e-3)
    np.testing.assert_allclose(yearly_prevalence(setting, campaign), case["yearly_prevalence"], rtol=1e-3)


@pytest.mark.slow
def test_the_identities_of_coverage_hold_per_person():
    setting = Setting(0.25, blood_only_fraction=0.1)
    pairs = [
        (Campaign(FOUR_ROUNDS, coverage=1 - 1e-10), setting, Campaign(FOUR_ROUNDS)),
        (Campaign(FOUR_ROUNDS, coverage=0), setting, Campaign(FOUR_ROUNDS, blood_efficacy=0, liver_efficacy=0)),
        (
            Campaign(FOUR_ROUNDS, coverage=0.7, correlation=1),
            Setting(0.25, blood_only_fraction=0.07, unreached_fraction=0.3),
            Campaign(FOUR_ROUNDS),
        ),
    ]
    for partial, *same in pairs:
        np.testing.assert_allclose(burden(setting, partial), burden(*same), rtol=1e-7)


@pytest.mark.slow
def test_gradients_match_finite_differences():
    def of(numbers):
        season = vx.Season(dry_season_level=numbers[5], high_season_fraction=numbers[6], peak_day=numbers[7])
        controls = [
            VectorControl(day=day, reduction=numbers[9], half_life=numbers[10]) for day in (numbers[8], numbers[11])
        ]
        campaign = Campaign(numbers[:2], coverage=numbers[2:4], correlation=numbers[12], vector_control=controls)
        return burden(Setting(0.3, season=season, imported_per_1000_per_year=numbers[4]), campaign, horizon=400)

    numbers = np.array([40.3, 70.7, 0.8, 0.7, 5, 0.1, 0.3, 200, 20.2, 0.4, 500, 150.9, 0.5])
    steps = np.diag(1e-5 * numbers)
    differences = [(of(numbers + step) - of(numbers - step)) / (2 * step.sum()) for step in steps]
    np.testing.assert_allclose(jax.jit(jax.grad(of))(numbers), differences, rtol=1e-4)


@pytest.mark.slow
def test_merging_the_records_of_eight_rounds_changes_little(monkeypatch):
    setting, campaign = Setting(0.25), Campaign(300 + 30 * np.arange(8), coverage=0.7)
    merged = burden(setting, campaign, step=2)
    monkeypatch.setattr(coverage, "MOST_ROUNDS_IN_FULL", 8)
    assert 0 < abs(merged / burden(setting, campaign, step=2) - 1) < 0.005


@pytest.mark.slow
@pytest.mark.parametrize("season", [WET, vx.Season.wet(7, 7, dry_to_wet_ratio=0), vx.Season(high_season_fraction=0.05)])
def test_mosquitoes_follow_their_emergence(season):
    days = np.arange(0, 730.01, 0.125)
    emergence = np.asarray(season.level(days))
    direct = integrate.solve_ivp(
        lambda day, density: 0.1 * (0.3 * np.interp(day, days, emergence) - density),
        (0, 730),
        [0.3],
        t_eval=days,
        max_step=0.25,
    ).y[0]
    np.testing.assert_allclose(
        rates.mosquito_density(Setting(0.3, season=season), days)[2920:], direct[2920:], atol=0.3 * 2e-3
    )


@pytest.mark.slow
def test_a_burn_in_settles_into_the_equilibrium_of_a_season_with_no_dry_mosquitoes():
    setting = Setting(0.5, season=vx.Season.wet("June", "August", dry_to_wet_ratio=0), imported_per_1000_per_year=5)
    start = State(blood_stage=0.5, liver_only=0.3, past_bite_rate=0.003, day=-365 * 20)
    settled = solve(setting, start=start, horizon=365).table("daily").loc[0:]
    np.testing.assert_allclose(
        settled["blood_stage"], solve(setting, horizon=365).table("daily")["blood_stage"], rtol=1e-4
    )


@pytest.mark.slow
def test_importation_sustains_infection_below_the_threshold():
    setting = Setting(season=WET, imported_per_1000_per_year=20)
    density = density_for_prevalence(setting, 0.03)
    assert density < threshold_density(setting)
    year = equilibrium(dataclasses.replace(setting, mosquitoes_per_person=density)).iloc[0]
    assert year["blood_stage"] == pytest.approx(0.03)
    assert year["force_of_infection_per_year"] == pytest.approx(0.5 * year["eir_per_year"] + 0.02)
    with pytest.raises(vx.InputError, match=r"imported infections alone keep 1\.\d+% of people infected"):
        density_for_prevalence(setting, 0.005)


@pytest.mark.slow
def test_vector_control_before_the_first_round_counts_and_is_stated():
    setting = Setting(0.3, season=WET, unreached_fraction=0.1)
    campaign = Campaign([400, 430], coverage=[0.8, 0.6], vector_control=[NETS])
    result = solve(setting, campaign)
    assert burden(setting, campaign) == pytest.approx(result.summary().loc["burden", "mean"], rel=1e-5)
    daily = result.table("daily")
    np.testing.assert_allclose(
        daily["bite_rate"][[20, 21]] / daily["untreated_bite_rate"][[20, 21]], [1, 0.4], atol=1e-3
    )
    np.testing.assert_allclose(
        0.9 * daily["blood_stage_both_drugs"] + 0.1 * daily["blood_stage_unreached"], daily["blood_stage"]
    )
    words = assert_fit_to_print(result.plot_prevalence()) + " ".join(result.table("assumptions")["assumption"])
    for each in (
        "high from May to October",
        "80%, then 60% of the 90.0%",
        "prevents 60%",
        "5 February of year 2",
        "Jul",
        "An average round reaches 63% of people",
    ):
        assert each in words


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Campaign([1], coverage=70), "For 70%, give 0.7"),
        (lambda: Campaign([1, 30, 60], coverage=[0.9, 0.8]), "one for each of the 3 rounds; got 2"),
        (lambda: Campaign([1], correlation=-0.2), "correlation must be from 0 to 1"),
        (lambda: Campaign([1], vector_control=[0.5]), "list of up to 100 vx.transmission.VectorControl"),
        (lambda: VectorControl(day=1, reduction=50, half_life=700), "reduction must be from 0 to 1"),
        (lambda: VectorControl(day=1, reduction=0.5, half_life=0), "positive number of days"),
        (lambda: Setting(season=WET, seasonal_amplitude=0.5), "cannot both be given"),
        (lambda: Setting(season=WET, mosquito_births="branching"), "cannot be 'branching'"),
        (lambda: Setting(season=("May", "October")), "must be a vx.Season"),
        (lambda: Setting(imported_per_1000_per_year=-1), "zero or more"),
        (lambda: vx.transmission.within_host_terms(Setting(), [0.1] * 9, Campaign([1], coverage=0.5)), "one person"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(vx.InputError, match=message):
        make()


def test_a_half_life_in_years_is_doubted():
    with pytest.warns(vx.ResultWarning, match="If you meant years, give 730"):
        VectorControl(day=0, reduction=0.5, half_life=2)
