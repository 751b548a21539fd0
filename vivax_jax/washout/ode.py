"""The washout ODE, S' = w − h S, in diffrax, for any relapse hazard.

It is solved in log time, where the washout is a normal density, and restarted in each cell of the grid
with the state scaled to the mass in play. So no step can miss the washout unnoticed, and a tiny
probability is not a difference of two large ones.

A cell is also split wherever the hazard jumps. The ends of the pieces then move with the day of the jump, which
is how a gradient comes to see it.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
from jax import lax
from jax.flatten_util import ravel_pytree
from jax.scipy.stats import norm
from jaxtyping import Array, ArrayLike, Bool, Float

from vivax_jax.washout.grid import Grid
from vivax_jax.washout.parameters import Rates
from vivax_jax.washout.recursion import Curves, washout

RelapseHazard: TypeAlias = Callable[[Array, Array, Array], Array]

MOST_STEPS = 4096  # in one cell
_EARLIEST = 1e-14  # days; whoever washes out sooner starts susceptible
_NEGLIGIBLE = 1e-140  # its square is still a number, as the gradient of a ratio needs
_MOST_MASS_LOST = 1e-5
_BESIDE_JUMP = 1e-12  # relative; enough to outweigh the rounding of log time
_MOST_FORWARD = 32  # numbers in one solve, beyond which its Jacobian is quicker in reverse


def exponential_decay(days: Array, rate: Array, decay: Array) -> Array:
    return rate * jnp.exp(-decay * days)


def _in_either_mode(
    solve: Callable[[Any, Any, bool], tuple[Array, Array]],
) -> Callable[[Any, Any], tuple[Array, Array]]:
    """diffrax differentiates a solve forwards or in reverse, but not both. Its small Jacobian serves for both.

    `solve(numbers, constants, forwards)` returns a state, and a flag that has no derivative.
    """

    @jax.custom_jvp
    def solved(numbers: Any, constants: Any) -> tuple[Array, Array]:
        return solve(numbers, constants, True)

    @solved.defjvp
    def linearised(primals: tuple, tangents: tuple) -> tuple[tuple, tuple]:
        flat, unravel = ravel_pytree(primals[0])
        forwards = flat.size <= _MOST_FORWARD

        def twice(at: Array) -> tuple[Array, tuple[Array, Array]]:
            found = solve(unravel(at), primals[1], forwards)
            return found[0], found

        jacobian, found = (jax.jacfwd if forwards else jax.jacrev)(twice, has_aux=True)(flat)
        return found, (jacobian @ ravel_pytree(tangents[0])[0], jnp.zeros_like(found[1]))

    return solved


def _piece_edges(
    jumps: Float[Array, " jumps"], grid: Grid, log_starts: Float[Array, " cells"], log_ends: Float[Array, " cells"]
) -> Float[Array, "cells edges"]:
    """In log time. A jump belongs to just one of an arm's cells, and leaves an empty piece in the others."""
    starts, ends = log_starts[:, None], log_ends[:, None]
    before, after = jumps <= jnp.maximum(grid.starts, _EARLIEST)[:, None], jumps > grid.ends[:, None]
    inner = jnp.where(before, starts, jnp.where(after, ends, jnp.log(jnp.maximum(jumps, _EARLIEST))))
    return jnp.hstack([starts, inner, ends])


