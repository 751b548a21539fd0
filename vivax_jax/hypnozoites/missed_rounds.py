"""The relapses that escape a chloroquine campaign, because they fall in a round that their host has missed.

A hypnozoite escapes if it activates in such a round, or is left after the last. Given the rounds that a person attends,
each of their hypnozoites escapes with one chance q, and that thins their reservoir just as waiting does. So the chance
that none escapes is that of an empty liver after −ln(q)/η days without bites, averaged over q.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from vivax_jax.hypnozoites.parameters import Hypnozoites
from vivax_jax.hypnozoites.reservoir import log_chance_of_none
from vivax_jax.scenario.coverage import chances_of_missing

_CELLS = 2048  # of the lattice for q. The expected number of people with an escape is then good to about 0.1%.


class Reach(NamedTuple):
    bite_rate: float
    exposure_shape: float | None
    round_days: float
    coverage: float
    correlation: float


@dataclass(frozen=True)
class ChanceOfEscape:
    """For one parasite, the chance that a person has a hypnozoite that escapes, after each of 0 to `rounds` rounds."""

    rounds: int

    def __call__(self, parasite: Hypnozoites, reach: Reach) -> Float[Array, " rounds+1"]:
        missing, weights = chances_of_missing(reach.coverage, reach.correlation)
        cells = jnp.arange(_CELLS + 1)
        left = jnp.exp(-parasite.activation_rate * reach.round_days * np.arange(self.rounds + 1))

        def any_escapes(share: Array) -> Array:
            days = -jnp.log(jnp.clip(share, 1e-300, 1)) / parasite.activation_rate
            return -jnp.expm1(log_chance_of_none(parasite, reach.bite_rate, days, reach.exposure_shape))

        def one_round(missed: Float[Array, "nodes cells"], row: tuple[Array, Array]) -> tuple[Array, Array]:
            # A share that falls between two cells is split so as to keep its mean.
            whole, part = jnp.divmod(row[0] * _CELLS, 1)
            padded = jnp.pad(missed, [(0, 0), (_CELLS + 1, 0)])
            near, far = (
                lax.dynamic_slice_in_dim(padded, _CELLS + 1 - whole.astype(int) - extra, _CELLS + 1, 1)
                for extra in (0, 1)
            )
            missed += missing[:, None] * ((1 - part) * near + part * far - missed)
            spilt = 1 - missed.sum(axis=1)  # past the last cell, by rounding up
            missed = missed.at[:, -1].add(jnp.where(spilt > 1e-12, spilt, 0))
            return missed, weights @ missed @ jax.vmap(any_escapes)(cells / _CELLS + row[1])

        nothing_missed = jnp.zeros((len(weights), len(cells))).at[:, 0].set(1)
        return lax.scan(one_round, nothing_missed, (-jnp.diff(left, prepend=1), left))[1]
