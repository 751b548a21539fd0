"""What a fit of radical cure assumes, and what a comparison of regimens does."""

from collections.abc import Iterator, Mapping
from typing import Any

from vivax_jax.inference import Posterior
from vivax_jax.io.assumptions import Assumption, main, minor
from vivax_jax.io.genetics import PRIOR, about_the_prior
from vivax_jax.io.results import Result
from vivax_jax.radical_cure.incidence import yearly_rates
from vivax_jax.radical_cure.parameters import Parameters
from vivax_jax.radical_cure.regimens import regimens
from vivax_jax.scenario.population import Population

_MECHANISMS = {"all_or_nothing": "all-or-nothing", "leaky": "leaky"}


def _stated(settings: Mapping[str, Any]) -> Iterator[Assumption]:
    """What the user, or the paper, fixed or gave a prior. None of it shows in a summary."""
    for name, value in settings["fixed_efficacies"].items():
        yield main("Efficacy", "The efficacy of {regimen} is fixed at {value:g}.", regimen=name, value=value)
    for name, shapes in settings["efficacy_priors"].items():
        yield main("Efficacy", "The efficacy of {regimen} has a Beta({shapes:g}) prior.", regimen=name, shapes=shapes)
    for name, value in settings.get("fixed_rates", {}).items():
        yield main("Rates", "{name} is fixed at {value:g}.", name=name, value=value)
    if priors := settings.get("rate_priors", {}):
        yield main("Rates", "The fit leans on the priors that you gave for {names}.", names=list(priors))
    for name, prior in priors.items():
        unit = ", per day," if "rate" in name else ""
        yield minor("Priors", "{name}" + unit + " has the prior {prior}.", name=name, prior=prior)


def _of_data(settings: Mapping[str, Any]) -> Iterator[Assumption]:
    if genetics := settings.get("genetics"):
        yield main(
            "Genetics",
            "They are used for {used:,} first recurrences. Unused: {later_episodes:,} later recurrences, and "
            "{during_prophylaxis:,} during prophylaxis. {prior}",
            **genetics,
            prior=about_the_prior(settings.get(PRIOR, "")),
        )
    if len(settings["steps"]) > 1:
        wording = "Each of the {steps} steps of the fit takes earlier medians as exact."
        yield main(
            "Steps", wording, "Give --joint (joint=True) to carry their uncertainty.", steps=len(settings["steps"])
        )
        for number, step in enumerate(settings["steps"], 1):
            wording = "Step {number} fits {regimens} to {sites}."
            yield minor(
                "Order of the steps", wording, number=number, regimens=step["regimens"] or "rates", sites=step["sites"]
            )
    if (counts := settings["exclusions"])["patients_kept"] < counts["patients"]:
        yield main(
            "Patients",
            "Kept {patients_kept:,} of {patients:,} patients. Left out during prophylaxis: {events_before_last_day:,} "
            "recurrences before its last day, {events_on_last_day:,} on it, and {censored:,} censored patients.",
            **counts,
        )


def _of_doses(settings: Mapping[str, Any]) -> Iterator[Assumption]:
    if priors := settings.get("dose_priors"):
        wording = "The efficacy of {drug} follows a Hill curve in mg/kg, which rises to "
        wording += "an estimated limit. " if "highest_efficacy" in priors else "100%. "
        wording += "An arm's patients all have its one dose, and weight acts only through the dose."
        yield main("Doses", wording, drug=settings["drug"])
        for name, prior in priors.items():
            yield minor("Priors", "{name} has the prior {prior}.", name=name, prior=prior)


def listed(result: Result) -> list[Assumption]:
    settings = result.settings
    days = settings["prophylaxis_days"] | {each["name"]: each["protection_days"] for each in settings["regimens"]}
    return [
        main(
            "Model",
            "Radical cure is {mechanism}, primaquine fails in the {poor_metaboliser_fraction:percent} who are poor "
            "metabolisers, and hypnozoites are carried for {carriage_days:.4g} days on average.",
            mechanism=_MECHANISMS[settings["mechanism"]],
            poor_metaboliser_fraction=settings["poor_metaboliser_fraction"],
            carriage_days=settings["carriage_days"],
        ),
        main("Days of prophylaxis", "{days:g}.", days={name: value for name, value in days.items() if value}),
        *_stated(settings),
        *_of_doses(settings),
        *_of_data(settings),
    ]


def of_comparison(parameters: Parameters, prophylaxis_days: float) -> list[Assumption]:
    relapses, infections = yearly_rates(parameters).values()
    return [
        main(
            "Compared patients",
            "Every patient starts with hypnozoites. Relapses come at {relapses_per_year:.3g} a year while they are "
            "carried ({carriage_days:g} days on average), and new infections at {infections_per_year:.3g} a year, "
            "which treatment does not lower.",
            relapses_per_year=relapses,
            infections_per_year=infections,
            carriage_days=float(parameters.carriage_days),
        ),
        minor(
            "Compared drugs",
            "The blood-stage drug protects for {prophylaxis_days:g} days. Radical cure is {mechanism}, and primaquine "
            "fails in the {poor_metaboliser_fraction:percent} who are poor metabolisers.",
            prophylaxis_days=float(prophylaxis_days),
            mechanism=_MECHANISMS[parameters.mechanism],
            poor_metaboliser_fraction=float(parameters.poor_metaboliser_fraction),
        ),
        main(
            "Routine care",
            "In a trial all take the whole course. Under operational conditions only the eligible get it (by age, "
            "pregnancy and G6PD activity, with {g6pd_deficiency:percent} of males deficient), others get its fallback "
            "if they may, and only the adherent benefit.",
            g6pd_deficiency=float(Population().g6pd_deficiency),
        ),
    ]


def of_efficacies(posterior: Posterior) -> Assumption:
    """Say where the efficacies come from, when the regimens of a fit are compared."""
    published = regimens()
    drugs = {name: course for name, course in regimens(posterior).items() if course.pathway != "none"}
    own = [
        name for name, course in drugs.items() if name not in published or course.efficacy != published[name].efficacy
    ]
    wording = "No efficacy here comes from this fit: all are the published ones."
    if own:
        wording = "The efficacies of {own} are this fit's medians or fixed values; the others are published."
        if posterior.diagnostics()["warnings"]:
            wording += " This fit is doubtful, and so are those rows."
    if posterior.settings["mechanism"] == "leaky":
        wording += " The published ones were estimated as all-or-nothing, and understate a leaky effect."
    if "pq" in posterior.tree["posterior"].coords.get("regimen", ()):
        wording += " The estimate for pq is not used, since its dose is unknown. Name it in a regimen column."
    wording += " The table has no intervals, and magic_bullet is an ideal drug that does not exist."
    return main("Compared efficacies", wording, own=own)
