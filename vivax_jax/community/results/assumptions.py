"""What a result assumes, as records and as columns. All come from its saved settings."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.community import policy
from vivax_jax.community.interventions import FACTORS, DrugCampaign, Intervention, campaigns_of, regimens_of
from vivax_jax.community.plan import MEAN_FIELD_STEP
from vivax_jax.community.policy import Arm
from vivax_jax.community.practice import factor_on, first_intervention_day, latest, steps
from vivax_jax.community.results.interventions_in_words import (
    course_phrase,
    drug_alone,
    drug_phrase,
    efficacy_of,
    intervention_phrase,
)
from vivax_jax.community.setting import (
    SEASONALITY,
    SLIPS,
    TEMPERATE,
    Setting,
    changed_fields,
    copy_with,
    has_long_latency,
    has_slip,
    liver_latency,
    value_of,
)
from vivax_jax.community.setting import record as setting_record
from vivax_jax.io.assumptions import Assumption, Phrase, main, minor
from vivax_jax.io.results import Result
from vivax_jax.scenario import season
from vivax_jax.scenario.appearance import regimen_label
from vivax_jax.scenario.calendar import date_of, day_and_month, day_of_year
from vivax_jax.scenario.g6pd import DEFICIENT, RELATIVE_THRESHOLDS
from vivax_jax.scenario.regimens import NO_DRUG, Regimen, record

Settings = Mapping[str, Any]

_SEASONS = ("dry_season_level", "high_season_fraction")
_ALWAYS_STATED = (
    *("population", "target_eir", "treatment_coverage", "as_published", "blood_stage_efficacy", *_SEASONS, "season"),
    *("g6pd_allele_frequency", "poor_metaboliser_fraction", "imported_per_1000_per_year"),
    *("current_regimen", "current_interventions", "indoor_biting", "in_bed_biting", "start_date"),
    *("strain", *TEMPERATE, "blood_stage_drug", "treatment_delay"),
)


def setting_of(settings: Settings) -> Setting:
    return copy_with(Setting(), **settings["setting"])


def is_mean_field(settings: Settings) -> bool:
    return settings.get("method") == "mean_field"


def is_drawn(settings: Settings) -> bool:
    return bool(settings["drawn_parameters"] or settings["drawn_efficacies"])


def comparator(settings: Settings) -> Arm | None:
    """The arm that the others are compared with, if it is among those listed."""
    return policy.comparator_of(policy.from_records(settings), setting_of(settings), settings.get("comparator"))


def _has_practice(setting: Setting) -> bool:
    return setting.current_regimen.pathway != "none" or bool(setting.current_interventions)


def label(arm: Arm, setting: Setting) -> str:
    alone = drug_alone(setting)[0].upper() + drug_alone(setting)[1:]
    if arm.name in (policy.CURRENT, NO_DRUG) and arm.changes_nothing(setting):
        return "Current practice" if _has_practice(setting) else f"{alone} (no policy)"
    if arm.is_policy or arm.regimen is None:
        return arm.name
    return alone if arm.name == NO_DRUG and arm.regimen.pathway == "none" else regimen_label(arm.regimen)


def _shares(settings: Settings, setting: Setting, *names: str) -> dict[str, Any]:
    return {name: "a drawn share" if name in settings["drawn_parameters"] else getattr(setting, name) for name in names}


def _seasons(setting: Setting, drawn: Sequence[str]) -> Phrase:
    values = {name: getattr(setting, name) for name in _SEASONS}
    if set(drawn) & set(_SEASONS):
        return Phrase("drawn seasons")
    if setting.season is not None:
        breeding = season.in_words(setting_record(setting)["season"])
        return Phrase("mosquito breeding {breeding}", breeding=breeding)
    if setting.dry_season_level == 1:
        return Phrase("no seasons")
    if names := [name for name, pattern in SEASONALITY.items() if pattern == values]:
        return Phrase("{name} seasonality", name=names[0], **values)
    return Phrase(
        "a dry season at {dry_season_level:percent} of mean breeding and a high season of "
        "{high_season_fraction:percent} of the year",
        **values,
    )


def _until_changed(given: Sequence[Intervention], name: str) -> str:
    return ", until a change below" if steps(given, name) else ""


def _community(setting: Setting, drawn: Sequence[str], given: Sequence[Intervention]) -> Assumption:
    rate = float(f"{setting.imported_per_1000_per_year:.3g}")  # a fit gives it with many digits
    if "imported_per_1000_per_year" in drawn:
        imported = "a drawn number of imported infections"
    elif rate == 0:
        imported = "no imported infections"
    else:
        imported = "{imported:g} imported " + f"infection{'' if rate == 1 else 's'} per 1,000 people a year"
    wording = "It has {people:,} people, {seasons}, and " + imported + _until_changed(given, "importation") + "."
    return main("Community", wording, people=setting.population, seasons=_seasons(setting, drawn), imported=rate)


def _treatment(settings: Settings, setting: Setting, given: Sequence[Intervention]) -> Assumption:
    until = _until_changed(given, "treatment_coverage")
    wording = "It reaches {treatment_coverage:percent} of clinical episodes" + until + ". {Alone} clears"
    if not given and not _has_practice(setting):
        wording = (
            "The policy reaches only those treated for symptoms: {treatment_coverage:percent} of clinical episodes, "
            "before it and after. Without it they get {alone}, which clears"
        )
    wording += " {blood_stage_efficacy:percent} of blood infections"
    if setting.blood_stage_drug is not None and setting.blood_stage_drug.efficacy is not None:
        wording = "It reaches {treatment_coverage:percent} of clinical episodes" + until
    elif setting.blood_stage_efficacy < 1 or "blood_stage_efficacy" in settings["drawn_parameters"]:
        wording += " (but {blood_stage_efficacy_with_primaquine:percent} with a one-tier regimen"
        wording += ", and 100% with a two-tier one)"
    alone = drug_alone(setting)
    drug = {
        key: each
        for key, each in (("alone", alone), ("Alone", alone[0].upper() + alone[1:]))
        if f"{{{key}}}" in wording
    }
    names = ("treatment_coverage", "blood_stage_efficacy", "blood_stage_efficacy_with_primaquine")
    return main("Treatment", wording + ".", **drug, **_shares(settings, setting, *names))


def _beyond_the_paper(settings: Settings, setting: Setting, given: Sequence[Intervention]) -> Iterator[Assumption]:
    drawn = settings["drawn_parameters"]

    def values(*names: str) -> dict[str, Any]:
        return {
            name: f"a drawn {'share' if 'share' in name else 'number of'}" if name in drawn else value_of(setting, name)
            for name in names
        }

    drugs = (getattr(each, "blood_stage_drug", None) for each in (setting, *given))
    if named := list(map(drug_phrase, dict.fromkeys(filter(None, drugs)))):
        wording = "Patients get {name}" + _until_changed(given, "blood_stage_drug") + ". {named}."
        if setting.blood_stage_drug is None:
            wording = "{named}. Where none is named, protection ends at a constant rate, after a mean of {days:g} days."
        name = setting.blood_stage_drug and setting.blood_stage_drug.name
        yield main("Blood-stage drugs", wording, named=named, name=name, days=setting.blood_stage_prophylaxis)
    if setting.treatment_delay or "treatment_delay" in drawn:
        wording = "Patients wait {treatment_delay:g} days, and meanwhile are as infectious as the untreated"
        yield main("Delay", wording + _until_changed(given, "treatment_delay") + ".", **values("treatment_delay"))
    if has_long_latency(setting) or "long_latency_share" in drawn:
        wording = (
            "After {long_latency_share:percent} of infections from bites the brood sleeps for {long_latency:g} days "
            "(with an SD of {long_latency_sd:g} days), and {silent_bite_share:percent} of those cause no infection "
            "until then. The attack at its waking counts as a relapse. Each takes {liver_latency} days to reach the "
            "blood."
        )
        yield main("Strain", wording, liver_latency=liver_latency(setting), **values(*TEMPERATE))


def _departures(setting: Setting) -> Iterator[Assumption]:
    """What differs from the paper's model, with each field named as a user would type it."""
    if first_intervention_day(setting) < 0:
        wording = "The EIR was {target_eir:.3g} before the current interventions began."
        yield minor("Earlier transmission", wording, target_eir=setting.target_eir)
    changed = {name: getattr(setting, name) for name in changed_fields(setting) if name not in _ALWAYS_STATED}
    if changed:
        listed = [f"{name} {value:g}" if isinstance(value, int | float) else name for name, value in changed.items()]
        yield main("Parameters", "Changed from the paper's values: {listed}.", listed=listed, **changed)
    if slips := [name for name in SLIPS if has_slip(setting, name)]:
        kept = "all its slips" if len(slips) == len(SLIPS) else "{slips}"
        yield main("Slips", f"As in the authors' program: {kept}.", slips=slips)


