"""Reduce replicates as they come, so that memory does not grow with their number."""

import numpy as np
from jaxtyping import Int

from vivax_jax.inference.draws import interval, sampling_interval
from vivax_jax.transmission.stochastic.counts import COMPARTMENTS

OUTCOMES = ("elimination", "interruption")
KEPT = 1024  # values of each series at each level of the sketch

_BLOOD_STAGE = COMPARTMENTS.index("blood_stage")
_INFECTED = [COMPARTMENTS.index(name) for name in ("liver_only", "exposed_mosquitoes", "infectious_mosquitoes")]
_DAYS_AT_ONCE = 32


class Sketch:
    """Quantiles of many series of counts (Munro and Paterson 1980). They are exact below 2 × `KEPT` values.

    Two sorted runs of equal weight are merged, and every other value is kept at twice the weight. After n values
    the rank of a quantile is off by at most log₂(n / KEPT) / (2 KEPT) of n.
    """

    def __init__(self) -> None:
        self._open: list[np.ndarray] = []
        self._filled = self._merges = 0
        self._runs: dict[int, np.ndarray] = {}  # by weight

    def add(self, counts: Int[np.ndarray, "days compartments replicates"]) -> None:
        while counts.shape[-1]:
            taken, counts = counts[..., : KEPT - self._filled], counts[..., KEPT - self._filled :]
            # A small part of a large array would keep all of it alive.
            self._open.append(taken if getattr(taken.base, "nbytes", np.inf) <= 4 * taken.nbytes else taken.copy())
            self._filled += taken.shape[-1]
            if self._filled == KEPT:
                self._close()

    def _close(self) -> None:
        run, weight = np.concatenate(self._open, axis=-1), 1
        self._open, self._filled = [], 0
        while weight in self._runs:
            other, self._merges = self._runs.pop(weight), self._merges + 1
            for day, pair in enumerate(zip(run, other, strict=True)):
                run[day] = np.sort(np.concatenate(pair, axis=1))[:, (self._merges + day) % 2 :: 2]
            weight *= 2
        self._runs[weight] = run

    def quantiles(self, levels: list[float]) -> Int[np.ndarray, "days compartments levels"]:
        """The least count that at least each of these shares of the replicates do not exceed."""
        runs = [*((1, part) for part in self._open), *self._runs.items()]
        weights = np.concatenate([np.full(run.shape[-1], weight) for weight, run in runs])
        ranks = np.ceil(np.round(np.multiply(levels, weights.sum()), 6)).astype(int)
        found = []
        for day in range(0, len(runs[0][1]), _DAYS_AT_ONCE):
            values = np.concatenate([run[day : day + _DAYS_AT_ONCE] for _, run in runs], axis=-1)
            if weights.max() == 1:
                values.sort()
                found.append(values[..., ranks - 1])
                continue
            order = np.argsort(values)
            places = (np.cumsum(weights[order], axis=-1)[..., None, :] < ranks[:, None]).sum(axis=-1)
            found.append(np.take_along_axis(values, np.take_along_axis(order, places, -1), -1))
        return np.concatenate(found)


class Tally:
    """All that a result needs. `clear` counts the replicates with no infection at all, and with none in the blood.

    `replicates` is the number for each draw, and `cut_short` counts those with a leap that was too long. `outcomes`
    says of each replicate whether it ended in elimination, and whether in interruption.
    """

    def __init__(self, draws: int, replicates: int, days: int, keep: bool) -> None:
        self.replicates, self.total, self.cut_short = replicates, draws * replicates, 0
        self.clear = np.zeros((2, draws, days), np.int32)
        self.outcomes = np.zeros((len(OUTCOMES), draws, replicates), bool)
        self.sums = np.zeros((days, len(COMPARTMENTS)))
        self.sketch = Sketch()
        self.kept = np.empty((draws, replicates, days, len(COMPARTMENTS)), np.int32) if keep else None

    @property
    def eliminated(self) -> int:
        """The replicates, of all draws, with no infection at the horizon."""
        return int(self.clear[0, :, -1].sum())

    def add(
        self, draw: int, first: int, counts: Int[np.ndarray, "days compartments replicates"], interrupted: np.ndarray
    ) -> None:
        no_blood_stage = counts[:, _BLOOD_STAGE] == 0
        eliminated = no_blood_stage & ~counts[:, _INFECTED].any(axis=1)
        self.clear[:, draw] += np.count_nonzero([eliminated, no_blood_stage], axis=-1)
        self.outcomes[:, draw, first : first + counts.shape[-1]] = eliminated[-1], interrupted
        self.sums += counts.sum(axis=-1)
        self.sketch.add(counts)
        if self.kept is not None:
            self.kept[draw, first : first + counts.shape[-1]] = counts.transpose(2, 0, 1)


def chance_columns(successes: Int[np.ndarray, "draws days"], replicates: int) -> dict[str, np.ndarray]:
    """The interval spans the middle 95% of the draws' own chances, and at least the pooled sampling interval."""
    draws, shares = len(successes), successes / replicates
    chance = shares.mean(axis=0)
    lower, upper = sampling_interval(successes.sum(axis=0), draws * replicates)
    _, least, most = interval(shares)
    variance = chance * (1 - chance) / replicates if draws == 1 else shares.var(axis=0, ddof=1) / draws
    return {
        "probability": chance,
        "lower": np.minimum(lower, least),
        "upper": np.maximum(upper, most),
        "standard_error": np.sqrt(variance),
    }
