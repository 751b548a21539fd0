"""The search for a policy's best days and coverages: a scan of the calendar, and then descent along the gradient."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import optax
from tqdm.auto import tqdm

from vivax_jax.district.freedom import Choice, within_limit
from vivax_jax.district.schedules import CASES, Schedules
from vivax_jax.errors import InputError

STEPS = 20
_DRAWS_PER_STEP = 2
_FIRST_STEP = Choice(days=20.0, coverage=0.25)  # type: ignore[arg-type]
_HEATS = ((1, 8), (4, 3), (8, 1))  # of a scan: the draws that each has, and the candidates that go on from it
_MOST_CANDIDATES = 120  # in all the scans of single rounds
_MOST_CORRECTIONS = 8


class Limit(NamedTuple):
    """On the mean of an outcome, beyond that of the current practice."""

    name: str
    outcome: int
    most: float
    maximum_coverage: float


def in_proportion(cases: np.ndarray, count: int) -> np.ndarray:
    """Positions spread evenly over the cases, and not over the draws, since a few draws may have most of them."""
    order = np.argsort(cases)
    return order[np.searchsorted(np.cumsum(cases[order]), (np.arange(count) + 0.5) / count * cases.sum())]


class Search:
    """It sees only the draws of the `pool`, which come first. A draw's cases count as a share of its own `_scale`."""

    def __init__(self, schedules: Schedules, pool: np.ndarray, limit: Limit | None, bar: tqdm) -> None:
        self._runs, self._freedom, self._pool, self._limit, self._bar = schedules, schedules.freedom, pool, limit, bar
        self._start = self._freedom.given._replace(days=self._freedom.nearest(self._freedom.given.days))
        self._at_start = schedules.outcomes([self._start], pool)[0]
        self._scale = self._at_start[:, CASES] + 1e-12

    def best(self, seed: int) -> Choice:
        start = self._start
        if (limit := self._limit) is not None:
            self._prices = self._runs.slopes(start, in_proportion(self._scale, 2), limit.outcome).coverage
            usual = self._runs.outcomes([None], self._pool)[0]
            spent = (self._at_start - usual)[:, limit.outcome].mean()
            self._room = limit.most - spent + self._prices @ start.coverage
            start = start._replace(coverage=self._affordable(start.coverage))
        scanned = self._scanned(start)
        finalists = [start, scanned, self._descended(scanned, seed)]
        is_new = [not all(map(np.array_equal, each, self._start)) for each in finalists]
        others = iter(
            self._runs.outcomes(
                [each for each, new in zip(finalists, is_new, strict=True) if new] or [start], self._pool
            )
        )
        return finalists[int(np.argmin([(next(others) if new else self._at_start)[:, CASES].sum() for new in is_new]))]

    def _affordable(self, coverage: np.ndarray) -> np.ndarray:
        if self._limit is None:
            return coverage
        return within_limit(coverage, self._limit.maximum_coverage, self._prices, self._room)

    def corrected(self, choice: Choice, draws: np.ndarray, usual: np.ndarray) -> tuple[Choice, np.ndarray]:
        """With its outcomes. The search takes the spending to be linear in coverage, but the answer keeps the limit."""
        for attempt in range(_MOST_CORRECTIONS):
            if (limit := self._limit) is not None:
                choice = choice._replace(coverage=np.floor(1000 * choice.coverage + 1e-6) / 1000)
            outcomes = self._runs.outcomes([choice], draws)[0]
            if limit is None or (excess := (outcomes - usual)[:, limit.outcome].mean() - limit.most) <= 0:
                return choice, outcomes
            self._room = self._prices @ choice.coverage - excess * 1.1 * 1.5**attempt
            if np.array_equal(lower := self._affordable(choice.coverage), choice.coverage):
                break
            choice = choice._replace(coverage=lower)
        assert limit is not None
        raise InputError(
            f"No coverage keeps within {limit.name} = {limit.most:,.0f}, since the policy takes "
            f"{limit.most + excess:,.0f} at the least. Raise it, or take something out of the policy."
        )

    def _scanned(self, choice: Choice) -> Choice:
        """Cases have a trough in each year, so a descent alone would stay in the one where it began."""
        freedom, calm = self._freedom, self._runs.calmed(self._pool)

        def winner(days: Iterable[np.ndarray], most: int = _MOST_CANDIDATES) -> Choice:
            distinct = np.unique(list(days), axis=0)
            others = (each for each in distinct[:: -(-len(distinct) // most)] if (each != choice.days).any())
            candidates: Sequence[Choice] = [choice, *(choice._replace(days=each) for each in others)]
            for count, kept in _HEATS:
                draws = in_proportion(self._scale, count)
                shares = (calm.outcomes(candidates, draws)[..., CASES] / self._scale[draws]).mean(axis=1)
                candidates = [candidates[at] for at in np.argsort(shares, kind="stable")[:kept]]
            return candidates[0]

        for chain in freedom.chains:
            choice = winner(freedom.shifted(choice.days, chain))
            for number in reversed(range(len(chain.positions))) if len(chain.positions) > 1 else ():
                choice = winner(
                    freedom.moved(choice.days, chain, number), max(_MOST_CANDIDATES // len(choice.days), 12)
                )
        self._bar.update(STEPS)
        return choice

    def _nearest(self, choice: Choice) -> Choice:
        return Choice(self._freedom.nearest(choice.days), self._affordable(choice.coverage))

    def _descended(self, choice: Choice, seed: int) -> Choice:
        """Slopes vary a thousandfold, so steps have set lengths, in the direction that the constraints leave open."""

        def unit(values: np.ndarray) -> np.ndarray:
            return values / (np.linalg.norm(values) + 1e-300)

        draws = np.random.default_rng(seed).permutation(in_proportion(self._scale, STEPS * _DRAWS_PER_STEP))
        optimiser = optax.sgd(optax.cosine_decay_schedule(1.0, STEPS, 0.05), momentum=0.5)
        state, wanted = optimiser.init(choice), choice
        for own in draws.reshape(STEPS, -1):
            slopes = self._runs.slopes(choice, own, CASES, 1 / self._scale[own])
            probe = self._nearest(
                Choice(*(x - size * unit(g) for x, g, size in zip(choice, slopes, _FIRST_STEP, strict=True)))
            )
            downhill = Choice(
                *(size / 2 * unit(x - to) for x, to, size in zip(choice, probe, _FIRST_STEP, strict=True))
            )
            updates, state = optimiser.update(downhill, state)
            wanted = Choice(*map(np.asarray, optax.apply_updates(wanted, updates)))
            choice = self._nearest(wanted)
            # Parts of a day are carried over, so that small steps add up.
            wanted = choice._replace(days=choice.days + np.clip(wanted.days - choice.days, -0.5, 0.5))
            self._bar.update()
        return choice
