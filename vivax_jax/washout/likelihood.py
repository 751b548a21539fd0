"""The likelihood of each patient's recurrences, and the curves behind it."""

import warnings
from collections.abc import Sequence
from typing import Literal, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from vivax_jax._checks import as_float, is_traced, require_choice, require_non_negative
from vivax_jax._plausibility import warn_if_implausible
from vivax_jax._runtime import warn_if_single_precision
from vivax_jax.errors import InputError, ResultWarning
from vivax_jax.io.recurrences import Recurrences
from vivax_jax.numerics.logarithm import positive_log
from vivax_jax.washout import ode, recursion
from vivax_jax.washout.data import Layout, Visits, prepare, warn_of_window
from vivax_jax.washout.grid import Grid, cell_ends, make_grid
from vivax_jax.washout.jumps import warn_of_undeclared_jump
from vivax_jax.washout.ode import RelapseHazard
from vivax_jax.washout.parameters import Arm, Parameters, Rates, arm_rates, risk_scores
from vivax_jax.washout.recursion import Curves

Method: TypeAlias = Literal["recursion", "ode"] | None
Jumps: TypeAlias = ArrayLike | Sequence[ArrayLike] | None

_LOG_OF_ZERO = -1e30  # finite, so that one impossible risk group leaves the gradient of the others intact


def group_log_likelihoods(curves: Curves, layout: Layout) -> Float[Array, "histories groups"]:
    """The product over a history's intervals, given the risk group."""
    constants = jnp.broadcast_to(jnp.array([1.0, 0.0]), (len(curves.free), 2))
    entries = jnp.concatenate([curves.recurs, curves.free, constants], axis=1).T
    chances = entries[layout.outcome_terms].sum(axis=1)
    impossible = chances < jnp.finfo(chances.dtype).tiny ** 0.9
    # Adding 0 × chances keeps the NaN of a failed solve, which positive_log would not.
    logs = jnp.where(impossible, _LOG_OF_ZERO, positive_log(jnp.where(impossible, 1.0, chances))) + 0 * chances
    return jax.ops.segment_sum(
        logs[layout.interval_outcomes], layout.interval_histories, layout.histories, indices_are_sorted=True
    )


def _mixed(curves: Curves, layout: Layout) -> Float[Array, " patients"]:
    logs = group_log_likelihoods(curves, layout)
    values = jax.nn.logsumexp(logs, axis=1) - np.log(logs.shape[1])
    return jnp.where(values < _LOG_OF_ZERO / 2, -jnp.inf, values)[layout.patient_histories]


def log_likelihoods(rates: Rates, layout: Layout, scores: Float[ArrayLike, " groups"]) -> Float[Array, " patients"]:
    """The kernel of every fit."""
    return _mixed(recursion.curves(rates, layout.grid, scores), layout)


_compiled_mixed, _compiled_recursion, _compiled_ode = (
    jax.jit(_mixed),
    jax.jit(recursion.curves),
    eqx.filter_jit(ode.curves),
)


def solve(
    rates: Rates,
    grid: Grid,
    risk_groups: int,
    method: Method = None,
    relapse_hazard: RelapseHazard | None = None,
    jump_days: Jumps = None,
) -> Curves:
    require_choice("method", method, ("recursion", "ode", None))
    if relapse_hazard is not None and (method == "recursion" or not callable(relapse_hazard)):
        raise InputError("relapse_hazard must be a function of (days, rate, decay), and needs method='ode'.")
    if jump_days is not None and relapse_hazard is None:
        raise InputError("jump_days are for a relapse_hazard of your own; the built-in hazard has no jumps.")
    warn_if_single_precision()
    scores = risk_scores(risk_groups)
    if method != "ode" and relapse_hazard is None:
        return _compiled_recursion(rates, grid, scores)
    jumps = as_float(() if jump_days is None else jump_days).ravel()
    require_non_negative("jump_days", jumps)
    warn_if_implausible("jump_days", jumps, "days", least=1)
    if relapse_hazard is not None and jump_days is None:
        warn_of_undeclared_jump(relapse_hazard, rates)
    curves, failed = _compiled_ode(rates, grid, scores, relapse_hazard or ode.exponential_decay, jumps)
    if not is_traced(failed) and failed.any():
        _report_failure(np.asarray(failed), grid)
    return curves