def curves(
    arm_rates: Rates,
    grid: Grid,
    scores: Float[ArrayLike, " groups"],
    relapse_hazard: RelapseHazard,
    jump_days: Float[Array, " jumps"],
) -> tuple[Curves, Bool[Array, "groups cells"]]:
    """The curves, which are NaN from a failed solve to the end of its arm, and where solves failed."""
    import diffrax  # slow to load, and most work never needs it

    rates = grid.by_cell(arm_rates)
    protected, washing_out = washout(rates, grid)
    log_starts, log_ends = jnp.log(jnp.where(grid.first, _EARLIEST, grid.starts)), jnp.log(grid.ends)
    at_once = norm.cdf(log_starts, rates.washout_log_mean, rates.washout_log_sd)
    can_relapse = jnp.arange(len(log_ends)) < grid.relapsing
    jumps = jnp.sort(jump_days)
    edges = _piece_edges(jumps, grid, log_starts, log_ends)
    beside = max(_BESIDE_JUMP, 100 * float(jnp.finfo(jumps.dtype).eps))
    sides = jnp.append(0.0, jumps * (1 + beside)), jnp.append(jumps * (1 - beside), jnp.inf)

    own_hazard, held = jax.closure_convert(lambda *numbers: relapse_hazard(*numbers), *jnp.ones(3))

    # Each cell is mapped to (0, 1). diffrax checks traced times by a call to the host, which stalls an accelerator.
    def field(fraction: Array, state: Array, arguments: tuple) -> Array:
        (own, start, width, held), (relapsing, log_scale, side) = arguments
        log_time = start + fraction * width
        days = jnp.exp(log_time)
        # At its very ends a piece must still see its own side of a jump. An empty piece far from it need not.
        offset = jnp.clip(jnp.clip(days, *side) - days, -2 * beside * days, 2 * beside * days)
        hazard = own_hazard(days + lax.stop_gradient(offset), own.relapse_rate, own.relapse_decay, *held)
        relapses = jnp.where(relapsing, hazard, 0.0)
        inflow = jnp.exp(norm.logpdf(log_time, own.washout_log_mean, own.washout_log_sd) - log_scale)
        outflow = days * (own.infection_rate + jnp.where(relapses < 0, jnp.nan, relapses)) * state[0]
        return width * jnp.stack([inflow - outflow, outflow])

    @_in_either_mode
    def solved(numbers: tuple, constants: tuple, forwards: bool) -> tuple[Array, Array]:
        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(field),  # type: ignore[arg-type]
            diffrax.Tsit5(),
            0.0,
            1.0,
            0.5,
            jnp.stack([numbers[0], 0.0]),
            (numbers[1:], constants),
            stepsize_controller=diffrax.PIDController(rtol=1e-8, atol=1e-12),
            adjoint=diffrax.ForwardMode() if forwards else diffrax.RecursiveCheckpointAdjoint(),
            max_steps=MOST_STEPS,
            throw=False,
        )
        return jnp.asarray(solution.ys)[0], jnp.asarray(solution.result == diffrax.RESULTS.successful, float)

    def one_group(score: Array) -> tuple[Array, Array, Array]:
        def advance(carried: tuple[Array, Array], cell: tuple) -> tuple[tuple, tuple]:
            own, relapsing, first, own_edges, arriving, already = cell
            before, failed = jnp.where(first, already, carried[0]), carried[1] & ~first
            mass = jnp.where(first, 0.0, before) + arriving
            scale = lax.stop_gradient(jnp.maximum(mass, _NEGLIGIBLE))
            own = own._replace(relapse_rate=own.relapse_rate * jnp.exp(score * own.relapse_log_sd))

            def solve_piece(state: Array, piece: tuple) -> tuple[Array, Array]:
                start, width, side = piece
                numbers = state[0], own._replace(relapse_log_sd=None), start, jnp.where(failed, 0.0, width), held
                after, success = solved(numbers, (relapsing & ~failed, jnp.log(scale), side))
                return after.at[1].add(state[1]), success > 0

            pieces = own_edges[:-1], jnp.diff(own_edges), sides
            final, succeeded = lax.scan(solve_piece, jnp.stack([before / scale, 0.0]), pieces)
            conserved = jnp.abs(final.sum() - mass / scale) < _MOST_MASS_LOST
            failed |= ~succeeded.all() | ~conserved
            susceptible, recurs = jnp.where(failed, 0.0, scale * jnp.maximum(final, 0))
            return (susceptible, failed), (susceptible, recurs, failed)

        cells = (rates, can_relapse, grid.first, edges, washing_out, at_once)
        return lax.scan(advance, (jnp.zeros(()), jnp.zeros((), bool)), cells)[1]

    susceptible, recurs, failed = jax.vmap(one_group)(jnp.asarray(scores))
    # By multiplication, so that a gradient through a failed solve is NaN as well.
    nan_if_failed = jnp.where(failed, jnp.nan, 1.0)
    return Curves((protected + susceptible) * nan_if_failed, recurs * nan_if_failed), failed
