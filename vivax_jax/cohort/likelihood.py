"""The likelihood of a cohort's histories."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from vivax_jax._checks import as_float, is_traced, require_count, takes_whole_floats
from vivax_jax._contract import Verdict
from vivax_jax._runtime import warn_if_single_precision
from vivax_jax.cohort import recursion
from vivax_jax.cohort.data import Cohort, relative_ages
from vivax_jax.cohort.layout import Layout, lay_out
from vivax_jax.cohort.parameters import Parameters, require_one_point, with_periods
from vivax_jax.cohort.timeline import timeline
from vivax_jax.cohort.truncation import SERIES_LENGTHS, default_terms, lengthen_until_converged


@functools.lru_cache(maxsize=4)
def device_layout(cohort: Cohort) -> Layout:
    with jax.ensure_compile_time_eval():  # a cached value must not belong to the caller's trace
        return jax.tree.map(jnp.asarray, lay_out(timeline(cohort), relative_ages(cohort)))


def require_terms(terms: int | None) -> None:
    if terms is not None:
        require_count("terms", terms, least=2, most=SERIES_LENGTHS[-1])


def _converged_log_likelihoods(parameters: Parameters, cohort: Cohort) -> tuple[int, np.ndarray]:
    def evaluate(terms: int) -> np.ndarray:
        return np.asarray(recursion.log_likelihoods(parameters, device_layout(cohort), terms))[: len(cohort)]

    with jax.core.eval_context():  # the parameters are concrete even if the caller is being traced
        return lengthen_until_converged(evaluate, cohort)


@takes_whole_floats
def log_likelihood(parameters: Parameters, cohort: Cohort, *, terms: int | None = None) -> Float[Array, " people"]:
    """Compute the natural logarithm of the probability of each person's history (Mehra et al. 2024, Appendix B.2).

    It works under `jax.jit`, `jax.vmap`, `jax.grad` and `jax.hessian` in the parameters.

    Args:
        parameters: One set of `Parameters`. Use `jax.vmap` for many. Any of its numbers may be an array with a value
            for each person, in the cohort's order.
        cohort: The histories whose probabilities are wanted.
        terms: The number of terms in the power series, from 2 to 224. By default the series grows until no value
            changes by more than 1e-6. That check is not possible under a JAX transformation, where the default suits
            parameters like those of the paper's SPf66 cohort. For many more bites or sporozoites, pass the answer of
            `series_terms`.

    Returns:
        An array with a value for each person, in the cohort's order. It is −inf for an impossible history, and 0 for a
        person who was never observed.

    Examples:
        >>> import vivax_jax as vx
        >>> parasite = vx.Hypnozoites(activation_rate=1 / 171, sporozoites_per_bite=6.9)
        >>> parameters = vx.cohort.Parameters(parasite, bite_rates=0.5 / 365)
        >>> cohort = vx.cohort.Cohort.from_states(["NNCMNNCMNN", "NNNNNNNNNN"], ages=[5, 9])
        >>> [round(value, 2) for value in vx.cohort.log_likelihood(parameters, cohort).tolist()]
        [-6.32, -0.3]
    """
    parameters = with_periods(parameters, cohort)
    with Verdict() as verdict:
        require_one_point(parameters, cohort, by_person=True)
    require_terms(terms)
    warn_if_single_precision()
    if terms is None and not is_traced(parameters):
        return as_float(_converged_log_likelihoods(parameters, cohort)[1])
    padded = recursion.log_likelihoods(parameters, device_layout(cohort), terms or default_terms(cohort))
    # NumPy cuts off the padding where it can, since JAX would compile for each number of people.
    return verdict.on(as_float((padded if is_traced(padded) else np.asarray(padded))[: len(cohort)]))


def series_terms(parameters: Parameters, cohort: Cohort) -> int:
    """Find how long a power series the likelihood needs at these parameters.

    Call it outside any JAX transformation, and pass its answer as `terms` to `log_likelihood` or `model`.

    Args:
        parameters: One set of `Parameters`, with the highest bite rates and the most sporozoites that you expect.
        cohort: The histories whose likelihood will be computed.

    Returns:
        A number of terms at which a longer series changes no person's log-likelihood by more than 1e-6.
    """
    require_one_point(parameters := with_periods(parameters, cohort), cohort, by_person=True)
    return _converged_log_likelihoods(parameters, cohort)[0]