def _regimen(course: Regimen, fitted: Sequence[str]) -> Assumption:
    wording = "{name} ({drug}): {course}." if regimen_label(course) == course.name else "{name}, {label}: {course}."
    values: dict[str, Any] = {
        "name": course.name,
        "label": regimen_label(course),
        "course": course_phrase(course, fitted),
    }
    if course.fallback is not None:
        wording += " Otherwise {fallback}: {fallback_course}."
        values |= {
            "fallback": regimen_label(course.fallback),
            "fallback_course": course_phrase(course.fallback, fitted),
        }
    return minor("Policies", wording, drug=" ".join(str(course.drug).split("_")), **values)


def _courses(setting: Setting, arms: Sequence[Arm], fitted: Sequence[str]) -> list[Regimen]:
    """Every regimen of radical cure that anyone is given, once each."""
    courses = [course for arm in arms for course in arm.courses()]
    courses += [setting.current_regimen, *regimens_of(setting.current_interventions)]
    return list({_regimen(each, fitted).sentence: each for each in courses if each.pathway != "none"}.values())


def _policies(
    setting: Setting, arms: Sequence[Arm], courses: Sequence[Regimen], fitted: Sequence[str]
) -> Iterator[Assumption]:
    def name_of(course: Regimen) -> str | Phrase:
        """Edited copies may share a name, and then each is described where it is used."""
        if [each.name for each in courses].count(course.name) == 1:
            return course.name
        return Phrase("{name} ({course})", name=course.name, course=course_phrase(course, fitted))

    def programme(course: Regimen | None, given: Sequence[Intervention]) -> list[Phrase]:
        patients = "as now" if course is None else drug_alone(setting) if course.pathway == "none" else name_of(course)
        campaigns = (intervention_phrase(each, setting, name_of) for each in given)
        wording = "for patients, at first {regimen}" if steps(given, "regimen") else "for patients, {regimen}"
        return [Phrase(wording, regimen=patients), *campaigns]

    if _has_practice(setting):
        kept = " Every policy keeps these interventions." if setting.current_interventions and arms else ""
        parts = programme(setting.current_regimen, setting.current_interventions)
        yield main("Policies", "Current practice: {parts}." + kept, parts=parts)
    for arm in arms:
        if arm.is_policy and arm.name != policy.CURRENT:
            yield main("Policies", "{name}: {parts}.", name=arm.name, parts=programme(arm.regimen, arm.interventions))
    given = [*setting.current_interventions, *(each for arm in arms for each in arm.interventions)]
    if any(steps(given, name) for name in FACTORS):
        wording = (
            "A factor on transmission acts at once on the number of mosquitoes. Those of separate changes multiply."
        )
        yield minor("Policies", wording)


