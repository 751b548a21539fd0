"""The likelihood of each patient's recurrences, and the curves behind it."""

from collections.abc import Sequence
from typing import Literal, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from vivax_jax._checks import as_float, is_traced, require_choice, require_non_negative, takes_whole_floats
from vivax_jax._contract import Verdict
from vivax_jax._plausibility import warn_if_implausible
from vivax_jax._runtime import warn_if_single_precision
from vivax_jax.errors import InputError, warn
from vivax_jax.io.recurrences import Recurrences
from vivax_jax.numerics.logarithm import positive_log
from vivax_jax.washout import by_patient, ode, recursion
from vivax_jax.washout.data import Layout, Visits, make_trial, warn_of_window
from vivax_jax.washout.grid import Grid, cell_ends, make_grid
from vivax_jax.washout.jumps import warn_of_undeclared_jump
from vivax_jax.washout.ode import RelapseHazard
from vivax_jax.washout.parameters import Arm, Parameters, Rates, arm_rates, risk_scores
from vivax_jax.washout.recursion import Curves

Method: TypeAlias = Literal["recursion", "ode"] | None
Jumps: TypeAlias = ArrayLike | Sequence[ArrayLike] | None

_LOG_OF_ZERO = -1e30  # finite, so that one impossible risk group leaves the gradient of the others intact


def _logs(chances: Array) -> Array:
    impossible = chances < jnp.finfo(chances.dtype).tiny ** 0.9
    # Adding 0 × chances keeps the NaN of a failed solve, which positive_log would not.
    return jnp.where(impossible, _LOG_OF_ZERO, positive_log(jnp.where(impossible, 1.0, chances))) + 0 * chances


def group_log_likelihoods(curves: Curves, layout: Layout) -> Float[Array, "histories groups"]:
    """The product over a history's intervals, given the risk group."""
    constants = jnp.broadcast_to(jnp.array([1.0, 0.0]), (len(curves.free), 2))
    entries = jnp.concatenate([curves.recurs, curves.free, constants], axis=1).T
    logs = _logs(entries[layout.outcome_terms].sum(axis=1))
    return jax.ops.segment_sum(
        logs[layout.interval_outcomes], layout.interval_histories, layout.histories, indices_are_sorted=True
    )


def _over_groups(logs: Float[Array, "histories groups"]) -> Float[Array, " histories"]:
    values = jax.nn.logsumexp(logs, axis=1) - np.log(logs.shape[1])
    return jnp.where(values < _LOG_OF_ZERO / 2, -jnp.inf, values)


def _mixed(curves: Curves, layout: Layout) -> Float[Array, " patients"]:
    return _over_groups(group_log_likelihoods(curves, layout))[layout.patient_histories]


@jax.jit
def _each_on_their_own(rates: Rates, intervals: dict, scores: Float[ArrayLike, " groups"]) -> Float[Array, " patients"]:
    chances, patients = by_patient.chances(rates, intervals, scores)
    return _over_groups(jax.ops.segment_sum(_logs(chances), patients, rates.relapse_rate.shape[1]))


def log_likelihoods(rates: Rates, layout: Layout, scores: Float[ArrayLike, " groups"]) -> Float[Array, " patients"]:
    """The kernel of every fit."""
    return _mixed(recursion.curves(rates, layout.grid, scores), layout)


_compiled_mixed, _compiled_recursion, _compiled_ode = (
    jax.jit(_mixed),
    jax.jit(recursion.curves),
    eqx.filter_jit(ode.curves),
)


def _jumps(jump_days: Jumps) -> Float[Array, " jumps"]:
    return as_float(() if jump_days is None else jump_days).ravel()


def _verdict(parameters: Parameters, jump_days: Jumps) -> Verdict:
    with Verdict(parameters) as verdict:
        if jump_days is not None:
            require_non_negative("jump_days", _jumps(jump_days))
    return verdict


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
    jumps = _jumps(jump_days)
    warn_if_implausible("jump_days", jumps, "days", least=1)
    if relapse_hazard is not None and jump_days is None:
        warn_of_undeclared_jump(relapse_hazard, rates)
    curves, failed = _compiled_ode(rates, grid, scores, relapse_hazard or ode.exponential_decay, jumps)
    if not is_traced(failed) and failed.any():
        _report_failure(np.asarray(failed), grid)
    return curves


def _report_failure(failed: Bool[np.ndarray, "groups cells"], grid: Grid) -> None:
    warn(
        f"The ODE solver failed in {failed.any(axis=1).sum()} of {len(failed)} risk groups, first near day "
        f"{grid.ends[failed.any(axis=0)].min():.3g}, and what depends on them is NaN. The hazard is negative, not "
        f"finite or too high for {ode.MOST_STEPS} steps, or the washout is too narrow. For the built-in models "
        "use method='recursion'."
    )


