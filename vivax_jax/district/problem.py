"""From a district's records and assumptions to what the sampler needs."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
import numpyro.distributions as dist
from numpyro.distributions import Distribution
from scipy.interpolate import PchipInterpolator

from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.district.assumed import typical
from vivax_jax.district.emulator import RELAPSES_PER_CASE, Windows, fading, waking_lags
from vivax_jax.district.frame import Spans
from vivax_jax.district.future import freely, without
from vivax_jax.district.model import Efficacies, Problem
from vivax_jax.district.past import ASSUMED, District, Draw
from vivax_jax.district.runs import pasts
from vivax_jax.district.shapes import shapes_of
from vivax_jax.inference.priors import Priors
from vivax_jax.scenario.season import Season

_EIRS = np.geomspace(1e-3, 30, 16)
_SEASON_LAG, _DRIEST = 30, 0.02  # the days from a mosquito's emergence to a case, and a floor on the season
_SUDDEN = 365.0  # days. The effect of the history is known in advance only as far as it is more sudden than this.


def _repeated(draw: Draw, count: int) -> Draw:
    return jax.tree.map(lambda each: np.repeat(np.asarray(each, float)[None], count, axis=0), draw)


def _eir_table(draw: Draw, district: District) -> np.ndarray:
    """It only centres the prior of the past's EIR, so it is worked out for typical values of what is assumed."""
    first = np.concatenate(
        [each.susceptibility[:, 0] for each in pasts(_repeated(draw, len(_EIRS))._replace(past_eir=_EIRS), district)]
    )
    per_bite = district.tables.constant[0].numbers.infection_probability_per_bite
    episodes = np.maximum.accumulate(np.log(_EIRS * per_bite * first / DAYS_PER_YEAR + 1e-300)) + 1e-6 * np.arange(
        len(_EIRS)
    )
    # Finely, or its corners would slow the sampler.
    logs = np.log(np.geomspace(_EIRS[0], _EIRS[-1], 400))
    table = np.stack([PchipInterpolator(np.log(_EIRS), episodes)(logs), logs])
    return np.column_stack([table[:, 0] - 40, table])


def _sudden_effects(draw: Draw, district: District) -> np.ndarray:
    """The logarithm of the factor by which the history changes the cases from local bites, less its slow part.

    A campaign makes a sudden fall, which a smooth trend could not follow.
    """
    nodes = district.frame.nodes
    if not any((table.day < 0).any() for table in district.tables.constant[1]):
        return np.zeros(len(nodes))
    bare, draws = district._replace(tables=without(district.tables)), _repeated(draw, 1)
    (past,), half = pasts(draws, bare), (nodes[1] - nodes[0]) / 2
    spans = Spans(np.maximum(nodes - half, nodes[0]), np.minimum(nodes + half, 0))
    with_history, alone = (
        freely(draws, past.first, past.drive, each.tables, district.layout, spans) for each in (district, bare)
    )
    effect = np.log((with_history["local_episodes"][0] + 1e-30) / (alone["local_episodes"][0] + 1e-30))
    return effect - fading(_SUDDEN, len(nodes)) @ effect


def _later_coverage(district: District) -> np.ndarray:
    changes = district.tables.constant[1].changes
    given = np.flatnonzero(changes.treatment_coverage >= 0)
    given = given[np.argsort(changes.day[given], kind="stable")]
    return np.append(0, changes.treatment_coverage[given])[np.searchsorted(changes.day[given], district.frame.nodes)]


def problem_of(
    district: District,
    values: Mapping[str, Any],
    efficacies: Efficacies,
    season: Season | None,
    day_0: int,
    *,
    is_yearly: bool,
) -> tuple[Problem, dict[str, np.ndarray]]:
    """With values to start from. `day_0` is the present as a day of the year."""
    frame, usual = district.frame, {name: typical(value) for name, value in values.items()}
    scores, incidence = np.zeros(len(district.tables.by_efficacy)), frame.usual_incidence()
    share = None if frame.counts.classified.any() else usual["imported_share"]
    guess = Draw(
        **{name: usual[name] for name in ASSUMED},
        efficacies=efficacies.quantiles[: len(scores), efficacies.quantiles.shape[1] // 2],
        past_eir=1.0,
        local_cases=incidence / (1 + RELAPSES_PER_CASE),
        imported_cases=incidence
        * (frame.counts.imported.sum() / frame.counts.classified.sum() if share is None else share),
    )
    table = _eir_table(guess, district)
    episodes = guess.local_cases[0] / (guess.reported_fraction * guess.treatment_coverage)
    known = _sudden_effects(guess._replace(past_eir=np.exp(np.interp(np.log(episodes), *table))), district)
    if season is not None:
        known = known + np.log(np.maximum(season.level(day_0 + frame.nodes - _SEASON_LAG), _DRIEST))
    numbers, lags = district.tables.constant[0].numbers, None
    if district.layout.has_long_latency:
        lags = waking_lags(numbers.long_latency_share, numbers.long_latency, numbers.long_latency_sd)
    shapes, start = shapes_of(
        frame, known, _later_coverage(district), lags, share, fits_season=season is None, is_yearly=is_yearly
    )
    priors = Priors({name: value for name, value in values.items() if isinstance(value, Distribution)})
    fixed: dict[str, Any] = {name: np.float64(value) for name, value in values.items() if name not in priors}
    if len(scores):
        priors["efficacy_scores"] = dist.Normal(scores, 1)
    else:
        fixed["efficacy_scores"] = scores
    start |= {name: (usual | {"efficacy_scores": scores})[name] for name in priors}
    problem = Problem(
        frame, numbers.importation_rate, shapes, Windows.of(frame), priors, fixed, efficacies, table, district
    )
    return problem, {name: np.asarray(each, float) for name, each in start.items()}
