"""Exact draws from independent evaluations: Metropolis-Hastings chains that propose from a surrogate.

A chain at x accepts the proposal y with chance min(1, w(y) / w(x)), where w is the ratio of the posterior to the
surrogate. That leaves the posterior invariant whatever the surrogate (Tierney 1994), which decides only how quickly
the chain mixes. The proposals do not depend on the chain, so they can all be evaluated at once.
"""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from vivax_jax.inference.adaptation import Proposal, Stream, Trial
from vivax_jax.inference.chains import Draws
from vivax_jax.inference.importance import Ratios, normalised
from vivax_jax.inference.mixture import Points
from vivax_jax.inference.target import Evaluations

_MOST_NUMBERS = 4_000_000  # held at a time about proposals, which bounds the memory


class IndependenceChains:
    """Each chain depends on the proposal and its own generator alone, and keeps every `thinning`-th state."""

    def __init__(
        self, evaluate: Callable[[Points], Evaluations], proposal: Proposal, generators: list[np.random.Generator]
    ) -> None:
        self._evaluate, self.thinning = evaluate, proposal.thinning
        self._streams = [Stream(proposal.surrogate, generator.spawn(1)[0]) for generator in generators]
        self._generators = generators
        # Points of the trial, drawn in proportion to their ratios, are already close to draws of the posterior.
        shares = normalised(proposal.trial.log_ratios)
        starts = [generator.choice(len(shares), p=shares) for generator in generators]
        points, self._log_ratios = proposal.trial.points[starts], proposal.trial.log_ratios[starts]
        self._states = jax.tree.map(lambda each: each[:, None], (points, evaluate(points)))
        self._kept: list[tuple] = []
        self._accepted: list[np.ndarray] = []
        self._trials: list[Trial] = []
        self.length = 0

    def extend_to(self, length: int) -> None:
        numbers = sum(each[0].size for each in jax.tree.leaves(self._states))
        most = max(1, _MOST_NUMBERS // (numbers * len(self._streams) * self.thinning))
        while self.length < length:
            self._advance(min(most, length - self.length))

    def _advance(self, draws: int) -> None:
        chains, steps = len(self._streams), draws * self.thinning
        points, log_surrogate = map(np.concatenate, zip(*(each.take(steps) for each in self._streams), strict=True))
        found = self._evaluate(points)
        self._trials.append(trial := Trial(points, found.log_density, found.log_density - log_surrogate))

        # In each chain's row, column 0 is its present state and the others are its proposals.
        log_ratios = np.column_stack([self._log_ratios, trial.log_ratios.reshape(chains, steps)])
        visited = np.array(list(map(_visits, log_ratios, self._generators)))
        candidates = jax.tree.map(
            lambda state, new: np.concatenate([state, new.reshape(chains, steps, *new.shape[1:])], axis=1),
            self._states,
            (points, found),
        )
        rows, kept = np.arange(chains)[:, None], visited[:, self.thinning - 1 :: self.thinning]
        self._kept.append(jax.tree.map(lambda each: each[rows, kept], candidates))
        self._states = jax.tree.map(lambda each: each[:, -1:], self._kept[-1])
        self._log_ratios = log_ratios[rows[:, 0], visited[:, -1]]
        self._accepted.append(visited == np.arange(1, steps + 1))
        self.length += draws

    def proposals(self) -> Trial:
        """All so far, accepted or not."""
        return Trial(*map(np.concatenate, zip(*self._trials, strict=True)))

    def draws(self, sampled: set[str], ratios: Ratios) -> Draws:
        """`sampled` names the sites that are not deterministic, and `ratios` are those of the proposals."""
        positions, (log_density, sites) = jax.tree.map(lambda *each: np.concatenate(each, axis=1), *self._kept)
        accepted, shape = np.concatenate(self._accepted, axis=1), log_density.shape
        # Those that only NUTS has are kept, so that every result has the same variables.
        statistics = {
            "lp": log_density,
            "energy": -log_density,
            "diverging": np.zeros(shape, bool),
            "acceptance_rate": accepted.reshape(*shape, -1).mean(axis=2),
            "step_size": np.full(shape, np.nan),
            "n_steps": np.full(shape, self.thinning),
            "reached_max_tree_depth": np.zeros(shape, bool),
        }
        account: dict[str, Any] = {
            "sampler": "surrogate",
            "acceptance": float(accepted.mean()),
            "pareto_k": ratios.pareto_k(),
            "largest_ratio": ratios.largest,
            "longest_rejection_run": max(
                int(np.diff(np.flatnonzero(np.r_[1, each, 1])).max()) - 1 for each in accepted
            ),
        }
        values = {name: each for name, each in sites.items() if name in sampled}
        return Draws(positions, values, statistics, {name: sites[name] for name in sites.keys() - sampled}, account)


def _visits(log_ratios: np.ndarray, generator: np.random.Generator) -> list[int]:
    """Where a chain that starts at the first point is after each of the others has been proposed."""
    ratios, visited, at = log_ratios.tolist(), [], 0
    for proposed, slack in enumerate(generator.standard_exponential(len(ratios) - 1).tolist(), 1):
        if ratios[proposed] + slack > ratios[at]:
            at = proposed
        visited.append(at)
    return visited
