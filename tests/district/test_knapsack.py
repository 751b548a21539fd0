"""The choice of one option in each place, against enumeration and against the whole integer programme."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

from vivax_jax.district.knapsack import Options, best, cuts


def drawn(seed, places, count, is_whole=False):
    """Places differ a thousandfold. Some options save money, and some do harm. Whole numbers make ties."""
    random = np.random.default_rng(seed)
    sizes = 1 if is_whole else 10 ** random.uniform(0, 3, (places, 1))
    benefits, costs = (sizes * random.uniform(-1, 6, (places, count)) for _ in range(2))
    return Options(*(np.insert(each.round() if is_whole else each, 0, 0, axis=1) for each in (benefits, costs)))


@settings(max_examples=150, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(1, 5), st.integers(1, 3), st.floats(0, 1.1), st.booleans())
def test_no_other_choice_within_the_budget_gives_more(seed, places, count, share, is_whole):
    options = drawn(seed, places, count, is_whole)
    budget = share * options.costs.max(axis=1).sum()
    budget = round(budget) if is_whole else budget
    everything = [options.totals(np.array(each)) for each in itertools.product(range(count + 1), repeat=places)]
    benefit, cost = options.totals(best(options, budget))
    assert cost <= budget
    assert benefit == pytest.approx(max(each for each, spent in everything if spent <= budget), rel=2e-6)


@pytest.mark.parametrize("seed", range(3))
def test_ruling_options_out_loses_nothing_in_a_larger_case(seed):
    options = drawn(seed, 40, 5)
    budget = 0.1 * options.costs.max(axis=1).sum()
    limits = [(np.kron(np.eye(40), np.ones(6)), 1, 1), (options.costs.ravel()[None], -np.inf, budget)]
    whole = optimize.milp(
        -options.benefits.ravel(), integrality=1, bounds=(0, 1), constraints=limits, options={"mip_rel_gap": 0}
    )
    assert options.totals(best(options, budget))[0] == pytest.approx(-whole.fun, rel=2e-6)


def test_a_thousand_places_with_the_same_prices_get_what_a_table_of_every_budget_gives():
    prices, budget = np.array([0, 4, 5, 200, 210]), 50_123
    benefits = np.random.default_rng(0).lognormal(0, 1, (1000, 1)) * np.random.default_rng(1).uniform(
        0.7, 1.3, (1000, 5)
    )
    options, most = (
        Options(benefits * [0, 30, 20, 60, 80], np.tile(prices, (1000, 1)).astype(float)),
        np.zeros(budget + 1),
    )
    for own in options.benefits:
        most = np.max(
            [np.r_[np.zeros(price), most[: len(most) - price] + gain] for price, gain in zip(prices, own, strict=True)],
            0,
        )
    assert options.totals(best(options, budget))[0] == pytest.approx(most[-1], rel=2e-6)


@pytest.mark.parametrize("unit", [1e-3, 1, 1e7])
def test_the_best_ratio_is_passed_over_where_two_others_fill_the_budget_in_any_currency(unit):
    options = Options(np.array([[0, 7.0], [0, 5], [0, 5]]), unit * np.array([[0, 6.0], [0, 5], [0, 5]]))
    assert best(options, 10 * unit).tolist() == [0, 1, 1]
    assert best(options, 10 * unit * (1 - 1e-10)).tolist() == [1, 0, 0]


def test_money_that_buys_nothing_is_not_spent():
    options = Options(np.array([[0, 0, -1.0], [0, 3, 3]]), np.array([[0, 5, 1.0], [0, 9, 4]]))
    assert best(options, np.inf).tolist() == [0, 2]


@given(st.integers(0, 10**6))
@settings(max_examples=30, deadline=None, derandomize=True)
def test_cuts_follow_on_from_each_other_and_hurt_more_and_more(seed):
    options = drawn(seed, 6, 4)
    now, losses = best(options, 0.3 * options.costs.max(axis=1).sum()), []
    for place, before, after in cuts(options, now.copy()):
        assert now[place] == before
        lost, saved = (each[place, before] - each[place, after] for each in options)
        assert saved > 0
        now[place] = after
        losses.append(lost / saved)
    assert losses == sorted(losses)
    assert (options.costs[np.arange(6), now] <= 0).all()
