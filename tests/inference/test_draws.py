"""Which draws are chosen, on which seeded results depend, and their intervals."""

import numpy as np
import pytest

from tests.community.cases import fit_with
from vivax_jax.inference.draws import (
    interval,
    interval_table,
    pooled_draws,
    random_indices,
    spaced_indices,
    total_draws,
)


@pytest.mark.parametrize(
    ("spacing", "few", "too_many"),
    [("nearest", [0, 3, 7, 10], [0, 1]), ("floor", [0, 3, 6, 10], [0, 0, 0, 1]), ("stride", [0, 2, 5, 8], [0, 1])],
)
def test_each_spacing_keeps_its_draws(spacing, few, too_many):
    assert spaced_indices(11, 4, spacing).tolist() == few
    assert spaced_indices(2, 4, spacing).tolist() == too_many


def test_random_draws_are_all_used_before_one_repeats_and_do_not_depend_on_the_count():
    chosen = random_indices(10, 25, (1, 7))
    assert sorted(chosen[:10]) == sorted(chosen[10:20]) == list(range(10))
    assert random_indices(10, 4, (1, 7)).tolist() == chosen[:4].tolist()
    assert chosen[:10].tolist() == np.random.default_rng([1, 7]).permutation(10).tolist()


def test_draws_are_pooled_chain_after_chain():
    values = np.linspace(0, 1, 8)
    fit = fit_with({"a": values, "b": 1 - values})
    assert total_draws(fit) == 8
    assert pooled_draws(fit, "efficacy").shape == (8, 2)
    assert pooled_draws(fit, "efficacy", regimen="a").tolist() == values.tolist()


def test_intervals_have_equal_tails_and_whole_numbers_stay_whole():
    values = np.arange(101)
    assert interval(values) == pytest.approx((50, 2.5, 97.5))
    assert interval(values, whole=True) == (50, 2, 98)
    assert interval(np.stack([values, 2 * values]), axis=1).upper == pytest.approx([97.5, 195])
    row = interval_table({"x": values}).loc["x"]
    assert row.to_dict() == pytest.approx({"mean": 50, "median": 50, "lower": 2.5, "upper": 97.5})
