"""Whom the rounds of a campaign reach (Griffin et al. 2010; White et al. 2018).

Each person has a lifelong z ~ N(0, 1), and attends a round of coverage c if √ρ z + √(1 − ρ) ε < Φ⁻¹(c), where ε is
new in each round. So a correlation ρ of 0 draws people afresh, and 1 misses the same people every time.

A model of compartments cannot hold a z for each person. It sorts people by their record, which is the pattern of
rounds that they have attended. In a long campaign a record keeps only what most affects a person's parasites: how many
rounds they took, and when they took the last two. The share of people with each record is exact.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jax.scipy import special
from jax.scipy.stats import norm
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from vivax_jax._checks import is_traced, require_finite, require_probability
from vivax_jax.errors import InputError
from vivax_jax.numerics.bounds import moved_within
from vivax_jax.numerics.quadrature import legendre_rule

CORRELATION = 0.5
MOST_ROUNDS_IN_FULL = 6

_FAR = 8.5  # standard deviations
_AROUND_A_STEP = np.array([-8, -4, -2, -1, 0, 1, 2, 4, 8])
_NEARLY = 1e-12  # a coverage of 0 or 1 is moved in by this, which keeps its derivative finite
_LEAST_VARIANCE = 1e-20


class Attendance(NamedTuple):
    """How each round sorts people into new records. Along an axis of 2, they miss the round or attend it.

    Everyone starts with record 0.
    """

    flows: Float[Array, "rounds 2 records"]  # the share of all people who have this record before, and do so
    next_record: Int[Array, "2 records"]
    attended_last: Bool[Array, " records"]


def require_coverage(coverage: Any) -> None:
    require_finite("coverage", coverage)
    if not is_traced(coverage) and 1 < (most := np.max(np.asarray(coverage, float), initial=0)) <= 100:
        raise InputError(f"coverage must be a share from 0 to 1; got {most:g}. For {most:g}%, give {most / 100:g}.")
    require_probability("coverage", coverage)


def _thresholds(coverage: Array) -> Array:
    return special.ndtri(moved_within(coverage, _NEARLY, 1 - _NEARLY))


def _loadings(correlation: Array) -> tuple[Array, Array]:
    """√ρ and √(1 − ρ)."""
    return jnp.sqrt(jnp.maximum(correlation, _LEAST_VARIANCE)), jnp.sqrt(jnp.maximum(1 - correlation, _LEAST_VARIANCE))


def attends(lifelong: Array, fresh: Array, coverage: Array, correlation: Array) -> Bool[Array, "..."]:
    """Whether people attend a round, given uniform random numbers for their z and their ε."""
    own, noise = _loadings(correlation)
    return own * special.ndtri(lifelong) + noise * special.ndtri(fresh) < special.ndtri(coverage)


class _Summary(NamedTuple):
    """A record of a long campaign. Each number stops at its value in `_MOST_COUNTED`."""

    taken: int = 0
    missed_since: int = 0  # rounds, since the last one taken
    missed_before: int = 0  # between the last two taken

    def after(self, attending: bool) -> "_Summary":
        if not self.taken:
            return _Summary(taken=int(attending))
        if attending:
            counts = self.taken + 1, 0, self.missed_since
        else:
            counts = self.taken, self.missed_since + 1, self.missed_before
        return _Summary(*map(min, counts, _MOST_COUNTED))


_MOST_COUNTED = _Summary(5, 5, 2)  # which makes up to 79 records, against 64 for six rounds in full


def _records(rounds: int, in_full: bool) -> tuple[np.ndarray, np.ndarray]:
    """`next_record` and `attended_last`. In full, a record's bits are its rounds, with the latest lowest."""
    if in_full:
        records = np.arange(2**rounds)
        return (2 * records + np.array([[0], [1]])) % len(records), records % 2 == 1
    found = [_Summary()]
    for _ in range(rounds):
        found = list(dict.fromkeys([*found, *(each.after(attending) for each in found for attending in (False, True))]))
    position = {each: at for at, each in enumerate(found)}
    # A record that first appears in the last round leads nowhere.
    following = [[position.get(each.after(attending), position[each]) for each in found] for attending in (False, True)]
    return np.array(following), np.array([each.taken > 0 and not each.missed_since for each in found])


def _normal_rule(steps: Float[Array, " rounds"], width: Array) -> tuple[Array, Array]:
    """Nodes and weights for a mean over z, of functions that rise over about `width` around each of `steps`."""
    around = (steps[:, None] + width * _AROUND_A_STEP).ravel()
    edges = jnp.sort(jnp.clip(jnp.concatenate([np.arange(-_FAR, _FAR + 1), around]), -_FAR, _FAR))
    points, weights = legendre_rule(8)
    lengths = jnp.diff(edges)[:, None]
    nodes = (edges[:-1, None] + lengths * points).ravel()
    masses = (lengths * weights).ravel() * jnp.exp(-(nodes**2) / 2)
    return nodes, masses / masses.sum()


