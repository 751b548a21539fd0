"""The episode recursion: the exact likelihood in time polynomial in the number of episodes.

F(z) generates the hypnozoites that will activate inside one of a person's later episodes, jointly with
the history so far. There are few more of those than episodes, so a short series holds it. An episode is
"anything happens" less "nothing clinical does", so with the stretch after it, it is the step

    F(z) ← F(r z + (1 − r)) G₁(z) − F(r z − (1 − r)) G₀(z)

where r is the chance that such a hypnozoite outlasts the episode. docs/cohort.md has the derivation.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from vivax_jax.cohort.exponents import Exponents, Fates, People, anchor_fates, step_exponents
from vivax_jax.cohort.layout import Layout
from vivax_jax.cohort.parameters import Parameters, clinical_probability
from vivax_jax.numerics import series
from vivax_jax.numerics.quadrature import gamma_rule
from vivax_jax.numerics.series import Series

PerPerson = Float[Array, " people"]
PerStep = Float[Array, " steps"]

# Rescaling z before and after turns every shift by 1 − r into this one, which is a matrix product.
# It is near the middle of the range of 1 − r, so that the rescaling stays within floating point.
_SHIFT = 1 / 8


class _Exposure(NamedTuple):
    """Gamma exposure of shape κ, with a quadrature rule for a Gamma variable of shape κ + 1."""

    shape: PerPerson
    nodes: Float[Array, "people nodes"]
    log_weights: Float[Array, "people nodes"]


def _per_person(parameters: Parameters, block: Layout, terms: int) -> tuple[People, _Exposure | None]:
    def own(values: Array, axes: int = 0) -> Array:
        """Padding takes the last person's values."""
        return values[block.row] if values.ndim > axes else jnp.broadcast_to(values, (len(block.row), *values.shape))

    rates = jnp.stack(
        jnp.broadcast_arrays(parameters.bite_rates, parameters.bite_rates * parameters.infant_exposure[..., None]), -1
    )
    exposure = None
    if (shape := parameters.exposure_shape) is not None:
        rule = partial(gamma_rule, count=max(2, terms // 2 - 2))
        nodes, log_weights = lax.map(rule, own(shape) + 1) if shape.ndim else (own(each, 1) for each in rule(shape + 1))
        exposure = _Exposure(own(shape), nodes, log_weights)
    clinical = clinical_probability(
        jax.tree.map(lambda each: each[block.row] if each.ndim else each, parameters), block.relative_ages
    )
    return People(jax.tree.map(own, parameters.parasite), clinical, own(rates, 2).reshape(len(block.row), -1)), exposure


def _rescalings(people: People, block: Layout, fates: Fates, terms: int) -> Float[Array, "2 depth terms lanes"]:
    """Powers of (1 − r)/shift, to apply before the shift, and of shift r/(1 − r), to apply after."""
    depth, lanes = block.queue_shape
    person, episode, days, _ = (each[: depth * lanes] for each in block.steps)
    hazard = people.parasite.activation_rate[person] * jnp.where(episode > 0, days, 1.0)
    within = -jnp.expm1(-hazard)
    later = jnp.where(episode > 0, 2 * jnp.exp(-hazard) * fates.step_counted[: depth * lanes], within)
    later = jnp.maximum(later, 1e-100)
    bases = jnp.stack([within / (within + later) / _SHIFT, _SHIFT * later / within])
    return series.powers(bases.reshape(2, depth, 1, lanes), terms)


def _recurse(exponents: Exponents, rescalings: Array, block: Layout) -> PerPerson:
    _, depth, terms, lanes = rescalings.shape
    queued, begins = depth * lanes, block.steps.episode == 0
    # Long histories underflow, so G₁(0), and F(0) after each step, go into a sum of logarithms.
    log_scales, nothing = exponents.constant
    nothing -= log_scales
    first_row = jnp.stack([jnp.zeros(queued), nothing[:queued]])
    factors = series.exponential(jnp.concatenate([first_row[None], exponents.rest]).reshape(terms, -1))
    factors = factors.reshape(terms, 2, depth, lanes).transpose(2, 0, 1, 3).reshape(depth, terms, 2 * lanes)
    one = jnp.zeros((terms, lanes)).at[0].set(1.0)

    def take_step(counts: Series, step: tuple) -> tuple[Series, tuple]:
        factors, begins, before, after = step
        shifted = series.shift_both_ways(jnp.where(begins, one, counts) * before, _SHIFT)
        both = series.multiply(shifted * jnp.hstack([after, after]), factors)
        counts = both[:, :lanes] - both[:, lanes:] * ~begins
        scale = lax.stop_gradient(jnp.where(counts[0] > 0, counts[0], 1.0))
        return counts / scale, (counts / scale, scale)

    steps: tuple = (factors, begins[:queued].reshape(depth, lanes), *rescalings)
    counts, scales = lax.scan(take_step, one, steps)[1]

    # After the last episode r = 0, so only F(1) and F(−1) remain.
    counts = counts.swapaxes(1, 2).reshape(queued, terms)
    at_ends = counts @ np.array([1.0, -1.0]) ** np.arange(terms)[:, None]
    upper, lower = jnp.vstack([at_ends, np.array([1.0, 0.0])])[block.step_before_last].T
    scales = jnp.concatenate([scales.ravel(), upper - lower * jnp.exp(nothing[queued:])])
    log_scales += jnp.where(scales <= 0, -jnp.inf, jnp.log(jnp.where(scales <= 0, 1.0, scales)))
    return jnp.zeros(len(block.row)).at[block.steps.person].add(log_scales)


def _scaled(exponents: Exponents, factor: PerStep | None) -> Exponents:
    if factor is None:
        return exponents
    return Exponents(exponents.constant * factor, exponents.rest * factor[: exponents.rest.shape[-1]])


def _over_exposure(
    given: Callable[[PerStep | None], PerPerson], exposure: _Exposure | None, exponents: Exponents, block: Layout
) -> PerPerson:
    """Average the likelihood `given` each step's factor on the bite rate.

    With episodes it is the factor, times exp(−hazard × factor), times nearly a polynomial. So each
    person's nodes are those of a Gamma law that has absorbed the first two, and few are needed.
    """
    if exposure is None:
        return given(None)
    shape, nodes, log_weights = exposure
    without_episodes = block.steps.episode[-len(shape) :] == 0
    exact = -shape * jnp.log1p(-exponents.constant[0, -len(shape) :] / shape)
    hazard = lax.stop_gradient(-jnp.zeros_like(shape).at[block.steps.person].add(exponents.constant.mean(axis=0)))
    factors = nodes.T / (shape + hazard)
    at_nodes = lax.map(jax.checkpoint(lambda factor: given(factor[block.steps.person]), prevent_cse=False), factors)
    summed = jax.nn.logsumexp(at_nodes + log_weights.T + hazard * factors - jnp.log(factors), axis=0)
    return jnp.where(without_episodes, exact, summed - (shape + 1) * jnp.log1p(hazard / shape))


def _block_log_likelihood(inputs: tuple[People, _Exposure | None], block: Layout, terms: int) -> PerPerson:
    people, exposure = inputs
    fates = anchor_fates(people.parasite.activation_rate, block)
    exponents, rescalings = step_exponents(people, block, fates, terms), _rescalings(people, block, fates, terms)

    def given(factor: PerStep | None) -> PerPerson:
        return _recurse(_scaled(exponents, factor), rescalings, block)

    return _over_exposure(given, exposure, exponents, block)


# People are independent, so one reverse pass gives each person's own gradient. Taking it block by block
# keeps the memory of a gradient that of one block, and lets forward mode work too.
_differentiable_block = jax.custom_jvp(_block_log_likelihood, nondiff_argnums=(2,))


@_differentiable_block.defjvp
def _block_jvp(terms: int, primals: tuple, tangents: tuple) -> tuple[PerPerson, PerPerson]:
    inputs, block = primals
    values, pull_back = jax.vjp(lambda each: _block_log_likelihood(each, block, terms), inputs)
    pairs = zip(jax.tree.leaves(pull_back(jnp.ones_like(values))), jax.tree.leaves(tangents[0]), strict=True)
    changes = ((slope * change).reshape(len(values), -1).sum(axis=1) for slope, change in pairs)
    return values, sum(changes, jnp.zeros_like(values))


@partial(jax.jit, static_argnames="terms")
def log_likelihoods(parameters: Parameters, layout: Layout, terms: int) -> Float[Array, " padded_people"]:
    """Each person's log-likelihood in the cohort's order, followed by zeros."""
    values = lax.map(lambda block: _differentiable_block(_per_person(parameters, block, terms), block, terms), layout)
    return jnp.zeros(layout.row.size).at[layout.row].add(jnp.where(layout.row < 0, 0.0, values))


def _block_relapse_probabilities(parameters: Parameters, block: Layout, terms: int) -> PerStep:
    """The chance that an episode holds no primary infection is a ratio of likelihoods, with G₁ replaced by G.

    The likelihood is linear in each step's G₁. So with G₁ exp(t (G/G₁ − 1)) in its place, the slope in t at
    0 is that ratio less 1, and one gradient classifies every episode.
    """
    people, exposure = _per_person(parameters, block, terms)
    fates = anchor_fates(people.parasite.activation_rate, block)
    exponents, rescalings = step_exponents(people, block, fates, terms), _rescalings(people, block, fates, terms)
    log_ratio = jax.tree.map(jnp.subtract, step_exponents(people, block, fates, terms, relapses_only=True), exponents)

    def total(perturbations: PerStep) -> tuple[Array, PerPerson]:
        def given(factor: PerStep | None) -> PerPerson:
            usual, (constant, rest) = _scaled(exponents, factor), _scaled(log_ratio, factor)
            ratio = series.exponential(jnp.vstack([constant[0, : rest.shape[-1]], rest[:, 0]]))
            perturbed = Exponents(
                usual.constant.at[0].add(perturbations * jnp.expm1(constant[0])),
                usual.rest.at[:, 0].add(perturbations[: rest.shape[-1]] * ratio[1:]),
            )
            return _recurse(perturbed, rescalings, block)

        values = _over_exposure(given, exposure, exponents, block)
        return values.sum(), values

    slopes, values = jax.grad(total, has_aux=True)(jnp.zeros(len(block.steps.person)))
    return jnp.where(jnp.isneginf(values)[block.steps.person], -jnp.inf, 1 + slopes)


@partial(jax.jit, static_argnames="terms")
def relapse_probabilities(parameters: Parameters, layout: Layout, terms: int) -> Float[Array, "blocks steps"]:
    """For each step's episode (Mehra et al. 2024, E.4); −inf within an impossible history."""
    return lax.map(lambda block: _block_relapse_probabilities(parameters, block, terms), layout)
