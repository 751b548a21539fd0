"""What the design of a trial assumes."""

from collections.abc import Mapping
from typing import Any

from vivax_jax.io.assumptions import Assumption, Phrase, from_words, main, minor
from vivax_jax.io.results import Tables

_TRUTHS = {
    "radical_cure": "relapses come at {relapses_per_year:.3g} a year in carriers, and new infections at "
    "{infections_per_year:.3g}. {drug} protects for {prophylaxis_days:g} days.",
    "washout": "{drug} protects for a median of {prophylaxis_days:.3g} days, the median patient starts at "
    "{relapses_per_year:.3g} relapses a year, and there are {infections_per_year:.3g} new infections a year.",
}
_SOURCES = {
    "stated": "",
    "fit": " from the fit",
    "beside_fit": " (taken as certain, not from the fit)",
    "certain": " (taken as certain)",
}


def _truth(truth: Mapping[str, Any]) -> Assumption:
    wording = "In the PvRM" if truth["model"] == "radical_cure" else "In a washout model"
    wording += " at {site}, " if truth["site"] else ", "
    wording += _TRUTHS[truth["model"]] + f" Radical cure is {'leaky' if truth['leaky'] else 'all-or-nothing'}."
    drug = "The blood-stage drug" if truth["model"] == "radical_cure" else "the blood-stage drug"
    return main("truth", wording, **{**truth, "drug": f"{drug} ({truth['drug']})" if truth["drug"] else drug})


def _arm(role: str, arm: Mapping[str, Any]) -> Assumption:
    if arm["efficacy"] is None:
        return minor(role, "{regimen}, which is the blood-stage drug alone.", **arm)
    wording = "{regimen}, with an efficacy of {efficacy:.1%}" + _SOURCES[arm["source"]]
    if arm["poor_metaboliser_fraction"] is not None:
        wording += ", failing in the {poor_metaboliser_fraction:.0%} who are poor metabolisers"
    if arm["protection_days"]:
        wording += ", and {protection_days:g} days of protection"
    return main(role, f"{wording}.", **arm)


def _test(settings: Mapping[str, Any]) -> Assumption:
    alpha, margin = settings["alpha"], settings["margin"]
    if margin is not None:
        return main(
            "test",
            "Non-inferiority: the upper one-sided {level:g}% limit of the treatment's excess risk of a recurrence is "
            "below {margin:g} percentage points.",
            level=100 - 50 * alpha,
            margin=100 * margin,
        )
    test = "The log-rank test of times to first recurrence"
    if settings["test"] == "proportions":
        test = (
            f"A z test of the {'Kaplan-Meier ' if any(settings['loss']) else ''}risks of a recurrence by the last day"
        )
    return main("test", test + ", two-sided at {alpha:percent}.", alpha=alpha)


def _patients(settings: Mapping[str, Any]) -> Assumption:
    wording = "Everyone is eligible and adherent, and a recurrence is found on its day. "
    wording += "Lost to follow-up, at random: {lost}." if any(settings["loss"]) else "Nobody is lost to follow-up."
    if settings["allocation"] != 1:
        wording += " There are {allocation:g} on the treatment for each control."
    losses = zip(settings["loss"], settings["days"], strict=True)
    lost = [Phrase("{share:percent} by day {day}", share=share, day=day) for share, day in losses]
    return main("patients", wording, lost=lost, allocation=settings["allocation"])


def from_settings(settings: Mapping[str, Any]) -> list[Assumption]:
    trials = "{replicates:,} are simulated for each design. "
    if settings["assurance"]:
        trials += "Each takes its own draw of the fit, so the power is an assurance, and other figures are medians."
    else:
        trials += "The truth is taken as certain."
    return [
        _truth(settings["truth"]),
        *map(_arm, ("control", "treatment"), settings["arms"]),
        _test(settings),
        _patients(settings),
        minor("trials", trials, replicates=settings["replicates"]),
    ]


def listed(result: Tables) -> list[Assumption]:
    if "truth" not in result.settings:  # an earlier release saved only the sentences
        return from_words(result.table("assumptions")["assumption"].to_dict())
    return from_settings(result.settings)
