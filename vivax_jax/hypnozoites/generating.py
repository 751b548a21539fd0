"""What the bites of a span of time contribute to a generating function (Mehra et al. 2024, B.2).

Let a hypnozoite that is present at the end of the span have generating function x = 1 − s + e z, for
some marker z. The bites of the span multiply the whole generating function by exp(−λ A), where, u days
before its end,

    A = ∫ 1 − (1 − π) Φ(σ) − π Φ(ν(1 − p_rel) + σ) du,       σ = β (1 − x(u)).

β is the mean number of clinical hypnozoites in a bite, and π the chance that a primary infection is
ruled out. In a *quiet* span clinical activations are ruled out, and x(u) = x exp(−ηu); otherwise
1 − x(u) = (1 − x) exp(−ηu).
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from vivax_jax.hypnozoites.parameters import Hypnozoites, chance_of_any, mean_batch
from vivax_jax.numerics.logarithm import positive_log
from vivax_jax.numerics.quadrature import legendre_rule
from vivax_jax.numerics.series import power_sums

Vector = Float[Array, " batch"]


class Spans(NamedTuple):
    """Batches of consecutive spans of equal length, the latest first."""

    days: Vector
    bite_rate: Vector
    quiet: Bool[Array, "spans batch"]
    seasonality: Float[Array, "spans batch"]


class Fate(NamedTuple):
    """s and e in x = 1 − s + e z."""

    excluded: Float[Array, "*batch"]
    counted: Float[Array, "*batch"]


class LogSeries(NamedTuple):
    constant: Vector
    rest: Float[Array, "terms-1 counting"]


class _Branch(NamedTuple):
    """One of the two terms in Φ: its bite rates in quiet and in other spans, and what it adds to σ."""

    quiet_rate: Vector
    other_rate: Vector | float
    offset: Vector | float


def log_generating_series(
    parasite: Hypnozoites,
    clinical: Vector,
    spans: Spans,
    fate: Fate,
    *,
    terms: int,
    counting: int,
    nodes: int,
    no_primary: Bool[Array, " batch"] | None = None,
) -> LogSeries:
    """Coefficients in z of −Σ λ A over the spans, given the fate at the end of the latest.

    The parasite's parameters have a value for each element of the batch, and only the first `counting`
    elements get more than a constant term. Unless batches are geometric, each span is integrated with
    `nodes` quadrature nodes. Clinical primary infections are ruled out in quiet spans, and in all spans
    where `no_primary` is true.
    """
    per_bite, rate = mean_batch(parasite) * clinical, spans.bite_rate
    ruled_out = 0.0 if no_primary is None else rate * clinical * no_primary
    branches = [
        _Branch(rate * (1 - clinical), rate - ruled_out, 0.0),
        _Branch(rate * clinical, ruled_out, parasite.sporozoites_per_bite - mean_batch(parasite)),
    ]
    dormant = jnp.exp(-parasite.activation_rate * spans.days)
    prepare = _geometric if parasite.batch_shape is None else partial(_negative_binomial, nodes=nodes)
    constant, rows, expand = prepare(parasite, per_bite, branches, spans)

    def step_back(state: tuple[Vector, Fate], row: tuple) -> tuple[tuple[Vector, Fate], list]:
        constant, end = state  # `end` holds β s and β e
        limit = per_bite * row[0]
        constants, weights, ratios = zip(*expand(end.excluded, limit, row), strict=True)
        start = Fate(limit + dormant * (end.excluded - limit), dormant * end.counted)
        parts = [weights, [end.counted * each for each in ratios]]
        return (constant + sum(constants), start), jax.tree.map(lambda each: each[..., :counting], parts)

    latest = (constant, Fate(per_bite * fate.excluded, per_bite * fate.counted))
    # Recomputing a step for the gradient is faster than storing it.
    (constant, _), parts = lax.scan(jax.checkpoint(step_back, prevent_cse=False), latest, rows)
    if terms == 1:
        return LogSeries(constant, jnp.zeros((0, counting)))
    sums = sum(
        power_sums(weights.reshape(-1, counting), ratios.reshape(-1, counting), terms - 1)
        for weights, ratios in zip(*parts, strict=True)
    )
    degrees = jnp.arange(1.0, terms)[:, None]
    if parasite.batch_shape is None:
        return LogSeries(constant, sums / degrees)
    shape = parasite.batch_shape[:counting]
    return LogSeries(constant, sums * jnp.cumprod((shape + degrees - 1) / (_ratio_scale(shape) * degrees), axis=0))


def _geometric(parasite: Hypnozoites, per_bite: Vector, branches: list[_Branch], spans: Spans) -> tuple:
    """Φ(σ) = 1/(1 + σ). The integral is a difference of ln(1 + σ − βez) at a span's two edges.

    Neighbouring spans share an edge, so this goes edge by edge, weighting each by the change across it.
    """
    quiet, other = spans.seasonality * spans.quiet, spans.seasonality * ~spans.quiet
    differences = np.diff(np.eye(len(quiet)), axis=0, prepend=0, append=0)  # a padded `jnp.diff` does not vectorise
    changes = [differences @ each for each in (quiet, other)]
    quiet_days, other_days = (spans.days * (jnp.ones(len(each)) @ each) for each in (quiet, other))
    constant, spared = jnp.zeros_like(per_bite), []
    for quiet_rate, other_rate, offset in branches:
        in_quiet, in_other = quiet_rate / (1 + offset + per_bite), other_rate / (1 + offset)
        constant -= in_quiet * (offset + per_bite) * quiet_days + in_other * offset * other_days
        spared.append((in_quiet / parasite.activation_rate, in_other / parasite.activation_rate, 1 + offset))

    def expand(sigma: Vector, _: Vector, row: tuple) -> Iterator[tuple]:
        for in_quiet, in_other, base in spared:
            weight = in_quiet * row[1] + in_other * row[2]
            yield -weight * positive_log(base + sigma), weight, 1 / (base + sigma)

    return constant, (jnp.pad(spans.quiet, ((0, 1), (0, 0))), *changes), expand


def _ratio_scale(shape: Array) -> Array:
    """Moved from the factors to the ratios, so that a large shape overflows neither."""
    return lax.stop_gradient(1 + shape / 64)


def _negative_binomial(
    parasite: Hypnozoites, per_bite: Vector, branches: list[_Branch], spans: Spans, nodes: int
) -> tuple:
    """Φ(σ) = (1 + σ/r)^(−r), span by span, by quadrature over w = exp(−ηu), which suits long spans too.

    Φ(σ − δz) = Φ(σ) Σ_k r (r + 1) ... (r + k − 1) / k! (δz / (r + σ))^k.
    """
    shape = parasite.batch_shape
    assert shape is not None
    activated = -jnp.expm1(-parasite.activation_rate * spans.days)
    points, widths = (values[:, None] for values in legendre_rule(nodes))
    at_limits = [[chance_of_any(parasite, each.offset + limit) for limit in (per_bite, 0.0)] for each in branches]

    def expand(sigma: Vector, limit: Vector, row: tuple) -> Iterator[tuple]:
        quiet, seasonality = row
        # Φ is singular at σ = −r, so space the nodes evenly in ln(r + σ). Any spacing gives the same
        # integral, so it needs no derivative; 1e-3 avoids 0/0.
        spread = lax.stop_gradient(positive_log(1 + (limit - sigma) * activated / (shape + sigma)))
        spread = jnp.where(jnp.abs(spread) < 1e-3, 1e-3, spread)
        grown, whole = jnp.exp(spread * points), jnp.exp(spread) - 1
        dormant = 1 - activated * ((grown - 1) / whole)
        days = activated / parasite.activation_rate * (widths * spread * grown / whole) / dormant
        for (quiet_rate, other_rate, offset), (if_quiet, otherwise) in zip(branches, at_limits, strict=True):
            rate, any_at_limit = (
                seasonality * jnp.where(quiet, quiet_rate, other_rate),
                jnp.where(quiet, if_quiet, otherwise),
            )
            sigmas = offset + limit + (sigma - limit) * dormant
            none = jnp.exp(-shape * positive_log(1 + sigmas / shape))
            integral = spans.days * any_at_limit + jnp.ones(nodes) @ (days * (1 - none - any_at_limit))
            yield -rate * integral, rate * days * none, _ratio_scale(shape) * dormant / (shape + sigmas)

    return jnp.zeros_like(per_bite), (spans.quiet, spans.seasonality), expand
