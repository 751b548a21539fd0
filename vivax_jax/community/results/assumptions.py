"""What a result assumes, in words for a screen or a figure and in numbers for a table. All come from its settings."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.community import policy
from vivax_jax.community.interventions import DrugCampaign, Intervention, regimens_of
from vivax_jax.community.policy import Arm
from vivax_jax.community.results.fields_in_words import field_in_words
from vivax_jax.community.results.interventions_in_words import in_words, percent
from vivax_jax.community.setting import (
    SEASONALITY,
    SLIPS,
    Setting,
    changed_fields,
    copy_with,
    first_intervention_day,
    has_slip,
)
from vivax_jax.community.setting import record as setting_record
from vivax_jax.scenario import season
from vivax_jax.scenario.appearance import regimen_label
from vivax_jax.scenario.g6pd import DEFICIENT, RELATIVE_THRESHOLDS
from vivax_jax.scenario.regimens import NO_DRUG, Regimen, record

Settings = Mapping[str, Any]

WITHOUT_POLICY = "Chloroquine alone (no policy)"
_SEASONS = ("dry_season_level", "high_season_fraction")
_ALWAYS_STATED = (
    *("population", "target_eir", "treatment_coverage", "as_published", "blood_stage_efficacy", *_SEASONS, "season"),
    *("g6pd_allele_frequency", "poor_metaboliser_fraction", "imported_per_1000_per_year"),
    *("current_regimen", "current_interventions", "indoor_biting", "in_bed_biting"),
)


def setting_of(settings: Settings) -> Setting:
    return copy_with(Setting(), **settings["setting"])


def comparator(settings: Settings) -> Arm | None:
    """The arm that the others are compared with, if it is among those listed."""
    current = setting_of(settings).current_regimen
    return policy.comparator_of(policy.from_records(settings), current, settings.get("comparator"))


def _has_practice(setting: Setting) -> bool:
    return setting.current_regimen.pathway != "none" or bool(setting.current_interventions)


def label(arm: Arm, setting: Setting) -> str:
    if arm.name in (policy.CURRENT, NO_DRUG) and arm.changes_nothing(setting.current_regimen):
        return "Current practice" if _has_practice(setting) else WITHOUT_POLICY
    if arm.is_policy or arm.regimen is None:
        return arm.name
    return "Chloroquine alone" if arm.name == NO_DRUG and arm.regimen.pathway == "none" else regimen_label(arm.regimen)


def _seasons(setting: Setting) -> str:
    if setting.season is not None:
        return f"mosquito breeding {season.in_words(setting_record(setting)['season'])} (day 0 is 1 January)"
    values = {name: getattr(setting, name) for name in _SEASONS}
    if setting.dry_season_level == 1:
        return "no seasons"
    if names := [name for name, pattern in SEASONALITY.items() if pattern == values]:
        return f"{names[0]} seasonality"
    return "a dry season at {} of mean breeding and a high season of {} of the year".format(
        *map(percent, values.values())
    )


def _all_interventions(settings: Settings) -> list[Intervention]:
    own = (each for arm in policy.from_records(settings) for each in arm.interventions)
    return [*setting_of(settings).current_interventions, *own]


def about_the_community(settings: Settings, *, keys: bool = True) -> str:
    """With `keys`, a changed field has the name that a user would type. A figure has it in words."""
    setting, drawn, given = setting_of(settings), settings["drawn_parameters"], _all_interventions(settings)

    def share(name: str) -> str:
        return "a drawn share" if name in drawn else percent(getattr(setting, name))

    seasons = "drawn seasons" if set(drawn) & set(_SEASONS) else _seasons(setting)
    rate = float(f"{setting.imported_per_1000_per_year:.3g}")  # a fit gives it with many digits
    imported = "a drawn number of" if "imported_per_1000_per_year" in drawn else f"{rate:g}"
    infections = f"{imported} imported infection{'s' if imported != '1' else ''} per 1,000 people a year"
    imported = "no imported infections" if imported == "0" else infections
    text = f"{setting.population:,} people, {seasons}, and {imported}. "
    if given or _has_practice(setting):
        text += f"Treatment reaches {share('treatment_coverage')} of clinical episodes. Chloroquine alone clears"
    else:
        text += (
            f"The policy reaches only those treated for symptoms: {share('treatment_coverage')} of clinical episodes, "
            "before it and after. Without it they get chloroquine alone, which clears"
        )
    text += f" {share('blood_stage_efficacy')} of blood infections"
    if setting.blood_stage_efficacy < 1 or "blood_stage_efficacy" in drawn:
        together = share("blood_stage_efficacy_with_primaquine")
        text += f" (but {together} with a one-tier regimen, and 100% with a two-tier one)"
    text += (
        f". G6PD deficiency affects {share('g6pd_allele_frequency')} of males, and "
        f"{share('poor_metaboliser_fraction')} of people are poor CYP2D6 metabolisers. Haemolysis is not modelled."
    )
    if not all(isinstance(each, DrugCampaign) for each in given):
        text += (
            f" Of bites on people, {share('indoor_biting')} are indoors, where spraying acts, and "
            f"{share('in_bed_biting')} are in bed, where nets act."
        )
    if first_intervention_day(setting) < 0:
        text += f" The EIR was {setting.target_eir:.3g} before the current interventions began."
    if others := [
        (name if keys else field_in_words(name))
        + (f" {value:g}" if isinstance(value := getattr(setting, name), int | float) else "")
        for name in changed_fields(setting)
        if name not in _ALWAYS_STATED
    ]:
        text += f" Changed from the paper's values: {', '.join(others)}."
    if slips := [name if keys else field_in_words(name) for name in SLIPS if has_slip(setting, name)]:
        text += f" As in the authors' program: {'all its slips' if len(slips) == len(SLIPS) else ', '.join(slips)}."
    return text


def _age(days: float) -> str:
    if days == 0:
        return "birth"
    return f"age {days:g} days" if days < 2 * DAYS_PER_YEAR else f"age {days / DAYS_PER_YEAR:.3g} years"


def _course(course: Regimen, settings: Settings) -> str:
    efficacy = "from the fit" if course.name in settings["drawn_efficacies"] else percent(course.efficacy)
    effect = f"efficacy {efficacy}{' (none in poor metabolisers)' if course.needs_cyp2d6 else ''}"
    who = "for everyone, untested"
    if course.pathway in RELATIVE_THRESHOLDS:
        threshold = percent(RELATIVE_THRESHOLDS[course.pathway])
        who = f"from {_age(float(course.minimum_age_days))}, G6PD above {threshold}"
    return f"{effect}, adherence {percent(course.adherence)}; {who}"


def _described(course: Regimen, settings: Settings) -> str:
    words = f"{_course(course, settings)}."
    if course.fallback is not None:
        words += f" Otherwise {regimen_label(course.fallback)}: {_course(course.fallback, settings)}."
    return words


def _heading(course: Regimen, keys: bool) -> str:
    own = f"{course.name} ({str(course.drug).replace('_', ' ')})"
    return own if regimen_label(course) == course.name else (f"{course.name}, " if keys else "") + regimen_label(course)


def about_the_regimens(settings: Settings, *, keys: bool = False) -> list[str]:
    """A line for each policy, and one for each regimen, headed by its label and, with `keys`, by its key too."""
    setting, arms = setting_of(settings), policy.from_records(settings)
    courses = [*(course for arm in arms for course in arm.courses()), setting.current_regimen]
    courses = [each for each in (*courses, *regimens_of(setting.current_interventions)) if each.pathway != "none"]
    described = list(dict.fromkeys((_heading(each, keys), _described(each, settings)) for each in courses))

    def name_of(course: Regimen) -> str:
        """Edited copies may share a name, and then each is described where it is used."""
        name = course.name if keys else regimen_label(course)
        is_shared = [heading for heading, _ in described].count(_heading(course, keys)) > 1
        return f"{name} ({_course(course, settings)})" if is_shared else name

    def programme(course: Regimen | None, given: Sequence[Intervention]) -> str:
        patients = "as now" if course is None else "chloroquine alone" if course.pathway == "none" else name_of(course)
        return "; ".join(
            [f"for patients, {patients}", *(in_words(each, setting.season is not None, name_of) for each in given)]
        )

    lines = [
        f"{arm.name}: {programme(arm.regimen, arm.interventions)}."
        for arm in arms
        if arm.is_policy and arm.name != policy.CURRENT
    ]
    if _has_practice(setting):
        kept = " Every policy keeps these interventions." if setting.current_interventions else ""
        lines.insert(0, f"Current practice: {programme(setting.current_regimen, setting.current_interventions)}.{kept}")
    lines += [f"{heading}: {words}" for heading, words in described]
    if any(each.pathway in RELATIVE_THRESHOLDS for each in courses):
        lines.append("G6PD is as read by a test. Regimens that need one are not given in pregnancy or breastfeeding.")
        lines[-1] += (
            " The test never misses a deficient person."
            if setting.g6pd_test_readings[DEFICIENT][DEFICIENT] == 1
            else ""
        )
    return lines


def about_the_comparator(settings: Settings, *, keys: bool = True) -> str:
    setting, arm = setting_of(settings), comparator(settings)
    if arm is not None and not arm.changes_nothing(setting.current_regimen):
        return f"Each is compared with '{arm.name if keys else label(arm, setting)}', in the same community."
    practice = "the current practice" if _has_practice(setting) else "chloroquine alone"
    key = f" ({arm.name!r})" if arm and keys else ""
    return f"Each is compared with {practice}{key}: the same community without the policy."


def about_the_prices(prices: Mapping[str, float]) -> str:
    listed = ", ".join(f"{item.replace('_', ' ')} {price:g}" for item, price in prices.items())
    return f"Costs are not discounted, and hold only these prices: {listed}."


def about_the_intervals(settings: Settings, *, shown: bool = True, keys: bool = True) -> str:
    count, sources = (
        settings["replicates"],
        ["chance"] + (["the parameter draws"] if settings["drawn_parameters"] else []),
    )
    if settings["drawn_efficacies"]:
        fitted = settings["drawn_efficacies"]
        sources.append(
            f"the fitted efficacy of {', '.join(fitted) if keys else ' and '.join(map(regimen_label, fitted))}"
        )
    if count == 1:
        return "This is one replicate, so it has no interval."
    text = f"Medians{' and the central 95%' if shown else ''} of {count} replicates, which vary by {'; '.join(sources)}"
    return (
        text
        + (" alone" if len(sources) == 1 else "")
        + "."
        + (" So few give too narrow an interval." if shown and count < 40 else "")
    )


def as_table(settings: Settings, draws: pd.DataFrame) -> pd.DataFrame:
    """A row for each regimen and replicate, with the values that it ran with. What is not given has zeros."""

    def of_course(course: Regimen | None) -> dict[str, Any]:
        if course is None or course.pathway == "none":
            return {"efficacy": 0.0, "adherence": 0.0}
        own = record(course)
        return {"efficacy": draws.get(f"efficacy[{course.name}]", own["efficacy"]), "adherence": own["adherence"]}

    setting, baseline, tables = setting_of(settings), comparator(settings), {}
    shared = {
        name: draws.get(name, getattr(setting, name)) for name in ("population", "target_eir", "treatment_coverage")
    }
    more = {
        name: draws.get(name, getattr(setting, name))
        for name in ("imported_per_1000_per_year", "indoor_biting", "in_bed_biting")
    }
    for arm in policy.from_records(settings):
        course = arm.regimen or setting.current_regimen
        who = {
            "minimum_age_days": float(course.minimum_age_days),
            "g6pd_threshold": RELATIVE_THRESHOLDS.get(course.pathway, 0.0),
        }
        fallback = {f"fallback_{name}": value for name, value in of_course(course.fallback).items()}
        role = {"is_comparator": baseline is not None and arm.name == baseline.name}
        tables[arm.name] = pd.DataFrame(
            shared | of_course(course) | who | fallback | more | role, draws.index, dtype=float
        )
    return pd.concat(tables, names=["regimen"])
