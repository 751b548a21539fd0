"""A person's risk of a recurrence in the days ahead."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from vivax_jax._checks import require_non_negative, require_positive
from vivax_jax.cohort.data import Cohort, mean_seasonality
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
        seasonality: The factor on the last period's bite rate in the days ahead. By default it is that
            period's mean, so that bites go on at its `bites_per_year`.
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
    if seasonality is None:
        seasonality = float(mean_seasonality(cohort)[-1])
    require_non_negative("seasonality", seasonality)

    ends = np.unique([protected_days, *horizons])
    quiet = (ends > protected_days) & (ends <= np.append(0, horizons)[:, None])
    futures = [Future(np.tile(np.where(row, "N", "M"), (len(cohort), 1)), list(ends), seasonality) for row in quiet]
    found = variant_log_likelihoods(sets, cohort, [timeline(cohort, future=each) for each in futures], progress)
    require_possible(found[:, 0], cohort)
    risks = -np.expm1(np.minimum(found[:, 1:] - found[:, :1], 0)) + 0.0  # adding 0 turns −0 into 0
    labels = {"id": np.repeat(cohort.ids, len(horizons)), "days": np.tile(horizons, len(cohort))}
    return pd.DataFrame(labels | spread("risk", risks.swapaxes(1, 2).reshape(len(risks), -1), parameters))
