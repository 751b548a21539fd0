"""A person's risk of a recurrence in the days ahead."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from vivax_jax._checks import require_non_negative, require_one_number, require_positive
from vivax_jax._plausibility import warn_if_implausible
from vivax_jax.cohort.data import Cohort
from vivax_jax.cohort.draws import draws_for, require_possible, spread, variant_log_likelihoods
from vivax_jax.cohort.parameters import Parameters
from vivax_jax.cohort.timeline import Future, timeline
from vivax_jax.errors import InputError
from vivax_jax.inference import Posterior


def recurrence_risk(
    parameters: Parameters | Posterior,
    cohort: Cohort,
    days: float | Sequence[float],
    *,
    protected_days: float = 0,
    seasonality: float | None = None,
    draws: int = 200,
    progress: bool | None = None,
) -> pd.DataFrame:
    """The chance of at least one clinical event within `days` of the end of the last window.

    It is one less the ratio of two likelihoods (Mehra et al. 2024, C.3.1): of the history followed by
    nothing clinical, and of the history alone.

    Args:
        parameters: One set of parameters, or a fit.
        cohort: The histories so far. With a fit they may be any people of the fitted ages.
        days: One horizon or several; they need not be whole windows.
        protected_days: The first days, in which a drug suppresses any event.
        seasonality: The factor on the bite rate in the days ahead. By default it is the fit's own, for days
            that the fitted study covers, and afterwards the last period's mean.
        draws: How many of a fit's draws to use.
        progress: Show progress bars; by default only on a terminal.

    Returns:
        A row per person and horizon: `id`, `days` and `risk`. With a fit that is the mean over draws,
        and `lower` and `upper` hold 95% of them.
    """
    sets, cohort = draws_for(parameters, cohort, draws)
    require_positive("days", days)
    require_non_negative("protected_days", protected_days)
    horizons = np.ravel(days).astype(float)
    if not len(horizons):
        raise InputError("days is empty. Give at least one horizon, such as 28.")
    require_one_number("protected_days", protected_days)
    warn_if_implausible("days", horizons.max(), "days", least=1, most=36_525)
    warn_if_implausible("protected_days", protected_days, "days", least=1, most=730)
    if seasonality is not None:
        require_one_number("seasonality", seasonality)
        require_non_negative("seasonality", seasonality)

    study = parameters.settings if isinstance(parameters, Posterior) else vars(cohort)
    ends, factors, periods = _days_ahead(study, cohort.windows * cohort.window_days, [protected_days, *horizons])
    factors = factors if seasonality is None else [seasonality] * len(ends)
    quiet = (np.array(ends) > protected_days) & (ends <= np.append(0, horizons)[:, None])
    futures = [Future(np.tile(np.where(row, "N", "M"), (len(cohort), 1)), ends, factors, periods) for row in quiet]
    found = variant_log_likelihoods(sets, cohort, [timeline(cohort, future=each) for each in futures], progress)
    require_possible(found[:, 0], cohort)
    risks = -np.expm1(np.minimum(found[:, 1:] - found[:, :1], 0)) + 0.0  # adding 0 turns −0 into 0
    labels = {"id": np.repeat(cohort.ids, len(horizons)), "days": np.tile(horizons, len(cohort))}
    return pd.DataFrame(labels | spread("risk", risks.swapaxes(1, 2).reshape(len(risks), -1), parameters))


def _days_ahead(study: Mapping[str, Any], today: float, cuts: Sequence[float]) -> tuple[list, list, list]:
    """The ends, seasonality and periods of windows up to the last cut: the study's own while it lasts."""
    known = np.array(study["seasonality"])
    edges = np.arange(1, len(known) + 1) * study["window_days"]
    ends = np.union1d(cuts, (edges - today)[(edges > today) & (edges - today < max(cuts))])
    middles = today + ends - np.diff(ends, prepend=0) / 2
    afterwards = known[edges - study["window_days"] / 2 > max(study["period_starts"], default=0)].mean()
    factors = np.append(known, afterwards)[np.searchsorted(edges, middles)]
    return ends.tolist(), factors.tolist(), np.searchsorted(study["period_starts"], middles).tolist()
