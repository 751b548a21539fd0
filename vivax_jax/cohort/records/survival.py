"""Time from falciparum to the next vivax, by treatment (Mehra et al. 2024, A.2)."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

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
        drug: kaplan_meier(own["days"].to_numpy(), own["seen"].to_numpy()) for drug, own in spells.groupby("drug")
    }
    return pd.concat(curves, names=["treatment"]) if curves else None


def kaplan_meier(days: np.ndarray, seen: np.ndarray) -> pd.DataFrame:
    """From day 0, with 95% limits by Greenwood's variance on the log-log scale."""
    times = np.unique(np.r_[0.0, days])
    step = np.searchsorted(times, days)
    events, censored = (np.bincount(step[which], minlength=len(times)) for which in (seen, ~seen))
    at_risk = (events + censored)[::-1].cumsum()[::-1]
    free = np.cumprod(1 - events / at_risk)
    with np.errstate(divide="ignore", invalid="ignore"):
        spread = ndtri(0.975) * np.sqrt(np.cumsum(events / (at_risk * (at_risk - events)))) / -np.log(free)
    limits = {"lower": free ** np.exp(spread), "upper": free ** np.exp(-spread)}
    columns = {"at_risk": at_risk, "vivax": events, "censored": censored, "vivax_free": free}
    defined = (free > 0) & (free < 1)
    columns |= {name: np.where(defined, values, np.nan) for name, values in limits.items()}
    return pd.DataFrame(columns, pd.Index(times, name="day"))
