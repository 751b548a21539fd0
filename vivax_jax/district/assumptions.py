"""What a district's fit, comparison or backtest assumes, as records. All come from its saved settings."""

import dataclasses
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from vivax_jax.community import policy
from vivax_jax.community.interventions import as_interventions, searches_of
from vivax_jax.community.results.assumptions import Settings, of_policies, of_prices, setting_of
from vivax_jax.community.results.interventions_in_words import drug_alone, intervention_phrase
from vivax_jax.community.setting import has_long_latency
from vivax_jax.district.accounts import Money
from vivax_jax.district.allocation import Allocation
from vivax_jax.district.assumed import BIOLOGY, UNKNOWN_IMPORTED_SHARE
from vivax_jax.district.comparison import Comparison
from vivax_jax.district.future import REVERSION_DAYS
from vivax_jax.district.optimise import Optimum
from vivax_jax.district.places import Fits
from vivax_jax.io.assumptions import Assumption, Phrase, main, minor
from vivax_jax.io.results import Result
from vivax_jax.scenario import season

_OF_SHARE = "{share} of the cases are taken to be caught elsewhere, apart from their relapses."


def _value(fit: Settings, name: str, form: str = "percent") -> Phrase:
    """A number, or its prior's range."""
    if (ends := fit.get("ranges", {}).get(name)) is None:
        return Phrase(f"{{{name}:{form}}}", **{name: fit["assumptions"][name]})
    return Phrase(f"{{low:{form}}} to {{high:{form}}} (95% of the prior)", low=ends[0], high=ends[1])


def importation(fit: Settings) -> Assumption:
    rate, ends = fit["setting"]["imported_per_1000_per_year"], fit.get("ranges", {}).get("imported_share")
    remedy = "Count them in a column 'imported', or give --imported-share."
    if fit.get("counts_imported"):
        wording, remedy = "The imported cases are those that were counted as such.", ""
    elif rate:
        wording = "There are {rate:.3g} imported infections per 1,000 people a year."
    elif fit["assumptions"]["imported_share"] == 0:
        wording = "No case is taken to be caught elsewhere."
    elif ends is not None and np.allclose(ends, UNKNOWN_IMPORTED_SHARE):
        wording = "By default, " + _OF_SHARE
    else:
        wording = _OF_SHARE
    wording += " More importation means a lower R_c, and the chance of elimination leans on it."
    return main("Importation", wording, remedy, rate=rate, share=_value(fit, "imported_share"))


def _of_fit(fit: Settings, drawn: Sequence[str], arms: Sequence[policy.Arm] = ()) -> Iterator[Assumption]:
    setting, shares = setting_of(fit), {name: _value(fit, name) for name in ("treatment_coverage", "reported_fraction")}
    wording = (
        "Of clinical episodes, {treatment_coverage} are treated, before any change that is listed. Of those, "
        "{reported_fraction} are reported. These set the clinical cases and the prevalence behind the counts."
    )
    yield main("Treatment", wording, "Counts alone say little of them, and --surveys say more.", **shares)
    yield importation(fit)
    if setting.current_regimen.pathway == "none":
        wording = "Patients get {drug}, with no radical cure, before any change that is listed."
        yield main("Regimen", wording, "Give theirs with --current-regimen.", drug=drug_alone(setting))
    if setting.current_interventions:
        wording = (
            "The interventions of the current practice act with the model's own effects, which the counts cannot "
            "measure. The fitted mosquitoes are what is left once those effects are taken out."
        )
        yield main("History", wording)
    else:
        wording = "Care and reporting are taken to be constant, so any trend in the counts is put down to transmission."
        yield main("History", wording, "Give past changes and campaigns with --history.")
    if any(searches_of(each) for each in (setting.current_interventions, *(arm.interventions for arm in arms))):
        wording = (
            "All whom it finds are reported, though they are not clinical episodes, so it can raise the reported "
            "cases. R_c leaves it out, as it does drug campaigns."
        )
        yield main("Reactive detection", wording)
    records = of_policies({"drawn_efficacies": drawn, "drawn_parameters": []}, setting, arms)
    yield from (each for each in records if each.topic != "Earlier transmission")  # which is fitted here
    if fit["season"] is not None:
        wording = "It is taken as known, from mosquito breeding that is {breeding}."
        yield main("Season", wording, breeding=season.in_words(fit["season"]))
    wording = (
        "The strain is tropical. "
        * (not has_long_latency(setting))
        + "A brood relapses every {relapse_interval} days, and lasts {brood_lifetime} days. The "
        "rest of the biology is fixed."
    )
    remedy = "Give --strain, --relapse-interval and --brood-lifetime."
    yield minor("Biology", wording, remedy, **{name: _value(fit, name, ".4g") for name in BIOLOGY})
    wording = "The place is one mixed population, fitted by the mean field at resolution {resolution}."
    yield minor("Model", wording, resolution=fit["resolution"])


