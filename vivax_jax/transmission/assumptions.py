"""What a result of the transmission model assumes, as records and as columns. All come from its saved settings."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from vivax_jax.io import assumptions
from vivax_jax.io.assumptions import Assumption, Phrase, main, minor, percent
from vivax_jax.io.results import Result
from vivax_jax.scenario.calendar import date_of, day_and_month
from vivax_jax.scenario.coverage import CORRELATION, never_reached
from vivax_jax.scenario.season import ANGULAR_FREQUENCY, in_words
from vivax_jax.transmission.parameters import Setting, is_seasonal

_MOST_LISTED = 6
_WHO_IS_BARRED = "even infants, pregnant women and people with G6PD deficiency"


def _campaign(settings: Mapping[str, Any]) -> dict[str, Any]:
    """A `Timing` keeps its campaign's fields among its own. A file from an earlier release lacks some."""
    stated = {name: value for name, value in settings.get("campaign", settings).items() if value is not None}
    return {"coverage": 1.0, "correlation": CORRELATION, "vector_control": [], **stated}


def has_rounds(settings: Mapping[str, Any]) -> bool:
    return bool(_campaign(settings)["days"])


def has_campaign(settings: Mapping[str, Any]) -> bool:
    return bool(_campaign(settings)["days"] or _campaign(settings)["vector_control"])


def is_dated(settings: Mapping[str, Any]) -> bool:
    """Whether day 0 is 1 January."""
    return settings["setting"].get("season") is not None


def is_importing(settings: Mapping[str, Any]) -> bool:
    return bool(np.any(settings["setting"].get("imported_per_1000_per_year", 0)))


def when(settings: Mapping[str, Any], day: float, *, short: bool = False) -> str:
    """A date where day 0 is 1 January, with its calendar year if the dates that a command was given name one."""
    if not is_dated(settings):
        return f"day {round(day, 1):g}"
    return date_of(day, short=short, start_date=settings.get("start_date"))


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


def _population(settings: Mapping[str, Any], by_chance: bool) -> Assumption:
    setting = settings["setting"]
    wording = "There are {people:,.0f} people" if by_chance else "It is of any size, since the model is deterministic"
    wording += ". All are bitten alike, and there is no "
    if is_importing(settings):
        wording += (
            "immunity or routine treatment. Infections are imported at {imported:.3g} per 1,000 people a year, with or "
            "without the campaign."
        )
    else:
        wording += "imported infection, immunity or routine treatment."
    imported = np.asarray(setting.get("imported_per_1000_per_year", 0.0))
    return main("Population", wording, people=np.asarray(setting["population"]), imported=imported)


def _mosquitoes(settings: Mapping[str, Any], by_chance: bool) -> Assumption:
    setting = settings["setting"]
    density = np.asarray(setting["mosquitoes_per_person"])
    if is_dated(settings):
        wording = "There are {per_person:.3g} a person on average over the year. Their emergence is {season}."
        return minor("Mosquitoes", wording, per_person=density, season=in_words(setting["season"]))
    swing = np.exp(2 * np.multiply(setting["mosquito_death_rate"], setting["seasonal_amplitude"]) / ANGULAR_FREQUENCY)
    wording = "There are {per_person:.3g} a person on day 0, "
    if np.all(swing <= 1):
        wording += "with no seasons."
    else:
        wording += "varying " + ("{swing:.1f}" if np.max(swing) < 100 else "{swing:,.0f}") + "-fold over the year."
    values: dict[str, Any] = {"per_person": density, "swing": np.asarray(swing)}
    if by_chance and setting["mosquito_births"] == "branching":
        return main("Mosquitoes", wording + " Their numbers are branching: they drift, and can die out.", **values)
    return minor("Mosquitoes", wording + (" Their numbers are regulated." if by_chance else ""), **values)