def chances_of_missing(coverage: ArrayLike, correlation: ArrayLike) -> tuple[Array, Array]:
    """People's own chances of missing any one round of this coverage, and the share of people who have each."""
    threshold, (own, noise) = _thresholds(jnp.asarray(coverage)), _loadings(jnp.asarray(correlation))
    nodes, weights = _normal_rule(threshold[None] / own, noise / own)
    return special.ndtr((own * nodes - threshold) / noise), weights


def _scores(coverage: Array, correlation: Array) -> tuple[Float[Array, "rounds nodes"], Float[Array, " nodes"]]:
    """At each node of z, the ε below which a person attends each round; and the nodes' weights."""
    thresholds, (own, noise) = _thresholds(coverage), _loadings(correlation)
    nodes, weights = lax.stop_gradient(_normal_rule(thresholds / own, noise / own))
    return (thresholds[:, None] - own * nodes) / noise, weights


def _through_rounds(following: np.ndarray, first: Array, part: Callable[[Array, Any], Array], rounds: Any) -> Array:
    """The flows of each round. `part` divides the masses of each record and node between missing and attending."""

    def one_round(masses: Float[Array, "records ... nodes"], own: Any) -> tuple[Array, Array]:
        parted = part(masses, own)
        return jnp.zeros_like(masses).at[following].add(parted), parted.sum(axis=-1)

    return lax.scan(one_round, jnp.zeros((following.shape[1], *first.shape)).at[0].set(first), rounds)[1]


def _parted(masses: Array, score: Float[Array, " nodes"]) -> Array:
    return jnp.stack([special.ndtr(-score) * masses, special.ndtr(score) * masses])


def _plain_flows(in_full: bool, coverage: Array, correlation: Array) -> Float[Array, "rounds 2 records"]:
    scores, weights = _scores(coverage, correlation)
    return _through_rounds(_records(len(coverage), in_full)[0], weights, _parted, scores)


def _slopes_in_correlation(in_full: bool, coverage: Array, correlation: Array) -> Float[Array, "rounds 2 records"]:
    """By Plackett's identity: the sum, over pairs of rounds, of the second derivative in their two thresholds.

    The chain rule would pass through √ρ and √(1 − ρ), and so fail at both ends.
    """
    scores, weights = _scores(coverage, correlation)
    undecided = (coverage > 0) & (coverage < 1)
    densities = undecided[:, None] * norm.pdf(scores) / _loadings(correlation)[1]

    def part(masses: Float[Array, "records 3 nodes"], own: tuple[Array, Array]) -> Array:
        """Along the middle axis the masses have been differentiated in 0, 1 and 2 of the rounds so far."""
        score, density = own
        gained = jnp.pad(masses[:, :2] * density, [(0, 0), (1, 0), (0, 0)])
        return _parted(masses, score) + jnp.stack([-gained, gained])

    first = jnp.pad(weights[None], [(0, 2), (0, 0)])
    return _through_rounds(_records(len(coverage), in_full)[0], first, part, (scores, densities))[..., 2]


_flows = jax.custom_jvp(_plain_flows, nondiff_argnums=(0,))


@functools.partial(_flows.defjvp, symbolic_zeros=True)
def _flows_jvp(in_full: bool, primals: tuple[Array, Array], tangents: tuple[Any, Any]) -> tuple[Array, Array]:
    (coverage, correlation), (in_coverage, in_correlation) = primals, tangents
    if isinstance(in_coverage, SymbolicZero):
        in_coverage = jnp.zeros_like(coverage)
    flows, change = jax.jvp(lambda each: _plain_flows(in_full, each, correlation), (coverage,), (in_coverage,))
    if not isinstance(in_correlation, SymbolicZero):
        change += _slopes_in_correlation(in_full, coverage, correlation) * in_correlation
    return flows, change


@functools.partial(jax.jit, static_argnums=2)
def _attendance(coverage: Float[Array, " rounds"], correlation: Array, in_full: bool) -> Attendance:
    return Attendance(_flows(in_full, coverage, correlation), *map(jnp.asarray, _records(len(coverage), in_full)))


def attendance(coverage: Float[ArrayLike, " rounds"], correlation: Float[ArrayLike, ""]) -> Attendance:
    return _attendance(coverage, correlation, np.shape(coverage)[0] <= MOST_ROUNDS_IN_FULL)


def never_reached(coverage: Float[np.ndarray, " rounds"], correlation: float) -> float:
    """The share of people who miss every round."""
    share = float(attendance(np.asarray(coverage, float), np.asarray(correlation, float)).flows[-1, 0, 0])
    return share * (share > 100 * _NEARLY)
