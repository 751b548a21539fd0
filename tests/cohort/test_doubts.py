"""A fit's checks are quiet on a sound table, and name the fault of another. validation/cohort_checks.py has rates.

The parameters that a cohort was simulated from stand in for its fit, unless a test gives its own.
"""

import dataclasses
import warnings

import numpy as np
import numpyro.distributions as dist
import pytest

import vivax_jax as vx
from tests.cohort.cases import read_spf66, reference_parameters, small_cohort
from tests.compilation import no_compilation
from vivax_jax.cohort import Cohort, Parameters, recurrence_risk, simulate
from vivax_jax.cohort.data import letters, mean_seasonality
from vivax_jax.cohort.doubts import doubts, doubts_of_priors
from vivax_jax.cohort.misfit import replicate, usual_prophylaxis

WINDOWS = 55
SEASON = 1 + 0.9 * np.sin(np.arange(WINDOWS) * 2 * np.pi / 36.5)


def truth(dormancy=171, sporozoites=6.9, bites=0.5, **others):
    return Parameters(vx.Hypnozoites(1 / dormancy, sporozoites), bites / 365, **others)


def study(people=1000, parameters=None, staggered=False, ages=(2, 15), seed=0, **calendar):
    entries = np.arange(people) % 20 * staggered
    states = ["M" * entry + "N" * (WINDOWS - entry) for entry in entries]
    design = Cohort.from_states(states, np.linspace(*ages, people), **calendar)
    return simulate(parameters or truth(), design, seed=seed, masked_windows=1, bunched_windows=2)


def rewritten(cohort, change):
    """With each history changed, or left out if the change gives nothing."""
    pairs = [(change(history), age) for history, age in zip(cohort.states, cohort.ages, strict=True)]
    return Cohort.from_states(*zip(*(pair for pair in pairs if pair[0]), strict=True))