def _report_failure(failed: Bool[np.ndarray, "groups cells"], grid: Grid) -> None:
    warnings.warn(
        f"The ODE solver failed in {failed.any(axis=1).sum()} of {len(failed)} risk groups, first near day "
        f"{grid.ends[failed.any(axis=0)].min():.3g}, and what depends on them is NaN. The hazard is negative, not "
        f"finite or too high for {ode.MOST_STEPS} steps, or the washout is too narrow. For the built-in models "
        "use method='recursion'.",
        ResultWarning,
        stacklevel=4,
    )


def log_likelihood(
    parameters: Parameters,
    recurrences: Recurrences,
    *,
    episodes: int | None = 2,
    risk_groups: int = 10,
    window_days: float = 1.0,
    visits: Visits = None,
    method: Method = None,
    relapse_hazard: RelapseHazard | None = None,
    jump_days: Jumps = None,
) -> Float[Array, " patients"]:
    """Each patient's log-likelihood, in order of first appearance in the table (Stadler et al. 2022).

    An interval contributes U(t) if censored and U(t − Δ) − U(t) if it ends in a recurrence, where U is
    the chance of none by then. These are multiplied within a risk group and then averaged over groups.
    An interval whose probability is below 1e-276 counts as impossible. Works under `jit`, `vmap` and
    `grad` in the parameters.

    Args:
        parameters: One set of parameters.
        recurrences: From `read_recurrences`.
        episodes: Keep each patient's first so many intervals; None keeps all.
        risk_groups: Equally large groups that stand for the log-normal law of relapse rates.
        window_days: Δ. A recurrence began at most this long before it was found.
        visits: In place of a window, the scheduled days since the latest treatment, or a dictionary of
            them by site. A recurrence began after the last visit before its time.
        method: "recursion", the fast default, or "ode". A failed solve gives NaN, and outside `jit` a warning.
        relapse_hazard: Your own `f(days, rate, decay)` in place of `rate * exp(-decay * days)`, solved
            as an ODE. It takes scalars: the days since treatment, the risk group's rate and `relapse_decay`.
        jump_days: The days since treatment on which `relapse_hazard` jumps, which may be traced. A gradient in
            the day of a jump is right only if that day is given here.
    """
    trial = prepare(recurrences, episodes, window_days, visits)
    warn_of_window(window_days, trial.table["time"].to_numpy())
    curves = solve(arm_rates(parameters, trial.arms), trial.layout.grid, risk_groups, method, relapse_hazard, jump_days)
    return _compiled_mixed(curves, trial.layout)


def recurrence_free(
    parameters: Parameters,
    days: ArrayLike,
    *,
    drug: str | None = None,
    site: str | None = None,
    radical_cure: bool = False,
    risk_groups: int = 10,
    method: Method = None,
    relapse_hazard: RelapseHazard | None = None,
    jump_days: Jumps = None,
) -> Float[Array, "groups *days"]:
    """U, the chance of no recurrence by each of `days` after treatment, for each risk group from lowest to highest.

    The mean over the first axis is the curve of the whole arm. `drug` and `site` are needed only where
    the parameters vary by them. The other options are those of `log_likelihood`.
    """
    if is_traced(days):
        raise InputError("days lay out the time grid, so they cannot be traced. Pass them all as one NumPy array.")
    require_non_negative("days", days)
    require_choice("radical_cure", radical_cure, (False, True))
    times, arms = np.asarray(days, float), [Arm(str(site), str(drug), bool(radical_cure))]
    warn_if_implausible("The last of days", times.max(initial=0), "days", least=1)
    ends = cell_ends(times.ravel())
    grid = make_grid(arms, [ends])
    free = solve(arm_rates(parameters, arms), grid, risk_groups, method, relapse_hazard, jump_days).free
    return jnp.where(times == 0, 1.0, free[:, np.searchsorted(ends, times)])
