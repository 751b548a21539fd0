"""Whether a fit follows its series, and if not, the likeliest cause."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpyro.distributions import Distribution
from scipy import special

from vivax_jax.inference.draws import spaced_indices
from vivax_jax.inference.prior_check import USUAL_CAUSE, Departure, prior_doubts
from vivax_jax.io.calendars import today
from vivax_jax.observations.cases import CaseSeries
from vivax_jax.observations.likelihoods import size_of
from vivax_jax.observations.periods import label
from vivax_jax.surveillance.assumptions import Assumptions
from vivax_jax.surveillance.equations import INFECTION_DAYS
from vivax_jax.surveillance.late_reports import Shortfall
from vivax_jax.surveillance.layout import overlaps, weights
from vivax_jax.surveillance.quantities import Courses, limits
from vivax_jax.surveillance.steady import doubts_of_prevalence

_DRAWS = 200
_LEVEL = 0.005  # the chance that a check doubts a series that the model made
_NOISY = 0.5  # an overdispersion, which is a coefficient of variation
_PERSISTENT = 0.3  # a correlation between successive residuals
_FEW_CASES = 10
# The side on which each assumption leaves its prior when cases must fall faster than relapses allow
_ABOVE_IF_FALLING_FAST = {"carriage_days": False, "relapse_rate": False, "infection_days": False, "radical_cure": True}
_SURVEYS_REMEDY = (
    "If the share reported is fixed, let the surveys estimate it with --reported estimate (reported='estimate'); if "
    "not, it may have changed."
)
_FALLING_FAST = (
    "Cases fall faster between their peaks than this model's relapses allow. The likeliest causes are a strain with "
    "long latency, as in temperate places, and counts of the wrong species, such as falciparum or all malaria. The "
    "model suits neither, so check the counts, and do not report its R_c or share of relapses. For long latency, use "
    "vivax fit district --strain temperate. Otherwise, the prior is wrong for this place."
)


def doubts(
    series: CaseSeries,
    surveys: pd.DataFrame,
    found: Courses,
    quantities: Mapping[str, np.ndarray],
    assumptions: Assumptions,
    spans: Mapping[str, tuple],
    late: Shortfall | None,
) -> list[str]:
    """The likeliest causes come first. `quantities` are the summary's arrays of chains by draws."""
    overdispersion = quantities["overdispersion"].ravel()
    rows, chosen = series._rows, spaced_indices(len(overdispersion), _DRAWS)
    edges, thinned = (
        np.r_[rows["start"], rows["end"].iloc[-1]],
        {name: each[chosen] for name, each in found.by_name.items()},
    )
    yearly_prevalence = weights(*limits(spans), edges) @ thinned["prevalence"].mean(axis=0)
    misfit = doubts_of_counts(series, thinned["expected_cases"], overdispersion[chosen], late.periods if late else 0)
    surveyed = weights(surveys["start"], surveys["end"], edges) @ thinned["prevalence"].T
    if misfit:  # surveys that contradict the counts can drag the fit away from them, so ask what the counts imply
        around = overlaps(surveys["start"] - INFECTION_DAYS, surveys["end"], edges) * rows["cases"].notna().to_numpy()
        counted, expected = (
            around @ each + 1 for each in (rows["cases"].fillna(0).to_numpy(), thinned["expected_cases"].T)
        )
        surveyed = np.minimum(surveyed * counted[:, None] / expected, 1)
    contradicted = doubts_of_surveys(surveys, surveyed, _SURVEYS_REMEDY)
    unended = (rows["end"] > today()).sum()  # which the reader has warned of
    return [
        *contradicted,
        *_of_priors(quantities, assumptions, has_surveys=len(surveys) > 0, is_contradicted=bool(contradicted)),
        *([late.warning] if late and late.periods > unended else []),
        *misfit,
        *doubts_of_imported(series, thinned["imported_share"].mean(axis=0)),
        *doubts_of_prevalence(yearly_prevalence.max()),
        *doubts_of_empty_years(rows, edges, spans),
    ]


def _of_priors(
    quantities: Mapping[str, np.ndarray], assumptions: Assumptions, *, has_surveys: bool, is_contradicted: bool
) -> list[str]:
    sites = assumptions.sites()
    stated = {row: sites[site] for site, row in assumptions.row_names().items() if not sites[site].is_vague}
    priors = {row: each.value for row, each in stated.items() if isinstance(each.value, Distribution)}

    def cause(departure: Departure) -> str | None:
        name = departure.name.partition("_from_")[0]
        if name == "reported" and has_surveys:
            advice = (
                "The surveys imply another share. Let them estimate it with --reported estimate (reported='estimate')."
            )
            return None if is_contradicted else advice
        if _ABOVE_IF_FALLING_FAST.get(name) == departure.is_above:
            return _FALLING_FAST
        if name in _ABOVE_IF_FALLING_FAST:
            return (
                "Cases persist between their peaks more than this prior allows. Most likely it is in another unit or "
                "from another strain, or else imported cases were not counted (--imported-share, imported_share=)."
            )
        return USUAL_CAUSE

    return prior_doubts(quantities, priors, cause, sampled={row: stated[row].draws for row in priors})


