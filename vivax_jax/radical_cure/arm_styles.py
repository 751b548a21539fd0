"""The label, colour and line of each arm of a trial."""

from collections.abc import Iterable, Mapping
from typing import Any

from vivax_jax.scenario.appearance import regimen_label, regimen_styles
from vivax_jax.scenario.regimens import NO_DRUG, Regimen

_LINES = ("-", "--", ":", "-.", (0, (6, 1.5, 1, 1.5, 1, 1.5)), (0, (9, 2)))


def arm_label(course: Regimen | str, drug: str) -> str:
    return f"{drug} alone" if getattr(course, "name", course) == NO_DRUG else f"{drug} + {regimen_label(course)}"


def arm_styles(
    arms: Iterable[tuple[str, str]], courses: Mapping[str, Regimen] | None = None
) -> dict[tuple[str, str], dict[str, Any]]:
    """For each regimen and blood-stage drug, the regimen's colour and the drug's line. Untreated arms come first."""
    arms, courses = list(arms), courses or {}
    untreated = [NO_DRUG, *(name for name, course in courses.items() if course.pathway == "none")]
    looks = regimen_styles([name for name, _ in arms], untreated)
    drugs = list(dict.fromkeys(drug for _, drug in arms))
    styles: dict[tuple[str, str], dict[str, Any]] = {}
    for name, drug in sorted(arms, key=lambda arm: (arm[0] not in untreated, list(looks).index(arm[0]))):
        colour, at = looks[name]["color"], drugs.index(drug) % len(_LINES)
        taken = [each["linestyle"] for each in styles.values() if each["color"] == colour]
        line = next((each for each in _LINES[at:] + _LINES[:at] if each not in taken), _LINES[at])
        styles[name, drug] = {"color": colour, "linestyle": line}
    return styles
