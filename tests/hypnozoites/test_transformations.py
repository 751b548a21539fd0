"""Every quantity under jit, vmap and grad, and lowered for CUDA."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import vivax_jax as vx
from vivax_jax import hypnozoites

# Each takes the parasite, the bite rate, the exposure shape and a number of days.
CALLS = {
    "bite_outcomes": lambda f, p, rate, shape, days: f(p),
    "relapse_within": lambda f, p, rate, shape, days: f(p, days),
    "relapse_gap": lambda f, p, rate, shape, days: f(p, relapse=2),
    "detectable_relapses": lambda f, p, rate, shape, days: f(p, 3, masking_days=days, max_batch=128),
    "detectable_gap_cdf": lambda f, p, rate, shape, days: f(p, days, relapse=2, total_relapses=3, max_batch=128),
    "reservoir_mean": lambda f, p, rate, shape, days: f(p, rate, days_without_bites=days),
    "reservoir_pmf": lambda f, p, rate, shape, days: f(p, rate, 3, exposure_shape=shape, days_without_bites=days),
    "reservoir_pmf_after": lambda f, p, rate, shape, days: f(p, [rate, 0], days, 3, exposure_shape=shape),
    "carrier_share": lambda f, p, rate, shape, days: f(p, rate, exposure_shape=shape),
    "clearance_probability": lambda f, p, rate, shape, days: f(p, rate, days, exposure_shape=shape),
    "days_to_clearance": lambda f, p, rate, shape, days: f(p, rate, exposure_shape=shape),
    "chloroquine": lambda f, p, rate, shape, days: f(p, rate, 4, exposure_shape=shape, round_days=days),
    "no_recurrence_probability": lambda f, p, rate, shape, days: f(p, rate, days, exposure_shape=shape),
    "next_recurrence_within": lambda f, p, rate, shape, days: f(p, rate, days, exposure_shape=shape),
    "different_batch_probability": lambda f, p, rate, shape, days: f(p, rate, days, exposure_shape=shape),
    "serology": lambda f, p, rate, shape, days: f(p, rate, exposure_shape=shape, mean_of_individuals=True),
    "top_bite_share": lambda f, p, rate, shape, days: f(shape, top=days / 100),
}
POINT = np.array([1 / 171, 6.9, 0.4, 0.8, 0.5 / 365, 1.15, 28])
DIRECTION = POINT * np.array([1, -0.7, 0.4, 1.3, -0.6, 0.9, 0.5])
STEP = 1e-3


def test_no_quantity_is_left_out():
    others = {"Hypnozoites", "parasite_draws", "chloroquine_rounds", "reservoir_quantiles"}
    assert set(CALLS) | others | {"chloroquine_campaign", "plot_campaign"} == set(hypnozoites.__all__)


@pytest.mark.slow
@pytest.mark.parametrize("name", CALLS)
def test_gradient_matches_differences(name):
    def total(point):
        result = CALLS[name](getattr(hypnozoites, name), vx.Hypnozoites(*point[:4]), *point[4:])
        return sum(jnp.sum(each) / (1 + at) for at, each in enumerate(jax.tree.leaves(result)))

    points = POINT + STEP * np.arange(-2, 3)[:, None] * DIRECTION
    traced = jax.jit(jax.vmap(jax.value_and_grad(total))).trace(points)
    assert "callback" not in traced.lower(lowering_platforms=("cuda",)).as_text()
    values, gradients = map(np.asarray, traced.lower().compile({"xla_backend_optimization_level": 0})(points))
    assert gradients[2] @ DIRECTION == pytest.approx(values @ [1, -8, 0, 8, -1] / (12 * STEP), rel=1e-5)


def test_forward_mode_with_geometric_batches():
    def chance(sporozoites):
        return hypnozoites.no_recurrence_probability(vx.Hypnozoites(1 / 171, sporozoites), 0.5 / 365, 90)

    (below, _, above), slopes = jax.jvp(chance, (np.array([6.899, 6.9, 6.901]),), (np.ones(3),))
    assert slopes[1] == pytest.approx(float(above - below) / 0.002, rel=1e-6)


@pytest.mark.slow
def test_transforms_and_whole_numbers_lower_for_cuda():
    def results(rate):
        parasite = vx.Hypnozoites(1 / 171, 6.9)
        return (
            hypnozoites.reservoir_pmf(parasite, rate, 720_000, people=10**6),
            hypnozoites.reservoir_quantiles(parasite, rate, exposure_shape=1.15),
            hypnozoites.chloroquine_rounds(parasite, rate),
        )

    text = jax.jit(jax.vmap(results)).trace(np.ones(2)).lower(lowering_platforms=("cuda",)).as_text()
    assert "fft" in text
    assert "callback" not in text