@pytest.mark.slow
def test_sound_cohorts_are_seldom_doubted_and_their_errors_are_standard():
    cohorts = [study(200, staggered=seed % 2, seasonality=SEASON, seed=seed) for seed in range(20)]
    assert sum(bool(doubts(cohort, truth())) for cohort in cohorts) <= 1
    errors = [replicate(cohort, truth()).compare(np.arange(WINDOWS) // 11).errors for cohort in cohorts]
    assert np.mean(errors) == pytest.approx(0, abs=0.4)
    assert np.std(errors) == pytest.approx(1, abs=0.25)


def test_spf66_is_not_doubted(spf66_folder):
    cohort = read_spf66(spf66_folder)
    bites = np.array([0.563, 0.489]) / mean_seasonality(cohort)
    assert doubts(cohort, truth(173.4, 6.7, bites, clinical_probability_oldest=0.525, immunity_shape=2.6)) == []


def test_nothing_is_compiled():
    cohort, parameters = study(123), truth()
    with no_compilation():
        doubts(cohort, parameters)


def test_designs_that_only_look_odd_are_not_doubted():
    until_first = rewritten(study(), lambda history: "".join(history.partition("C")[:2]).ljust(WINDOWS, "M"))
    surveys = simulate(truth(), Cohort.from_states(["MMN" * 18] * 1000, [8] * 1000))
    assert doubts(until_first, truth()) == doubts(surveys, truth()) == []
    falling = truth(bites=np.array([2, 0.05]))
    assert doubts(study(parameters=falling, window_days=30, period_starts=[30]), falling) == []


@pytest.mark.parametrize("staggered", [False, True])
def test_people_enrolled_while_ill(staggered):
    ill = rewritten(study(10_000, staggered=staggered), lambda history: history.lstrip("M")[0] == "C" and history)
    (before_fit,) = doubts(ill)
    assert f"{len(ill)} of {len(ill)} people" in before_fit
    assert doubts(ill, truth()) == [before_fit]
    (unrecorded,) = doubts(rewritten(ill, lambda history: history.replace("C", "M", 1)), truth(bites=1.0))
    assert "chosen for being ill" in unrecorded
    assert ("--seasonality" in unrecorded) == (not staggered), "only then could it be the time of year"


@pytest.mark.parametrize("staggered", [False, True])
@pytest.mark.parametrize("other", "CM")
def test_swapped_letters(other, staggered):
    swap = str.maketrans(other + "N", "N" + other)
    (doubt,) = doubts(rewritten(study(200, staggered=staggered), lambda history: history.translate(swap)))
    assert f"the letters {other} and N look swapped" in doubt


def test_a_wrong_window_length():
    """Stretching time changes the fit by the same factor."""
    assert "weeks or months" in doubts(dataclasses.replace(study(), window_days=1))[0]
    for factor, word in ((0.2, "short"), (7, "long")):
        cohort = simulate(stretched := truth(171 * factor, bites=0.5 / factor), study(window_days=10 * factor))
        (doubt,) = doubts(cohort, stretched)
        assert f"implausibly {word}" in doubt
        assert "--window-days" in doubt


def test_a_fit_that_ran_away_is_named_without_being_simulated():
    assert "unusually high" in doubts(study(), truth(sporozoites=1e9))[0]


def test_ages_in_months():
    with pytest.warns(vx.ResultWarning, match="If you meant months, give 9.") as caught:
        cohort = study(ages=(24, 120))
    assert len(caught) == 1
    assert "ages are probably in months" in doubts(cohort)[0]


def test_a_risk_that_rises_with_age():
    young, old = (study(parameters=truth(bites=bites), ages=ages) for bites, ages in ((0.2, (3, 20)), (0.8, (21, 60))))
    (doubt,) = doubts(Cohort.from_states(young.states + old.states, young.ages + old.ages), truth(bites=0.45))
    assert "fit the age groups apart" in doubt


def test_uneven_exposure():
    design = Cohort.from_states(["N" * WINDOWS] * 1600, [5] * 1600, window_days=30)
    uneven = truth(bites=0.3, exposure_shape=0.5)
    cohort = simulate(uneven, design)
    (doubt,) = doubts(cohort, truth(240.5, 13.34, 0.1607))  # the mode of a fit with even exposure
    assert f"There are {(cohort.episodes == 0).sum()} people without any episode" in doubt
    assert "--exposure-shape estimate" in doubt
    assert doubts(cohort, uneven) == []
    assert "--exposure-shape" in doubts(study(parameters=truth(300, 20, 0.2)), truth(300, 20, 0.2))[0]


def test_only_people_with_episodes():
    (doubt,) = doubts(rewritten(study(), lambda history: "C" in history and history), truth(90, 2.5, 2))
    assert "left out of the table" in doubt


def test_the_advice_on_seasons_fits_the_table():
    cohort = study(3000, staggered=True, seasonality=SEASON)
    assert "has no seasonality" in doubts(dataclasses.replace(cohort, seasonality=np.ones(WINDOWS)), truth())[0]
    assert "begins with the first" in doubts(dataclasses.replace(cohort, seasonality=np.roll(SEASON, 12)), truth())[0]


def test_treatment_failures():
    failing = rewritten(study(), lambda history: history.replace("CMNN", "CMBB", 1).replace("BBN", "BBM"))
    assert "treatment failures" in doubts(failing, truth())[0]


@pytest.mark.parametrize("prophylaxis", [(0, 0), (1, 2), (3, 4), (2, 0)])
def test_the_studys_prophylaxis_is_read_from_its_histories(prophylaxis):
    masked, bunched = prophylaxis
    design = Cohort.from_states(["N" * WINDOWS] * 300, [5] * 300)
    assert (
        usual_prophylaxis(letters(simulate(truth(), design, masked_windows=masked, bunched_windows=bunched)))
        == prophylaxis
    )


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        (lambda: Parameters(vx.Hypnozoites(1 / 171, 6.9), 0.5), "rate per year, give 0.00137"),
        (lambda: Cohort.from_states(["NC"], [5], window_days=1 / 52), "years, give 7.02"),
        (lambda: simulate(truth(), study(5), masked_windows=15, bunched_windows=20), "divide them by 10"),
        (lambda: recurrence_risk(reference_parameters(), small_cohort(), 0.5), "days is 0.5 days.*years, give 182"),
    ],
)
def test_a_number_in_the_wrong_unit_gets_one_warning(slip, message):
    with pytest.warns(vx.ResultWarning, match=message) as caught:
        slip()
    assert len(caught) == 1


def test_unusual_but_real_values_get_none():
    with warnings.catch_warnings(action="error"):
        truth(bites=30)
        Cohort.from_states(["NC"] * 10, [0, *[85] * 8, 104], window_days=1)
        simulate(truth(), study(5, window_days=1), masked_windows=35, bunched_windows=20)


@pytest.mark.parametrize(("dormancy", "is_implausible"), [(20, True), (100, False)])
def test_a_value_that_is_called_implausible_is_not_also_said_to_leave_its_prior(dormancy, is_implausible):
    cohort, fitted = study(200), truth(dormancy)
    draws, priors = {"activation_rate": np.full((2, 50), 1 / dormancy)}, {"activation_rate": dist.LogNormal(-5.5, 0.1)}
    assert any("implausibly short" in each for each in doubts(cohort, fitted)) == is_implausible
    assert bool(doubts_of_priors(cohort, fitted, draws, priors)) != is_implausible
