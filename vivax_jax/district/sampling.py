"""Exact draws from few runs of the mean field.

NUTS explores the posterior with an emulator in place of the mean field. The mean field is then run at its draws, all at
once, and each is weighted by the ratio of the two likelihoods and resampled. That is exact whatever the emulator
(Vihola et al. 2020), which decides only how many draws are wasted. If too many would be, it is refitted to those runs.
"""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from vivax_jax.district import emulator
from vivax_jax.district.emulator import Emulator, Features
from vivax_jax.district.model import Problem, emulated_model, log_likelihood, model, prior
from vivax_jax.district.past import Observed
from vivax_jax.district.runs import BLOCK, Runner, Runs, joined, pooled
from vivax_jax.inference import nuts
from vivax_jax.inference.chains import Draws, Sampling
from vivax_jax.inference.diagnostics import convergence, has_mixed
from vivax_jax.inference.importance import Ratios, effective_size, normalised
from vivax_jax.inference.target import Target, find_mode
from vivax_jax.io.checkpoints import Checkpoint
from vivax_jax.parallel.mapping import for_one, map_items
from vivax_jax.parallel.progress import progress_bar

_DESIGN, _LARGE_DESIGN = 160, 640  # runs to which the emulator is fitted, at first and once there are more
_MOST_MOVES, _NEAR = 5, 3.0  # the second is in standard deviations
_ENOUGH_KEPT = (0.7, 0.6, 0.45, 0.0)  # the share of the draws that the weights must keep, at each attempt
_DRAWS = (300, 400, 600, 900)  # a chain's lengths at which mixing is checked
_PILOT, _CHUNK, _MOST_THINNING = 200, 50, 8
_SLOW_STEPS, _CAUTIOUS_ACCEPTANCE = 40, 0.98
_SCALARS = ("trend_sd", "past_level", "relapse_interval", "brood_lifetime", "reported_fraction")

Report = Callable[[Runs], Mapping[str, np.ndarray]]


class Sample(NamedTuple):
    runs: Runs  # at the posterior's draws
    draws: Draws
    target: Target  # with the last emulator


def _log_likelihoods(item: tuple[Array, Features, Observed], problem: Problem) -> tuple[Array, Array]:
    """By the mean field, and by the emulator."""
    (overdispersion, features, observed), frame = item, problem.frame
    emulated = problem.runs(features, len(frame.counts.cases))
    return log_likelihood(observed, overdispersion, frame), log_likelihood(emulated, overdispersion, frame)


def _judged(runs: Runs, target: Target) -> tuple[np.ndarray, np.ndarray]:
    """The log-likelihood of each run, and its excess over the emulator's. A run that failed has no weight."""
    items = pooled((runs.values["signed_overdispersion"], runs.features, runs.observed))
    real, emulated = (
        each.reshape(runs.draw.past_eir.shape) for each in map_items(_log_likelihoods, items, target.data, BLOCK)
    )
    return real, np.where(np.isfinite(real), real - emulated, -np.inf)


def _share_kept(log_ratios: np.ndarray) -> float:
    return effective_size(normalised(log_ratios.ravel())) / log_ratios.size


def _fitted(runs: tuple[Features, Observed, Array], _: None) -> Emulator:
    return emulator.fitted(*runs)


def _through(run: tuple[Features, Observed], _: None) -> Emulator:
    return emulator.through(*run)


def _with(found: Emulator, target: Target) -> Target:
    return dataclasses.replace(target, data=target.data._replace(runs=found))


def _refitted(target: Target, runs: Runs) -> Target:
    count = runs.draw.past_eir.size
    rows = np.arange(_DESIGN) if count < 2 * _DESIGN else np.arange(_LARGE_DESIGN) * count // _LARGE_DESIGN
    design = jax.tree.map(lambda each: each[rows], pooled((runs.features, runs.observed, _judged(runs, target)[0])))
    return _with(for_one(_fitted, design, None), target)


def _first_emulator(problem: Problem, start: dict[str, Any], run: Runner, generator: np.random.Generator) -> Target:
    """Each is fitted to draws of the normal approximation that the last one gives, until the mode stays among them."""
    first = jax.tree.map(lambda each: each[0, 0], run(jax.tree.map(lambda each: each[None, None], start)))
    target = _with(
        for_one(_through, (first.features, first.observed), None), Target(emulated_model, prior, problem, start)
    )
    mode = find_mode(target)
    for _ in range(_MOST_MOVES):
        positions = mode.position + generator.standard_normal((1, _DESIGN, len(mode.position))) @ mode.scale.T
        target = _refitted(target, run(target.sites(positions)[0]))
        before, mode = mode, find_mode(target)
        moved = np.linalg.norm(np.linalg.solve(before.scale, mode.position - before.position))
        if moved < _NEAR:
            break
    return target


