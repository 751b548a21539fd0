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
REVERSION_DAYS = DAYS_PER_YEAR
_CARRIED = 0.5  # of the last two months' deviation, which few counts have yet shown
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


def _season(logs: Float[np.ndarray, "draws months"], days: np.ndarray) -> Float[np.ndarray, "draws 4"]:
    """The mean of each year's own `_waves`, shrunk as far as the years disagree, since outbreaks can mimic a season."""
    line = np.column_stack([np.ones(len(days)), days])
    slopes = np.linalg.lstsq(np.column_stack([line, _waves(days)]), logs.T, rcond=None)[0][1]
    by_year = (logs - slopes[:, None] * days).reshape(len(logs), -1, NODES_PER_YEAR)
    waves = (by_year @ _waves(days[:NODES_PER_YEAR]) * 2 / NODES_PER_YEAR).reshape(*by_year.shape[:2], 2, 2)
    mean, noise = waves.mean(axis=1), waves.var(axis=1, ddof=1).sum(axis=-1) / by_year.shape[1]
    kept = np.maximum(1 - noise / ((mean**2).sum(axis=-1) + 1e-12), 0)
    return (kept[..., None] * mean).reshape(len(logs), 4)


def ahead(past: Drive, first_day: float, years: int, generators: Sequence[np.random.Generator]) -> Drive:
    """Each draw's mosquitoes and imports to come, given its past since the `first_day` of the counts.

    The logarithm of the mosquitoes keeps its season, and stays at its mean of the last twelve months. If that is above
    the mean of recent years it falls back to it, as outbreaks do. Around that it varies as widely, and for as long at a
    time, as it did in those years.
    """
    months = NODES_PER_YEAR * int(np.clip((7 - first_day) // DAYS_PER_YEAR, 2, _RECENT_YEARS))
    days = (np.arange(-months, 0) + 0.5) * DAYS_PER_YEAR / NODES_PER_YEAR
    logs = _monthly(past.times, np.log(past.abundance), months)
    season = _season(logs, days)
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
    paths = [_CARRIED * (adjusted[:, -2:].mean(axis=1) - latest) + spread * noise[:, 0]]
    for fresh in noise.T[1:]:
        paths.append(lasting * paths[-1] + spread * np.sqrt(1 - lasting**2) * fresh)
    # A few years tell the mean to which it returns only roughly.
    error = spread * np.sqrt(np.minimum((1 + lasting) / (1 - lasting) / months, 1))
    drift = error * np.array([generator.standard_normal() for generator in generators]) - np.maximum(latest - usual, 0)
    level = latest[:, None] + drift[:, None] * -np.expm1(-nodes / REVERSION_DAYS)
    importation = _monthly(past.times, past.importation, NODES_PER_YEAR).mean(axis=1, keepdims=True)
    abundance = np.exp(level + season @ _waves(nodes).T + np.transpose(paths))
    return Drive(*(np.array(each) for each in np.broadcast_arrays(nodes, importation, abundance)))
