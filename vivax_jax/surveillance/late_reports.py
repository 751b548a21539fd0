"""Whether the last counts of a series fall short of what the earlier ones foretell, as they do if reports are late.

A fit's trend bends toward its last counts, which hides a shortfall. So they are predicted by a fit without them, in
its normal approximation. That reuses the compiled model, and takes a few hundredths of the time of sampling it.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import special

from vivax_jax.inference.draws import interval
from vivax_jax.inference.target import Target, find_mode
from vivax_jax.observations.cases import PERIODS_PER_YEAR, CaseSeries
from vivax_jax.observations.likelihoods import noisy_counts, size_of
from vivax_jax.surveillance.layout import period_edges
from vivax_jax.surveillance.quantities import courses

_DRAWS = 400
_LAST_COMPLETENESS = np.array([0.02, 0.15, 0.3, 0.45, 0.6])
# By the months that are held out, the Bayes factor that raises the warning. A real fall often lasts half a year.
_EVIDENCE = {3: 10, 6: 50}


class Shortfall(NamedTuple):
    """Of the last `periods`. `strength` is the logarithm of the evidence over what a warning needs."""

    strength: float
    periods: int
    warning: str


def find_shortfall(series: CaseSeries, foretell: Callable[[int], tuple[np.ndarray, np.ndarray]]) -> Shortfall | None:
    """`foretell` is like `foretold`, for so many periods held out."""
    found, shortest = [], 1
    for months, evidence in _EVIDENCE.items():
        held_out = PERIODS_PER_YEAR[series._unit] * months // 12
        expected, overdispersion = foretell(held_out)
        # A draw far out in the approximation's tail must not stop a fit.
        expected, overdispersion = np.nan_to_num(expected).clip(1e-12, 1e12), np.abs(overdispersion).clip(max=10)
        found.append(_shortfall(series, expected, overdispersion, np.arange(shortest, held_out + 1), evidence))
        shortest = held_out + 1
    return max((each for each in found if each.strength > 0), default=None)


def near_mode(target: Target) -> dict[str, np.ndarray]:
    """Draws of the normal approximation, as one chain."""
    mode = find_mode(target)
    scores = np.random.default_rng(0).standard_normal((1, _DRAWS, len(mode.position)))
    return target.sites(mode.position + scores @ mode.scale)[0]


def foretold(
    series: CaseSeries, target_of: Callable[[CaseSeries], Target], held_out: int
) -> tuple[Float[np.ndarray, "draws held_out"], Float[np.ndarray, " draws"]]:
    """The expected cases of the last periods, and the overdispersion, given only the earlier counts."""
    rows = series._rows
    earlier = rows["cases"].where(np.arange(len(rows)) < len(rows) - held_out)
    target = target_of(dataclasses.replace(series, _rows=rows.assign(cases=earlier)))
    values = near_mode(target)
    expected = courses(values, target.data, period_edges(series)[1]).by_name["expected_cases"][:, -held_out:]
    return expected, values["signed_overdispersion"][0]


def _shortfall(
    series: CaseSeries, expected: np.ndarray, overdispersion: np.ndarray, lengths: np.ndarray, evidence: float
) -> Shortfall:
    """Weigh full reports against ones that are incomplete, evenly or ever more so, for each of `lengths` periods."""
    cases = series._rows["cases"].to_numpy()[-expected.shape[1] :]
    counted, size = ~np.isnan(cases), size_of(overdispersion)[:, None]

    def log_chance(completeness: np.ndarray) -> np.ndarray:
        seen, odds = cases[counted], (completeness[..., None, :] * expected / size)[..., counted]
        terms = special.gammaln(seen + size) - special.gammaln(size) + seen * np.log(odds)
        return special.logsumexp((terms - (seen + size) * np.log1p(odds)).sum(axis=-1), axis=-1)

    def log_chance_if_late(length: int) -> float:
        age, last = np.arange(len(cases))[::-1], _LAST_COMPLETENESS[:, None]
        patterns = np.where(age < length, np.vstack([last + 0 * age, last + (1 - last) * age / length]), 1)
        return special.logsumexp(log_chance(patterns)) - np.log(len(patterns))

    factors = np.array([log_chance_if_late(length) for length in lengths]) - log_chance(np.ones(len(cases)))
    periods = int(lengths[factors.argmax()])
    predicted = noisy_counts(expected, overdispersion, np.random.default_rng(0)) * counted
    median, lower, upper = interval(predicted[:, -periods:].sum(axis=1))
    span = f"{periods} {series._unit}s have" if periods > 1 else f"{series._unit} has"
    return Shortfall(
        special.logsumexp(factors) - np.log(len(factors) * evidence),
        periods,
        f"The last {span} {np.nansum(cases[-periods:]):,.0f} cases, where the earlier counts predict {median:,.0f} "
        f"(95% interval {lower:,.0f} to {upper:,.0f}). The likeliest cause is late reports, which lower the last "
        "year's R_c and every projection. Unless you know that cases really fell, fit again with "
        f"--leave-out-last {periods} (leave_out_last={periods}), or that many more if you gave it already.",
    )
