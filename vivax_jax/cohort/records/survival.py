"""Time from falciparum to the next vivax, by treatment (Mehra et al. 2024, A.2)."""

import warnings

import numpy as np
import pandas as pd

from vivax_jax.cohort.records.follow_up import FollowUp


def vivax_after_falciparum(follow_up: FollowUp, visits: pd.DataFrame) -> pd.DataFrame | None:
    """A curve per treatment of falciparum alone, from unscreened visits in order of person and day.

    Follow-up is censored at withdrawal; absences and later falciparum do not interrupt it.
    """
    visits = visits[follow_up.covers(visits)]
    next_vivax = visits["day"].where(visits["vivax"]).groupby(visits["id"]).bfill()
    ends = next_vivax.fillna(pd.Series(follow_up.limits(visits)[1], visits.index))
    spells = visits.assign(days=ends - visits["day"], seen=next_vivax.notna())[visits["falciparum"] & ~visits["vivax"]]
    curves = {
        drug: survival_table(own["days"].to_numpy(), own["seen"].to_numpy()) for drug, own in spells.groupby("drug")
    }
    return pd.concat(curves, names=["treatment"]) if curves else None


def survival_table(days: np.ndarray, seen: np.ndarray) -> pd.DataFrame:
    """The Kaplan-Meier curve from day 0, with 95% limits by Greenwood's variance on the log-log scale."""
    from scipy.stats import CensoredData, ecdf  # slow to import

    curve = ecdf(CensoredData.right_censored(days, ~seen)).sf
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # no limits where the curve is 0 or 1
        band = curve.confidence_interval(method="log-log")
    times = np.unique(np.r_[0.0, days])
    step, free = np.searchsorted(times, days), curve.evaluate(times)
    events, censored = (np.bincount(step[which], minlength=len(times)) for which in (seen, ~seen))
    at_risk = (events + censored)[::-1].cumsum()[::-1]
    columns = {"at_risk": at_risk, "vivax": events, "censored": censored, "vivax_free": free}
    for name, limit in {"lower": band.low, "upper": band.high}.items():
        columns[name] = np.where((free > 0) & (free < 1), limit.evaluate(times), np.nan)
    return pd.DataFrame(columns, pd.Index(times, name="day"))
