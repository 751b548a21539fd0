"""What is doubtful about a cohort's table and its fit, with the likeliest cause and its remedy."""

import itertools
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import jax
import numpy as np
from numpyro.distributions import Distribution
from scipy.special import ndtr

from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.cohort.data import PLAUSIBLE_AGE, Cohort, episode_ends, letters, mean_seasonality, oldest_tenth
from vivax_jax.cohort.entry import MODEL_DOES_NOT_HOLD, ill_at_entry
from vivax_jax.cohort.misfit import CountComparison, Replicates, replicate, usual_prophylaxis
from vivax_jax.cohort.parameters import Parameters
from vivax_jax.inference.prior_check import USUAL_CAUSE, Departure, prior_doubts

# Far beyond the 171 days and 2.7 hypnozoites of Mehra et al. 2024, and their 0.5 bites a year
_DORMANCY_DAYS = (45, 730)
_HYPNOZOITES_PER_BITE = (0.3, 6)
_MOST_BITES_PER_YEAR = 15
_MOST_EPISODES_PER_YEAR = 15  # treatment with chloroquine leaves room for about as many
_SHORTEST_MASKING_DAYS = 4
_FEWEST_EPISODES = 50  # with fewer, the priors and chance decide what a fit looks like

# A difference must be both unlikely and large enough to matter, since no model fits a large study exactly.
_CHANCE = 0.003
_LEAST_RATIO = 1.25
_MOST_SPANS = 12
_MOST_SPOROZOITES_PER_YEAR = 300  # a fit beyond this is implausible already, and slow to simulate

_WINDOW_OPTION = "--window-days (window_days=)"
_EXPOSURE_OPTION = "--exposure-shape estimate (exposure_shape='estimate')"


class _Finding(NamedTuple):
    chance: float
    sentence: str


class _Implausible(NamedTuple):
    """A value that follows from the parameter `name` being too high, or too low."""

    name: str
    is_above: bool
    value: str
    cause: str


def doubts(cohort: Cohort, parameters: Parameters | None = None) -> list[str]:
    """Sentences for a fit's warnings. `parameters` are one point of the fit, such as its posterior median.

    Without them only the table is judged, which can be done before a fit. A fault of the table is given alone,
    since whatever else is wrong with the fit follows from it. Nothing here compiles, and the result is not random.
    """
    if fault := next(_faults_of_table(cohort), None):
        return [fault]
    if parameters is None or cohort.episodes.sum() < _FEWEST_EPISODES:
        return []
    parameters = jax.device_get(parameters)
    misfit = _likeliest_misfit(cohort, parameters)
    if (odd := _implausible_value(cohort, parameters)) is None:
        return misfit
    # A misfit has explained the value already, though the length of a window is always worth a look.
    is_explained = misfit and _WINDOW_OPTION not in odd.cause
    return [*misfit, f"{odd.value}." if is_explained else f"{odd.value}. {odd.cause}"]


def doubts_of_priors(
    cohort: Cohort, parameters: Parameters, draws: Mapping[str, np.ndarray], priors: Mapping[str, Distribution]
) -> list[str]:
    """For posteriors that left their priors' ranges, unless `doubts` calls that very value implausible."""

    def cause(departure: Departure) -> str | None:
        odd = _implausible_value(cohort, jax.device_get(parameters))
        is_judged = cohort.episodes.sum() >= _FEWEST_EPISODES
        if is_judged and odd is not None and (odd.name, odd.is_above) == (departure.name, departure.is_above):
            return None
        if departure.name in ("activation_rate", "bite_rates"):
            return f"{USUAL_CAUSE} Rates are per day, so check {_WINDOW_OPTION} too."
        return USUAL_CAUSE

    return prior_doubts(draws, priors, cause)


