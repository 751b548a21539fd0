"""Multistart, curvature, bootstrap and the result, on models whose answers have closed forms."""

import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm

from vivax_jax.inference.bootstrap import bootstrap, resample
from vivax_jax.inference.curvature import precision_at
from vivax_jax.inference.estimate import Quantity, assemble
from vivax_jax.inference.multistart import Problem, distinct_peaks, multistart
from vivax_jax.inference.optimise import Box

SAMPLE = np.random.default_rng(0).normal(1, 2, 100)
QUANTITIES = {"mean": Quantity(0, lambda x: x), "sd": Quantity(1, np.exp), "shift": Quantity(2, lambda x: x)}


def normal(position, sample):
    return norm.logpdf(sample, position[0] + position[2], jnp.exp(position[1]))


def draw(generator):
    return generator.normal(size=3)


def problem(lowest_mean=-9.0, most_shift=0.0):
    return Problem(normal, SAMPLE, Box(np.array([lowest_mean, -9, -most_shift]), np.array([9, 9, most_shift])), 100)


def estimate(own, rows=("mean", "sd"), replicates=0):
    found = multistart(own, draw, np.arange(3), 5, 0)
    return assemble(
        "normal",
        quantities={name: QUANTITIES[name] for name in rows},
        box=own.box,
        found=found,
        precision=precision_at(own, found.position[0], found.gradient[0]),
        refits=bootstrap(own, found, draw, replicates, 0) if replicates else None,
        settings={},
        input_hash="",
    )


def test_estimates_and_wald_intervals_have_their_closed_forms():
    result, mean, sd = estimate(problem()), SAMPLE.mean(), SAMPLE.std()
    expected = [
        [mean, sd / 10, mean - 0.195996 * sd, mean + 0.195996 * sd],
        [sd, sd / np.sqrt(200), sd * np.exp(-1.95996 / np.sqrt(200)), sd * np.exp(1.95996 / np.sqrt(200))],
    ]
    np.testing.assert_allclose(result.summary().iloc[:, :4], expected, rtol=1e-4)
    assert result.aic == pytest.approx(4 + 100 * (np.log(2 * np.pi * sd**2) + 1))
    assert result.diagnostics() == {"searches": 17, "reached_best": 17, "warnings": []}


def test_each_refit_is_the_fit_to_its_own_resample():
    result = estimate(problem(), replicates=200)
    means = np.array([resample(100, 0, replicate) @ SAMPLE / 100 for replicate in range(200)])
    np.testing.assert_allclose(result.table("bootstrap")["mean"], means, atol=1e-4)
    assert means.std() == pytest.approx(SAMPLE.std() / 10, rel=0.15)
    interval = result.summary().loc["mean", ["lower", "upper"]].tolist()
    assert interval == pytest.approx(np.quantile(means, [0.025, 0.975]), abs=1e-4)


def test_a_bound_is_reported():
    result = estimate(problem(lowest_mean=3.0))
    assert result.summary()["status"].tolist() == ["on lower bound", "ok"]
    assert result.diagnostics()["warnings"][0].startswith("mean is on its lower bound of 3.")


def test_a_ridge_is_reported_and_gets_no_interval_even_from_the_bootstrap():
    result = estimate(problem(most_shift=9.0), QUANTITIES, replicates=5)
    assert result.summary()["status"].tolist() == ["not identified", "ok", "not identified"]
    assert result.summary()["lower"].isna().tolist() == [True, False, True]
    assert "cannot identify mean, shift" in result.diagnostics()["warnings"][0]


def test_many_searches_return_in_order():
    weights = np.array([resample(100, 1, replicate) for replicate in range(70)])
    found = problem().search(np.zeros((70, 3)), weights)
    np.testing.assert_allclose(found.position[:, 0], weights @ SAMPLE / 100, atol=1e-4)


def double_wells(position, _):
    return -10 * (position**2 - 1) ** 2 + position


def test_redrawing_blocks_finds_a_peak_that_one_start_in_256_would():
    wells = Problem(double_wells, None, Box(np.full(8, -2.0), np.full(8, 2.0)), 8)
    found = multistart(wells, lambda generator: generator.uniform(-1.2, 1.2, 8), np.arange(8), 16, 0)
    assert (found.position[0] > 0).all()
    assert np.diff(found.value[distinct_peaks(found, 3)]) == pytest.approx([2], abs=0.01)
