"""A person's risk of a recurrence in the days ahead."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from vivax_jax._checks import require_non_negative, require_one_number, require_positive, takes_whole_floats
from vivax_jax._plausibility import warn_if_implausible
from vivax_jax.cohort.data import Cohort
from vivax_jax.cohort.draws import draws_for, probability_columns, require_possible, variant_log_likelihoods
from vivax_jax.cohort.parameters import Parameters
from vivax_jax.cohort.timeline import Future, timeline
from vivax_jax.errors import InputError
from vivax_jax.inference import Posterior


@takes_whole_floats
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
    """Compute each person's probability of a clinical infection in the days after the last window, given their history.

    The risk is 1 minus the ratio of two likelihoods: that of the history followed by no clinical infection, and that of
    the history alone (Mehra et al. 2024, Appendix C.3.1).

    Args:
        parameters: One set of `Parameters`, or the posterior from `fit`.
        cohort: The histories so far. With a posterior they need not be the fitted people, but they must lie within the
            fitted ages and have the same periods.
        days: One horizon or several, in days from the end of the last window. They need not be whole windows.
        protected_days: The number of days, from the end of the last window, in which a drug suppresses any infection.
        seasonality: The factor on the bite rate in the days ahead. By default it is that of the fitted study for any
            days that the study covers, and afterwards the mean over its last period.
        draws: The number of evenly spaced draws of a posterior to use.
        progress: Whether to show progress bars. By default they appear only on a terminal.

    Returns:
        A DataFrame with a row for each person and horizon, and the columns `id`, `days` and `risk`. With a posterior,
        the risk is the mean over the draws, and the further columns `lower` and `upper` give its 95% credible interval.

    Examples:
        >>> import vivax_jax as vx
        >>> parasite = vx.Hypnozoites(activation_rate=1 / 171, sporozoites_per_bite=6.9)
        >>> parameters = vx.cohort.Parameters(parasite, bite_rates=0.5 / 365)
        >>> cohort = vx.cohort.Cohort.from_states(["NNCMNNCMNN", "NNNNNNNNNN"], ages=[5, 9])
        >>> vx.cohort.recurrence_risk(parameters, cohort, days=30).round(2)
          id  days  risk
        0  1  30.0  0.31
        1  2  30.0  0.06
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
    return pd.DataFrame(labels | probability_columns("risk", risks.swapaxes(1, 2).reshape(len(risks), -1), parameters))


def _days_ahead(study: Mapping[str, Any], today: float, cuts: Sequence[float]) -> tuple[list, list, list]:
    """The ends, seasonality and periods of windows up to the last cut: the study's own while it lasts."""
    known = np.array(study["seasonality"])
    edges = np.arange(1, len(known) + 1) * study["window_days"]
    ends = np.union1d(cuts, (edges - today)[(edges > today) & (edges - today < max(cuts))])
    middles = today + ends - np.diff(ends, prepend=0) / 2
    afterwards = known[edges - study["window_days"] / 2 > max(study["period_starts"], default=0)].mean()
    factors = np.append(known, afterwards)[np.searchsorted(edges, middles)]
    return ends.tolist(), factors.tolist(), np.searchsorted(study["period_starts"], middles).tolist()
