"""What a fit reports, at each of its draws: by period, by year, and as the start of a projection."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.io.calendars import month_of, month_starts
from vivax_jax.observations.periods import YEAR
from vivax_jax.parallel.mapping import map_items
from vivax_jax.surveillance import equations
from vivax_jax.surveillance.layout import overlaps
from vivax_jax.surveillance.model import Problem, course, expected_cases, imported_share

LATEST = "latest"
SHARES = ("relapse_share", "local_share", "imported_share")
YEARLY = ("r_c", "force_of_infection_per_year", *SHARES, "prevalence", "carrier_share", "imported_per_1000_per_year")
_SLACK_DAYS = 4  # weeks do not start on the first of a month
_BLOCK = 50


class Courses(NamedTuple):
    """Arrays of draws by periods, and each draw's state at the end of the series."""

    by_name: dict[str, Float[np.ndarray, "draws periods"]]
    last_state: Float[np.ndarray, "draws 3"]


def _at_draws(sampled: Mapping[str, Array], shared: tuple[Problem, Any]) -> tuple[dict[str, Array], Array]:
    problem, last = shared

    def at(values: Mapping[str, Array]) -> tuple[dict[str, Array], Array]:
        found = course(values, problem)
        prevalence = equations.prevalence(found.states)
        transmission_rate = found.local_force / prevalence
        by_name = {
            "expected_cases": expected_cases(found, problem.layout),
            "r_c": equations.reproduction_number(transmission_rate, found.rates),
            "force_of_infection_per_year": DAYS_PER_YEAR * (found.local_force + found.imported_force),
            "relapse_share": found.relapses / found.episodes,
            "local_share": found.local_force * (1 - prevalence) / found.episodes,
            "imported_share": imported_share(found),
            "prevalence": prevalence,
            "carrier_share": equations.carriers(found.states),
            "imported_per_1000_per_year": 1000 * DAYS_PER_YEAR * found.imported_force,
            "transmission_rate": transmission_rate,
        }
        return by_name, jnp.take(found.last_states, last, axis=1)

    return jax.vmap(at)(sampled)


def courses(values: Mapping[str, np.ndarray], problem: Problem, own: slice) -> Courses:
    """`values` are by chain and draw. Only the series' `own` periods are kept."""
    flat = {name: np.concatenate(each) for name, each in values.items()}
    count = len(flat["level"])
    blocks = {name: np.resize(each, (-(-count // _BLOCK), _BLOCK, *each.shape[1:])) for name, each in flat.items()}
    found = map_items(_at_draws, blocks, (problem, own.stop - 1), 4)
    by_name, last_state = jax.tree.map(lambda each: each.reshape(-1, each.shape[-1])[:count], found)
    return Courses({name: each[:, own] for name, each in by_name.items()}, last_state)


def year_spans(edges: np.ndarray, first_month: int) -> dict[str, tuple[float, float]]:
    """Each whole year, by the calendar year in which it starts. Part of a year would confuse season with trend."""
    years = np.arange(month_of(edges[0]) // 12 - 1, month_of(edges[-1]) // 12 + 1)
    starts, ends = (month_starts(12 * (years + later) + first_month) for later in (0, 1))
    whole = (starts >= edges[0] - _SLACK_DAYS) & (ends <= edges[-1] + _SLACK_DAYS)
    spans = {
        str(1970 + year): (start, end)
        for year, start, end in zip(years[whole], starts[whole], ends[whole], strict=True)
    }
    return spans | ({LATEST: (edges[-1] - round(YEAR), edges[-1])} if ends[whole][-1] < edges[-1] - _SLACK_DAYS else {})


def limits(spans: Mapping[str, tuple[float, float]]) -> tuple[list[float], list[float]]:
    return [start for start, _ in spans.values()], [end for _, end in spans.values()]


def by_year(found: Courses, edges: np.ndarray, spans: Mapping[str, tuple[float, float]]) -> dict[str, np.ndarray]:
    """Draws by years. A share is of the year's cases, and anything else is a mean over its days."""
    days, cases = overlaps(*limits(spans), edges), found.by_name["expected_cases"] / np.diff(edges)
    return {
        name: (found.by_name[name] * cases) @ days.T / (cases @ days.T)
        if name in SHARES
        else found.by_name[name] @ days.T / days.sum(axis=1)
        for name in YEARLY
    }
