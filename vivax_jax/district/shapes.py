"""The curves from which a district's transmission is built, and a first guess at it from the counts alone."""

from typing import Any

import numpy as np
from jaxtyping import Float

from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.district.emulator import MEMORIES, RELAPSES_PER_CASE, Windows, fading
from vivax_jax.district.frame import Frame
from vivax_jax.district.model import LEVEL, SEASON_SDS, TREND_SD, Shapes
from vivax_jax.surveillance.layout import Trend

KNOT_DAYS = DAYS_PER_YEAR / 4
_WINTER = 3  # times the usual prior SDs of the season, since strains with long latency are where bites stop for months
_SCORING_STEPS = 40
_EXCESS, _EXCESS_RANGE = 0.1, (0.01, 0.5)  # of guesses at the square of the overdispersion


def walk(frame: Frame, spacing: float) -> Float[np.ndarray, "nodes steps"]:
    """The effect of each step of a walk that is linear between knots, and has a mean of 0 over the series.

    The last knot is at the present.
    """
    first = frame.counts.spans.starts[0]
    steps = int(np.ceil(-first / spacing - 1e-9))
    basis = np.clip(frame.nodes[:, None] / spacing + steps - np.arange(steps), 0, 1)
    return basis - basis[frame.nodes >= first].mean(axis=0)


def shapes_of(
    frame: Frame,
    known: np.ndarray,
    later_coverage: np.ndarray,
    lags: np.ndarray | None,
    imported_share: float | None,
    *,
    fits_season: bool,
    is_yearly: bool,
) -> tuple[Shapes, dict[str, Any]]:
    """With values to start from. `imported_share` is typical of its prior, or None if imported cases were counted."""
    counts, usual = frame.counts, frame.usual_incidence()
    angles = 2 * np.pi * frame.nodes / DAYS_PER_YEAR
    harmonics = fits_season * np.column_stack([wave(order * angles) for order in (1, 2) for wave in (np.cos, np.sin)])
    harmonics = harmonics * (1 if lags is None else _WINTER)
    # Yearly totals cannot follow quarters, so their walk takes four steps at once.
    basis = 2 * walk(frame, DAYS_PER_YEAR) if is_yearly else walk(frame, KNOT_DAYS)
    share = counts.imported.sum() / (counts.classified.sum() + 1) if imported_share is None else imported_share
    memory = RELAPSES_PER_CASE * fading(MEMORIES[0], len(usual))
    if lags is not None:
        earlier = np.maximum(np.arange(len(usual)) - np.arange(len(lags))[:, None], 0)
        memory = memory @ sum(weight * np.eye(len(usual))[nodes] for weight, nodes in zip(lags, earlier, strict=True))
    memory += np.eye(len(usual))
    to_cases = (Windows.of(frame)(memory)[: len(counts.cases)] * counts.person_days[:, None])[counts.counted]

    # Fisher's scoring, with relapses as a fading memory. It shapes the sampler's coordinates, and not the posterior.
    steps, design = basis.shape[1], np.column_stack([basis, harmonics, np.ones(len(usual))])
    prior = np.concatenate([np.full(steps, np.exp(TREND_SD[0])), SEASON_SDS, LEVEL[1:]]) ** -2.0
    centre = np.append(np.zeros(len(prior) - 1), LEVEL[0])
    found = np.linalg.solve(design.T @ design + np.diag(prior), design.T @ np.log(usual / (1 + RELAPSES_PER_CASE)))
    cases, excess = counts.cases[counts.counted], _EXCESS
    for _ in range(_SCORING_STEPS):
        local = np.exp(design @ found + known)
        expected = to_cases @ (local + share * usual)
        slopes = (to_cases * local) @ design / expected[:, None]
        weighted = slopes.T / (1 / expected + excess)
        precision, score = weighted @ slopes, weighted @ (cases / expected - 1)
        change = np.linalg.solve(precision + np.diag(prior), score - prior * (found - centre))
        # The squared errors are scaled up for what the fit has taken of them.
        freedom = max(len(cases) - np.trace(np.linalg.solve(precision + np.diag(prior), precision)), 1)
        squares = (cases / expected - 1) ** 2 * len(cases) / freedom - 1 / expected
        excess = np.clip(np.average(squares, weights=(1 / expected + excess) ** -2), *_EXCESS_RANGE)
        pull, found = score + precision @ found, found + 0.7 * change / max(np.abs(design @ change).max(), 1)

    others = np.linalg.solve(precision[steps:, steps:] + np.diag(prior[steps:]), precision[steps:, :steps]).T
    strengths, turn = np.linalg.eigh(precision[:steps, :steps] - others @ precision[steps:, :steps])
    pull = pull[:steps] - others @ (pull + prior * centre)[steps:]
    start = {
        "level": found[-1],
        "trend_sd": np.exp(TREND_SD[0]),
        "trend_scores": np.zeros(steps),
        "season": found[steps:-1],
        "past_level": 0.0,
        "signed_overdispersion": np.sqrt(excess),
    }
    import_walk = None if imported_share is not None else walk(frame, DAYS_PER_YEAR)
    if import_walk is not None:
        start["import_level"] = np.log((counts.imported.sum() + 0.5) / counts.person_days[counts.counted].sum())
        start["import_steps"] = np.zeros(import_walk.shape[1])
    return Shapes(
        Trend(basis @ turn, np.maximum(strengths, 0), pull @ turn),
        harmonics,
        known,
        usual,
        import_walk,
        later_coverage,
        lags,
    ), start
