"""The mean field's equilibrium, grid, attendance and mosquitoes, each against an independent answer."""

import dataclasses
import functools

import jax
import numpy as np
import pytest
from scipy import integrate, stats

import vivax_jax as vx
from vivax_jax.community.individual.mosquitoes import breeding
from vivax_jax.community.mean_field import mosquitoes
from vivax_jax.community.mean_field.care import patients
from vivax_jax.community.mean_field.dynamics import changes, constants_of, rates_of
from vivax_jax.community.mean_field.equilibrium import equilibrium
from vivax_jax.community.mean_field.grid import exposure_rule, make_grid
from vivax_jax.community.mean_field.inputs import community_of, schedule_of
from vivax_jax.community.mean_field.layout import AGE, EXPOSURE, layout_for
from vivax_jax.community.mean_field.rounds import _attendance

cm = vx.community
STATES = {"pcr_infected": "pcr", "lm_infected": "lm", "untreated": "untreated"}


def layout_of(setting):
    return layout_for(setting, [], years=1, burn_in_years=0, resolution=1)


@functools.partial(jax.jit, static_argnums=1)
def solved(community, layout):
    """The people at equilibrium, their change per day, and the shares of all people in each of `People`'s fields."""
    numbers = community.numbers
    grid = make_grid(numbers, layout)
    constants = constants_of(numbers, grid, layout, 0.0)
    now = patients(community.courses, numbers.treatment_coverage, numbers.treatment_delay, grid, numbers, layout)
    shares, biting = (layout.by_column(each, AGE, EXPOSURE) for each in (grid.shares, grid.biting))
    hazard = numbers.infection_probability_per_bite * numbers.target_eir / 365 * biting
    people = equilibrium(hazard, now, constants)
    change = changes(people, rates_of(people, hazard, now, 0.0, constants), now, 0.0, constants)
    return people, change, jax.tree.map(lambda each: each @ (shares * now.share), people)


def solve(setting):
    return jax.device_get(solved(community_of(setting), layout_of(setting)))


@pytest.mark.parametrize("eir", [1e-4, 1, 1000])
@pytest.mark.parametrize("regimen", ["none", "tq_5"])
@pytest.mark.parametrize("broods", [10, *(pytest.param(most, marks=pytest.mark.slow) for most in (1, 30))])
def test_nothing_changes_at_the_equilibrium(eir, regimen, broods):
    people, change, _ = solve(cm.Setting(target_eir=eir, current_regimen=regimen, max_broods=broods))
    for level, slope in zip(jax.tree.leaves(people), jax.tree.leaves(change), strict=True):
        assert level.min() >= 0
        assert np.abs(slope).max() <= 1e-10 * level.max() + 1e-20
    np.testing.assert_allclose(people.everyone.sum(axis=0), 1, rtol=1e-8)
    assert people.susceptible().min() > -1e-10


@pytest.mark.parametrize(("eir", "coverage"), [(0.1, 0.9), (0.1, 0), (1, 0.5)])
def test_without_immunity_the_equilibrium_is_that_of_the_authors(eir, coverage):
    """Theirs has no cut on age or exposure, no latency and no days, so it is given the durations that those make."""
    chances = {"lm_probability": 0.8, "clinical_probability": 0.6, "pcr_duration": 30}
    flat = {f"{name}_{end}_immunity": value for name, value in chances.items() for end in ("no", "full")}
    uncut = {"max_age": 365_000, "max_relative_exposure": 1e12, "exposure_log_sd": 1, "relapse_interval": 120}
    setting = cm.Setting(target_eir=eir, treatment_coverage=coverage, **flat, **uncut)
    names = ["lm_infection_duration", "clinical_duration", "treatment_duration", "blood_stage_prophylaxis"]
    names += ["pcr_duration_no_immunity", "pcr_duration_full_immunity"]
    longer = {name: -1 / np.expm1(-1 / getattr(setting, name)) for name in names}
    theirs = cm.equilibrium(dataclasses.replace(setting, **longer, brood_lifetime=383 + 10))
    ours = solve(setting)[2]
    found = [*(getattr(ours, name).sum() for name in STATES.values()), ours.protected.sum(), ours.everyone[1:].sum()]
    expected = [*theirs[list(STATES)], theirs["under_treatment"] + theirs["protected"], theirs["hypnozoite_prevalence"]]
    # What is left is that we allow a person one event a day, and have fewer ages and numbers of broods.
    np.testing.assert_allclose(found, expected, rtol=0.03, atol=1e-12)


