"""What a result assumes, in words for a screen or a figure and in numbers for a table. All come from its settings."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.community.setting import SEASONALITY, SLIPS, Setting, copy_with, has_slip
from vivax_jax.scenario.g6pd import RELATIVE_THRESHOLDS
from vivax_jax.scenario.regimens import Regimen, from_record

Settings = Mapping[str, Any]

WITHOUT_POLICY = "Chloroquine alone (no policy)"
_LABELS = {
    "magic_bullet": "Ideal drug (hypothetical)",
    "pq_3.5_7d": "Primaquine 3.5 mg/kg, 7 days",
    "pq_3.5_14d": "Primaquine 3.5 mg/kg, 14 days",
    "pq_7_14d": "Primaquine 7 mg/kg, 14 days",
    "pq_7_7d": "Primaquine 7 mg/kg, 7 days",
    "tq_5": "Tafenoquine 5 mg/kg",
    "tq_7.5": "Tafenoquine 7.5 mg/kg",
}
_SEASONS = ("dry_season_level", "high_season_fraction")
_ALWAYS_STATED = ("population", "target_eir", "treatment_coverage", "as_published", "blood_stage_efficacy", *_SEASONS)


def label(course: Mapping[str, Any]) -> str:
    """A published key in words. A user's own name, or a key that they gave to another drug, stays as it is."""
    if course["pathway"] == "none":
        return WITHOUT_POLICY if course["name"] == "none" else course["name"]
    return course["name"] if "drug" in course else _LABELS.get(course["name"], course["name"])


def setting_of(settings: Settings) -> Setting:
    return copy_with(Setting(), **settings["setting"])


def _percent(fraction: Any) -> str:
    return f"{100 * float(fraction):.3g}%"


def _seasons(setting: Setting) -> str:
    values = {name: getattr(setting, name) for name in _SEASONS}
    if setting.dry_season_level == 1:
        return "no seasons"
    if names := [name for name, pattern in SEASONALITY.items() if pattern == values]:
        return f"{names[0]} seasonality"
    return "a dry season at {} of mean breeding and a high season of {} of the year".format(
        *map(_percent, values.values())
    )


def about_the_community(settings: Settings) -> str:
    setting, drawn, usual = setting_of(settings), settings["drawn_parameters"], Setting()

    def share(name: str) -> str:
        return "a drawn share" if name in drawn else _percent(getattr(setting, name))

    seasons = "drawn seasons" if set(drawn) & set(_SEASONS) else _seasons(setting)
    text = (
        f"{setting.population:,} people, {seasons}, and no imported infections. The policy reaches only those treated "
        f"for symptoms: {share('treatment_coverage')} of clinical episodes, before it and after. Without it they get "
        f"chloroquine alone, which clears {share('blood_stage_efficacy')} of blood infections"
    )
    if setting.blood_stage_efficacy < 1 or "blood_stage_efficacy" in drawn:
        together = share("blood_stage_efficacy_with_primaquine")
        text += f" (but {together} with a one-tier regimen, and 100% with a two-tier one)"
    text += (
        f". G6PD deficiency affects {share('g6pd_allele_frequency')} of males, and "
        f"{share('poor_metaboliser_fraction')} of people are poor CYP2D6 metabolisers. Haemolysis is not modelled."
    )
    stated = (*_ALWAYS_STATED, "g6pd_allele_frequency", "poor_metaboliser_fraction")
    changed = {name: value for name, value in vars(setting).items() if value != getattr(usual, name)}
    if others := [
        f"{name} {value:g}" if isinstance(value, int | float) else name
        for name, value in changed.items()
        if name not in stated
    ]:
        text += f" Changed from the paper's values: {', '.join(others)}."
    if slips := [name for name in SLIPS if has_slip(setting, name)]:
        text += f" As in the authors' program: {'all its slips' if len(slips) == len(SLIPS) else ', '.join(slips)}."
    return text


def _age(days: float) -> str:
    if days == 0:
        return "birth"
    return f"age {days:g} days" if days < 2 * DAYS_PER_YEAR else f"age {days / DAYS_PER_YEAR:.3g} years"


def _course(course: Regimen, settings: Settings) -> str:
    efficacy = "from the fit" if course.name in settings["drawn_efficacies"] else _percent(course.efficacy)
    effect = f"efficacy {efficacy}{' (none in poor metabolisers)' * course.needs_cyp2d6}"
    who = "for everyone, untested"
    if course.pathway in RELATIVE_THRESHOLDS:
        threshold = _percent(RELATIVE_THRESHOLDS[course.pathway])
        who = f"from {_age(float(course.minimum_age_days))}, G6PD above {threshold}"
    return f"{effect}, adherence {_percent(course.adherence)}; {who}"


def about_the_regimens(settings: Settings, *, keys: bool = False) -> list[str]:
    """A line for each policy, headed by its label and, with `keys`, by its key in tables too."""
    lines, pathways = [], {each["pathway"] for each in settings["regimens"]}
    for each in (each for each in settings["regimens"] if each["pathway"] != "none"):
        course = from_record(each)
        own = f"{course.name} ({str(course.drug).replace('_', ' ')})"
        name = own if label(each) == course.name else f"{course.name}, " * keys + label(each)
        line = f"{name}: {_course(course, settings)}."
        if course.fallback is not None:
            line += f" Otherwise {label(each['fallback'])}: {_course(course.fallback, settings)}."
        lines.append(line)
    if pathways & set(RELATIVE_THRESHOLDS):
        lines.append("G6PD is as read by a test. Regimens that need one are not given in pregnancy or breastfeeding.")
    return lines


def about_the_intervals(settings: Settings, *, shown: bool = True) -> str:
    count, sources = settings["replicates"], ["chance"] + ["the parameter draws"] * bool(settings["drawn_parameters"])
    if settings["drawn_efficacies"]:
        sources.append(f"the fitted efficacy of {', '.join(settings['drawn_efficacies'])}")
    if count == 1:
        return "This is one replicate, so it has no interval."
    text = f"Medians{' and the central 95%' * shown} of {count} replicates, which vary by {'; '.join(sources)}"
    return text + " alone" * (len(sources) == 1) + "." + " So few give too narrow an interval." * (shown and count < 40)


def as_table(settings: Settings, draws: pd.DataFrame) -> pd.DataFrame:
    """A row for each regimen and replicate, with the values that it ran with. What is not given has zeros."""

    def of_course(course: Mapping[str, Any] | None) -> dict[str, Any]:
        if course is None or course["pathway"] == "none":
            return {"efficacy": 0.0, "adherence": 0.0}
        return {
            "efficacy": draws.get(f"efficacy[{course['name']}]", course["efficacy"]),
            "adherence": course["adherence"],
        }

    names = ("population", "target_eir", "treatment_coverage")
    shared, tables = {name: draws.get(name, settings["setting"][name]) for name in names}, {}
    for course in settings["regimens"]:
        who = {
            "minimum_age_days": course["minimum_age_days"],
            "g6pd_threshold": RELATIVE_THRESHOLDS.get(course["pathway"], 0.0),
        }
        fallback = {f"fallback_{name}": value for name, value in of_course(course["fallback"]).items()}
        tables[course["name"]] = pd.DataFrame(shared | of_course(course) | who | fallback, draws.index, dtype=float)
    return pd.concat(tables, names=["regimen"])