def _faults_of_table(cohort: Cohort) -> Iterator[str]:
    grid = letters(cohort)
    ends, seen = episode_ends(grid), grid != "M"
    episodes = int(ends.sum())
    if episodes >= _FEWEST_EPISODES:
        yield from _swapped_letters(grid, cohort.window_days)
    ill, people = ill_at_entry(cohort)
    if ill:
        yield f"{ill:,} of {people:,} people begin their follow-up with an episode. {MODEL_DOES_NOT_HOLD}"
    if (oldest := oldest_tenth(cohort.ages)) > PLAUSIBLE_AGE:
        yield (
            f"A tenth of the people are {oldest:.0f} years old or more. The ages are probably in months or days: give "
            "them in years, since they set how long each person has been gathering hypnozoites."
        )
    if episodes < _FEWEST_EPISODES:
        return
    rate = episodes / (seen.sum() * cohort.window_days / DAYS_PER_YEAR)
    masking = usual_prophylaxis(grid)[0] * cohort.window_days
    if rate > _MOST_EPISODES_PER_YEAR or 0 < masking < _SHORTEST_MASKING_DAYS:
        brief = f", and treatment masks only {masking:.3g} days" if 0 < masking < _SHORTEST_MASKING_DAYS else ""
        yield (
            f"With windows of {cohort.window_days:.3g} days, people have {rate:.3g} episodes a year in a study of "
            f"{cohort.windows * cohort.window_days:.3g} days{brief}. The windows are probably longer than that, or "
            f"their length is in weeks or months. Give it in days with {_WINDOW_OPTION}."
        )


def _swapped_letters(grid: np.ndarray, window_days: float) -> Iterator[str]:
    clinical, quiet, unobserved = ((grid == letter).sum() for letter in "CNM")
    # In long windows most people may really have an episode.
    mostly_clinical = clinical > quiet * (1 if window_days <= 31 else 5)
    # Episodes that come out of the unobserved, while N runs on by itself, are episodes among quiet windows.
    after_entry = np.logical_or.accumulate(grid != "M", axis=1)[:, :-1]
    before_c, before_n = (grid[:, :-1][after_entry & (grid[:, 1:] == letter)] for letter in "CN")
    isolated = (before_c == "M").sum() > 0.7 * len(before_c) and (before_n == "M").sum() < 0.3 * len(before_n)
    if mostly_clinical and (before_c == "C").sum() > len(before_c) / 2:
        swapped = "C and N"
    elif unobserved > max(quiet, 3 * clinical) and (mostly_clinical or isolated):
        swapped = "M and N"
    else:
        return
    yield (
        f"The histories have {clinical:,} C, {quiet:,} N and {unobserved:,} M, and the letters {swapped} look swapped. "
        "Write C for a window with a clinical episode, N for one observed without any, and M for one not observed."
    )


def _implausible_value(cohort: Cohort, parameters: Parameters) -> _Implausible | None:
    parasite, length = parameters.parasite, cohort.window_days
    dormancy, hypnozoites = 1 / float(parasite.activation_rate), float(parasite.hypnozoites_per_bite)
    bites = float((parameters.bite_rates * mean_seasonality(cohort)).max() * DAYS_PER_YEAR)
    check_windows = f"Check that a window really lasts {length:.3g} days, and if not give {_WINDOW_OPTION}."
    uneven = f"Uneven exposure does this, since the same people fall ill again and again. Try {_EXPOSURE_OPTION}."
    many = hypnozoites > _HYPNOZOITES_PER_BITE[1] and parameters.exposure_shape is None
    if dormancy < _DORMANCY_DAYS[0]:
        value = f"The mean dormancy of {dormancy:.3g} days is implausibly short"
        failures = " If it does, look for treatment failures that were counted as new episodes."
        return _Implausible("activation_rate", True, value, check_windows + failures if length >= 5 else check_windows)
    if dormancy > _DORMANCY_DAYS[1]:
        value = f"The mean dormancy of {dormancy:,.0f} days is implausibly long"
        return _Implausible("activation_rate", False, value, uneven if many and length <= 31 else check_windows)
    if bites > _MOST_BITES_PER_YEAR:
        value = f"The force of infection of {bites:.3g} a year is implausibly high"
        return _Implausible("bite_rates", True, value, check_windows)
    if many:
        value = f"The estimate of {hypnozoites:.2g} hypnozoites a bite is unusually high (2.7 in the SPf66 cohort)"
        return _Implausible("sporozoites_per_bite", True, value, uneven)
    if hypnozoites < _HYPNOZOITES_PER_BITE[0]:
        value = f"The estimate of {hypnozoites:.2g} hypnozoites a bite is unusually low (2.7 in the SPf66 cohort)"
        cause = "The episodes hardly cluster. If they were treated with primaquine or tafenoquine, use a trial model."
        return _Implausible("sporozoites_per_bite", False, value, cause)
    return None


