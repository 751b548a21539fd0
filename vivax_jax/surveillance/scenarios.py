"""What a projection's scenarios change, checked and as arrays."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from vivax_jax._checks import require_choice, require_one_number, require_probability
from vivax_jax.errors import InputError, at
from vivax_jax.inference import Posterior
from vivax_jax.observations.periods import day_of, label
from vivax_jax.scenario.coverage import require_coverage
from vivax_jax.scenario.regimens import CURRENT
from vivax_jax.surveillance.assumptions import checked, in_words

_KEYS = ("treated", "radical_cure", "vector_control", "local_transmission", "mass_treatment")
_OF_ROUNDS = ("dates", "coverage", "radical_cure")


class Scenario(NamedTuple):
    """By draw, except for the share of people who are given mass treatment at the start of each month."""

    treated: Float[np.ndarray, " draws"]
    radical_cure: Float[np.ndarray, " draws"]
    transmission: Float[np.ndarray, " draws"]  # as a multiple of what it would be
    mass_radical_cure: Float[np.ndarray, " draws"]
    mass_coverage: Float[np.ndarray, " months"]


def as_scenarios(
    given: Any, current: Scenario, edges: np.ndarray, radical_cure_fit: Posterior | None
) -> dict[str, tuple[Scenario, str]]:
    """Each scenario, and what it changes in words. The first is the current one."""
    given = {} if given is None else given
    if not isinstance(given, Mapping) or not all(isinstance(each, Mapping) for each in given.values()):
        raise InputError(f"scenarios must be like {{'tafenoquine': {{'radical_cure': 'tq_5'}}}}; got {given!r}.")
    if given.get(CURRENT):
        raise InputError(f"The scenario {CURRENT!r} is things as they are. Give yours another name.")
    found = {}
    for name, changes in {CURRENT: {}, **given}.items():
        with at(f"In the scenario {name!r}"):
            found[str(name)] = _scenario(changes, current, edges, radical_cure_fit)
    return found


def switches(given: Mapping[str, Mapping[str, Any]] | None) -> dict[str, str]:
    """The key of the regimen for each scenario that changes nothing else, so that a figure can give it that colour."""
    only = {str(name): changes.get("radical_cure") for name, changes in (given or {}).items() if len(changes) == 1}
    return {name: key for name, key in only.items() if isinstance(key, str)}


def _scenario(
    changes: Mapping[str, Any], current: Scenario, edges: np.ndarray, fit: Posterior | None
) -> tuple[Scenario, str]:
    def share(name: str, value: Any) -> tuple[np.ndarray, str]:
        found = checked(name, value, fit, in_fit=False)
        return np.resize(found.draws, len(current.treated)), in_words(name, found)

    scenario, words = current, []
    for key in changes:
        require_choice("Each change", key, _KEYS)
    for key, what in {
        "treated": "of episodes are cured at once",
        "radical_cure": "of those treated lose their hypnozoites",
    }.items():
        if key in changes:
            draws, text = share(key, changes[key])
            scenario = scenario._replace(**{key: draws})
            words.append(f"{text} {what}, against {np.median(getattr(current, key)):.0%} now")
    if "vector_control" in changes:
        require_one_number("vector_control", reduction := changes["vector_control"])
        require_probability("vector_control", reduction)
        scenario = scenario._replace(transmission=current.transmission * (1 - reduction))
        words.append(f"vector control cuts transmission by {reduction:.0%}, and does not wane")
    require_choice("local_transmission", changes.get("local_transmission", True), (True, False))
    if not changes.get("local_transmission", True):
        scenario = scenario._replace(transmission=0 * current.transmission)
        words.append("there is no local transmission, so only relapses and imported infections remain")
    if "mass_treatment" in changes:
        rounds = changes["mass_treatment"]
        if not isinstance(rounds, Mapping) or set(rounds) != set(_OF_ROUNDS):
            raise InputError("mass_treatment needs its dates, coverage and radical_cure, such as 2027-02, 0.7 and 0.6.")
        require_one_number("coverage", rounds["coverage"])
        require_coverage(rounds["coverage"])
        months, (cured, text) = _months_of(rounds["dates"], edges), share("radical_cure", rounds["radical_cure"])
        coverage = rounds["coverage"] * np.isin(np.arange(len(edges) - 1), months)
        scenario = scenario._replace(mass_radical_cure=cured, mass_coverage=coverage)
        words.append(
            f"mass treatment on {', '.join(label(edges[month], 'week') for month in months)} reaches "
            f"{rounds['coverage']:.0%} of people, chosen afresh each time, which is a best case. It clears their "
            f"blood, and {text} lose their hypnozoites"
        )
    return scenario, "; ".join(words) or "treatment, importation and control go on as at the end of the series"


def _months_of(dates: Any, edges: np.ndarray) -> list[int]:
    """The month of the projection in which each round falls."""
    months = []
    for date in dates if np.ndim(dates) else [dates]:
        if not edges[0] <= (day := day_of(date, "mass_treatment")) < edges[-1]:
            span = " to ".join(label(each, "week") for each in (edges[0], edges[-1] - 1))
            raise InputError(f"the round of {date} is outside the projection, which runs from {span}.")
        months.append(int(np.searchsorted(edges, day, "right")) - 1)
    if len(set(months)) < len(months) or not months:
        raise InputError("mass_treatment needs at least one round, and at most one in a month.")
    return sorted(months)
