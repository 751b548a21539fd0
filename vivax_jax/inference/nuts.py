"""NumPyro's NUTS, started at and whitened by the mode, with a chain on each core."""

import dataclasses
import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array
from numpyro.infer.hmc import HMCState, hmc
from numpyro.infer.hmc_util import dual_averaging
from numpyro.infer.util import ParamInfo

from vivax_jax.inference.chains import Draws, Report, Sampling
from vivax_jax.inference.target import Mode, Target
from vivax_jax.io.checkpoints import Arrays, Checkpoint
from vivax_jax.parallel.mapping import map_items, parcel_size
from vivax_jax.parallel.progress import progress_bar
from vivax_jax.parallel.requests import Work

_DRAWS = (300, 400, 500, 750, 1000, 1500)  # a chain's lengths at which mixing is checked
_FIRST_STEP = 0.7
_FULL_WARMUP = 300
_RESTART_ACCEPTANCES = (0.95, 0.995)
_MAX_TREE_DEPTH = 8  # a whitened posterior that needs more than 255 steps a draw has another problem


def _by_row(rows: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """`rows @ matrix`, whose rounding would depend on the number of rows."""
    return np.array([row @ matrix for row in rows])


def _starts(target: Target, mode: Mode, sampling: Sampling) -> ParamInfo:
    """A draw of the normal approximation for each chain, so that R-hat has something to detect."""
    generators = (np.random.default_rng([sampling.seed, chain]) for chain in range(sampling.chains))
    whitened = np.array([generator.standard_normal(len(mode.position)) for generator in generators])
    for _ in range(50):
        values, gradients = target.gradients(mode.position + _by_row(whitened, mode.scale.T))
        too_far = ~(values - mode.potential < (whitened**2).sum(axis=1) + 1)  # for the approximation
        if not too_far.any():
            break
        whitened[too_far] /= 2
    return ParamInfo(whitened, values, _by_row(gradients, mode.scale))


def _statistics(state: HMCState) -> dict[str, Array]:
    return {
        "lp": -state.potential_energy,
        "energy": state.energy,
        "diverging": state.diverging,
        "acceptance_rate": state.accept_prob,
        "step_size": state.adapt_state.step_size,
        "n_steps": state.num_steps,
        "reached_max_tree_depth": state.num_steps == 2**_MAX_TREE_DEPTH - 1,
    }


@functools.lru_cache(maxsize=16)
def kernels(warmup: int, full_acceptance: float, chunk: int) -> tuple[Work, Work]:
    """Functions to begin a chain, and to advance it by `chunk` iterations, for any target.

    A full warm-up aims at `full_acceptance`. A short one is told its aim as data, so that another does not recompile.
    """

    def whitened_potential(centre: Array, scale: Array, target: Target) -> Callable[[Array], Array]:
        return lambda whitened: target.potential(centre + scale @ whitened)

    start_kernel, sample_kernel = hmc(potential_fn_gen=whitened_potential, algo="NUTS")
    # A short warm-up would replace the mode's curvature by a noisier estimate, and NumPyro's schedule would
    # leave it a few iterations to settle the step size. So it tunes only the step size, in one stretch.
    full_adaptation = warmup >= _FULL_WARMUP
    start_averaging, average = dual_averaging(gamma=0.2)

    def begin(item: tuple[ParamInfo, Array], seed: Array) -> tuple[HMCState, tuple]:
        """It is given the density, so it needs no target."""
        state = start_kernel(
            item[0],
            warmup if full_adaptation else 0,
            step_size=_FIRST_STEP,
            dense_mass=full_adaptation,
            target_accept_prob=full_acceptance,
            max_tree_depth=_MAX_TREE_DEPTH,
            trajectory_length=None,
            model_args=(None, None, None),
            rng_key=jax.random.fold_in(jax.random.PRNGKey(seed), item[1]),
        )
        return state, start_averaging(jnp.log(_FIRST_STEP))

    def tune(target_acceptance: Array, state: HMCState, averages: tuple) -> tuple[HMCState, tuple]:
        averages = average(target_acceptance - state.accept_prob, averages)
        step_size = jnp.exp(jnp.where(state.i < warmup, averages[0], averages[1]))
        return state._replace(adapt_state=state.adapt_state._replace(step_size=step_size)), averages

    def advance(chain: tuple[HMCState, tuple], shared: tuple) -> tuple[tuple, dict[str, Array]]:
        def iterate(chain: tuple[HMCState, tuple], _: None) -> tuple[tuple, dict[str, Array]]:
            state = sample_kernel(chain[0], model_args=shared[:3])
            chain = (state, chain[1])
            if not full_adaptation:
                chain = lax.cond(state.i <= warmup, functools.partial(tune, shared[3]), lambda *same: same, *chain)
            return chain, {"whitened": state.z} | _statistics(state)

        return lax.scan(iterate, chain, length=chunk)

    return begin, advance


class Chains:
    """Chains under way. A checkpoint holds each chunk's draws, and under `state.` names the chains' state after it."""

    def __init__(self, target: Target, mode: Mode, sampling: Sampling, chunk: int, checkpoint: Checkpoint) -> None:
        self.aim = np.float64(sampling.target_acceptance)
        begin, self.advance = kernels(sampling.warmup, float(self.aim) * (sampling.warmup >= _FULL_WARMUP), chunk)
        self.size = parcel_size(on_core=1, on_accelerator=-(-sampling.chains // jax.local_device_count()))
        self.checkpoint, self.chunk = checkpoint, chunk
        items = _starts(target, mode, sampling), np.arange(sampling.chains)
        begun, self.structure = jax.tree.flatten_with_path(map_items(begin, items, sampling.seed, self.size))
        self.state = {f"state.{jax.tree_util.keystr(path, simple=True, separator='.')}": leaf for path, leaf in begun}
        frame = checkpoint.remembered("frame", lambda: {"centre": mode.position, "scale": mode.scale})
        self.centre, self.scale, self.target = frame["centre"], frame["scale"], target
        self.chunks: list[Arrays] = []

    def add_chunk(self) -> None:
        def compute() -> Arrays:
            chains = jax.tree.unflatten(self.structure, self.state.values())
            chains, draws = map_items(self.advance, chains, (self.centre, self.scale, self.target, self.aim), self.size)
            return draws | dict(zip(self.state, jax.tree.leaves(chains), strict=True))

        piece = self.checkpoint.remembered(f"chunk_{len(self.chunks)}", compute)
        self.state = {name: piece.pop(name) for name in self.state}
        self.chunks.append(piece)

    def extend_to(self, iterations: int) -> None:
        while len(self.chunks) * self.chunk < iterations:
            self.add_chunk()

    def draws(self, kept: slice) -> Draws:
        joined = {
            name: np.concatenate([each[name] for each in self.chunks], axis=1)[:, kept] for name in self.chunks[0]
        }
        positions = self.centre + joined.pop("whitened") @ self.scale.T
        return Draws(positions, self.target.sites(positions)[0], joined, {}, {"sampler": "nuts"})


def sample(
    target: Target,
    mode: Mode,
    sampling: Sampling,
    report: Report,
    progress: bool | None = None,
    checkpoint: Checkpoint | None = None,
    chunk: int = 25,
) -> Draws:
    """`report` turns the sites into the quantities that must mix. Chain i depends on the seed and i alone.

    After each `chunk` of iterations, progress is shown and kept, and Ctrl-C is heard.
    """
    chains = Chains(target, mode, sampling, chunk, checkpoint or Checkpoint())
    with progress_bar(0, f"Sampling {sampling.chains} chains", progress) as bar:
        for draws in _DRAWS if sampling.draws is None else (sampling.draws,):
            bar.total = -(-(sampling.warmup + draws) // chunk) * chunk
            bar.refresh()
            while len(chains.chunks) * chunk < bar.total:
                chains.add_chunk()
                bar.update(chunk)
            found = chains.draws(slice(sampling.warmup, sampling.warmup + draws))
            if sampling.draws is not None or found.have_mixed(report):
                break
    return found


def sample_with_restarts(
    target: Target,
    mode: Mode,
    sampling: Sampling,
    report: Report,
    progress: bool | None,
    checkpoint: Checkpoint,
    chunk: int,
) -> Draws:
    """As `sample`, for a posterior that is cheap to evaluate and may be far from normal.

    Unless the number of draws is given, chains that diverge or do not mix start again with smaller steps, whitened by
    the spread of their own draws.
    """
    first = dataclasses.replace(sampling, draws=sampling.draws or _DRAWS[0])
    found = sample(target, mode, first, report, progress, checkpoint, chunk)
    for restart, least in enumerate((_RESTART_ACCEPTANCES if sampling.draws is None else ()), 1):
        if not found.statistics["diverging"].any() and found.have_mixed(report):
            break
        positions = np.concatenate(found.positions)
        # With a little of the earlier spread, in case the chains hardly moved
        variances, axes = np.linalg.eigh(np.cov(positions.T) + 0.01 * mode.scale @ mode.scale.T)
        centre = positions.mean(axis=0)
        mode = Mode(centre, (axes * np.sqrt(variances)) @ axes.T, float(target.gradients(centre[None])[0][0]), False)
        careful = dataclasses.replace(sampling, target_acceptance=max(least, sampling.target_acceptance))
        found = sample(target, mode, careful, report, progress, checkpoint.within(f"restart_{restart}"), chunk)
        found = found._replace(account=found.account | {"restarts": restart})
    return found