def _likeliest_misfit(cohort: Cohort, parameters: Parameters) -> list[str]:
    sporozoites = parameters.bite_rates.max() * DAYS_PER_YEAR * parameters.parasite.sporozoites_per_bite
    if not sporozoites < _MOST_SPOROZOITES_PER_YEAR:
        return []
    replicates = replicate(cohort, parameters)
    by_date = _by_date(replicates)
    # A cause that shows in one way often disturbs the other counts too, so the more telling signs come first.
    ranks = (
        _early_returns(replicates),
        _totals(replicates, parameters),
        itertools.chain(_first_episodes(replicates), _seasons(by_date, cohort), _ages(replicates, parameters)),
        _worst_span(*by_date, cohort, by_date[0].chance()),
    )
    for findings in ranks:
        if unlikely := [finding for finding in findings if finding.chance < _CHANCE]:
            people = len(replicates.cohort)
            return [
                min(unlikely).sentence
                + (f" (The counts are of {people:,} of the people.)" if people < len(cohort) else "")
            ]
    return []


def _matters(found: CountComparison, group: int) -> bool:
    return not 1 / _LEAST_RATIO < found.ratios[group] < _LEAST_RATIO


def _counts(found: CountComparison, group: int, what: str) -> str:
    return f"{found.observed[group]:,.0f} {what}, where the fitted model expects {found.expected[group]:,.0f}."


def _chance_in(found: CountComparison, group: int) -> float:
    return float(2 * ndtr(-abs(found.errors[group]))) if _matters(found, group) else 1.0


def _totals(replicates: Replicates, parameters: Parameters) -> Iterator[_Finding]:
    """How the episodes are shared among people."""
    if not replicates.followed_after_episodes:
        return
    unaffected = replicates.without_episodes()
    counts = "There are " + _counts(unaffected, 0, "people without any episode")
    if unaffected.ratios[0] < 0.2:
        remedy = "They seem to have been left out of the table. Add everyone who was followed, ill or not."
        yield _Finding(_chance_in(unaffected, 0), f"{counts} {remedy}")
    # Uneven exposure lengthens the dormancy, whereas treatment failures, which also spare more people, shorten it.
    could_be_uneven = parameters.exposure_shape is None and 1 / parameters.parasite.activation_rate > 75
    # A fit all but matches this count, leaving about a third of its standard error, so two are many.
    if could_be_uneven and unaffected.errors[0] > 2 and unaffected.ratios[0] > 1.05:
        yield _Finding(
            0.0,
            f"{counts} Exposure is probably uneven, which inflates the dormancy and the hypnozoites a bite. Fit again "
            f"with {_EXPOSURE_OPTION}.",
        )


