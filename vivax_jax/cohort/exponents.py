"""What new bites add at each step of the episode recursion: the series ln G₁ and ln G₀.

A hypnozoite that will activate when nobody is looking has generating function 1, in a window known to
be quiet 0, and inside an episode (1 + z)/2. The marker z runs from −1 (it is ruled out) to 1 (it is let
be). Expanding about the middle needs a third fewer terms than expanding about either end.

Everything here works on one block of a layout, with every parameter given per person.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from vivax_jax.cohort.layout import ANYTHING, BETWEEN, NOTHING, Layout
from vivax_jax.hypnozoites import Hypnozoites
from vivax_jax.hypnozoites.generating import Fate, Spans, log_generating_series


class People(NamedTuple):
    parasite: Hypnozoites
    clinical: Float[Array, " people"]
    rates: Float[Array, "people rates"]  # for each period, after infancy and then during it


class Exponents(NamedTuple):
    """ln G₁ (first) and ln G₀ of every step. They are proportional to a person's exposure."""

    constant: Float[Array, "2 steps"]
    rest: Float[Array, "terms-1 2 queued"]


class Fates(NamedTuple):
    """Of a hypnozoite present at the anchor of each piece, and of each step."""

    piece_excluded: Float[Array, " pieces"]
    piece_counted: Float[Array, " pieces"]
    step_counted: Float[Array, " steps"]


def _fates(activation_rate: Float[Array, " people"], block: Layout) -> Fates:
    def step_back(later: Fate, span: tuple[Array, Array, Array]) -> tuple[Fate, Fate]:
        days, observed, in_episode = span
        dormant = jnp.exp(-activation_rate * days)
        if_activated = (observed - 0.5 * in_episode, 0.5 * in_episode)
        return Fate(*(now + dormant * (old - now) for old, now in zip(later, if_activated, strict=True))), later

    zero = jnp.zeros_like(activation_rate)
    after = lax.scan(step_back, Fate(zero, zero), (block.days, block.observed, block.in_episode), reverse=True)[1]
    pieces, steps = (each.anchor * len(zero) + each.person for each in (block.pieces, block.steps))
    return Fates(after.excluded.ravel()[pieces], after.counted.ravel()[pieces], after.counted.ravel()[steps])


anchor_fates = jax.custom_jvp(_fates)


@anchor_fates.defjvp
def _fates_jvp(primals: tuple, tangents: tuple) -> tuple[Fates, Fates]:
    # Each fate depends on one number, so its slope comes in the same pass and nothing need be stored.
    rate, block = primals
    fates, slopes = jax.jvp(lambda each: _fates(each, block), (rate,), (jnp.ones_like(rate),))
    pieces, steps = tangents[0][block.pieces.person], tangents[0][block.steps.person]
    return fates, Fates(slopes[0] * pieces, slopes[1] * pieces, slopes[2] * steps)


def step_exponents(people: People, block: Layout, fates: Fates, terms: int, relapses_only: bool = False) -> Exponents:
    """With `relapses_only`, G₁ lets anything but a clinical primary infection happen in the episode."""
    pieces, counting = block.pieces, block.queued_pieces
    parasite, clinical = jax.tree.map(lambda each: each[pieces.person], (people.parasite, people.clinical))
    dormant = jnp.exp(-parasite.activation_rate * pieces.days_to_anchor)
    rates = people.rates.ravel()[pieces.person * people.rates.shape[1] + pieces.rate]
    found = log_generating_series(
        parasite,
        clinical,
        Spans(pieces.days, rates, pieces.quiet, pieces.seasonality),
        Fate(dormant * fates.piece_excluded + (1 - dormant) * (pieces.role == NOTHING), dormant * fates.piece_counted),
        terms=terms,
        counting=counting,
        nodes=1 + terms // 4,
        no_primary=pieces.role == ANYTHING if relapses_only else None,
    )
    steps = len(block.steps.person)
    constant = jnp.zeros((3, steps)).at[pieces.role, pieces.step].add(found.constant)
    rest = jnp.zeros((3, steps - len(block.row), terms - 1))
    rest = rest.at[pieces.role[:counting], pieces.step[:counting]].add(found.rest.T, mode="drop")
    return Exponents(_with_stretch(constant), _with_stretch(rest).transpose(2, 0, 1))


def _with_stretch(by_role: Array) -> Array:
    roles = jnp.unstack(by_role)
    return jnp.stack([roles[ANYTHING] + roles[BETWEEN], roles[NOTHING] + roles[BETWEEN]])
