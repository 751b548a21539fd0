"""Relapse or new infection: the probability for each recurrence, given the patient's whole history."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from vivax_jax._checks import require_count, takes_whole_floats
from vivax_jax.errors import InputError, warn
from vivax_jax.inference import Posterior
from vivax_jax.inference.causes import cause_table
from vivax_jax.inference.draws import spaced_indices
from vivax_jax.io.genetics import PRIOR, WEIGHTS, read_genetics, weights_of
from vivax_jax.io.recurrences import Recurrences
from vivax_jax.io.results import Result
from vivax_jax.io.tables import Source
from vivax_jax.parallel.mapping import map_draws
from vivax_jax.washout import recursion
from vivax_jax.washout.data import Trial, Visits, make_trial
from vivax_jax.washout.draws import Fitted, available_draws, rates_at_draws
from vivax_jax.washout.grid import Grid, cell_ends, make_grid
from vivax_jax.washout.parameters import Rates, risk_scores

_DEFAULTS = {"risk_groups": 10, "window_days": 1.0, "visits": None}
_STRONG_EVIDENCE = 100  # a likelihood ratio


class _Histories(NamedTuple):
    """Every cell of the grid is half of a cell of the likelihood's. Index −1 is a further entry, a neutral one."""

    grid: Grid
    scores: Any
    windows: Any  # the cells in which each recurrence may have begun
    last_cells: Any  # of each patient's censored interval
    patients: Any  # of each recurrence
    weights: Any


def _lay_out(trial: Trial, risk_groups: int) -> _Histories:
    table = trial.table
    ends: list[np.ndarray] = []
    arm, event = table["arm"].to_numpy(), table["event"].to_numpy()
    times = table[["last_clear", "time"]].to_numpy()
    opens, closes = np.zeros((2, len(table)), int)
    for each in range(len(trial.arms)):
        own = arm == each
        whole = cell_ends(np.r_[times[own, 1], times[own & event, 0]])
        halves = np.column_stack([(np.r_[0, whole[:-1]] + whole) / 2, whole]).ravel()
        opens[own], closes[own] = sum(map(len, ends)) + np.searchsorted(halves, times[own].T, "right")
        ends.append(halves)
    windows = opens[event, None] + np.arange((closes - opens)[event].max())
    last_cells, censored = np.full(len(trial.ids), -1), ~event & (times[:, 1] > 0)
    last_cells[table["patient"][censored]] = closes[censored] - 1
    windows = np.where(windows < closes[event, None], windows, -1)
    patients = table["patient"].to_numpy()[event]
    return _Histories(make_grid(trial.arms, ends), risk_scores(risk_groups), windows, last_cells, patients, None)


def _chances(arm_rates: Rates, histories: _Histories) -> Float[Array, " recurrences"]:
    grid, scores = histories.grid, histories.scores
    curves, rates = recursion.curves(arm_rates, grid, scores), grid.by_cell(arm_rates)

    def shares(days: Array) -> Float[Array, "2 groups cells"]:
        """Of the hazard on these days, that which is relapse and that which is infection."""
        relapse = rates.relapse_rate * jnp.exp(jnp.outer(scores, rates.relapse_log_sd) - rates.relapse_decay * days)
        hazards = jnp.stack(jnp.broadcast_arrays(relapse, rates.infection_rate))
        return hazards / jnp.maximum(hazards.sum(axis=0), 1e-300)

    # Richardson's extrapolation from the midpoint rules on whole cells and on their halves
    extrapolated = (4 * shares((grid.starts + grid.ends) / 2) - shares(jnp.repeat(grid.ends[::2], 2))) / 3
    by_cell = jnp.pad(curves.recurs * jnp.maximum(extrapolated, 0), [(0, 0), (0, 0), (0, 1)])
    relapse, infection = by_cell[..., histories.windows].sum(axis=-1) * histories.weights.T[:, None]
    free = jnp.pad(curves.free, [(0, 0), (0, 1)], constant_values=1)[:, histories.last_cells]
    by_patient = jnp.log(free).at[:, histories.patients].add(jnp.log(relapse + infection))
    groups = jax.nn.softmax(by_patient, axis=0)[:, histories.patients]
    return (groups * relapse / jnp.maximum(relapse + infection, 1e-300)).sum(axis=0)


