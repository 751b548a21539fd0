"""The four built-in models without an ODE solver.

Over a cell (a, b], with washout density w and cumulative hazard L(u, b) from u to b,

    S(b) = S(a) exp(−L(a, b)) + ∫ w(u) exp(−L(u, b)) du                   susceptible
    G    = S(a) (1 − exp(−L(a, b))) + ∫ w(u) (1 − exp(−L(u, b))) du       recurs in the cell

Every term is positive, so a tiny probability keeps its digits, and no rate is too stiff.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import erfc
from jaxtyping import Array, ArrayLike, Float

from vivax_jax.numerics.decay import decaying_sums, fraction_lost, mean_remaining
from vivax_jax.washout.grid import Grid
from vivax_jax.washout.parameters import Rates


class Curves(NamedTuple):
    """Probabilities given the risk group: of no recurrence by a cell's end (U), and of one in the cell (G)."""

    free: Float[Array, "groups cells"]
    recurs: Float[Array, "groups cells"]


def washout(rates: Rates, grid: Grid) -> tuple[Float[Array, " cells"], Float[Array, " cells"]]:
    """The chances of still being protected at each cell's end, and of washing out within it."""
    score = (jnp.log(grid.ends) - rates.washout_log_mean) / rates.washout_log_sd
    late = score > 0
    tail = erfc(jnp.where(late, score, -score) / np.sqrt(2)) / 2
    protected, washed = jnp.where(late, tail, 1 - tail), jnp.where(late, 1 - tail, tail)
    from_above = jnp.where(grid.first, 1.0, jnp.roll(protected, 1)) - protected
    from_below = washed - jnp.where(grid.first, 0.0, jnp.roll(washed, 1))
    return protected, jnp.where(late, from_above, from_below)


def _sum_nodes(values: Float[Array, "nodes ..."]) -> Array:
    """As a product, which XLA's CPU backend does much faster than a sum over a leading axis."""
    return (jnp.ones(len(values)) @ values.reshape(len(values), -1)).reshape(values.shape[1:])


def curves(arm_rates: Rates, grid: Grid, scores: Float[ArrayLike, " groups"]) -> Curves:
    rates, split = grid.by_cell(arm_rates), grid.relapsing
    protected, washing_out = washout(rates, grid)
    log_density = (
        grid.node_log_weights - ((grid.node_log_times - rates.washout_log_mean) / rates.washout_log_sd) ** 2 / 2
    )
    density = jnp.exp(log_density - lax.stop_gradient(log_density.max(axis=0)))
    # Scaled to the exact total, so that a narrow washout loses no mass between the nodes.
    weights = density * (washing_out / _sum_nodes(density))

    initial = rates.relapse_rate[:split] * jnp.exp(jnp.outer(jnp.asarray(scores), rates.relapse_log_sd[:split]))
    decay = rates.relapse_decay[:split]

    def cumulative_hazard(gaps: Array) -> Array:
        """L over the last `gaps` days of each cell: every group's relapsing cells, and then the others once."""
        infections, own = rates.infection_rate * gaps, gaps[:, :split]
        exposure = jnp.exp(-decay * (grid.ends[:split] - own)) * own * mean_remaining(decay * own)
        return join(infections[:, None, :split] + initial * exposure[:, None], infections[:, split:])

    def join(by_group: Array, cured: Array) -> Array:
        return jnp.concatenate([by_group.reshape(len(cured), initial.size), cured], axis=1)

    def by_group(joined: Array) -> Array:
        cured = jnp.broadcast_to(joined[initial.size :], (len(initial), len(grid.ends) - split))
        return jnp.concatenate([joined[: initial.size].reshape(initial.shape), cured], axis=1)

    def repeated(values: Array) -> Array:
        return join(jnp.tile(values[:, :split], (1, len(initial))), values[:, split:])

    from_node, weights = cumulative_hazard(jnp.asarray(grid.node_gaps)), repeated(weights)
    whole = cumulative_hazard(jnp.asarray(grid.ends - grid.starts)[None])[0]
    first = repeated(jnp.asarray(grid.first)[None])[0]
    arrivals = _sum_nodes(weights * jnp.exp(-from_node))
    susceptible = decaying_sums(jnp.where(first, 0.0, jnp.exp(-whole)), arrivals, grid.longest)
    before = jnp.where(first, 0.0, jnp.roll(susceptible, 1))
    recurs = before * fraction_lost(whole) + _sum_nodes(weights * fraction_lost(from_node))
    return Curves(protected + by_group(susceptible), by_group(recurs))