def _first_episodes(replicates: Replicates) -> Iterator[_Finding]:
    """The start of the Kaplan-Meier curve of first episodes, from each person's own entry."""
    cohort, entry = replicates.cohort, replicates.seen[0].argmax(axis=1)
    early = max(min(round(75 / cohort.window_days), cohort.windows // 4), 1)
    found = replicates.compare(np.arange(cohort.windows) - entry[:, None] >= early, np.isinf(replicates.since))
    counts = f"Within {early * cohort.window_days:.3g} days of entry there are " + _counts(found, 0, "first episodes")
    if found.errors[0] > 0:
        cause = f"If people were enrolled at or just after an episode, that is the cause. {MODEL_DOES_NOT_HOLD}"
    else:
        cause = (
            "People seem to have entered with few hypnozoites, as after radical cure at enrolment or on arriving from "
            "a place without malaria. The model has them bitten from birth and never cured, so it does not hold then."
        )
    # When all enter together, the time since entry is also the time of year.
    together = np.subtract(*np.quantile(entry[replicates.seen[0].any(axis=1)], [0.9, 0.1])) <= early
    otherwise = f" Otherwise transmission changed with time. {_seasonal_remedy(cohort)}" if together else ""
    yield _Finding(_chance_in(found, 0), f"{counts} {cause}{otherwise}")


def _by_date(replicates: Replicates) -> tuple[CountComparison, np.ndarray]:
    """Episodes in spans of about 45 days or more, and the days at which those start and end."""
    cohort = replicates.cohort
    count = int(np.clip(cohort.windows * cohort.window_days // 45, 1, min(_MOST_SPANS, cohort.windows)))
    spans = np.arange(cohort.windows) * count // cohort.windows
    return replicates.compare(spans), np.searchsorted(spans, np.arange(count + 1)) * cohort.window_days


def _worst_span(found: CountComparison, days: np.ndarray, cohort: Cohort, chance: float) -> Iterator[_Finding]:
    worst = int(np.abs(found.errors).argmax())
    if _matters(found, worst):
        counts = f"From day {days[worst]:g} to day {days[worst + 1]:g} there are " + _counts(found, worst, "episodes")
        chosen = "people were enrolled while ill" if found.errors[0] > 0 else "people had radical cure at enrolment"
        start = f" If instead {chosen}, the model does not hold." if abs(found.errors[0]) > 2.5 else ""
        cause = f"Transmission probably varies with time in another way. {_seasonal_remedy(cohort)}{start}"
        yield _Finding(chance, f"{counts} {cause}")


def _seasons(by_date: tuple[CountComparison, np.ndarray], cohort: Cohort) -> Iterator[_Finding]:
    found, days = by_date
    angles = np.pi * (days[:-1] + days[1:]) / DAYS_PER_YEAR
    yield from _worst_span(found, days, cohort, found.chance(np.c_[np.sin(angles), np.cos(angles)]))


def _seasonal_remedy(cohort: Cohort) -> str:
    periods = "or start a new bite rate with --period-start (period_starts=)."
    if len(set(cohort.seasonality)) == 1:
        return f"This fit has no seasonality: give one with --seasonality (seasonality=), {periods}"
    return f"Check that the seasonality is of this place and begins with the first window, {periods}"


def _early_returns(replicates: Replicates) -> Iterator[_Finding]:
    soon = replicates.masked_windows + max(replicates.bunched_windows, 1)
    found = replicates.compare(replicates.since > soon, np.isfinite(replicates.since))
    if found.errors[0] > 0:
        counts = _counts(found, 0, f"episodes within {soon * replicates.cohort.window_days:.3g} days of the one before")
        yield _Finding(
            _chance_in(found, 0),
            f"There are {counts} Some are probably treatment failures, or one episode seen twice, which shortens the "
            "dormancy. Count each episode once, and write M in the windows that its treatment masks.",
        )


def _ages(replicates: Replicates, parameters: Parameters) -> Iterator[_Finding]:
    ages = np.array(replicates.cohort.ages)
    limits = np.unique(np.quantile(ages, [0.1, 0.25, 0.5, 0.75], method="lower"))
    groups = np.searchsorted(limits, ages)
    found = replicates.compare(groups[:, None])
    worst = int(np.abs(found.errors).argmax())
    if not _matters(found, worst):
        return
    own = ages[groups == worst]
    counts = f"People aged {own.min():.3g} to {own.max():.3g} have " + _counts(found, worst, "episodes")
    rises = (found.errors[worst] < 0) == (own.mean() < ages.mean())
    if rises and ages.min() < 2 and own.min() < 2 and parameters.infant_exposure == 1:
        cause = "Infants may be bitten less: try --infant-exposure estimate (infant_exposure='estimate')."
    elif rises:
        cause = (
            "The model cannot follow a risk that rises so with age. If the ages are in months, give them in years. "
            "If older people are more exposed, fit the age groups apart."
        )
    elif parameters.clinical_probability_oldest == 1:
        cause = "Older people seem to be partly immune: fit without --no-immunity (immunity=False)."
    else:
        cause = "The model's curve of immunity cannot follow this. Fit the age groups apart."
    yield _Finding(found.chance(), f"{counts} {cause}")
