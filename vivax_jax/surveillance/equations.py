"""The four states of White et al. (2016), with case management as in Champagne et al. (2022).

A state is three shares of people: I_L and I_0 have blood-stage infection with and without hypnozoites, and S_L has only
hypnozoites. Given the force of infection F the equations are linear, x′ = A x + b.
The manual writes them out.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

State = Float[Array, "3 *batch"]
Matrix = Float[Array, "3 3 *batch"]

RELAPSE_RATE, CARRIAGE_DAYS, INFECTION_DAYS = 1 / 72, 223.0, 60.0
HIGHEST_FORCE = 1.0  # per day. Everyone is infected long before this, and the steps below are stable up to it.
_SQUARINGS = 4
_STEPS_PER_PERIOD = 30


class Rates(NamedTuple):
    """f, γ and r per day, and the shares α and β."""

    relapse: Any
    loss: Any
    recovery: Any
    treated: Any
    radical_cure: Any


def prevalence(state: State) -> Array:
    return state[0] + state[1]


def carriers(state: State) -> Array:
    return state[0] + state[2]


def ill_carriers(infected: Any, force: Any, rates: Rates) -> Any:
    """I_L at equilibrium, from the prevalence and the force of infection."""
    return infected * (force + rates.recovery) / (force + rates.recovery + rates.loss)


def after_round(state: State, coverage: Any, radical_cure: Any) -> State:
    """Mass treatment clears the blood of all whom it reaches."""
    return ((1 - coverage) * state).at[2].add(coverage * (1 - radical_cure) * carriers(state))


def reproduction_number(transmission_rate: Any, rates: Rates) -> Any:
    """R_c. With nobody treated it is R_0."""
    relapse, loss, recovery, treated, cure = rates
    cured = treated * cure
    leaving = cured * relapse * recovery + loss * relapse * (1 - treated + cured) + loss * (loss + recovery)
    return transmission_rate * (1 - treated) * (loss + recovery) * (loss + relapse) / (recovery * leaving)


def new_infection_share(rates: Rates) -> Any:
    """Of the episodes at equilibrium, when transmission is low."""
    relapse, loss, recovery, treated, cure = rates
    return 1 - relapse / (relapse + loss) * ((1 - treated) * recovery / (recovery + loss) + treated * (1 - cure))


def _linear_system(force: Array, rates: Rates) -> tuple[Matrix, State]:
    relapse, loss, recovery, treated, cure, force = jnp.broadcast_arrays(*rates, force)
    ill, carrying, zero = 1 - treated, treated * (1 - cure), jnp.zeros_like(force)
    matrix = [
        [-ill * force - loss - recovery, treated * force, ill * relapse],
        [loss, -force - recovery, zero],
        [recovery - carrying * force, -carrying * force, (carrying - 1) * relapse - force - loss],
    ]
    return jnp.array(matrix), jnp.array([ill * force, zero, carrying * force])


def _applied(matrix: Matrix, state: State) -> State:
    return matrix[:, 0] * state[0] + matrix[:, 1] * state[1] + matrix[:, 2] * state[2]


def _product(left: Matrix, right: Matrix) -> Matrix:
    return (left[:, :, None] * right).sum(axis=1)


def _inverse(matrix: Matrix) -> Matrix:
    adjugate = jnp.cross(matrix[np.array([1, 2, 0])], matrix[np.array([2, 0, 1])], axis=1).swapaxes(0, 1)
    return adjugate / (matrix[0] * adjugate[:, 0]).sum(axis=0)


def _exponential(matrix: Float[Array, "3 3 periods"]) -> Float[Array, "3 3 periods"]:
    """By scaling and squaring, with the periods on the last axis, where they vectorise."""
    identity, small = np.eye(3)[..., None], matrix / 2**_SQUARINGS
    square = _product(small, small)
    found = identity + small + _product(square, identity / 2 + small / 6 + square / 24)
    for _ in range(_SQUARINGS):
        found = _product(found, found)
    return found


def equilibrium(force: Array, rates: Rates) -> State:
    matrix, inflow = _linear_system(force, rates)
    return -_applied(_inverse(matrix), inflow)


def under_force(
    start: Float[Array, "3"], force: Float[Array, " periods"], rates: Rates, days: Float[Array, " periods"]
) -> tuple[Float[Array, "3 periods"], Float[Array, "3 periods"]]:
    """The mean state in each period and the state at its end, if the force of infection is constant within each."""
    matrix, inflow = _linear_system(force, rates)
    inverse, decay = _inverse(matrix), _exponential(matrix * days)
    settled = -_applied(inverse, inflow)

    def step(state: Array, period: tuple[Array, Array]) -> tuple[Array, Array]:
        state = period[1] + _applied(period[0], state - period[1])
        return state, state

    ends = lax.scan(step, start, (decay.transpose(2, 0, 1), settled.T))[1].T
    starts = jnp.concatenate([start[:, None], ends[:, :-1]], axis=1)
    return settled + _applied(inverse, ends - starts) / days, ends


def under_transmission(
    start: State, transmission_rate: Any, imported: Any, rates: Rates, days: Any
) -> tuple[State, Array]:
    """One period of the nonlinear equations, in which F = λ I + δ.

    Returns the state at its end, and the integrals over it of new infections, relapses, prevalence and carriers.
    """

    def slopes(values: Array) -> Array:
        state = values[:3]
        force = jnp.minimum(transmission_rate * prevalence(state) + imported, HIGHEST_FORCE)
        matrix, inflow = _linear_system(force, rates)
        counted = [force * (1 - prevalence(state)), rates.relapse * state[2], prevalence(state), carriers(state)]
        return jnp.concatenate([_applied(matrix, state) + inflow, jnp.array(counted)])

    def runge_kutta(_: int, values: Array) -> Array:
        step = days / _STEPS_PER_PERIOD
        first = slopes(values)
        second = slopes(values + step / 2 * first)
        third = slopes(values + step / 2 * second)
        return values + step / 6 * (first + 2 * second + 2 * third + slopes(values + step * third))

    values = lax.fori_loop(
        0, _STEPS_PER_PERIOD, runge_kutta, jnp.concatenate([start, jnp.zeros((4, *start.shape[1:]))])
    )
    return values[:3], values[3:]
