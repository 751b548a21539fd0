"""A result's main assumptions, as words, columns and captions.

All come from its saved `settings`, so a file from an earlier release says what it was run with too.
"""

import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from vivax_jax.inference.draws import interval
from vivax_jax.transmission.rates import ANGULAR_FREQUENCY

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PRINT_WIDTH = 100
_CAPTION_LETTERS_PER_INCH = 16


def with_interval(values: Any, form: str = ".3g") -> str:
    """One number, or the median of draws with the range that holds 95% of them."""
    middle, low, high = (f"{each:{form}}" for each in interval(values, axis=None))
    return middle if low == high else f"{middle} ({low} to {high})"


def _treatment(settings: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """Who gets what, for each draw. A `Timing` keeps its campaign's fields among its own."""
    setting, campaign = settings["setting"], settings.get("campaign", settings)
    unreached, blood_only = (np.asarray(setting[f"{name}_fraction"] or 0.0) for name in ("unreached", "blood_only"))
    values = {
        "reached_fraction": 1 - unreached,
        "radical_cure_fraction": np.maximum(1 - unreached - blood_only, 0),
        "blood_efficacy": np.asarray(campaign["blood_efficacy"]),
        "liver_efficacy": np.asarray(campaign["liver_efficacy"]),
    }
    return {name: value * bool(campaign["days"]) for name, value in values.items()}


def columns(settings: Mapping[str, Any]) -> dict[str, float]:
    """The shares of all people who are reached and who get radical cure, and the efficacies, as means over draws."""
    return {name: float(np.mean(values)) for name, values in _treatment(settings).items()}


def statements(settings: Mapping[str, Any]) -> dict[str, str]:
    """The main assumptions in words, by topic."""
    setting, days = settings["setting"], settings.get("campaign", settings)["days"]
    simulated, given = "replicates" in settings, _treatment(settings)
    people = with_interval(setting["population"], ",.0f")
    size = f"{people} people" if simulated else "of any size (the model is deterministic)"
    swing = np.exp(2 * np.multiply(setting["mosquito_death_rate"], setting["seasonal_amplitude"]) / ANGULAR_FREQUENCY)
    fold = with_interval(swing, ".1f" if np.max(swing) < 100 else ",.0f")
    seasons = f"varying {fold}-fold over the year" if np.any(swing > 1) else "with no seasons"
    births = {
        "regulated": " Their numbers are regulated.",
        "branching": " Their numbers are branching: they drift by chance, and can die out.",
    }
    stated = {
        "Population": f"{size}, all bitten alike, with no imported infection, immunity or routine treatment.",
        "Mosquitoes": f"{with_interval(setting['mosquitoes_per_person'])} a person on day 0, {seasons}."
        + births[setting["mosquito_births"]] * simulated,
    }
    if not days:
        return stated | {"Campaign": "none.", "Period": f"{settings['horizon']:g} days."}
    reached, cured = (with_interval(given[name], ".1%") for name in ("reached_fraction", "radical_cure_fraction"))
    reach = (
        f"the same {reached} of people take the blood-stage drug in every round, and {cured} of all people also get "
        "radical cure."
    )
    if np.all(given["radical_cure_fraction"] == 1):
        reach = (
            "a best case. Everyone takes both drugs in every round, even infants, pregnant women and people with G6PD "
            "deficiency. Give an unreached fraction and a blood-only fraction for a real campaign."
        )
    elif np.all(given["reached_fraction"] == 1):
        reach += " No real campaign reaches everyone."
    unit = "a person's blood-stage infections" if setting["blood_clearance"] == "per_person" else "each blood infection"
    blood, liver = with_interval(given["blood_efficacy"]), with_interval(given["liver_efficacy"])
    return stated | {
        "Reach": reach,
        "Efficacy": f"a round clears {unit} with chance {blood} ({setting['blood_clearance']}), "
        f"and radical cure kills each hypnozoite with chance {liver}.",
        # An efficacy arrives as bare numbers, so this must hold whether or not they came from a fit.
        "Adherence": "everyone who takes a course completes it, unless the efficacies allow for missed doses. An "
        "efficacy from a fit assumes full adherence unless it was given a lower one.",
        "Period": f"the {settings['horizon']:g} days from the first round, on day {round(days[0], 1):g}. The campaign "
        f"has {len(days)} round{'s' * (len(days) > 1)}.",
    }


def table(settings: Mapping[str, Any]) -> pd.DataFrame:
    return pd.Series(statements(settings), name="assumption").rename_axis("topic").to_frame()


def paragraphs(stated: Mapping[str, str]) -> str:
    lines = (f"{topic}: {words}" for topic, words in stated.items())
    return "\n".join(textwrap.fill(line, _PRINT_WIDTH, subsequent_indent="  ") for line in lines)


def add_caption(figure: "Figure", settings: Mapping[str, Any], doubts: Sequence[str] = ()) -> None:
    """Under the figure, so that it still says what it assumes when it is pasted elsewhere."""
    stated = " ".join(f"{topic}: {words}" for topic, words in statements(settings).items())
    width = int(_CAPTION_LETTERS_PER_INCH * figure.get_figwidth())
    lines = (textwrap.fill(text, width) for text in (stated, *(f"Warning: {doubt}" for doubt in doubts)))
    figure.supxlabel("\n".join(lines), x=0.01, ha="left", fontsize=8)