def _full_reach(settings: Mapping[str, Any]) -> Assumption:
    given = treatment(settings)
    reached, cured = np.asarray(given["reached_fraction"]), np.asarray(given["radical_cure_fraction"])
    wording = (
        "The same {reached:.1%} of people take the blood-stage drug in every round, and {radical_cure:.1%} of all "
        "people also get radical cure."
    )
    remedy = ""
    if np.all(cured == 1):
        wording = f"This is a best case. Everyone takes both drugs in every round, {_WHO_IS_BARRED}."
        remedy = "Give a coverage and a blood-only fraction for a real campaign."
    elif np.all(reached == 1):
        wording += " No real campaign reaches everyone."
    return main("Reach", wording, remedy, reached=reached, radical_cure=cured)


def _reach(settings: Mapping[str, Any]) -> Assumption:
    campaign, is_map = _campaign(settings), "coverages" in settings
    coverage = np.broadcast_to(campaign["coverage"], len(campaign["days"]))
    if np.all(coverage == 1) and not is_map:
        return _full_reach(settings)
    possible = treatment({"setting": settings["setting"], "campaign": campaign | {"coverage": 1.0}})
    reachable, eligible = np.asarray(possible["reached_fraction"]), possible["radical_cure_fraction"]
    values = {"coverage": coverage.tolist(), "reachable": reachable, "correlation": campaign["correlation"]}
    if is_map:
        shares, values["coverage"] = "each of {coverage:percent}", settings["coverages"]
    elif np.ptp(coverage) == 0:
        shares = "{coverage[0]:percent}"
    elif len(coverage) <= _MOST_LISTED:
        shares = ", then ".join(map(percent, coverage))
    else:
        shares = f"{percent(coverage.min())} to {percent(coverage.max())}"
    among = "people" if np.all(reachable == 1) else "the {reachable:.1%} who can be reached"
    wording = f"Coverage is {shares} of {among} in each round. "
    wording += "The correlation between rounds is {correlation:g} (0 misses people afresh, 1 the same ones)"
    if not is_map:
        values["never_reached"] = np.asarray(1 - reachable * (1 - never_reached(coverage, campaign["correlation"])))
        wording += ", so {never_reached:.1%} of all people miss every round"
    if np.all(eligible == reachable):
        wording += f". All who are reached get radical cure, {_WHO_IS_BARRED}, which is a best case."
        return main("Reach", wording, "Give a blood-only fraction for a real campaign.", **values)
    values["radical_cure"] = np.asarray(eligible / np.maximum(reachable, 1e-300))
    return main("Reach", wording + ". Of those reached, {radical_cure:.1%} get radical cure.", **values)


def _vector_control(settings: Mapping[str, Any]) -> list[Assumption]:
    def described(control: dict[str, float]) -> Phrase:
        waning = "halves every {half_life:g} days" if np.isfinite(control["half_life"]) else "never wanes"
        wording = "{reduction:.0%} of local infections from {start}, which " + waning
        return Phrase(wording, start=when(settings, control["day"]), **control)

    if not (controls := _campaign(settings)["vector_control"]):
        return []
    more = f"; and {len(controls) - _MOST_LISTED} more" if len(controls) > _MOST_LISTED else ""
    wording = "It prevents {controls}" + more + ". The comparator has none."
    return [main("Vector control", wording, controls=list(map(described, controls[:_MOST_LISTED])))]


def _drugs(settings: Mapping[str, Any]) -> list[Assumption]:
    given, clearance = treatment(settings), settings["setting"]["blood_clearance"]
    cleared = "a person's blood-stage infections" if clearance == "per_person" else "each blood infection"
    return [
        main(
            "Efficacy",
            f"A round clears {cleared} with chance "
            "{blood_efficacy:.3g}, and radical cure kills each hypnozoite with chance {liver_efficacy:.3g}.",
            blood_efficacy=given["blood_efficacy"],
            liver_efficacy=given["liver_efficacy"],
            blood_clearance=clearance,
        ),
        # An efficacy arrives as bare numbers, so this must hold whether or not they came from a fit.
        main(
            "Adherence",
            "An efficacy from a fit includes any adherence that was given with it. Otherwise everyone completes the "
            "course, so missed doses count only as far as they lower those efficacies.",
        ),
    ]


