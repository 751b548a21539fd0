"""Choose among schedules by their simulated chance of success, with common random numbers."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool
from scipy import special

from vivax_jax.inference.draws import sampling_interval
from vivax_jax.transmission.parameters import Campaign, Setting
from vivax_jax.transmission.stochastic.leap import BATCH_REPLICATES
from vivax_jax.transmission.stochastic.simulate import outcomes_of
from vivax_jax.transmission.stochastic.tally import OUTCOMES

_SIGNIFICANCE = 0.05
_REPLICATES = 1024


def aim_of(setting: Setting) -> str:
    """Where infections are imported, elimination does not last and is a matter of luck on the last day."""
    return "interruption" if np.any(setting.imported_per_1000_per_year) else "elimination"


def usual_replicates(draws: int) -> int:
    """For each draw, in whole batches, so that there are about a thousand in all."""
    return max(_REPLICATES // draws // BATCH_REPLICATES, 1) * BATCH_REPLICATES


def whole_fraction(step: float) -> float:
    """The longest step of a simulation that is no longer than this."""
    return 1 / math.ceil(1 / step - 1e-9)


def fresh_seed(seed: int) -> int:
    """For replicates that played no part in the choice, and so do not flatter the winner."""
    return int(np.random.default_rng([seed, 1]).integers(2**32))


def p_of_difference(first: Bool[np.ndarray, " runs"], second: Bool[np.ndarray, " runs"]) -> float:
    """McNemar's exact test, in which only the runs that end differently count."""
    only_first, only_second = np.count_nonzero(first & ~second), np.count_nonzero(second & ~first)
    return float(min(2 * special.bdtr(min(only_first, only_second), only_first + only_second, 0.5), 1))


def ranked(setting: Setting, campaigns: Sequence[Campaign], **options: Any) -> pd.DataFrame:
    """Each campaign's chance, indexed by its position and with the best first. On a tie the earlier leads."""
    aim = OUTCOMES.index(aim_of(setting))
    successes = np.stack([outcomes_of(setting, campaign, **options)[aim].ravel() for campaign in campaigns])
    counts, runs = successes.sum(axis=1), successes.shape[1]
    order, (lower, upper) = np.argsort(-counts, kind="stable"), sampling_interval(counts, runs)
    p_values = np.array([p_of_difference(successes[order[0]], each) for each in successes])
    columns = {"probability": counts / runs, "lower": lower, "upper": upper, "p_value": p_values}
    return pd.DataFrame(columns | {"like_the_best": p_values >= _SIGNIFICANCE}).loc[order]
