"""How many series terms the episode recursion needs. Its quadrature rules grow with the same number."""

from collections.abc import Callable

import numpy as np

from vivax_jax.cohort.data import Cohort, episode_ends, letters
from vivax_jax.errors import warn

# Each length costs a compilation, so there are few. Past the last, rescaled terms leave floating point.
SERIES_LENGTHS = (12, 16, 20, 28, 40, 56, 80, 112, 160, 224)

_TYPICAL_DORMANCY_DAYS = 170
_TYPICAL_BATCH = 3
_SHARED_TERMS = 20


def default_terms(cohort: Cohort) -> int:
    """Enough for errors under 1e-5 a person at parameters like SPf66's, judged by how episodes crowd."""
    grid = letters(cohort)
    dormant = np.exp(-cohort.window_days / _TYPICAL_DORMANCY_DAYS)
    episodes_ahead, counted, seen, needed = np.zeros((4, len(cohort)))
    for column, ends in zip(grid.T[::-1], episode_ends(grid).T[::-1], strict=True):
        episodes_ahead = dormant * episodes_ahead + ends
        counted = dormant * counted + (1 - dormant) * ((column != "N") & (column != "M"))
        seen = dormant * seen + (1 - dormant) * (column != "M")
        # The more of the observed time is episodes, the less a large batch is ruled out.
        share = counted / (seen + 1 / _TYPICAL_BATCH)
        needed = np.maximum(needed, 7 + 2 * episodes_ahead / (1 - share / 2))
    return next((terms for terms in SERIES_LENGTHS if terms >= needed.max()), SERIES_LENGTHS[-2])


def shared_terms(cohort: Cohort) -> int:
    """Where a fit in a batch begins. Each length is compiled, so cohorts share one until a fit's check refuses it."""
    usual = default_terms(cohort)
    return _SHARED_TERMS if usual <= SERIES_LENGTHS[SERIES_LENGTHS.index(_SHARED_TERMS) + 1] else usual


def more_terms(terms: int) -> int | None:
    """The next length worth comparing with, if there is one."""
    return next((longer for longer in SERIES_LENGTHS if longer >= 1.2 * terms), None)


def lengthen_until_converged(
    evaluate: Callable[[int], np.ndarray], cohort: Cohort, agreement: float = 1e-6
) -> tuple[int, np.ndarray]:
    """Lengthen the series until `evaluate` stops changing. Returns a length that suffices, and its best values."""
    terms = min(default_terms(cohort), SERIES_LENGTHS[-2])
    values = evaluate(terms)
    while (longer := more_terms(terms)) is not None:
        previous, values = values, evaluate(longer)
        # A history that takes more hypnozoites than there are terms looks impossible.
        impossible = (values == -np.inf) & (previous == -np.inf) & (terms > cohort.episodes.max())
        with np.errstate(invalid="ignore"):
            change = np.where(impossible, 0.0, np.abs(values - previous))
        if (change <= agreement).all():
            return terms, values
        terms = longer
    warn(
        f"The series had not converged at {terms} terms, the most there can be: the last change was "
        f"{change.max():.2g}. These parameters put too many hypnozoites into the episodes; do not use the result."
    )
    return terms, values