@pytest.mark.slow
def test_the_implicit_derivative_of_the_equilibrium_is_that_of_differences():
    setting = cm.Setting(target_eir=3, current_regimen="tq_5")
    community, layout = community_of(setting), layout_of(setting)
    names = ("target_eir", "treatment_coverage", "brood_lifetime", "exposure_log_sd", "clinical_immunity_duration")

    def total(factors):
        numbers = {name: getattr(setting, name) * factors[at] for at, name in enumerate(names)}
        shares = solved(community._replace(numbers=community.numbers._replace(**numbers)), layout)[2]
        return 10 * shares.pcr.sum() + shares.immunity.sum() / 10

    expected = [(total(1 + step) - total(1 - step)) / 2e-4 for step in 1e-4 * np.eye(len(names))]
    np.testing.assert_allclose(jax.grad(total)(np.ones(len(names))), expected, rtol=1e-5)


@pytest.mark.parametrize(("spread", "cut"), [(0.3, 100), (1.536, 100), (2, 1000), (3, 10)])
def test_the_nodes_of_exposure_keep_the_variance_of_the_cut_log_normal(spread, cut):
    numbers = community_of(cm.Setting(exposure_log_sd=spread, max_relative_exposure=cut)).numbers
    nodes, weights = jax.jit(exposure_rule, static_argnums=1)(numbers, 7)
    none, first, second = stats.norm.cdf(np.log(cut) / spread + spread / 2 - spread * np.arange(3))
    expected = np.exp(spread**2) * second * none / first**2
    assert weights @ nodes**2 / (weights @ nodes) ** 2 == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("correlation", [0, 0.5, 0.9])
@pytest.mark.parametrize("coverage", [0.2, 0.8])
def test_the_hard_and_the_easy_to_reach_give_the_shares_who_miss_three_rounds(coverage, correlation):
    setting, rounds = (
        cm.Setting(),
        cm.MassTreatment([0, 30, 60], coverage=coverage, correlation=correlation, regimen="none"),
    )
    hard, mixing, chances = jax.device_get(
        jax.jit(_attendance)(schedule_of(setting, [rounds]).drugs, community_of(setting).numbers)
    )
    missed = np.ones(2)
    for count in range(3):
        missed = (missed + mixing[count] * (missed[::-1] - missed)) * (1 - chances[count])

        def never(z, count=count):
            score = (np.sqrt(correlation) * z - stats.norm.ppf(coverage)) / np.sqrt(1 - correlation)
            return stats.norm.pdf(z) * stats.norm.cdf(score) ** (count + 1)

        # Up to 0.5% of people change sides between rounds, which keeps results smooth.
        assert missed @ [hard[count], 1 - hard[count]] == pytest.approx(integrate.quad(never, -8, 8)[0], abs=2e-3)


@pytest.mark.parametrize(
    "season",
    [
        {"season_peak_day": 100},
        {"season": vx.Season.monthly([1, 1, 2, 4, 6, 6, 4, 2, 1, 1, 1, 1]), "start_date": "2027-09-15"},
    ],
)
def test_mosquitoes_follow_the_season_as_the_larval_equations_do(season):
    setting = cm.Setting(**season)
    community, layout = community_of(setting), layout_of(setting)
    numbers = community.numbers

    def step(before, capacity):
        return mosquitoes.bred(before, capacity, mosquitoes.usual_behaviour(numbers), 5, numbers, layout), before.adults

    @jax.jit
    def adults():
        capacities = mosquitoes.capacities(community.habitat, numbers, np.arange(-365, 366, 5))
        return jax.lax.scan(step, mosquitoes.steady_breeding(numbers), capacities)[1][73:]

    # A step uses the number with which it begins, which stands for that at its middle.
    exact = breeding(setting, -365, 730).at_dawn[365:, -1].reshape(73, 5)[:, 2:4].mean(axis=1)
    np.testing.assert_allclose(adults(), exact, atol=0.03 * exact.max())