class _Explorer:
    """Chains of NUTS on the emulator, thinned until their draws are nearly independent, since a run costs far more."""

    def __init__(self, target: Target, sampling: Sampling, *, is_cautious: bool = False) -> None:
        self._warmup, mode = sampling.warmup, find_mode(target)
        if is_cautious:
            sampling = dataclasses.replace(
                sampling, target_acceptance=max(sampling.target_acceptance, _CAUTIOUS_ACCEPTANCE)
            )
        self._chains = nuts.Chains(target, mode, sampling, _CHUNK, Checkpoint())
        pilot = self._all(_PILOT)
        if pilot.statistics["n_steps"].mean() > _SLOW_STEPS:  # the curvature at the mode is no guide to the rest
            whitened = np.linalg.solve(mode.scale, (pooled(pilot.positions) - mode.position).T)
            share = len(whitened) / pilot.statistics["n_steps"].size
            spread = np.linalg.cholesky(np.cov(whitened) + share * np.diag(whitened.var(axis=1)))
            self._chains = nuts.Chains(target, mode._replace(scale=mode.scale @ spread), sampling, _CHUNK, Checkpoint())
            pilot = self._all(_PILOT)
        scalars = [each for name, each in pilot.values.items() if name in _SCALARS]
        fewest = np.nanmin([convergence(each)[0] for each in (*scalars, abs(pilot.values["signed_overdispersion"]))])
        self._thinning = int(np.clip(np.nan_to_num(np.ceil(scalars[0].size / fewest), nan=1), 2, _MOST_THINNING))

    def _all(self, iterations: int) -> Draws:
        self._chains.extend_to(self._warmup + iterations)
        return self._chains.draws(slice(self._warmup, self._warmup + iterations))

    def draws(self, count: int) -> Draws:
        """So many of each chain. More begin with the same ones."""
        found = self._all(self._thinning * count)
        positions, values, statistics = jax.tree.map(lambda each: each[:, :: self._thinning], tuple(found[:3]))
        diverging = found.statistics["diverging"].reshape(len(positions), count, -1).any(axis=2)
        return found._replace(positions=positions, values=values, statistics=statistics | {"diverging": diverging})


def _resampled(log_ratios: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """Systematically within each chain and in its order, so that repeats count against the effective sample size."""
    points = (generator.random((len(log_ratios), 1)) + np.arange(log_ratios.shape[1])) / log_ratios.shape[1]
    found = [np.searchsorted(np.cumsum(normalised(each)), own) for each, own in zip(log_ratios, points, strict=True)]
    return np.minimum(found, log_ratios.shape[1] - 1)


def _by_plain_nuts(
    problem: Problem, emulated: Target, sampling: Sampling, checkpoint: Checkpoint, progress: bool | None
) -> Draws:
    """Every gradient is the mean field's own. The emulator only starts the chains, and whitens them."""
    target, mode = Target(model, prior, problem, emulated.start), find_mode(emulated)
    mode = mode._replace(potential=float(target.gradients(mode.position[None])[0][0]))
    return nuts.sample(
        target,
        mode,
        sampling,
        lambda values: {name: values[name] for name in _SCALARS if name in values},
        progress,
        checkpoint,
        5,
    )


def sample(
    problem: Problem,
    start: dict[str, Any],
    sampling: Sampling,
    report: Report,
    checkpoint: Checkpoint,
    progress: bool | None,
) -> Sample:
    """`report` gives the quantities that must mix."""
    generator = np.random.default_rng(np.random.SeedSequence(sampling.seed, spawn_key=(1,)))
    lengths, trial = _DRAWS if sampling.draws is None else (sampling.draws,), -(-_DESIGN // sampling.chains)
    with progress_bar(0, "Running the model", progress) as bar:
        run = Runner(problem, checkpoint, bar)
        target = _first_emulator(problem, start, run, generator)
        if sampling.sampler == "nuts":
            found = _by_plain_nuts(problem, target, sampling, checkpoint, progress)
            return Sample(run(found.values), found, target)

        def extended(runs: Runs, found: Draws) -> Runs:
            more = {name: each[:, runs.draw.past_eir.shape[1] :] for name, each in found.values.items()}
            return joined([runs, run(more)], axis=1) if more["level"].size else runs

        failed: list[Runs] = []
        for enough in _ENOUGH_KEPT:
            explorer = _Explorer(target, sampling)
            runs = run(explorer.draws(trial).values)
            if _share_kept(_judged(runs, target)[1]) >= enough:
                if explorer.draws(lengths[0]).statistics["diverging"].any():
                    explorer = _Explorer(target, sampling, is_cautious=True)
                    runs = run(explorer.draws(trial).values)
                # A trial can miss a tail in which the emulator is far out.
                runs = extended(runs, explorer.draws(lengths[0]))
                if _share_kept(_judged(runs, target)[1]) >= enough / 2:
                    break
            failed.append(runs)
            target = _refitted(target, joined(failed, axis=1))
        for length in lengths:
            runs = extended(runs, found := explorer.draws(length))
            log_ratios = _judged(runs, target)[1][:, :length]
            rows = np.arange(sampling.chains)[:, None], _resampled(log_ratios, generator)
            chosen = jax.tree.map(lambda each, rows=rows: each[rows], runs)
            if all(map(has_mixed, report(chosen).values())):
                break
    ratios = Ratios.of(log_ratios.ravel())
    account = {
        "sampler": "surrogate",
        "acceptance": _share_kept(log_ratios),
        "pareto_k": ratios.pareto_k(),
        "largest_ratio": ratios.largest,
        "refits": len(failed),
        "evaluations": run.count,
    }
    # A divergence tells of the exploration, whether or not its draw was kept.
    statistics = {name: each if name == "diverging" else each[rows] for name, each in found.statistics.items()}
    return Sample(chosen, Draws(found.positions[rows], chosen.values, statistics, {}, account), target)
