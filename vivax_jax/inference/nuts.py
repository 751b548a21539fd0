"""NumPyro's NUTS, started at and whitened by the mode, with a chain on each core."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array
from numpyro.infer.hmc import HMCState, hmc
from numpyro.infer.hmc_util import dual_averaging
from numpyro.infer.util import ParamInfo

from vivax_jax._checks import require_count, require_open_probability, require_seed
from vivax_jax._runtime import warn_if_single_precision, warn_once_if_cores_are_idle
from vivax_jax.inference.devices import over_devices, progress_bar
from vivax_jax.inference.diagnostics import has_mixed
from vivax_jax.inference.target import Mode, Target

_CHUNK = 25  # iterations between returns to Python, where progress is shown and Ctrl-C is heard
_DRAWS = (300, 400, 500, 750, 1000, 1500)  # a chain's lengths at which mixing is checked
_FIRST_STEP = 0.7
_FULL_WARMUP = 300
_MAX_TREE_DEPTH = 8  # a whitened posterior that needs more than 255 steps a draw has another problem


@dataclass(frozen=True)
class Sampler:
    """NUTS settings. `draws` and `warmup` are per chain; `draws=None` goes on until the chains have mixed."""

    seed: int
    chains: int
    draws: int | None
    warmup: int
    target_acceptance: float

    def __post_init__(self) -> None:
        require_seed(self.seed)
        require_count("chains", self.chains, most=256)
        if self.draws is not None:
            require_count("draws", self.draws, least=10, most=1_000_000)
        require_count("warmup", self.warmup, least=10, most=1_000_000)
        require_open_probability("target_acceptance", self.target_acceptance)


class Draws(NamedTuple):
    """Arrays of chains by draws: unconstrained, as the model's sites, and the sampler's statistics (ArviZ's names)."""

    positions: np.ndarray
    values: dict[str, np.ndarray]
    statistics: dict[str, np.ndarray]


def _starts(target: Target, mode: Mode, sampler: Sampler) -> ParamInfo:
    """A draw of the normal approximation for each chain, so that R-hat has something to detect."""

    def start(chain: int) -> ParamInfo:
        whitened = np.random.default_rng([sampler.seed, chain]).standard_normal(len(mode.position))
        peak = target.evaluate(mode.position)[0]
        for _ in range(50):
            value, gradient = target.evaluate(mode.position + mode.scale @ whitened)
            if value - peak < whitened @ whitened + 1:
                break
            whitened /= 2  # the approximation fails this far out
        return ParamInfo(whitened, value, mode.scale.T @ gradient)

    return jax.tree.map(lambda *each: np.stack(each), *map(start, range(sampler.chains)))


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


def _kernel(target: Target, mode: Mode, sampler: Sampler) -> tuple[Callable, Callable]:
    """Functions to begin a chain, and to advance it by a chunk of iterations."""

    def whitened_potential(centre: Array, scale: Array, data: Any) -> Any:
        return lambda whitened: target.potential(centre + scale @ whitened, data)

    start_kernel, sample_kernel = hmc(potential_fn_gen=whitened_potential, algo="NUTS")
    # A short warm-up would replace the mode's curvature by a noisier estimate, and NumPyro's schedule would
    # leave it a few iterations to settle the step size. So it tunes only the step size, in one stretch.
    full_adaptation = sampler.warmup >= _FULL_WARMUP
    start_averaging, average = dual_averaging(gamma=0.2)

    def begin(start: ParamInfo, chain: Array, key: Array | None = None) -> tuple[HMCState, tuple]:
        state = start_kernel(
            start,
            sampler.warmup if full_adaptation else 0,
            step_size=_FIRST_STEP,
            dense_mass=full_adaptation,
            target_accept_prob=sampler.target_acceptance,
            max_tree_depth=_MAX_TREE_DEPTH,
            trajectory_length=None,
            model_args=(mode.position, mode.scale, target.data),
            rng_key=jax.random.fold_in(jax.random.PRNGKey(sampler.seed) if key is None else key, chain),
        )
        return state, start_averaging(jnp.log(_FIRST_STEP))

    def tune(state: HMCState, averages: tuple) -> tuple[HMCState, tuple]:
        averages = average(sampler.target_acceptance - state.accept_prob, averages)
        step_size = jnp.exp(jnp.where(state.i < sampler.warmup, averages[0], averages[1]))
        return state._replace(adapt_state=state.adapt_state._replace(step_size=step_size)), averages

    def advance(chain: tuple[HMCState, tuple], shared: tuple) -> tuple[tuple, tuple]:
        def iterate(chain: tuple[HMCState, tuple], _: None) -> tuple[tuple, tuple]:
            state = sample_kernel(chain[0], model_args=shared)
            chain = (state, chain[1])
            if not full_adaptation:
                chain = lax.cond(state.i <= sampler.warmup, tune, lambda *same: same, *chain)
            return chain, (state.z, _statistics(state))

        return lax.scan(iterate, chain, length=_CHUNK)

    return begin, advance


def _shared_kernel(target: Target, mode: Mode, sampler: Sampler) -> tuple[Callable, Callable]:
    """Compiled once for any seed, mode and data: `begin` is given the density, so it never evaluates the model."""

    def build() -> tuple[Callable, Callable]:
        begin, advance = _kernel(target, mode, sampler)
        return jax.jit(jax.vmap(begin, (0, 0, None))), advance

    return target.compiled(("nuts", sampler.warmup, sampler.target_acceptance), build)


def sample(
    target: Target,
    mode: Mode,
    sampler: Sampler,
    report: Callable[[dict[str, np.ndarray]], Mapping[str, np.ndarray]],
    progress: bool | None = None,
) -> Draws:
    """`report` turns the sites into the quantities that must mix. Chain i depends on the seed and i alone."""
    warn_if_single_precision()
    warn_once_if_cores_are_idle()
    begin, advance = _shared_kernel(target, mode, sampler)
    key = jax.random.PRNGKey(sampler.seed)
    chains = jax.device_get(begin(_starts(target, mode, sampler), jnp.arange(sampler.chains), key))
    run, shared = over_devices(advance, sampler.chains), (mode.position, mode.scale, target.data)
    chunks: list[tuple] = []
    with progress_bar(0, f"Sampling {sampler.chains} chains", progress) as bar:
        for draws in _DRAWS if sampler.draws is None else (sampler.draws,):
            bar.total = -(-(sampler.warmup + draws) // _CHUNK) * _CHUNK
            bar.refresh()
            while len(chunks) * _CHUNK < bar.total:
                chains, chunk = run(chains, shared)
                chunks.append(jax.device_get(chunk))
                bar.update(_CHUNK)
            joined = jax.tree.map(lambda *parts: np.concatenate(parts, axis=1), *chunks)
            whitened, statistics = jax.tree.map(itemgetter(np.s_[:, sampler.warmup : sampler.warmup + draws]), joined)
            positions = mode.position + whitened @ mode.scale.T
            found = Draws(positions, target.values(positions), statistics)
            if all(map(has_mixed, report(found.values).values())):
                break
    return found
