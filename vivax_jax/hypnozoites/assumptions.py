"""What the plan of a chloroquine campaign assumes."""

from collections.abc import Mapping
from typing import Any

from vivax_jax.hypnozoites.exposure import top_bite_share
from vivax_jax.io.assumptions import Assumption, main, minor
from vivax_jax.io.results import Result


def _campaign(settings: Mapping[str, Any]) -> Assumption:
    protection = "Rounds follow without a gap, and each clears and blocks every blood infection for {days:g} days."
    if settings.get("coverage", 1) == 1:
        return main(
            "Campaign",
            f"This is a best case. Everyone takes every round, and no new infection or carrier arrives. {protection}",
            days=settings["round_days"],
        )
    return main(
        "Campaign",
        "Each round reaches {coverage:percent} of people, with a correlation of {correlation:g} between rounds. "
        f"{protection} No new infection is counted, although a relapse in someone who has missed the round can "
        "restart transmission.",
        coverage=settings["coverage"],
        correlation=settings["correlation"],
        days=settings["round_days"],
    )


def _exposure(shape: float | None) -> Assumption:
    if shape is None:
        return minor("Exposure", "The bite rate is the same for everyone.")
    wording = "The fifth of people who are bitten most get {top_share:.0%} of the bites (exposure shape {shape:g})."
    return minor("Exposure", wording, shape=shape, top_share=float(top_bite_share(shape)))


def _parasite(settings: Mapping[str, Any]) -> Assumption:
    wording = "Dormancy lasts {dormancy_days:.0f} days on average, and a bite leaves {per_bite:.3g} hypnozoites, in "
    wording += "geometric batches." if settings["batch_shape"] is None else "batches of shape {batch_shape:.3g}."
    if settings["draws"]:
        wording += (
            " These are medians of a fit's {draws:,} draws. The force of infection and its spread are not fitted."
        )
    return main(
        "Parasite",
        wording,
        dormancy_days=1 / settings["activation_rate"],
        per_bite=settings["hypnozoites_per_bite"],
        batch_shape=settings["batch_shape"],
        draws=settings["draws"],
    )


def from_settings(settings: Mapping[str, Any]) -> list[Assumption]:
    return [
        main(
            "Population",
            "There are {people:,} people. The force of infection (not the EIR) is {bites_per_year:g} a person a year.",
            people=settings["people"],
            bites_per_year=settings["bites_per_year"],
        ),
        _exposure(settings["exposure_shape"]),
        _parasite(settings),
        _campaign(settings),
        minor("Untreated", "With no campaign, bites go on as before, so the reservoir stays at its first level."),
    ]


def listed(result: Result) -> list[Assumption]:
    return from_settings(result.settings)