@takes_whole_floats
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
    """Compute the natural logarithm of the probability of each patient's recurrences (Stadler et al. 2022).

    Let U(t) be the probability of no recurrence by day t after treatment. An interval that ends without a recurrence
    contributes U(t), and one that ends with a recurrence contributes U(t − Δ) − U(t), where Δ is `window_days`. A
    patient's intervals are multiplied within each risk group, and the products are averaged over the groups. It works
    under `jax.jit`, `jax.vmap` and `jax.grad` in the parameters.

    Args:
        parameters: One set of `Parameters`. Use `jax.vmap` for many. With the built-in hazard, any of its numbers may
            be an array with a value for each patient, in the order of their first rows in the table.
        recurrences: The trial's table, from `read_recurrences`.
        episodes: The number of intervals to keep for each patient, counted from the first. None keeps them all.
        risk_groups: The number of equally large groups of patients that stand for the log-normal distribution of
            relapse rates.
        window_days: The longest time, in days, between the start of a recurrence and its detection.
        visits: The days of the scheduled visits, counted from the latest treatment, as one list or as a dictionary of
            lists by site. A recurrence is then taken to have begun after the last visit before its recorded time. Give
            either this or `window_days`.
        method: The way to compute the curves: "recursion", which is fast, or "ode", which solves the differential
            equation. The default is the recursion, unless `relapse_hazard` is given. A failed solve gives NaN, and
            outside `jax.jit` a warning.
        relapse_hazard: Your own function `f(days, rate, decay)` for the relapses per day, in place of `rate *
            exp(-decay * days)`. It receives three scalars: the days since treatment, the risk group's relapse rate and
            `relapse_decay`.
        jump_days: The days since treatment on which `relapse_hazard` jumps, which may be traced by JAX. A gradient with
            respect to the day of a jump is right only if that day is listed here.

    Returns:
        An array with a value for each patient, in the order of their first rows in the table. It is −inf for an
        impossible history. An interval whose probability is below 1e-276 counts as impossible.

    Examples:
        >>> import pandas as pd
        >>> import vivax_jax as vx
        >>> rows = {"id": ["a", "a", "b"], "episode": [1, 2, 1], "time": [45, 135, 180], "event": [1, 0, 0]}
        >>> table = pd.DataFrame(rows).assign(site="A", drug="CQ", radical_cure=0)
        >>> parameters = vx.washout.Parameters(3.2, 0.3, infection_rate=0.002, relapse_rate=0.02)
        >>> values = vx.washout.log_likelihood(parameters, vx.washout.read_recurrences(table))
        >>> [round(value, 2) for value in values.tolist()]
        [-6.65, -3.38]
    """
    verdict = _verdict(parameters, jump_days)
    trial = make_trial(recurrences, episodes, window_days, visits)
    warn_of_window(window_days, trial.table["time"].to_numpy())
    rates = arm_rates(parameters, trial.arms, len(trial.ids))
    if rates.relapse_rate.ndim > 1:
        if method not in (None, "recursion") or relapse_hazard is not None or jump_days is not None:
            raise InputError(
                "Parameters for each patient need the built-in hazard. Leave out method and relapse_hazard."
            )
        return verdict.on(_each_on_their_own(rates, by_patient.intervals_of(trial), risk_scores(risk_groups)))
    curves = solve(rates, trial.layout.grid, risk_groups, method, relapse_hazard, jump_days)
    return verdict.on(_compiled_mixed(curves, trial.layout))


@takes_whole_floats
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
    """Compute the probability that a patient has had no recurrence by given days after treatment.

    It works under `jax.jit`, `jax.vmap` and `jax.grad` in the parameters, but not in `days`.

    Args:
        parameters: One set of `Parameters`. Use `jax.vmap` for many.
        days: The days since treatment, as one number or an array.
        drug: The drug that was given. It is needed only if the parameters differ by drug.
        site: The site of the patient. It is needed only if the parameters differ by site.
        radical_cure: Whether the patient had radical cure, which in these models prevents every relapse.
        risk_groups: The number of equally large groups of patients that stand for the log-normal distribution of
            relapse rates.
        method: The way to compute the curves: "recursion", which is fast, or "ode", which solves the differential
            equation. The default is the recursion, unless `relapse_hazard` is given. A failed solve gives NaN, and
            outside `jax.jit` a warning.
        relapse_hazard: Your own function `f(days, rate, decay)` for the relapses per day, in place of `rate *
            exp(-decay * days)`. It receives three scalars: the days since treatment, the risk group's relapse rate and
            `relapse_decay`.
        jump_days: The days since treatment on which `relapse_hazard` jumps, which may be traced by JAX. A gradient with
            respect to the day of a jump is right only if that day is listed here.

    Returns:
        An array whose first axis runs over the risk groups, from the lowest risk to the highest, and whose other axes
        are those of `days`. Its mean over the first axis is the curve for all patients.

    Examples:
        >>> import vivax_jax as vx
        >>> parameters = vx.washout.Parameters(3.2, 0.3, infection_rate=0.002, relapse_rate=0.02)
        >>> by_group = vx.washout.recurrence_free(parameters, [28, 63, 180])
        >>> [round(value, 2) for value in by_group.mean(axis=0).tolist()]
        [0.91, 0.45, 0.03]
    """
    if is_traced(days):
        raise InputError("days lay out the time grid, so they cannot be traced. Pass them all as one NumPy array.")
    require_non_negative("days", days)
    verdict = _verdict(parameters, jump_days)
    require_choice("radical_cure", radical_cure, (False, True))
    times, arms = np.asarray(days, float), [Arm(str(site), str(drug), bool(radical_cure))]
    warn_if_implausible("The last of days", times.max(initial=0), "days", least=1)
    ends = cell_ends(times.ravel())
    grid = make_grid(arms, [ends])
    free = solve(arm_rates(parameters, arms), grid, risk_groups, method, relapse_hazard, jump_days).free
    return verdict.on(jnp.where(times == 0, 1.0, free[:, np.searchsorted(ends, times)]))