def _in_brief(course: Regimen, fitted: Sequence[str]) -> Phrase:
    wording = "{name} {efficacy:percent} and {adherence:percent}"
    values = {"name": course.name, "efficacy": efficacy_of(course, fitted), "adherence": float(course.adherence)}
    if course.fallback is None:
        return Phrase(wording, **values)
    return Phrase(wording + " (if barred, {fallback})", fallback=course.fallback.name, **values)


def _radical_cure(settings: Settings, setting: Setting, courses: Sequence[Regimen]) -> Iterator[Assumption]:
    """The two numbers that most often decide between regimens are main, and the rest of each is minor."""
    fitted = settings["drawn_efficacies"]
    if courses:
        yield main("Efficacy and adherence", "{regimens}.", regimens=[_in_brief(each, fitted) for each in courses])
    yield from (_regimen(each, fitted) for each in courses)
    wording = (
        "Haemolysis is not modelled. G6PD deficiency affects {g6pd_allele_frequency:percent} of males, and "
        "{poor_metaboliser_fraction:percent} of people are poor CYP2D6 metabolisers."
    )
    pathways = {each.pathway for each in courses}
    if pathways & {"one_tier", "two_tier"} and setting.g6pd_test_readings[DEFICIENT][DEFICIENT] == 1:
        wording += f" The {'quantitative ' * ('qualitative' in pathways)}G6PD test never misses a deficient person."
    errors = {
        error: "a drawn share" if name in settings["drawn_parameters"] else 1 - value_of(setting, name)
        for error, name in (("missed", "qualitative_g6pd_sensitivity"), ("barred", "qualitative_g6pd_specificity"))
    }
    if "qualitative" in pathways:
        wording += (
            " The qualitative test misses {missed:percent} of the deficient, and bars {barred:percent} of others."
        )
    if "untested" in pathways:
        wording += " An untested regimen is given to the deficient too, though not in pregnancy or breastfeeding."
    if any(each.fallback is not None and each.fallback.pathway == "untested" for each in courses):
        wording += " An untested fallback counts among the courses below the safe level, even if it is weekly."
    if pathways & set(RELATIVE_THRESHOLDS):
        yield minor(
            "Eligibility",
            "G6PD is as read by a test. Regimens that need one are not given in pregnancy or breastfeeding.",
        )
    shares = _shares(settings, setting, "g6pd_allele_frequency", "poor_metaboliser_fraction")
    if "qualitative" in pathways:
        shares |= errors
    yield (main if courses else minor)("Safety", wording, **shares)