def doubts_of_counts(
    series: CaseSeries, expected: np.ndarray, overdispersion: np.ndarray, late_periods: int
) -> list[str]:
    """The `late_periods` at the end have a warning of their own."""
    rows, unit = series._rows, series._unit
    counted = rows["cases"].notna().to_numpy() & (np.arange(len(rows)) < len(rows) - late_periods)
    cases = rows["cases"].fillna(0).to_numpy()
    size = size_of(overdispersion)[:, None]
    up_to, below = (
        special.betainc(size, cases + more + 1e-12, size / (size + expected)).mean(axis=0) for more in (1, 0)
    )
    tails = np.where(counted, np.minimum(up_to, 1 - below), 1)
    found, noise, worst = [], float(np.median(overdispersion)), int(tails.argmin())
    example = f"{cases[worst]:,.0f} cases in the {unit} of {label(rows['start'][worst], unit)}, where the fit expects "
    example += f"{np.median(expected[:, worst]):,.0f}"
    causes = "Look for an outbreak, a backlog or a change in reporting, and leave a count empty if no report was made."
    if tails[worst] < _LEVEL / 2 / counted.sum():
        found.append(f"The model fits this series badly: there are {example}. {causes}")
    elif noise > _NOISY and np.quantile(overdispersion, 0.05) > 0.8 * _NOISY:
        found.append(
            f"The model fits this series badly: beyond chance, the counts stray from it by about {noise:.0%}. There "
            f"are {example}. {causes}"
        )
    scores = pd.Series(np.where(counted, special.ndtri(np.clip((up_to + below) / 2, 1e-6, 1 - 1e-6)), np.nan))
    if (run := scores.autocorr()) > max(_PERSISTENT, -special.ndtri(_LEVEL) / np.sqrt(counted.sum())):
        found.append(
            f"The model fits this series badly: it stays above or below the counts for {unit}s on end (successive "
            f"errors correlate by {run:.2f}). Its trend bends only a few times a year and its season repeats, so it "
            "cannot follow a sudden change. If treatment or reporting changed on a date, say so."
        )
    return found


def doubts_of_imported(series: CaseSeries, share: np.ndarray) -> list[str]:
    rows = series._rows.assign(share=share).dropna(subset=["cases", "imported"])
    expected = rows["cases"] * rows["share"]
    if (enough := (expected >= 1) & (rows["share"] < 1)).sum() < 12:
        return []
    squares = ((rows["imported"] - expected) ** 2 / (expected * (1 - rows["share"])))[enough]
    if squares.mean() < 2 or special.chdtrc(len(squares), squares.sum()) > _LEVEL:
        return []
    return [
        f"The model fits the imported cases badly: they vary {squares.mean():.1f} times as much as it allows, and are "
        f"{rows['imported'].sum() / rows['cases'].sum():.0%} of the cases against its "
        f"{expected.sum() / rows['cases'].sum():.0%}. It takes importation to change slowly and to have no season, "
        "and an imported case's relapses not to be counted as imported. The intervals of its shares are too narrow."
    ]


def doubts_of_surveys(surveys: pd.DataFrame, prevalences: np.ndarray, remedy: str) -> list[str]:
    for row, fitted in zip(surveys.itertuples(), prevalences, strict=True):
        positive, tested = int(row.positive), int(row.tested)
        tail = min(special.bdtr(positive, tested, fitted).mean(), special.bdtrc(positive - 1, tested, fitted).mean())
        if tail < _LEVEL / 2 / len(surveys):
            return [
                f"The counts contradict the survey of {label(row.start, 'month')}, which found {positive / tested:.1%} "
                f"infected where they imply {np.median(fitted):.1%}. {remedy}"
            ]
    return []


def doubts_of_empty_years(rows: pd.DataFrame, edges: np.ndarray, spans: Mapping[str, tuple]) -> list[str]:
    totals = overlaps(*limits(spans), edges) / np.diff(edges) @ rows["cases"].fillna(0).to_numpy()
    if not (few := [year for year, total in zip(spans, totals, strict=True) if total < _FEW_CASES]):
        return []
    return [
        f"There are under {_FEW_CASES} counted cases in {', '.join(few)}, so R_c there mostly follows from the "
        "neighbouring years and the prior. Do not report it without its interval."
    ]
