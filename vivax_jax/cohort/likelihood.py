"""The likelihood of a cohort's histories."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from vivax_jax._checks import is_traced, require_count
from vivax_jax._runtime import warn_if_single_precision
from vivax_jax.cohort import recursion
from vivax_jax.cohort.data import Cohort, relative_ages
from vivax_jax.cohort.layout import Layout, lay_out
from vivax_jax.cohort.parameters import Parameters, require_one_point
from vivax_jax.cohort.timeline import timeline
from vivax_jax.cohort.truncation import LADDER, default_terms, settle


@functools.lru_cache(maxsize=4)
def device_layout(cohort: Cohort) -> Layout:
    with jax.ensure_compile_time_eval():  # a cached value must not belong to the caller's trace
        return jax.tree.map(jnp.asarray, lay_out(timeline(cohort), relative_ages(cohort)))


def require_terms(terms: int | None) -> None:
    if terms is not None:
        require_count("terms", terms, least=2, most=LADDER[-1])


def _settled(parameters: Parameters, cohort: Cohort) -> tuple[int, np.ndarray]:
    def evaluate(terms: int) -> np.ndarray:
        return np.asarray(recursion.log_likelihoods(parameters, device_layout(cohort), terms))[: len(cohort)]

    with jax.core.eval_context():  # the parameters are concrete even if the caller is being traced
        return settle(evaluate, cohort)


def log_likelihood(parameters: Parameters, cohort: Cohort, *, terms: int | None = None) -> Float[Array, " people"]:
    """The natural log of the probability of each person's history (Mehra et al. 2024, Appendix B.2).

    Works under `jit`, `vmap`, `grad` and `hessian`. An impossible history gives −inf.

    Args:
        parameters: One set of parameters; use `jax.vmap` for many.
        cohort: The histories.
        terms: The length of the power series. Left out, it grows until no value changes by 1e-6. Traced
            parameters allow no such check, and get a length that suits the histories at parameters like
            those of SPf66. For much larger batches or bite rates, ask `series_terms` and pass its answer.
    """
    require_one_point(parameters, cohort)
    require_terms(terms)
    warn_if_single_precision()
    if terms is None and not is_traced(parameters):
        return jnp.asarray(_settled(parameters, cohort)[1])
    return recursion.log_likelihoods(parameters, device_layout(cohort), terms or default_terms(cohort))[: len(cohort)]


def series_terms(parameters: Parameters, cohort: Cohort) -> int:
    """A number of `terms` that gives every log-likelihood to 1e-6 at these concrete parameters."""
    require_one_point(parameters, cohort)
    return _settled(parameters, cohort)[0]