def comparator_in_words(settings: Settings) -> str:
    """Such as "chloroquine alone ('none')", to follow "compared with"."""
    setting, arm = setting_of(settings), comparator(settings)
    if arm is not None and not arm.changes_nothing(setting):
        return f"'{arm.name}'"
    practice = "the current practice" if _has_practice(setting) else drug_alone(setting)
    return practice if arm is None else f"{practice} ({arm.name!r})"


def _calendar(setting: Setting, drawn: Sequence[str]) -> list[Assumption]:
    if setting.start_date is None and setting.season is None:
        return []
    day_0 = "1 January" if setting.start_date is None else date_of(0, start_date=setting.start_date)
    found = [minor("Calendar", "Day 0, on which year 1 begins, is {day_0}. Every year has 365 days.", day_0=day_0)]
    if setting.season is None and setting.dry_season_level < 1 and "season_peak_day" not in drawn:
        peak = day_and_month(day_of_year(setting.start_date) + setting.season_peak_day)
        wording = "No season of the place's own was given, so mosquito breeding is assumed to peak on {peak}."
        found.append(main("Season", wording, peak=peak))
    return found


def _engine(settings: Settings) -> list[Assumption]:
    if not is_mean_field(settings):
        return []
    resolution = settings["resolution"]
    expected = (
        "The mean field gives what a large community can expect. It cannot show elimination; the individual engine "
        "gives the chance of that."
    )
    grid = (
        "Its grid has resolution {resolution}, with steps of {step:.3g} days, and a day's values are those of its step."
    )
    left_out = (
        "It leaves out maternal immunity and vector_control_drug_correlation, whatever values are set or drawn for "
        "them. So who has a net or a sprayed house says nothing of whom a drug campaign reaches."
    )
    return [
        main("Engine", expected),
        minor("Engine", grid, resolution=resolution, step=MEAN_FIELD_STEP / resolution),
        minor("Engine", left_out),
    ]


def of_prices(prices: Mapping[str, float] | None) -> list[Assumption]:
    if not prices:
        return []
    return [main("Costs", "They are not discounted, and hold only these prices: {prices:g}.", prices=dict(prices))]


def of_policies(settings: Settings, setting: Setting, arms: Sequence[Arm]) -> list[Assumption]:
    """The current practice and the arms, with their regimens. Of the settings it reads only what is drawn."""
    fitted = settings["drawn_efficacies"]
    given = [*setting.current_interventions, *(each for arm in arms for each in arm.interventions)]
    courses = _courses(setting, arms, fitted)
    records = [*_policies(setting, arms, courses, fitted), *_radical_cure(settings, setting, courses)]
    if not all(isinstance(each, DrugCampaign) for each in campaigns_of(given)):
        wording = (
            "Of bites on people, {indoor_biting:percent} are indoors, where spraying acts, and "
            "{in_bed_biting:percent} are in bed, where nets act."
        )
        records.append(main("Biting", wording, **_shares(settings, setting, "indoor_biting", "in_bed_biting")))
    return [*records, *_beyond_the_paper(settings, setting, given), *_departures(setting)]