def of_future() -> list[Assumption]:
    wording = (
        "Mosquitoes keep their level of the last twelve months and the season that recent years share, and vary around "
        "those as they have before. A level above that of recent years falls back, with a time constant of {days:g} "
        "days. Importation stays at its rate of those months, unless a policy changes it, and the population stays "
        "fixed. Real places also have lasting trends, so after the first year the intervals of cases are too narrow."
    )
    return [main("Future", wording, days=REVERSION_DAYS)]


def _of_comparison(settings: Settings, months: Sequence[str]) -> Iterator[Assumption]:
    fit, is_replay = settings["fit"], "without" in settings
    wording = "Each is compared with {comparator}, draw by draw, from {first} to {last}."
    comparator = "the same past without those interventions" if is_replay else "the current practice"
    if is_replay:
        parts = [
            intervention_phrase(each, setting_of(fit), lambda course: course.name)
            for each in as_interventions("without", settings["without"])
        ]
        stated = (
            "It leaves out {parts}, and keeps the mosquitoes and imports. The answer rests on the model's effect "
            "sizes, and not on the counts, which the fit would have followed either way."
        )
        yield main("Replay", stated, parts=parts)
    yield main("Comparator", wording, comparator=comparator, first=months[0], last=months[-1])
    sources = ["what the fit leaves unknown"]
    if not is_replay:
        yield from of_future()
        sources.append("the mosquitoes to come")
    if settings["drawn_efficacies"]:
        sources.append("the trial's efficacies")
    if settings["method"] == "individual":
        sources.append("chance")
    wording = (
        "They are over {draws:,} draws, which vary by {sources}. They leave out the noise of reporting, and any error "
        "in the fixed effects of drugs and vector control."
    )
    yield main("Intervals", wording, draws=settings["draws"], sources=" and by ".join(sources))
    yield from _of_fit(fit, settings["drawn_efficacies"], () if is_replay else policy.from_records(settings))


def _of_places(places: Mapping[str, Iterable[Assumption]]) -> Iterator[Assumption]:
    found: dict[str, tuple[Assumption, list[str]]] = {}
    for place, records in places.items():
        for each in records:
            found.setdefault(each.sentence, (each, []))[1].append(place)
    for each, names in found.values():
        phrase = Phrase("In {places}: {stated}", places=names, stated=each.phrase)
        yield each if len(names) == len(places) else dataclasses.replace(each, phrase=phrase)
    if len(places) > 1:
        yield main("Places", "Each is fitted alone, and they do not infect one another.")


def _of_allocation(settings: Settings) -> Iterator[Assumption]:
    wording = (
        "Each place gets one package. The choice averts the most clinical episodes in all, on average over the draws, "
        "wherever they are. It weighs neither fairness between places, nor harm from drugs, nor elimination."
    )
    yield main("Choice", wording)
    if len(settings["places"]) > 1:
        wording = (
            "The places' futures are paired, to be alike in biology and in how bad they are, as neighbours' would be."
        )
        yield main("Totals", f"{wording} If their outbreaks are unrelated, the totals' intervals are too wide.")
    wording = "They are beyond those of the current practice, and hold only these prices: {unit_costs:,g}."
    wording += " Each facility also pays once for: {fixed_costs:,g}." if settings["fixed_costs"] else ""
    rate = "discounted by {discount_rate:percent} a year" if settings["discount_rate"] else "not discounted"
    yield main("Costs", f"{wording} They are {rate}.", **{name: settings[name] for name in Money._fields})
    yield from _of_places({place: _of_comparison(own, settings["period"]) for place, own in settings["places"].items()})


def listed(result: Result) -> list[Assumption]:
    settings = result.settings
    if isinstance(result, Fits):
        return list(_of_places({place: listed(result[place]) for place in result}))
    if isinstance(result, Allocation):
        return list(_of_allocation(settings))
    if isinstance(result, Comparison | Optimum):
        months = settings.get("period") or result.tree["monthly"].indexes["month"]
        return [*_of_comparison(settings, months), *of_prices(settings["unit_costs"])]
    fit = settings.get("fit", settings)
    records = list(_of_fit(fit, fit.get("drawn_efficacies", [])))
    if fit is settings:
        return records
    wording = (
        "Each forecast is of the {months} months after a cut, from the {window_years} years before it. Any history "
        "counts as known in advance, and the counts are the final ones, with no late reports."
    )
    cuts = main("Backtest", wording, months=settings["months"], window_years=settings["window_years"])
    return [cuts, *of_future(), *records]
