"""Any history of bites as a few weights at fixed ages, so that the cost of a run is linear in its length.

With y = exp(−κ age), every integrand of the within-host terms is y times a smooth function of y, and so close to
y times a polynomial. Ageing multiplies y by a constant, which maps polynomials to polynomials. The integrals of
y Pₙ(y) over the bites, for Legendre polynomials Pₙ, therefore obey a closed linear ODE. They are held as the
(signed) weights at Gauss nodes that give the same integrals.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Float

from vivax_jax._checks import is_traced
from vivax_jax.numerics.quadrature import legendre_rule
from vivax_jax.transmission.parameters import Setting

NODES = 24

# Within these limits, the error in a burden stays below 0.1%.
_WIDEST_RATIO = 60
_MOST_HYPNOZOITES_PER_BITE = 60


class _Basis(NamedTuple):
    log_nodes: Float[np.ndarray, " nodes"]
    from_moments: Float[np.ndarray, "moments nodes"]
    ageing: Float[np.ndarray, "nodes nodes"]
    arrival: Float[np.ndarray, " nodes"]


@functools.cache
def _basis(nodes: int) -> _Basis:
    points, weights = legendre_rule(nodes)
    degrees = np.arange(nodes)
    polynomials = np.polynomial.legendre.legvander(2 * points - 1, nodes - 1)
    to_moments = polynomials * points[:, None]
    from_moments = (2 * degrees[:, None] + 1) * polynomials.T * weights / points
    # y Pₙ'(y) = n Pₙ + Σ (2k + 1) P_k over k < n, for Legendre polynomials on (0, 1)
    derivative = np.diag(degrees + 1) + np.triu(np.outer(2 * degrees + 1, np.ones(nodes)), 1)
    return _Basis(np.log(points), from_moments, -to_moments @ derivative @ from_moments, from_moments.sum(0))


def _decay_rate(setting: Setting) -> Float[Array, ""]:
    """κ: y² fades as the slowest of the chances does. The spare y smooths the y² log y of equal rates."""
    return jnp.minimum(setting.activation_rate + setting.hypnozoite_death_rate, setting.recovery_rate) / 2


def ages(setting: Setting, nodes: int = NODES) -> Float[Array, " nodes"]:
    return -_basis(nodes).log_nodes / _decay_rate(setting)


def rate_of_change(
    weights: Float[Array, " nodes"], bite_rate: Float[ArrayLike, ""], setting: Setting
) -> Float[Array, " nodes"]:
    """The weights' rate of change."""
    basis = _basis(weights.shape[-1])
    return _decay_rate(setting) * (weights @ basis.ageing) + bite_rate * basis.arrival


def wave_weights(
    setting: Setting, frequencies: Float[np.ndarray, " waves"], nodes: int = NODES
) -> Complex[Array, "waves nodes"]:
    """The weights on day 0 of a bite rate that has always been exp(i × frequency × day)."""
    decay, degrees = _decay_rate(setting), np.arange(nodes)
    power = 1 + 1j * frequencies[:, None] / decay
    # ∫ y^(s − 1) Pₙ(y) dy = (s − 1) ... (s − n) / (s (s + 1) ... (s + n))
    moments = jnp.cumprod((power - degrees) / (power + degrees), axis=1) / (power * decay)
    return moments @ _basis(nodes).from_moments


def steady_weights(setting: Setting, nodes: int = NODES) -> Float[Array, " nodes"]:
    """The weights of a bite rate that has always been 1."""
    return _basis(nodes).from_moments[0] / _decay_rate(setting)


def fastest_rate(setting: Setting, nodes: int = NODES) -> Float[Array, ""]:
    """The largest eigenvalue of `rate_of_change`, in size."""
    return nodes * _decay_rate(setting)


def bite_weights(days_ago: Float[Array, " bites"], setting: Setting, nodes: int = NODES) -> Float[Array, "bites nodes"]:
    """The weights of single bites of these ages: barycentric interpolation in y, times the ratio of y."""
    points, fading = np.exp(_basis(nodes).log_nodes), jnp.exp(-_decay_rate(setting) * days_ago)[:, None]
    gaps = fading - points
    terms = 1 / np.prod(4 * (points[:, None] - points) + np.eye(nodes), axis=1) / jnp.where(gaps == 0, 1e-100, gaps)
    return terms / terms.sum(axis=1, keepdims=True) * fading / points


def doubts(setting: Setting) -> list[str]:
    """Whether the integrands may change too sharply with age for `NODES` weights."""
    rates = setting.activation_rate, setting.hypnozoite_death_rate, setting.recovery_rate, setting.hypnozoites_per_bite
    if is_traced(rates):
        return []
    activation, death, recovery, batch = map(np.asarray, rates)
    ratio = (activation + death) / recovery
    if max(ratio.max(), 1 / ratio.min()) <= _WIDEST_RATIO and batch.max() <= _MOST_HYPNOZOITES_PER_BITE:
        return []
    return [
        f"Results may be off by more than 0.1%: hypnozoites_per_bite is above {_MOST_HYPNOZOITES_PER_BITE}, or the "
        f"durations of dormancy and of infection differ more than {_WIDEST_RATIO}-fold. Check that the rates are per "
        "day."
    ]
