"""A result's main assumptions, as words and columns.

All come from its saved `settings`, so a file from an earlier release says what it was run with too.
"""

import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from vivax_jax.inference.draws import interval
from vivax_jax.scenario.calendar import date_of
from vivax_jax.scenario.coverage import CORRELATION, never_reached
from vivax_jax.scenario.season import ANGULAR_FREQUENCY, in_words

_PRINT_WIDTH = 100
_MOST_LISTED = 6


def with_interval(values: Any, form: str = ".3g") -> str:
    """One number, or the median of draws with the range that holds 95% of them."""
    middle, low, high = (f"{each:{form}}" for each in interval(values, axis=None))
    return middle if low == high else f"{middle} ({low} to {high})"


def _campaign(settings: Mapping[str, Any]) -> dict[str, Any]:
    """A `Timing` keeps its campaign's fields among its own. A file from an earlier release lacks some."""
    stated = {name: value for name, value in settings.get("campaign", settings).items() if value is not None}
    return {"coverage": 1.0, "correlation": CORRELATION, "vector_control": [], **stated}


def has_campaign(settings: Mapping[str, Any]) -> bool:
    return bool(_campaign(settings)["days"] or _campaign(settings)["vector_control"])


def is_dated(settings: Mapping[str, Any]) -> bool:
    """Whether day 0 is 1 January."""
    return settings["setting"].get("season") is not None


def is_importing(settings: Mapping[str, Any]) -> bool:
    return bool(np.any(settings["setting"].get("imported_per_1000_per_year", 0)))


def when(settings: Mapping[str, Any], day: float) -> str:
    return date_of(day) if is_dated(settings) else f"day {round(day, 1):g}"


