"""From a series to the arrays that the model reads. Two unobserved years come before the first count."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from vivax_jax.errors import InputError
from vivax_jax.numerics.padding import coarse_padding, coarse_size
from vivax_jax.observations.cases import PERIODS_PER_YEAR, CaseSeries
from vivax_jax.observations.periods import YEAR, following
from vivax_jax.surveillance.assumptions import MANAGEMENT, Assumptions

KNOT_DAYS = YEAR / 2
SEASON_SDS = np.array([1.0, 1.0, 0.5, 0.5])
_RELAPSE_SHARE, _RELAPSE_DELAY_DAYS = 0.55, 200  # roughly; they shape the sampler's coordinates and not the posterior


class Trend(NamedTuple):
    """A random walk's steps, turned so that the counts say something separate about each.

    The walk is `basis @ steps`, and the likelihood of a step is roughly exp(pull × step − precision × step² / 2).
    """

    basis: Float[np.ndarray, "periods steps"]
    precision: Float[np.ndarray, " steps"]
    pull: Float[np.ndarray, " steps"]


class Layout(NamedTuple):
    """An entry for each period. One that is not `counted` adds nothing to the likelihood."""

    days: Any
    people: Any
    counted: Any
    cases: Any
    classified: Any  # the cases of a period in which the imported ones were counted
    imported: Any
    usual_incidence: Any  # reported, per person per day, over the year around the period
    first_year: Any  # weights, as are the next two
    observed_span: Any
    spans: dict[str, Any]  # periods by spans of time, for each part of case management
    harmonics: Any
    trend: Trend
    import_basis: Any  # None if imported cases were not counted
    surveys: Any  # surveys by periods
    tested: Any
    positive: Any


def overlaps(starts: Any, ends: Any, edges: np.ndarray) -> Float[np.ndarray, "spans periods"]:
    """The days that each span shares with each period."""
    starts, ends = (np.asarray(each, float)[:, None] for each in (starts, ends))
    return np.maximum(np.minimum(ends, edges[1:]) - np.maximum(starts, edges[:-1]), 0)


def weights(starts: Any, ends: Any, edges: np.ndarray) -> Float[np.ndarray, "spans periods"]:
    shared = overlaps(starts, ends, edges)
    return shared / shared.sum(axis=1, keepdims=True)


def require_seasons(series: CaseSeries) -> None:
    if series._unit == "year":
        raise InputError(
            f"{series._reading.source} has yearly totals, and this model needs counts by month or by week. Use vivax "
            "fit district (vx.district.fit), which takes yearly totals if you give it the season. For one year's "
            "total, use vx.surveillance.steady_state."
        )


def period_edges(series: CaseSeries) -> tuple[np.ndarray, slice]:
    """Of all the model's periods, and which of them are the series' own. In a batch, more follow them."""
    count, per_year = len(series._rows), PERIODS_PER_YEAR[series._unit]
    padded = per_year * coarse_size(-(-count // per_year), least=4, halves=True) if coarse_padding.get() else count
    edges = following(series._rows["start"].iloc[0], series._unit, np.arange(-2 * per_year, padded + 1))
    return edges, slice(2 * per_year, 2 * per_year + count)


def _walk(edges: np.ndarray, own: slice, spacing: float) -> Float[np.ndarray, "periods steps"]:
    """The effect of each step of a walk that is linear between knots, and has a mean of 0 over the series."""
    times = (edges[:-1] + edges[1:]) / 2 - edges[own.start]
    steps = int(np.ceil(times[own.stop - 1] / spacing))
    basis = np.clip(times[:, None] / spacing - np.arange(steps), 0, 1)
    return basis - basis[own].mean(axis=0)


def _turned(
    walk: np.ndarray, harmonics: np.ndarray, days: np.ndarray, cases: np.ndarray, local: float
) -> tuple[Trend, float]:
    """By a linear regression of the logarithm of the counts, which also gives a first guess at the overdispersion."""
    counted, times = ~np.isnan(cases), days.cumsum()
    lags = times[:, None] - times
    echo = np.where(lags >= 0, np.exp(-np.abs(lags) / _RELAPSE_DELAY_DAYS), 0)
    design = np.column_stack([local * walk, harmonics * SEASON_SDS, np.full(len(days), 100.0)])
    design = ((1 - _RELAPSE_SHARE) * design + _RELAPSE_SHARE * echo @ design / echo.sum(axis=1, keepdims=True))[counted]
    counts, steps = cases[counted] + 0.5, walk.shape[1]
    logs, excess = np.log(counts / days[counted]), 0.1
    for _ in range(3):
        weighted = design.T / (1 / counts + excess)
        precision, pull = weighted @ design, weighted @ logs
        residuals = logs - design @ np.linalg.solve(precision + np.eye(len(pull)), pull)
        excess = max(np.average(1.3 * residuals**2 - 1 / counts, weights=(1 / counts + excess) ** -2), 0.003)
    others = np.linalg.solve(precision[steps:, steps:] + np.eye(len(pull) - steps), precision[steps:, :steps]).T
    strengths, turn = np.linalg.eigh(precision[:steps, :steps] - others @ precision[steps:, :steps])
    return Trend(walk @ turn, np.maximum(strengths, 0), (pull[:steps] - others @ pull[steps:]) @ turn), np.sqrt(excess)


def lay_out(series: CaseSeries, assumptions: Assumptions, surveys: pd.DataFrame) -> tuple[Layout, float]:
    """The layout, and a first guess at the overdispersion."""
    edges, own = period_edges(series)
    days, middles = np.diff(edges).astype(float), (edges[:-1] + edges[1:]) / 2
    rows = series._rows.set_index("start").reindex(edges[:-1])
    cases, people = rows["cases"].to_numpy(), rows["population"].ffill().bfill().to_numpy()
    counted, classified = ~np.isnan(cases), (rows["cases"].notna() & rows["imported"].notna()).to_numpy()
    angles = 2 * np.pi * middles / YEAR
    harmonics = np.column_stack([wave(order * angles) for order in (1, 2) for wave in (np.cos, np.sin)])
    imported, among = (np.where(classified, each, 0) for each in (rows["imported"], cases))
    share = imported.sum() / max(among.sum(), 1) if classified.any() else assumptions.typical("imported_share")
    local = max(1 - share / (1 - _RELAPSE_SHARE), 0.05)  # of the new infections
    trend, overdispersion = _turned(_walk(edges, own, KNOT_DAYS), harmonics, days, cases, local)

    def padded(values: np.ndarray, spacing: float) -> np.ndarray:
        """With steps that do nothing, up to the most that so many periods can have."""
        most = int((len(days) - own.start) * (YEAR / 12 if series._unit == "month" else 7) / spacing) + 1
        extra = most - values.shape[-1] if coarse_padding.get() else 0
        return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, extra)])

    if coarse_padding.get() and len(surveys):  # with surveys of nobody
        nobody = surveys.iloc[[0] * (coarse_size(len(surveys), least=4) - len(surveys))].assign(tested=0, positive=0)
        surveys = pd.concat([surveys, nobody])
    centres = np.clip(middles, edges[own.start] + YEAR / 2, edges[own.stop] - YEAR / 2)
    nearby = (overlaps(centres - YEAR / 2, centres + YEAR / 2, edges) / days + 1e-9) * counted
    changes = {name: [each.since for each in assumptions.by_name[name]] for name in MANAGEMENT}
    layout = Layout(
        days=days,
        people=people,
        counted=counted,
        cases=np.nan_to_num(cases),
        classified=among,
        imported=imported,
        usual_incidence=nearby @ np.nan_to_num(cases) / (nearby @ (people * days)),
        first_year=weights([edges[own.start]], [edges[own.start] + YEAR], edges)[0],
        observed_span=weights([edges[own.start]], [edges[own.stop]], edges)[0],
        spans={name: (overlaps(since, [*since[1:], np.inf], edges) / days).T for name, since in changes.items()},
        harmonics=harmonics,
        trend=Trend(*(padded(each, KNOT_DAYS) for each in trend)),
        import_basis=padded(_walk(edges, own, YEAR), YEAR) if classified.any() else None,
        surveys=weights(
            surveys["start"].clip(lower=edges[own.start]), surveys["end"].clip(upper=edges[own.stop]), edges
        ),
        tested=surveys["tested"].to_numpy(float),
        positive=surveys["positive"].to_numpy(float),
    )
    return layout, overdispersion