def _without_cured(weights: pd.DataFrame, cured: pd.Series) -> pd.DataFrame:
    """Genetics cannot move a probability that is 0 by assumption, but can show the assumption to be wrong."""
    if doubted := int((cured & (weights[WEIGHTS[0]] > _STRONG_EVIDENCE * weights[WEIGHTS[1]])).sum()):
        warn(
            f"The genetics of {doubted:,} recurrences after radical cure favour relapse by over {_STRONG_EVIDENCE} to "
            "1, but the washout models take radical cure to be perfect, and give them a probability of 0. "
            "vx.radical_cure (vivax fit radical-cure) allows for its failure."
        )
    return weights.assign(**{name: weights[name].mask(cured, 1.0) for name in WEIGHTS})


@takes_whole_floats
def relapse_probabilities(
    parameters: Fitted,
    recurrences: Recurrences,
    *,
    genetics: Source | None = None,
    draws: int = 200,
    risk_groups: int | None = None,
    window_days: float | None = None,
    visits: Visits = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Compute the probability that each recurrence was a relapse, and not a new infection.

    Every episode is classified, and all of a patient's episodes bear on their risk group. These models take radical
    cure to be perfect, so a recurrence after it has a probability of 0 by assumption.

    Args:
        parameters: One set of `Parameters`, or the result of `maximum_likelihood` or `fit`.
        recurrences: The trial's table, from `read_recurrences`.
        genetics: A file or DataFrame of Pv3Rs's results, with the columns `id`, `episode`, `C`, `L` and `I`. If Pv3Rs
            was given a prior, the columns `prior_L` and `prior_I` must hold it.
        draws: The number of evenly spaced draws of a posterior to use.
        risk_groups: The number of equally large groups of patients that stand for the log-normal distribution of
            relapse rates. By default it is the fit's, or else 10.
        window_days: The longest time, in days, between the start of a recurrence and its detection. By default it is
            the fit's, or else 1.
        visits: The days of the scheduled visits, as for `fit`. By default they are the fit's.
        progress: Whether to show a progress bar. By default it appears only on a terminal.

    Returns:
        A DataFrame with a row for each recurrence: its `id`, `episode` and `relapse_probability`, and its `site`,
        `drug`, `radical_cure` and `time`. With a posterior the probability is the mean over the draws, and `lower` and
        `upper` give its 95% credible interval. With genetics, `timing_probability` is the probability without them,
        `genotyped` says which recurrences had any, and `genetic_prior` is the prior that Pv3Rs is taken to have had.

    Examples:
        >>> import pandas as pd
        >>> import vivax_jax as vx
        >>> parameters = vx.washout.Parameters(3.2, 0.3, infection_rate=0.002, relapse_rate=0.02, relapse_decay=0.01)
        >>> patients = pd.DataFrame({"id": ["a", "b"], "time": [40, 300], "event": 1, "site": "A", "arm": "CQ"})
        >>> table = vx.washout.relapse_probabilities(parameters, vx.washout.read_recurrences(patients))
        >>> table["relapse_probability"].round(2).tolist()
        [0.87, 0.33]
    """
    require_count("draws", draws)
    chosen = spaced_indices(available_draws(parameters), draws)
    fitted: dict[str, Any] = _DEFAULTS | (parameters.settings if isinstance(parameters, Result) else {})
    if window_days is None and visits is None:
        window_days, visits = fitted["window_days"], fitted["visits"]
    trial = make_trial(recurrences, None, 1.0 if window_days is None else window_days, visits)
    events = trial.table[trial.table["event"]]
    if events.empty:
        raise InputError("The table has no recurrences (no row with event 1), so there is nothing to classify.")
    rates = rates_at_draws(parameters, trial.arms, chosen)
    histories = _lay_out(trial, fitted["risk_groups"] if risk_groups is None else risk_groups)
    described = events[["id", "episode", "site", "drug", "radical_cure", "time"]].astype({"radical_cure": int})
    weights = None
    if genetics is not None:
        weights = _without_cured(weights_of(events, read_genetics(genetics, trial.table)), events["radical_cure"])
        described[PRIOR] = weights[PRIOR]
    return cause_table(
        described,
        lambda own: map_draws(_chances, rates, histories._replace(weights=own), "Classifying", progress),
        weights,
        isinstance(parameters, Posterior),
    )
