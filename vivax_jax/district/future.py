"""A district from its fitted present on: its mosquitoes, its imports, and runs in which its people infect them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.community.courses import NEVER
from vivax_jax.community.mean_field.inputs import Schedule
from vivax_jax.community.mean_field.layout import Layout
from vivax_jax.community.mean_field.run import Drive
from vivax_jax.community.mean_field.start import Start
from vivax_jax.district.frame import NODES_PER_YEAR, Spans, nodes_between
from vivax_jax.district.past import Draw, Tables, run_freely
from vivax_jax.parallel.mapping import map_items, parcel_size

LARGEST_DEVIATION = 0.8  # an SD of the logarithm. A fitted past with more had too few cases to tell.
REVERSION_DAYS = 2 * DAYS_PER_YEAR
_MOST_PERSISTENCE = 0.95  # from one month to the next
_RECENT_YEARS = 6  # over which the season and the deviations are judged


def without(tables: Tables) -> Tables:
    """With every round put off for ever, so that the kernel is the same."""
    community, schedule = tables.constant
    each: Any = schedule
    never = Schedule(*(table._replace(day=np.full_like(table.day, NEVER)) for table in each))
    return tables._replace(constant=(community, never))


def freely(
    draws: Draw, starts: Start, drives: Drive, tables: Tables, layout: Layout, spans: Spans
) -> dict[str, Float[np.ndarray, "draws spans"]]:
    size = parcel_size(on_core=4, on_accelerator=256)
    return map_items(run_freely, (draws, starts, drives), (tables, layout, spans), size)


def _monthly(times: Any, values: Any, months: int) -> Float[np.ndarray, "draws months"]:
    """The means of the last so many months."""
    within = (np.arange(-6 * months, 0) + 0.5) * DAYS_PER_YEAR / NODES_PER_YEAR / 6
    return (
        np.array([np.interp(within, *each) for each in zip(times, values, strict=True)])
        .reshape(len(times), months, -1)
        .mean(axis=2)
    )


def _waves(days: np.ndarray) -> Float[np.ndarray, "days 4"]:
    return np.column_stack(
        [wave(2 * np.pi * order * days / DAYS_PER_YEAR) for order in (1, 2) for wave in (np.cos, np.sin)]
    )


def ahead(past: Drive, first_day: float, years: int, generators: Sequence[np.random.Generator]) -> Drive:
    """Each draw's mosquitoes and imports to come, given its past since the `first_day` of the counts.

    The logarithm of the mosquitoes keeps its season, and stays at its mean of the last twelve months. If that is above
    the mean of recent years it falls back to it, as outbreaks do. Around that it varies as widely, and for as long at a
    time, as it did in those years.
    """
    spacing = DAYS_PER_YEAR / NODES_PER_YEAR
    months = min(round(-first_day / spacing), _RECENT_YEARS * NODES_PER_YEAR)
    logs, days = _monthly(past.times, np.log(past.abundance), months), (np.arange(-months, 0) + 0.5) * spacing
    design = np.column_stack([np.ones(months), days, _waves(days)])
    season = np.linalg.lstsq(design, logs.T, rcond=None)[0][2:].T
    adjusted = logs - season @ _waves(days).T
    usual, latest = adjusted.mean(axis=1), adjusted[:, -NODES_PER_YEAR:].mean(axis=1)
    deviations = adjusted - usual[:, None]
    variance = (deviations**2).mean(axis=1) + 1e-12
    # The fitted past is smooth between knots, so how long a deviation lasts is judged from one quarter to the next.
    lasting = np.clip((deviations[:, 3:] * deviations[:, :-3]).mean(axis=1) / variance, 0.05, _MOST_PERSISTENCE**3) ** (
        1 / 3
    )
    spread = np.minimum(np.sqrt(variance), LARGEST_DEVIATION)

    nodes = nodes_between(0, years)
    noise = np.array([generator.standard_normal(len(nodes)) for generator in generators])
    paths = [0 * spread]
    for fresh in noise.T[1:]:
        paths.append(lasting * paths[-1] + spread * np.sqrt(1 - lasting**2) * fresh)
    level = latest[:, None] - np.maximum(latest - usual, 0)[:, None] * -np.expm1(-nodes / REVERSION_DAYS)
    importation = _monthly(past.times, past.importation, NODES_PER_YEAR).mean(axis=1, keepdims=True)
    abundance = np.exp(level + season @ _waves(nodes).T + np.transpose(paths))
    return Drive(*(np.array(each) for each in np.broadcast_arrays(nodes, importation, abundance)))
