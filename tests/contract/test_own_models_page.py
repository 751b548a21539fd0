"""The page "Build your own model": its table of kernels, and the example that needs public data."""

import os
import re
from pathlib import Path

import jax
import jax.numpy as jnp
import pytest

from examples._pages import blocks
from tests.contract.kernels import KERNELS, WHOLE
from tests.contract.test_kernels import usual

PAGE = (Path(__file__).parents[2] / "docs" / "own_models.md").read_text("utf-8")
TABLE = re.findall(r"^\| `([\w.]+)` \|.*\| (yes|no) \| (yes|not tested) \|$", PAGE, re.MULTILINE)
# Each has its test in test_by_person.py or test_first_recurrence.py. The last broadcasts, as tests/hypnozoites shows.
BY_PERSON = {
    "radical_cure.FirstRecurrence",
    "washout.log_likelihood",
    "cohort.log_likelihood",
    "hypnozoites.reservoir_mean",
}


def test_every_kernel_of_the_table_is_held_to_the_contract():
    assert len(TABLE) == PAGE.count("\n| `")
    assert {name for name, *_ in TABLE} <= set(KERNELS)
    assert {name for name, by_person, _ in TABLE if by_person == "yes"} == BY_PERSON


@pytest.mark.slow
@pytest.mark.parametrize(("name", "second"), [(name, second) for name, _, second in TABLE])
def test_it_has_forward_derivatives_and_lowers_for_cuda(name, second):
    """The contract's own tests check the values under `jit`, `vmap` and `grad`."""
    kernel = KERNELS[name]

    def total(factor):
        numbers = {key: value if key in WHOLE else value * factor for key, value in usual(kernel).items()}
        return sum(map(jnp.sum, jax.tree.leaves(kernel.call(numbers))))

    slope = jax.jit(jax.jacfwd(total))
    assert "callback" not in slope.trace(1.0).lower(lowering_platforms=("cuda",)).as_text()
    if second == "yes":
        both = jax.jit(jax.vmap(lambda at: jax.jvp(jax.grad(total), (at,), (1.0,))))
        (before, _, after), (_, curvature, _) = jax.device_get(both(jnp.array([0.99999, 1.0, 1.00001])))
        assert curvature == pytest.approx((after - before) / 2e-5, rel=1e-4, abs=1e-6)


@pytest.mark.slow
@pytest.mark.skipif("VIVAX_DATA" not in os.environ, reason="needs the public data: set VIVAX_DATA")
def test_the_example_with_site_effects_fits_the_trials(monkeypatch):
    monkeypatch.chdir(Path(os.environ["VIVAX_DATA"], "thailand_myanmar"))
    exec(next(blocks(PAGE, "python")).code, names := {})
    assert names["posterior"].tree["log_likelihood"]["recurrence"].shape[2] == len(names["patients"]) > 1000
    assert 0.85 < jax.nn.sigmoid(names["posterior"].summary().loc["logit", "median"]) < 0.99