def _period(settings: Mapping[str, Any]) -> Assumption:
    days, horizon = _campaign(settings)["days"], settings["horizon"]
    if not days:
        return minor("Period", "Results are for {horizon:g} days.", horizon=horizon)
    wording = "Results are for the {horizon:g} days from the first round, on {start}. "
    values = {"horizon": horizon, "start": when(settings, days[0])}
    if "coverages" in settings:
        return minor("Period", wording + "Rounds are {gap:g} days apart.", gap=settings["gap"], **values)
    wording += "The campaign has {rounds} rounds." if len(days) > 1 else "The campaign has 1 round."
    return minor("Period", wording, rounds=len(days), **values)


def from_settings(settings: Mapping[str, Any], *, simulated: bool = False) -> list[Assumption]:
    """With `simulated`, the settings of a deterministic result are described as those of a simulation of it."""
    by_chance = simulated or "replicates" in settings
    records = [_population(settings, by_chance), _mosquitoes(settings, by_chance), *_vector_control(settings)]
    if has_rounds(settings):
        records += [_reach(settings), *_drugs(settings)]
    else:
        records.append(main("Campaign", "It has no rounds." if has_campaign(settings) else "There is none."))
    return [*records, _period(settings)]


def listed(result: Result) -> list[Assumption]:
    return from_settings(result.settings)


def of_untreated(setting: Setting, year: pd.DataFrame) -> Assumption:
    """`year` is the setting's equilibrium, with a row for each draw."""
    wording = "On average over the year, {blood_stage:.1%} of people have blood-stage infection"
    values: dict[str, Any] = {
        name: year[name].to_numpy()
        for name in ("blood_stage", "peak_day", "force_of_infection_per_year", "eir_per_year")
    }
    if setting.season is not None:
        values["peak_day"] = day_and_month(np.quantile(year["peak_day"], 0.5, method="nearest"))
    if is_seasonal(setting).any():
        wording += ", peaking on day {peak_day:.0f}" if setting.season is None else ", peaking on {peak_day}"
    wording += ". The force of infection is {force_of_infection_per_year:.3g} and the EIR {eir_per_year:.3g} a person "
    wording += "a year. Day 0 is "
    wording += "the peak of mosquito births." if setting.season is None else "1 January of the first year."
    return main("Untreated", wording, **values)


def of_cohort_fit(file: str, draws: int) -> Assumption:
    return minor(
        "Hypnozoites",
        "They are {draws} draws from {file}. The cohort model counts only hypnozoites that will activate, so none die "
        "here. Every bite gives a primary infection here, but not in that model. Each draw has the mosquito density "
        "that gives the same prevalence; the cohort's own bite rates are not used.",
        file=file,
        draws=draws,
    )


def of_radical_cure_fit(
    file: str, draws: int, regimen: str, adherence: float | None, blood_only_fraction: float | None
) -> list[Assumption]:
    wording = "Its efficacy is {draws} draws of {regimen} from {file}, and its prophylaxis is left out. "
    if adherence in (None, 1):
        wording += "Every course is completed, as under supervision. "
    else:
        wording += "An adherence of {adherence:g} lowers the efficacy for everyone alike. "
    if blood_only_fraction is None:
        wording += (
            "Those barred from it by age, pregnancy or G6PD deficiency (5% of males) take only the blood-stage drug."
        )
    else:
        wording += "Those who may not have it are the blood-only fraction that you gave."
    remedy = "Give --blood-only-fraction for your own share." if blood_only_fraction is None else ""
    return [
        main("Radical cure", wording, remedy, file=file, draws=draws, regimen=regimen, adherence=adherence),
        minor(
            "Efficacy from a trial",
            "Under the leaky mechanism a course cuts the relapse rate by some share, which is taken as the chance that "
            "it kills each hypnozoite. Where the drug needs CYP2D6, the fit's share of poor metabolisers joins those "
            "who take only the blood-stage drug.",
        ),
    ]


def table(settings: Mapping[str, Any]) -> pd.DataFrame:
    return assumptions.table(from_settings(settings))