def listed(result: Result) -> list[Assumption]:
    settings = result.settings
    setting, arms = setting_of(settings), policy.from_records(settings)
    given = [*setting.current_interventions, *(each for arm in arms for each in arm.interventions)]
    wording = "Each is compared with {comparator}, in the same replicate of the same community."
    if is_mean_field(settings):
        wording = "Each is compared with {comparator}, in the same community with the same parameters."
    return [
        *_engine(settings),
        minor("Comparator", wording, comparator=comparator_in_words(settings)),
        _community(setting, settings["drawn_parameters"], given),
        _treatment(settings, setting, given),
        *of_policies(settings, setting, arms),
        *_calendar(setting, settings["drawn_parameters"]),
    ]


def about_the_intervals(settings: Settings) -> str:
    count, is_expected = settings["replicates"], is_mean_field(settings)
    if count == 1 and not is_expected:
        return "This is one replicate, so it has no interval."
    if count == 1:
        parameters = "one draw of the parameters" if is_drawn(settings) else "fixed parameters"
        return f"Figures are the mean field's expected values at {parameters}, so they have no interval."
    sources = [] if is_expected else ["chance"]
    if settings["drawn_parameters"]:
        sources.append("the parameter draws")
    if fitted := settings["drawn_efficacies"]:
        sources.append(f"the fitted efficacy of {', '.join(fitted)}")
    if is_expected:
        return (
            f"Figures are medians and the central 95% of the mean field's expected values in {count:,} draws, which "
            f"vary only by {' and '.join(sources)}."
        )
    varied = "chance alone" if len(sources) == 1 else "; ".join(sources)
    return f"Figures are medians and the central 95% of {count} replicates, which vary by {varied}."


def as_table(settings: Settings, draws: pd.DataFrame) -> pd.DataFrame:
    """A row for each regimen, year and replicate, with the values in force on the year's last day.

    The years before the change have the regimen that follows it. What is not given has zeros.
    """
    setting, baseline = setting_of(settings), comparator(settings)
    years = np.arange(1 - settings["burn_in_years"], settings["years"] + 1)
    last_days = DAYS_PER_YEAR * years - 1

    def drawn(*names: str) -> dict[str, Any]:
        return {name: draws.get(name, getattr(setting, name)) for name in names}

    def of_course(course: Regimen | None) -> dict[str, Any]:
        if course is None or course.pathway == "none":
            return {"efficacy": 0.0, "adherence": 0.0}
        own = record(course)
        return {"efficacy": draws.get(f"efficacy[{course.name}]", own["efficacy"]), "adherence": own["adherence"]}

    def rows(arm: Arm, course: Regimen, coverage: Any, importation: float) -> pd.DataFrame:
        columns = drawn("population", "target_eir") | {"treatment_coverage": coverage} | of_course(course)
        columns["minimum_age_days"] = float(course.minimum_age_days)
        columns["g6pd_threshold"] = RELATIVE_THRESHOLDS.get(course.pathway, 0.0)
        columns |= {f"fallback_{name}": value for name, value in of_course(course.fallback).items()}
        columns |= {name: importation * rate for name, rate in drawn("imported_per_1000_per_year").items()}
        columns |= drawn("indoor_biting", "in_bed_biting")
        columns["is_comparator"] = baseline is not None and arm.name == baseline.name
        return pd.DataFrame(columns, draws.index, dtype=float)

    tables: dict[tuple[str, int], pd.DataFrame] = {}
    first_coverage = draws.get("treatment_coverage", setting.treatment_coverage)
    for arm in policy.from_records(settings):
        given = arm.with_current(setting)
        courses, which_course = latest(given, "regimen", setting.current_regimen, np.maximum(last_days, 1))
        coverages, which_coverage = latest(given, "treatment_coverage", first_coverage, last_days)
        phases = list(zip(which_course, which_coverage, factor_on(last_days, "importation", given), strict=True))
        distinct = {phase: rows(arm, courses[phase[0]], coverages[phase[1]], phase[2]) for phase in set(phases)}
        tables |= {(arm.name, year): distinct[phase] for year, phase in zip(years, phases, strict=True)}
    return pd.concat(tables, names=["regimen", "year"])