def treatment(settings: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """Who gets what in an average round, for each draw."""
    setting, campaign = settings["setting"], _campaign(settings)
    unreached, blood_only = (np.asarray(setting[f"{name}_fraction"] or 0.0) for name in ("unreached", "blood_only"))
    coverage = np.mean(campaign["coverage"]) if campaign["days"] else 0.0
    values = {
        "reached_fraction": coverage * (1 - unreached),
        "radical_cure_fraction": coverage * np.maximum(1 - unreached - blood_only, 0),
        "blood_efficacy": np.asarray(campaign["blood_efficacy"]),
        "liver_efficacy": np.asarray(campaign["liver_efficacy"]),
    }
    return {name: value if campaign["days"] else 0 * value for name, value in values.items()}


def columns(settings: Mapping[str, Any]) -> dict[str, float]:
    """The shares of all people whom a round reaches and who get radical cure, and the efficacies, as means."""
    return {name: float(np.mean(values)) for name, values in treatment(settings).items()}


def _population(settings: Mapping[str, Any]) -> str:
    setting = settings["setting"]
    people = with_interval(setting["population"], ",.0f")
    size = f"{people} people" if "replicates" in settings else "of any size (the model is deterministic)"
    if not is_importing(settings):
        return f"{size}, all bitten alike, with no imported infection, immunity or routine treatment."
    return (
        f"{size}, all bitten alike, with no immunity or routine treatment. Each year "
        f"{with_interval(setting['imported_per_1000_per_year'])} infections per 1,000 people are imported, with or "
        "without the campaign."
    )


def _mosquitoes(settings: Mapping[str, Any]) -> str:
    setting = settings["setting"]
    density = with_interval(setting["mosquitoes_per_person"])
    if is_dated(settings):
        return f"{density} a person on average over the year. Their emergence is {in_words(setting['season'])}."
    swing = np.exp(2 * np.multiply(setting["mosquito_death_rate"], setting["seasonal_amplitude"]) / ANGULAR_FREQUENCY)
    fold = with_interval(swing, ".1f" if np.max(swing) < 100 else ",.0f")
    seasons = f"varying {fold}-fold over the year" if np.any(swing > 1) else "with no seasons"
    births = {
        "regulated": " Their numbers are regulated.",
        "branching": " Their numbers are branching: they drift by chance, and can die out.",
    }
    return f"{density} a person on day 0, {seasons}." + (
        births[setting["mosquito_births"]] if "replicates" in settings else ""
    )


def _full_reach(given: dict[str, np.ndarray]) -> str:
    if np.all(given["radical_cure_fraction"] == 1):
        return (
            "a best case. Everyone takes both drugs in every round, even infants, pregnant women and people with G6PD "
            "deficiency. Give a coverage and a blood-only fraction for a real campaign."
        )
    reached, cured = (with_interval(given[name], ".1%") for name in ("reached_fraction", "radical_cure_fraction"))
    return (
        f"the same {reached} of people take the blood-stage drug in every round, and {cured} of all people also get "
        "radical cure." + (" No real campaign reaches everyone." if np.all(given["reached_fraction"] == 1) else "")
    )


def _reach(settings: Mapping[str, Any]) -> str:
    campaign, mapped = _campaign(settings), "coverages" in settings
    coverage = np.broadcast_to(campaign["coverage"], len(campaign["days"]))
    if np.all(coverage == 1) and not mapped:
        return _full_reach(treatment(settings))
    possible = treatment({"setting": settings["setting"], "campaign": campaign | {"coverage": 1.0}})
    reachable, eligible = possible["reached_fraction"], possible["radical_cure_fraction"]
    shares = [f"{100 * each:.3g}%" for each in (coverage[:1] if np.ptp(coverage) == 0 else coverage)]
    shares = shares if len(shares) <= _MOST_LISTED else [f"{100 * coverage.min():.3g}% to {100 * coverage.max():.3g}%"]
    among = "people" if np.all(reachable == 1) else f"the {with_interval(reachable, '.1%')} who can be reached"
    words = f"coverage is {'a share' if mapped else ', then '.join(shares)} of {among} in each round. "
    words += f"The correlation between rounds is {campaign['correlation']:g} (0 misses people afresh, 1 the same ones)"
    if not mapped:
        never = 1 - reachable * (1 - never_reached(coverage, campaign["correlation"]))
        words += f", so {with_interval(never, '.1%')} of all people miss every round"
    if np.all(eligible == reachable):
        return (
            f"{words}. All who are reached get radical cure, even infants, pregnant women and people with G6PD "
            "deficiency, which is a best case: give a blood-only fraction."
        )
    return (
        f"{words}. Of those reached, {with_interval(eligible / np.maximum(reachable, 1e-300), '.1%')} get radical cure."
    )


def _vector_control(settings: Mapping[str, Any]) -> dict[str, str]:
    def described(control: dict[str, float]) -> str:
        waning = f"halves every {control['half_life']:g} days" if np.isfinite(control["half_life"]) else "never wanes"
        start = when(settings, control["day"])
        return f"from {start} it prevents {control['reduction']:.0%} of local infections, which {waning}"

    controls = _campaign(settings)["vector_control"]
    listed = "; ".join(map(described, controls[:_MOST_LISTED]))
    more = f"; and {len(controls) - _MOST_LISTED} more" if len(controls) > _MOST_LISTED else ""
    return {"Vector control": f"{listed}{more}. The comparator has none."} if controls else {}


def statements(settings: Mapping[str, Any]) -> dict[str, str]:
    """The main assumptions in words, by topic."""
    setting, days, given = settings["setting"], _campaign(settings)["days"], treatment(settings)
    stated = {"Population": _population(settings), "Mosquitoes": _mosquitoes(settings), **_vector_control(settings)}
    if not days:
        rounds = "no rounds." if has_campaign(settings) else "none."
        return stated | {"Campaign": rounds, "Period": f"{settings['horizon']:g} days."}
    unit = "a person's blood-stage infections" if setting["blood_clearance"] == "per_person" else "each blood infection"
    blood, liver = with_interval(given["blood_efficacy"]), with_interval(given["liver_efficacy"])
    rounds = f"The campaign has {len(days)} round{'s' if len(days) > 1 else ''}."
    if "coverages" in settings:
        rounds = f"Rounds are {settings['gap']:g} days apart."
    return stated | {
        "Reach": _reach(settings),
        "Efficacy": f"a round clears {unit} with chance {blood} ({setting['blood_clearance']}), "
        f"and radical cure kills each hypnozoite with chance {liver}.",
        # An efficacy arrives as bare numbers, so this must hold whether or not they came from a fit.
        "Adherence": "missed doses count only as far as they lower those efficacies. An efficacy from a fit includes "
        "any adherence that was given with it. Otherwise everyone completes the course.",
        "Period": f"the {settings['horizon']:g} days from the first round, on {when(settings, days[0])}. {rounds}",
    }


def table(settings: Mapping[str, Any]) -> pd.DataFrame:
    return pd.Series(statements(settings), name="assumption").rename_axis("topic").to_frame()


def paragraphs(stated: Mapping[str, str]) -> str:
    lines = (f"{topic}: {words}" for topic, words in stated.items())
    return "\n".join(textwrap.fill(line, _PRINT_WIDTH, subsequent_indent="  ") for line in lines)
