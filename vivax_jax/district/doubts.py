"""Whether a district's fit follows its records, and if not, which assumption they contradict."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
import pandas as pd
from numpyro.distributions import Distribution

from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.district.assumed import BIOLOGY
from vivax_jax.district.frame import Frame
from vivax_jax.district.model import Problem, draw_at
from vivax_jax.district.runs import BLOCK, Runs, pooled
from vivax_jax.district.sampling import Sample
from vivax_jax.errors import InputError
from vivax_jax.inference.draws import spaced_indices
from vivax_jax.inference.prior_check import USUAL_CAUSE, Departure, prior_doubts
from vivax_jax.inference.priors import prior_range
from vivax_jax.inference.target import Target
from vivax_jax.io.calendars import today
from vivax_jax.observations.cases import CaseSeries
from vivax_jax.observations.likelihoods import noisy_counts
from vivax_jax.observations.periods import PERIODS_PER_YEAR, label
from vivax_jax.parallel.mapping import map_items
from vivax_jax.surveillance import doubts as shared
from vivax_jax.surveillance.late_reports import find_shortfall, near_mode
from vivax_jax.surveillance.quantities import year_spans

_DRAWS = 400
_MOST_EPISODES = 1.5  # per person in a year. Immunity keeps the model to about half of this at any steady EIR.
_SATURATED, _BEYOND_REACH = 3, 20  # EIRs
_LEVEL = 0.005  # the chance that a check doubts a series that the model made
_FEWEST_KEPT = 0.2
_SCALE = "the population, --reported-fraction and --treatment-coverage (reported_fraction=, treatment_coverage=)"
_FALLING_FAST = (
    "Cases fall faster between their peaks than relapses and imported cases allow. The likeliest causes are more "
    "radical cure than the current_regimen gives, too high an imported_share, {strain}, and counts of the wrong "
    "species, such as falciparum or all malaria. Check those before you report R_c or the share of relapses."
)
_STRAIN = ("a strain with long latency (--strain temperate)", "broods that relapse fewer times than tropical ones")


def require_possible(frame: Frame, values: Mapping[str, Any], name: str) -> None:
    """Under the most generous of the assumptions, since a fit can move them."""
    shares = (values[key] for key in ("treatment_coverage", "reported_fraction"))
    seen = np.prod([np.max(prior_range(each)) if isinstance(each, Distribution) else each for each in shares])  # type: ignore[arg-type]
    if (cases := DAYS_PER_YEAR * frame.usual_incidence().max()) / seen > _MOST_EPISODES:
        raise InputError(
            f"{name} has {1000 * cases:,.0f} cases per 1,000 people in a year. If only {seen:.0%} of clinical episodes "
            f"are counted, each person had {cases / seen:.2g} of them, which immunity does not allow. Check {_SCALE}."
        )


def doubts(series: CaseSeries, surveys: pd.DataFrame, sample: Sample, values: Mapping[str, Any]) -> list[str]:
    """The likeliest causes come first."""
    rows, runs = series._rows, sample.runs
    edges = np.append(rows["start"], rows["end"].iloc[-1])
    if not rows["cases"].any():
        return [
            "There is no case in the whole series. That gives an upper limit to its cases and prevalence, and says "
            "nothing of R_c, or of what a policy would do if vivax came back. The medians and lower limits are the "
            "prior's."
        ]
    chosen = spaced_indices(runs.draw.past_eir.size, _DRAWS)
    few = jax.tree.map(lambda each: each[chosen], pooled(runs))
    expected, noise = (
        few.observed.cases * sample.target.data.frame.counts.person_days,
        np.abs(few.values["signed_overdispersion"]),
    )
    late = (
        None if series._unit == "year" else find_shortfall(series, lambda held_out: _foretold(sample.target, held_out))
    )
    remedy = (
        f"Check its test and ages, and {_SCALE}, which may also have changed. A wider range lets surveys settle them."
    )
    unended = (rows["end"] > today()).sum()  # which the reader has warned of
    falling_fast = _FALLING_FAST.format(strain=_STRAIN[sample.target.data.shapes.lags is not None])
    found = [
        *shared.doubts_of_surveys(surveys, few.observed.prevalence.T, remedy),
        *_of_priors(runs, values, falling_fast),
        *_of_transmission(runs, list(year_spans(edges, 0))),
        *([late.warning] if late and late.periods > unended else []),
        *(f"{each} {falling_fast}" for each in _of_troughs(series, few, expected, noise, late.periods if late else 0)),
        *shared.doubts_of_counts(series, expected, noise, late.periods if late else 0),
        *shared.doubts_of_imported(series, (few.observed.imported / few.observed.cases).mean(axis=0)),
        *shared.doubts_of_empty_years(rows, edges, year_spans(edges, 0)),
    ]
    if (kept := sample.draws.account.get("acceptance", 1)) < _FEWEST_KEPT:
        found.append(
            f"The emulator followed the model so poorly that only {kept:.0%} of its draws counted, and part of the "
            "posterior may have been missed. Narrow the ranges of the assumptions, or give sampler='nuts'."
        )
    return found


def _expected(values: dict[str, Any], problem: Problem) -> Any:
    counts = problem.frame.counts
    return problem.runs(draw_at(values, problem)[1], len(counts.cases)).cases * counts.person_days


def _foretold(target: Target, held_out: int) -> tuple[np.ndarray, np.ndarray]:
    """The expected cases of the last periods, and the overdispersion, by the emulator and the earlier counts alone."""
    frame = target.data.frame
    earlier = np.arange(len(frame.counts.cases)) < len(frame.counts.cases) - held_out
    counts = frame.counts._replace(
        **{name: earlier * getattr(frame.counts, name) for name in ("counted", "classified", "imported")}
    )
    problem = target.data._replace(frame=frame._replace(counts=counts))
    values = {name: each[0] for name, each in near_mode(dataclasses.replace(target, data=problem)).items()}
    return map_items(_expected, values, problem, BLOCK)[:, -held_out:], values["signed_overdispersion"]


def _of_priors(runs: Runs, values: Mapping[str, Any], falling_fast: str) -> list[str]:
    def cause(departure: Departure) -> str:
        if (departure.name, departure.is_above) in (("brood_lifetime", False), ("imported_share", False)):
            return falling_fast
        if departure.name in BIOLOGY:
            return (
                "Most likely the prior is in another unit or from another strain, or the counts are not of vivax alone."
            )
        return USUAL_CAUSE

    return prior_doubts(
        runs.values, {name: each for name, each in values.items() if isinstance(each, Distribution)}, cause
    )


def _of_transmission(runs: Runs, years: list[str]) -> list[str]:
    eirs = np.median(runs.yearly["eir"], axis=(0, 1))
    highest = f"an EIR of about {eirs.max():.2g} in {years[eirs.argmax()]}"
    if eirs.max() > _BEYOND_REACH:
        return [f"The counts need {highest}, and more cases than immunity leaves room for. They contradict {_SCALE}."]
    if eirs.max() > _SATURATED:
        return [
            f"The counts imply {highest}. Immunity then makes cases level off, so they say little of transmission, and "
            f"the EIR, the prevalence and R_c rest on {_SCALE}. A survey of prevalence would settle them."
        ]
    return []


def _of_troughs(
    series: CaseSeries, runs: Runs, expected: np.ndarray, noise: np.ndarray, late_periods: int
) -> list[str]:
    """Some half-year has fewer cases than the relapses and imports alone would give, whatever the bites."""
    rows, width = series._rows.iloc[: len(series._rows) - late_periods], max(PERIODS_PER_YEAR[series._unit] // 2, 1)
    floor = (expected * (1 - runs.observed.local / runs.observed.cases))[:, : len(rows)] * rows[
        "cases"
    ].notna().to_numpy()
    counts = noisy_counts(np.tile(floor, (50, 1)), np.tile(noise, 50), np.random.default_rng(0))
    least, seen = (
        np.lib.stride_tricks.sliding_window_view(each, width, axis=-1).sum(axis=-1)
        for each in (counts, rows["cases"].fillna(0).to_numpy())
    )
    tails = (least <= seen).mean(axis=0)
    if tails.min() >= 2 * _LEVEL * width / len(rows):
        return []
    at = int(tails.argmin())
    first, last = (label(rows["start"].iloc[each], series._unit) for each in (at, at + width - 1))
    return [
        f"From {first} to {last} there are {seen[at]:,.0f} cases, where {np.median(least[:, at]):,.0f} are expected "
        "with no bite at all."
    ]
