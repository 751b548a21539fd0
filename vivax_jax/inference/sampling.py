"""Sample a posterior exactly: from a surrogate where one proves good enough, and otherwise by plain NUTS."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from threadpoolctl import ThreadpoolController
from tqdm.auto import tqdm

from vivax_jax._runtime import warn_if_single_precision, warn_once_if_cores_are_idle
from vivax_jax.inference import nuts
from vivax_jax.inference.adaptation import Adaptation, is_sound
from vivax_jax.inference.chains import Draws, Report, Sampling
from vivax_jax.inference.importance import Ratios
from vivax_jax.inference.independence import IndependenceChains
from vivax_jax.inference.mixture import Points
from vivax_jax.inference.newton import find_mode_from_values
from vivax_jax.inference.target import Evaluations, Mode, Target, find_mode
from vivax_jax.io.checkpoints import Checkpoint
from vivax_jax.parallel.progress import progress_bar

_DRAWS = (400, 500, 750, 1000, 1500)  # a chain's lengths at which mixing is checked
_MOST_DIMENSIONS = 24  # beyond this, fitting a surrogate takes more evaluations than NUTS does
_TRIAL_PER_WARMUP, _SMALLEST_TRIAL, _LARGEST_TRIAL = 4, 300, 20_000
_GROUPS_PER_PIECE = 512  # evaluated between updates of the progress bar and of a checkpoint


def locate(target: Target, sampling: Sampling) -> Mode:
    """The mode nearest the target's start. A gradient is compiled only for NUTS, or if values alone find no peak."""
    if _reason_for_nuts(target, sampling) is None and (mode := find_mode_from_values(target)).is_peak:
        return mode
    return find_mode(target)


def _reason_for_nuts(target: Target, sampling: Sampling) -> str | None:
    """Why no surrogate is even tried. It is empty if the user asked for NUTS."""
    if sampling.sampler == "nuts":
        return ""
    if sum(map(np.size, target.start.values())) > _MOST_DIMENSIONS:
        return f"it is quicker with more than {_MOST_DIMENSIONS} parameters"
    if not jax.enable_x64.value:
        return "single precision is too coarse for finite differences"
    return None


def sample(
    target: Target,
    mode: Mode,
    sampling: Sampling,
    report: Report,
    progress: bool | None = None,
    checkpoint: Checkpoint | None = None,
    *,
    other_starts: Sequence[dict[str, Any]] = (),
    nuts_chunk: int = 25,
) -> Draws:
    """`mode` comes from `locate`, and `report` turns the sites into the quantities that must mix.

    A surrogate also covers the modes that `other_starts` lead to. NUTS starts from the first mode alone.
    """
    warn_if_single_precision()
    warn_once_if_cores_are_idle()
    checkpoint = checkpoint or Checkpoint()
    if (reason := _reason_for_nuts(target, sampling)) is None:
        reason = "the search found no peak to build a surrogate around"
        others = [find_mode_from_values(dataclasses.replace(target, start=start)) for start in other_starts]
        if peaks := [each for each in (mode, *others) if each.is_peak]:
            # Idle BLAS threads spin on the cores that the evaluations need, and their number changes the rounding.
            with progress_bar(0, "Sampling", progress) as bar, _thread_pools().limit(limits=1, user_api="blas"):
                if found := _from_surrogate(_Evaluator(target, checkpoint, bar), peaks, sampling, report):
                    return found
            reason = "no surrogate followed the posterior closely enough"
        mode = find_mode(target)
    found = nuts.sample(target, mode, sampling, report, progress, checkpoint, nuts_chunk)
    return found._replace(account=found.account | {"fallback": reason}) if reason else found


@functools.cache
def _thread_pools() -> Any:
    return ThreadpoolController()


class _Evaluator:
    """Evaluates a target piece by piece. All else is quick to do again, so a checkpoint keeps just these values."""

    def __init__(self, target: Target, checkpoint: Checkpoint, bar: tqdm) -> None:
        self.target, self._checkpoint, self._bar = target, checkpoint, bar
        self.count, self._pieces = 0, 0

    def __call__(self, points: Points) -> Evaluations:
        size = _GROUPS_PER_PIECE * self.target.vectorised_points
        self._bar.total = self.count = self.count + len(points)
        pieces = [self._piece(points[start : start + size]) for start in range(0, len(points), size)]
        return jax.tree.map(lambda *each: np.concatenate(each), *pieces)

    def _piece(self, points: Points) -> Evaluations:
        name, self._pieces = f"values_{self._pieces}", self._pieces + 1
        kept = self._checkpoint.recall(name)
        # Another processor or version may have chosen other points, and then those values are of no use.
        if kept is not None and np.array_equal(kept.pop("positions"), points):
            found = Evaluations(
                kept.pop("log_density"), {key.removeprefix("site."): each for key, each in kept.items()}
            )
        else:
            found = self.target.evaluate(points)
            sites = {f"site.{key}": each for key, each in found.sites.items()}
            self._checkpoint.keep(name, {"positions": points, "log_density": found.log_density} | sites)
        self._bar.update(len(points))
        return found


def _from_surrogate(evaluate: _Evaluator, modes: Sequence[Mode], sampling: Sampling, report: Report) -> Draws | None:
    """The chains' own proposals judge the surrogate again. If it fails, they start afresh from a refitted one."""

    def generator(*stage: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(sampling.seed, spawn_key=stage))

    size = int(np.clip(_TRIAL_PER_WARMUP * sampling.warmup, _SMALLEST_TRIAL, _LARGEST_TRIAL))
    adaptation = Adaptation(lambda points: evaluate(points).log_density, modes, size, generator(0))
    while (proposal := adaptation.next_proposal()) is not None:
        generators = [generator(1, adaptation.refits, chain) for chain in range(sampling.chains)]
        chains = IndependenceChains(evaluate, proposal, generators)
        for length in _DRAWS if sampling.draws is None else (sampling.draws,):
            chains.extend_to(length)
            ratios = Ratios.of(chains.proposals().log_ratios)
            found = chains.draws(set(evaluate.target.start), ratios)
            if not is_sound(ratios, chains.thinning, found.account["longest_rejection_run"]):
                adaptation.trials.append(chains.proposals())
                break
            if sampling.draws is not None or length == _DRAWS[-1] or found.have_mixed(report):
                return found._replace(
                    account=found.account | {"refits": adaptation.refits, "evaluations": evaluate.count}
                )
    return None
