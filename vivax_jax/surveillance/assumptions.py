"""What a fit takes as given: each a number or a distribution, and for case management perhaps by date."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import numpyro.distributions as dist
from numpyro.distributions import Distribution

from vivax_jax._checks import require_one_number, require_positive, require_probability
from vivax_jax._plausibility import warn_if_implausible
from vivax_jax.errors import InputError
from vivax_jax.inference import Posterior
from vivax_jax.inference.priors import prior_draws, replace_priors
from vivax_jax.io.assumptions import Assumption, main, minor
from vivax_jax.io.results import Result
from vivax_jax.observations.periods import day_of, label
from vivax_jax.scenario.regimens import Regimen
from vivax_jax.surveillance.conversion import share_cured
from vivax_jax.surveillance.equations import CARRIAGE_DAYS, INFECTION_DAYS, RELAPSE_RATE

Value: TypeAlias = float | Distribution
Dated: TypeAlias = Value | Mapping[Any, Value]

MANAGEMENT = ("treated", "radical_cure", "reported")
SHARES = (*MANAGEMENT, "imported_share")
_NO_IMPORTATION = "0%, since none were counted and no share was stated. With importation, R_c would be lower"
_COUNT_IMPORTATION = "Count imported cases in a column 'imported', or give --imported-share (imported_share=)."
_RATE_LOG_SD = 0.3
_NOT_ALLOWED = {
    ("treated", 1): "If every episode were cured at once, nobody could infect a mosquito.",
    ("reported", 0): "Some episodes must be reported.",
    ("imported_share", 1): "Some cases would be relapses of the imported ones.",
}
_WORDS = {
    "treated": "Episodes cured at once",
    "radical_cure": "Of those, also cured of hypnozoites",
    "reported": "Episodes reported",
    "imported_share": "Cases imported",
    "relapse_rate": "Relapses a year in a carrier",
    "carriage_days": "Days of hypnozoite carriage",
    "infection_days": "Days of an untreated infection",
}


class Given(NamedTuple):
    """A value that holds from the day `since`. `draws` are from its prior, and `source` is any regimen behind it.

    A prior that `is_vague` only lets the surveys estimate a share, and states no belief about it.
    """

    value: Value
    draws: np.ndarray
    since: float = -np.inf
    source: str = ""
    is_vague: bool = False

    @property
    def typical(self) -> float:
        return float(np.median(self.draws))


def checked(name: str, value: Any, radical_cure_fit: Posterior | None = None, *, in_fit: bool = True) -> Given:
    is_share, source = name in SHARES, ""
    if name == "reported" and isinstance(value, str) and value == "estimate":
        return checked(name, dist.Beta(2.0, 2.0))._replace(is_vague=True)
    if name == "radical_cure" and isinstance(value, str | Regimen):
        value, draws, source = share_cured(value, radical_cure_fit)
        if not in_fit:  # where no density is needed, all regimens keep their joint draws
            return Given(value, draws, source=source)
    if isinstance(value, Distribution):
        value = replace_priors({name: dist.Beta(1, 1) if is_share else dist.LogNormal()}, {name: value})[name]
        return Given(value, prior_draws(value), source=source)
    require_one_number(name, value)
    (require_probability if is_share else require_positive)(name, value)
    if in_fit and (reason := _NOT_ALLOWED.get((name, float(value)))):  # type: ignore[arg-type]
        raise InputError(f"{name} cannot be {float(value):g}. {reason}")
    return Given(float(value), np.array([float(value)]), source=source)


def warn_of_units(relapse_rate: float, carriage_days: float, infection_days: float) -> None:
    warn_if_implausible("relapse_rate", relapse_rate, "per day", least=2e-4, most=0.25)
    warn_if_implausible("carriage_days", carriage_days, "days", least=20)
    warn_if_implausible("infection_days", infection_days, "days", least=5, most=1000)


def _by_date(name: str, given: Any, first: int, last: float, radical_cure_fit: Posterior | None) -> list[Given]:
    if not isinstance(given, Mapping):
        return [checked(name, given, radical_cure_fit)]
    days = [-np.inf if date == "start" else day_of(date, name) for date in given]
    if len(set(days)) < len(days):
        raise InputError(f"{name} has two values for one date. Keep one.")
    if min(days, default=np.inf) > first:
        raise InputError(
            f"{name} has no value for the start of the series, {label(first, 'week')}. Add one, under 'start'."
        )
    if max(days) >= last:
        raise InputError(f"{name} changes on {label(max(days), 'week')}, after the last count. Use a scenario.")
    in_force = max(day for day in days if day <= first)
    found = [
        checked(name, value, radical_cure_fit)._replace(since=day)
        for day, value in zip(days, given.values(), strict=True)
    ]
    earliest, *later = sorted((each for each in found if each.since >= in_force), key=lambda each: each.since)
    return [earliest._replace(since=-np.inf), *later]


@dataclass(frozen=True)
class Assumptions:
    """Each name has one assumption, or one for each span of time in order."""

    by_name: dict[str, list[Given]]
    states_importation: bool

    @classmethod
    def of(cls, given: Mapping[str, Any], first: int, last: float, radical_cure_fit: Posterior | None) -> "Assumptions":
        """For a series from the day `first` up to the day `last`. A rate that is None takes its default."""
        defaults = {
            "relapse_rate": dist.LogNormal(np.log(RELAPSE_RATE), _RATE_LOG_SD),
            "carriage_days": dist.LogNormal(np.log(CARRIAGE_DAYS), _RATE_LOG_SD),
            "infection_days": INFECTION_DAYS,
            "imported_share": 0.0,
        }
        found = {name: _by_date(name, given[name], first, last, radical_cure_fit) for name in MANAGEMENT}
        found |= {
            name: [checked(name, usual if given[name] is None else given[name])] for name, usual in defaults.items()
        }
        if radical_cure_fit is not None and not any(each.source for each in found["radical_cure"]):
            raise InputError("A radical cure fit needs a regimen: give radical_cure a key such as 'pq_7_14d'.")
        return cls(found, given["imported_share"] is not None)

    def typical(self, name: str) -> float:
        """At the end of the series."""
        return self.by_name[name][-1].typical

    def sites(self) -> dict[str, Given]:
        return {f"{name}_{at}": each for name, spans in self.by_name.items() for at, each in enumerate(spans)}

    def row_names(self) -> dict[str, str]:
        """In a summary, for each site."""
        return {
            f"{name}_{at}": ("assumed_" if name == "imported_share" else "")
            + name
            + (f"_from_{label(each.since, 'week')}" if at else "")
            for name, spans in self.by_name.items()
            for at, each in enumerate(spans)
        }

    def in_words(self, fitted: Mapping[str, np.ndarray], counts_imported: bool) -> dict[str, str]:
        """Describe each value. Where the `fitted` draws have moved far from a prior, give the estimate too."""

        def span(name: str, at: int, each: Given) -> str:
            since = f"from {label(each.since, 'week')}, " if at else ""
            draws = fitted.get(f"{name}_{at}", each.draws)
            if (
                np.quantile(draws, 0.025) <= each.typical <= np.quantile(draws, 0.975)
                and draws.std() >= each.draws.std() / 2
            ):
                return since + in_words(name, each)
            middle, lower, upper = _quantiles(name, draws)
            return f"{since}estimated as {middle} ({lower} to {upper}), from {in_words(name, each)}"

        words = {
            _WORDS[name]: "; ".join(span(name, *each) for each in enumerate(spans))
            for name, spans in self.by_name.items()
        }
        if not self.states_importation:
            words[_WORDS["imported_share"]] = "as counted" if counts_imported else _NO_IMPORTATION
        return words


def _quantiles(name: str, draws: np.ndarray) -> list[str]:
    scale, unit = (365, "") if name == "relapse_rate" else (1, "") if name.endswith("_days") else (100, "%")
    return [f"{float(f'{scale * each:.3g}'):g}{unit}" for each in np.quantile(draws, [0.5, 0.025, 0.975])]


def in_words(name: str, assumption: Given) -> str:
    middle, lower, upper = _quantiles(name, assumption.draws)
    text = f"about {middle} (95% prior range {lower} to {upper})" if len(assumption.draws) > 1 else middle
    return text + (f" ({assumption.source})" if assumption.source else "")


def from_words(words: Mapping[str, str]) -> list[Assumption]:
    """The records of a fit, from its setting `assumptions_in_words`."""
    of_the_parasite = {_WORDS[name] for name in ("relapse_rate", "carriage_days", "infection_days")}
    records = []
    for topic, stated in words.items():
        record = minor if topic in of_the_parasite else main
        remedy = _COUNT_IMPORTATION if stated == _NO_IMPORTATION else ""
        records.append(record(topic, "{stated}", remedy, stated=stated))
    caveat = (
        "A change in reporting would look like one in transmission, and the share of relapses follows from the "
        "assumptions more than from the counts."
    )
    return [*records, main("What counts can show", caveat)]


def of_projection(drift: bool) -> list[Assumption]:
    future = "It repeats its last twelve months."
    if drift:
        future = "It wanders as it did in the past, and is held back once prevalence is twice its past peak."
    months, totals = (0.89, 0.81) if drift else (0.81, 0.66)  # from the backtests in docs/validation.md
    return [
        main("Future transmission", f"{future} The share reported stays as it is."),
        main(
            "Intervals",
            "The shares averted are surer than the counts: in our tests on real series, such 95% intervals held "
            "{months:.0%} of the next year's months and {totals:.0%} of the totals of the fifth year.",
            months=months,
            totals=totals,
        ),
    ]


def listed(result: Result) -> list[Assumption]:
    settings = result.settings
    records = from_words(settings["assumptions_in_words"])
    return [*records, *of_projection(settings["drift"])] if "drift" in settings else records
