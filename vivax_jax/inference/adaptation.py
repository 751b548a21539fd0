"""Fit a surrogate to a posterior, try it on fresh points, and refit it until it is good enough."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from vivax_jax.inference import mixture
from vivax_jax.inference.importance import Ratios, effective_size, normalised
from vivax_jax.inference.mixture import PerPoint, Points
from vivax_jax.inference.surrogate import Surrogate, corrected, points_needed
from vivax_jax.inference.target import Mode

_MOST_THINNING = 24  # NUTS takes about this many evaluations' time for a draw
_LONGEST_AUTOCORRELATION = 2.0  # in a trial. The chains' many more proposals may show twice this.
_LONGEST_RUN, _LONGEST_RUN_SHARE = 25, 0.01  # a chain is stuck if it repeats a draw more than both allow
_MOST_REFITS = 6
_GROWTH = 1.5  # of the number of points from one trial to the next
_CLOSE_MIXTURE = 0.5  # with a higher acceptance, a refit to the few first points would add more noise than it removes
_MOST_COMPONENTS = 8
_POINTS_PER_COMPONENT = 5  # effective points, for each number that describes a component
_MOST_FITTED_POINTS = 8000  # of one trial


class Trial(NamedTuple):
    """Independent draws of a surrogate, with the posterior's log density and its log ratio to the surrogate's."""

    points: Points
    log_density: PerPoint
    log_ratios: PerPoint


class Proposal(NamedTuple):
    """A surrogate, the trial that judged it, and the proposals that a nearly independent draw takes."""

    surrogate: Surrogate
    trial: Trial
    thinning: int


class Stream:
    """A surrogate's draws in a fixed order, however many are taken at a time."""

    _CANDIDATES = 2048

    def __init__(self, surrogate: Surrogate, generator: np.random.Generator) -> None:
        self._surrogate, self._generator = surrogate, generator
        self._waiting = [surrogate.draw(generator, self._CANDIDATES)]

    def take(self, count: int) -> tuple[Points, PerPoint]:
        """The next points, and the surrogate's log density at each."""
        while sum(len(points) for points, _ in self._waiting) < count:
            self._waiting.append(self._surrogate.draw(self._generator, self._CANDIDATES))
        points, log_density = map(np.concatenate, zip(*self._waiting, strict=True))
        self._waiting = [(points[count:], log_density[count:])]
        return points[:count], log_density[:count]


class Adaptation:
    """What is known of a posterior so far. `log_density` evaluates it, and a trial has at least `size` points."""

    def __init__(
        self,
        log_density: Callable[[Points], PerPoint],
        modes: Sequence[Mode],
        size: int,
        generator: np.random.Generator,
    ) -> None:
        self._log_density, self._size, self._generator = log_density, size, generator
        self._mixture, self._dimensions = mixture.around(modes), len(modes[0].position)
        self.trials = [
            self._try(Surrogate(self._mixture.with_safety_net()), max(size, points_needed(self._dimensions)))
        ]
        self.refits = -1

    def next_proposal(self) -> Proposal | None:
        """Refit until more refits would not pay. Returns None if no surrogate is safe, and cheaper than NUTS."""
        best = None
        while self.refits < _MOST_REFITS:
            self.refits += 1
            surrogate = self._fit()
            self.trials.append(trial := self._try(surrogate, int(self._size * _GROWTH**self.refits)))
            thinning = _thinning(Ratios.of(trial.log_ratios))
            if thinning is not None and (best is None or thinning <= best.thinning):
                best = Proposal(surrogate, trial, thinning)
            # Each refit costs more than the last, so it takes a worse surrogate to justify it.
            if best is not None and best.thinning <= _GROWTH**self.refits + 0.5:
                break
        return best

    def _try(self, surrogate: Surrogate, size: int) -> Trial:
        points, log_surrogate = Stream(surrogate, self._generator).take(size)
        log_density = self._log_density(points)
        return Trial(points, log_density, log_density - log_surrogate)

    def _fit(self) -> Surrogate:
        """Each trial counts in proportion to its effective size."""
        trials = [_shortened(trial) for trial in self.trials]
        by_trial = [_tempered(trial.log_ratios, 5 * self._dimensions) for trial in trials]
        weights = np.concatenate([each * effective_size(each) for each in by_trial])
        weights /= weights.sum()
        points, log_density, _ = map(np.concatenate, zip(*trials, strict=True))
        if self.refits or Ratios.of(trials[0].log_ratios).acceptance < _CLOSE_MIXTURE:
            numbers = (self._dimensions + 1) * (self._dimensions + 2) / 2
            affordable = int(effective_size(weights) / (_POINTS_PER_COMPONENT * numbers))
            components = min(affordable, 2 * len(self._mixture.shares) + 1, _MOST_COMPONENTS)
            self._mixture = mixture.refitted(self._mixture, points, weights, components)
        # The posterior's constant, from the mean under it of the ratio to the mixture, which is 1 if they agree.
        held, netted = weights > 0, self._mixture.with_safety_net()
        constant = weights[held] @ (log_density[held] - netted.log_density(points[held]))
        return corrected(netted, points, log_density - constant, weights)


def _shortened(trial: Trial) -> Trial:
    return Trial(*(each[:_MOST_FITTED_POINTS] for each in trial))


def _tempered(log_ratios: PerPoint, least_size: float) -> PerPoint:
    """Importance weights, flattened if need be until they are worth `least_size` points."""
    for power in 0.7 ** np.arange(20):
        if effective_size(weights := normalised(power * log_ratios)) >= least_size:
            break
    return weights


def _thinning(ratios: Ratios) -> int | None:
    for thinning in range(1, _MOST_THINNING + 1):
        if ratios.autocorrelation_time(thinning) <= _LONGEST_AUTOCORRELATION:
            return thinning if ratios.has_safe_tail(thinning) else None
    return None


def is_sound(ratios: Ratios, thinning: int, longest_rejection_run: int) -> bool:
    """Whether chains whose proposals had these ratios can be trusted."""
    stuck = longest_rejection_run > max(_LONGEST_RUN * thinning, _LONGEST_RUN_SHARE * len(ratios.shares))
    correlated = ratios.autocorrelation_time(thinning) > 2 * _LONGEST_AUTOCORRELATION
    return ratios.has_safe_tail(thinning) and not stuck and not correlated
