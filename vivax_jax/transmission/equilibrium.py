"""The untreated model's periodic equilibrium, by Fourier collocation over one year.

Without treatment I = 1 − B, so a year of bite rates gives a year of prevalence, which gives a year of infectious
mosquitoes and so of bite rates. The equilibrium is the largest fixed point of that increasing, concave map.
"""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Complex, Float

from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.errors import InputError
from vivax_jax.numerics.decay import fraction_lost
from vivax_jax.transmission import history
from vivax_jax.transmission.parameters import (
    ANGULAR_FREQUENCY,
    Setting,
    birth_rate,
    broadcast_draws,
    draw_count,
    mosquito_density,
)
from vivax_jax.transmission.within_host import FRESH, aged, integrands

_HARMONICS = 24
_POINTS = 2 * _HARMONICS + 1
_DAYS = np.arange(_POINTS) * DAYS_PER_YEAR / _POINTS
_FREQUENCIES = np.arange(_HARMONICS + 1) * ANGULAR_FREQUENCY
_WAVES = np.exp(1j * np.outer(_DAYS, _FREQUENCIES))
_TO_AMPLITUDES = _WAVES.conj() * np.where(_FREQUENCIES > 0, 2, 1) / _POINTS
_DERIVATIVE = (_WAVES * 1j * _FREQUENCIES @ _TO_AMPLITUDES.T).real
_MOST_STEPS = 100
_EXTINCT = 1e-10  # a prevalence


def _on_days(values: Float[Array, "*rows points"], days: Float[ArrayLike, "*days"]) -> Array:
    waves = jnp.exp(1j * jnp.asarray(days)[..., None] * _FREQUENCIES)
    return jnp.maximum(jnp.tensordot(values @ _TO_AMPLITUDES, waves, (-1, -1)).real, 0)


class Equilibrium(eqx.Module):
    """One year at evenly spaced days from day 0. `shares` has I and L per person, and E_m and I_m per mosquito."""

    bite_rates: Float[Array, " points"]
    shares: Float[Array, "4 points"]

    def bite_rate(self, days: Float[ArrayLike, "*days"]) -> Float[Array, "*days"]:
        return _on_days(self.bite_rates, days)

    def compartments(self, days: Float[ArrayLike, "*days"]) -> Float[Array, "4 *days"]:
        return _on_days(self.shares, days)

    def weights(
        self, day: Float[ArrayLike, ""], setting: Setting, nodes: int = history.NODES
    ) -> Float[Array, " nodes"]:
        """All the bites before `day`."""
        amplitudes: Complex[Array, " waves"] = self.bite_rates @ _TO_AMPLITUDES * jnp.exp(1j * _FREQUENCIES * day)
        return (amplitudes @ history.wave_weights(setting, _FREQUENCIES, nodes)).real


def exposure_matrices(setting: Setting, nodes: int) -> Float[Array, "2 points points"]:
    """Take a year of bite rates to a year of the integrals `blood` and `latent`."""
    kernels = integrands(aged(FRESH, history.ages(setting, nodes), setting), setting)
    gains = jnp.stack(kernels[:2]) @ history.wave_weights(setting, _FREQUENCIES, nodes).T
    return (_WAVES * gains[:, None] @ _TO_AMPLITUDES.T).real


def mosquitoes(setting: Setting, prevalence: Float[Array, " points"]) -> Float[Array, "2 points"]:
    """The exposed and infectious shares, e and i. They obey e' = ac I (1 − e − i) − (n + θ) e and i' = n e − θ i."""
    force, births = setting.biting_rate * setting.transmission_to_mosquito * prevalence, birth_rate(setting, _DAYS)
    infected = jnp.linalg.solve(_DERIVATIVE + jnp.diag(force + births), force)
    infectious = jnp.linalg.solve(
        _DERIVATIVE + jnp.diag(setting.sporogony_rate + births), setting.sporogony_rate * infected
    )
    return jnp.stack([infected - infectious, infectious])


def bites_if_all_infectious(setting: Setting) -> Float[Array, " points"]:
    return setting.biting_rate * setting.transmission_to_human * mosquito_density(setting, _DAYS)


def newton_root(residual: Callable[[Array], Array], guess: Array, floor: ArrayLike) -> Array:
    """Newton's method, differentiated implicitly. It stops when steps are tiny beside the root plus `floor`."""
    tolerance = jnp.finfo(float).eps ** 0.5

    def solve(function: Callable[[Array], Array], start: Array) -> Array:
        def step(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            point, _, count = carry
            slope, value = jax.jacfwd(lambda at: (function(at),) * 2, has_aux=True)(point)
            change = jnp.linalg.solve(slope, value)
            return point - change, jnp.abs(change).max() / (jnp.abs(point).max() + floor), count + 1

        first = (start, jnp.array(jnp.inf), jnp.array(0))
        point, change, _ = lax.while_loop(lambda carry: (carry[1] > tolerance) & (carry[2] < _MOST_STEPS), step, first)
        return jnp.where(change <= tolerance, point, jnp.nan)

    return lax.custom_root(residual, guess, solve, lambda linear, y: jnp.linalg.solve(jax.jacfwd(linear)(y), y))


def periodic_equilibrium(setting: Setting, nodes: int = history.NODES) -> Equilibrium:
    """For one draw. It is zero if the density is too low to sustain transmission."""
    blood, latent = exposure_matrices(setting, nodes)
    most = bites_if_all_infectious(setting)

    def residual(infectious: Array) -> Array:
        return infectious - mosquitoes(setting, fraction_lost(blood @ (most * infectious)))[1]

    # From above, Newton's method falls steadily to the largest fixed point of a concave map.
    infectious = newton_root(residual, jnp.ones(_POINTS), floor=_EXTINCT)
    bite_rates = most * jnp.where(infectious.max() < _EXTINCT, 0.0, infectious)
    prevalence = fraction_lost(blood @ bite_rates)
    liver_only = (1 - prevalence) * fraction_lost(latent @ bite_rates)
    return Equilibrium(bite_rates, jnp.stack([prevalence, liver_only, *mosquitoes(setting, prevalence)]))


_one_equilibrium = jax.jit(periodic_equilibrium, static_argnames="nodes")


def equilibria(setting: Setting) -> Equilibrium:
    """One for each draw, as NumPy arrays with a leading axis. Refuses a density that cannot sustain transmission."""
    count = draw_count(setting) or 1
    draws = broadcast_draws(setting, None, count)[0]
    found: list[Any] = [_one_equilibrium(jax.tree.map(lambda leaf, at=at: leaf[at], draws)) for at in range(count)]
    stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *found)
    if not stacked.bite_rates.any(axis=1).all():
        raise InputError("mosquitoes_per_person is too low to sustain transmission.")
    return stacked
