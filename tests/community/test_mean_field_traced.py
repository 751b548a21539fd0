"""`predict` under JAX's transformations. Its reverse derivatives and invalid values are in tests/contract."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

import vivax_jax as vx
from tests.community.mean_field_cases import BUSY, OPTIONS, case, predicted
from tests.compilation import no_compilation

pytestmark = pytest.mark.slow
cm = vx.community
# Every number is inside its range, and off the ties at which a result has a corner.
INSIDE = {
    **dict.fromkeys(("relapse_lm_factor", "relapse_clinical_factor", "blood_stage_efficacy"), 0.9),
    "blood_stage_efficacy_with_primaquine": 0.95,
    "season_peak_day": 40,
    "regimen": vx.radical_cure.regimen("tq_7.5", minimum_age_days=800, adherence=0.9),
    "mass": {"coverage": [0.8, 0.6], "regimen": "pq_7_14d"},
    "second_change": {"treatment_coverage": 0.9, "transmission": 0.9},
    "screening": {"coverage": 0.6, "sensitivity": 0.9, "specificity": 0.95},
}
NAMES = ("clinical_incidence", "pcr_prevalence", "eir", "g6pd_tests", "campaign_cures")


@functools.cache
def flattened():
    """Every number of the setting and the policy, their names, and what makes a case of such numbers."""
    given = jax.tree.map(np.float64, case(**BUSY | INSIDE))
    paths = jax.tree.leaves_with_path(given)
    point, rebuild = ravel_pytree(given)
    return np.array(point), [jax.tree_util.keystr(path) for path, leaf in paths for _ in range(leaf.size)], rebuild


@jax.jit
def value_and_slope(point, direction):
    def sums(distance):
        found = cm.predict(*flattened()[2](point + distance * direction), **OPTIONS)
        return (jnp.stack([found.quantities[name].sum() for name in NAMES]),) * 2

    return jax.jacfwd(sums, has_aux=True)(0.0)[::-1]


def test_under_jit_it_is_the_same_and_other_values_compile_nothing():
    point, plain = flattened()[0], predicted(**BUSY | INSIDE)
    np.testing.assert_allclose(value_and_slope(point, 0 * point)[0], [plain[name].sum() for name in NAMES], rtol=1e-9)
    with no_compilation():
        value_and_slope(0.99 * point, point)


def test_the_derivative_in_every_number_is_that_of_differences():
    point, names, _ = flattened()
    chosen = [at for at, name in enumerate(names) if "g6pd_test_readings" not in name]  # whose rows must add up to 1
    assert len(chosen) > 130
    for first in range(32):  # a few at a time, with weights under which no errors cancel
        few = chosen[first::32]
        direction, step = point * np.isin(np.arange(len(point)), few) * np.cos(np.arange(len(point))), 1e-5
        value, slope = value_and_slope(point, direction)
        above, below = (value_and_slope(point + each * direction, direction)[0] for each in (step, -step))
        expected = (above - below) / (2 * step * value)
        np.testing.assert_allclose(slope / value, expected, 1e-3, 1e-5, err_msg=str([names[at] for at in few]))


def test_results_are_smooth_in_the_day_of_a_round():
    """Euler's steps leave a ripple as long as a step. It must be slight, and leave an optimiser no false valley."""
    point, names, _ = flattened()
    direction = 1.0 * (np.arange(len(point)) == names.index("[1].interventions[2].days"))
    shifts = np.linspace(0, 10, 21)
    values, slopes = np.array([value_and_slope(point + each * direction, direction) for each in shifts])[..., 0].T
    np.testing.assert_allclose(values, np.polyval(np.polyfit(shifts, values, 1), shifts), rtol=1e-3)
    np.testing.assert_allclose([*slopes, *np.diff(values) / 0.5], (values[-1] - values[0]) / 10, rtol=0.25)


def test_a_batch_of_gradients_lowers_for_cuda():
    def cases(coverage):
        mass = cm.MassTreatment([30], coverage=coverage, regimen="tq_5")
        policy = cm.Policy("both", interventions=[cm.BedNets([0], coverage=coverage), mass])
        return cm.predict(cm.Setting(treatment_coverage=coverage), policy, years=1).clinical_incidence.mean()

    lowered = jax.jit(jax.vmap(jax.grad(cases))).trace(np.array([0.5, 0.6])).lower(lowering_platforms=("cuda",))
    assert "callback" not in lowered.as_text()
