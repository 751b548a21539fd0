"""Who the people of each column are. The grid's nodes follow the setting smoothly, and its size does not."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from vivax_jax.community import biology
from vivax_jax.community.mean_field.inputs import Numbers
from vivax_jax.community.mean_field.layout import Layout
from vivax_jax.numerics.bounds import moved_within
from vivax_jax.numerics.decay import mean_remaining
from vivax_jax.numerics.quadrature import gauss_rule, legendre_rule

_NARROWEST = 60  # days, of an age group that a short life has squeezed
_FAR = 8  # standard deviations
_ROOT = 5
_TRACE = 1e-12


class Ages(NamedTuple):
    """Age groups of a population at rest, whose lifespans are exponential up to a greatest age."""

    edges: Float[Array, " groups+1"]  # in days
    death_rate: Array

    @property
    def shares(self) -> Float[Array, " groups"]:
        alive = jnp.exp(-self.death_rate * self.edges[:-1]) / self.entry_rates
        return alive / alive.sum()

    @property
    def entry_rates(self) -> Float[Array, " groups"]:
        """The share of each group that enters it in a day, by birth or by ageing. As many leave it."""
        widths = jnp.diff(self.edges)
        return 1 / (widths * mean_remaining(self.death_rate * widths))

    def older_than(self, age: ArrayLike) -> Float[Array, "... groups"]:
        """The share of each group that has reached this age."""
        younger = jnp.asarray(age)[..., None] - self.edges[:-1]
        younger = jnp.where(younger < 0, 0, jnp.minimum(younger, jnp.diff(self.edges)))
        return 1 - younger * mean_remaining(self.death_rate * younger) * self.entry_rates

    def between(self, youngest: ArrayLike, oldest: ArrayLike) -> Float[Array, "... groups"]:
        return self.older_than(youngest) - self.older_than(oldest)

    def nodes(self) -> tuple[Float[Array, "groups nodes"], Float[Array, "groups nodes"]]:
        """Ages and weights for means over each group."""
        points, weights = legendre_rule(4)
        within = jnp.diff(self.edges)[:, None] * points
        masses = weights * jnp.exp(-self.death_rate * within)
        return self.edges[:-1, None] + within, masses / masses.sum(axis=1, keepdims=True)


class Grid(NamedTuple):
    ages: Ages
    traits: Float[Array, "groups 2 3 2"]  # the shares of each group by pregnancy, G6PD activity and poor CYP2D6
    shares: Float[Array, "groups exposures"]
    biting: Float[Array, "groups exposures"]  # relative to the mean person's
    # Those who leave an age group are its oldest, and take more than its mean immunity with them. Without that,
    # children would be as immune as if all were at the end of their group. These are multiples of the group's mean.
    immunity_at_end: Float[Array, "kinds groups"]
    immunity_mean_square: Float[Array, "kinds groups"]


def of_each_immunity(numbers: Numbers, name: str) -> Float[Array, "kinds 1 1"]:
    return jnp.stack([getattr(numbers, name.format(kind)) for kind in ("parasite", "clinical")])[:, None, None]


def _ages(numbers: Numbers, layout: Layout) -> Ages:
    count = len(layout.ages)
    latest = numbers.max_age - np.arange(count, 0, -1) * jnp.minimum(_NARROWEST, numbers.max_age / (count + 1))
    return Ages(jnp.append(jnp.minimum(layout.ages, latest), numbers.max_age), 1 / numbers.mean_lifespan)


def exposure_rule(numbers: Numbers, count: int) -> tuple[Array, Array]:
    """Nodes and weights for the cut log-normal. As a Gauss rule in a root of ζ, it keeps the means of ζ and ζ²."""
    spread = moved_within(numbers.exposure_log_sd, 1e-6, np.inf)
    cut = jnp.minimum(jnp.log(numbers.max_relative_exposure) / spread + spread / 2, _FAR + 2 * spread)
    points, weights = legendre_rule(48)
    scores = -_FAR + (cut + _FAR) * points
    scale = spread / _ROOT
    nodes, shares = gauss_rule(jnp.expm1(scale * scores) / scale, weights * jnp.exp(-(scores**2) / 2), count)
    return (1 + scale * nodes) ** _ROOT, shares


def _traits(numbers: Numbers, ages: Ages) -> Float[Array, "groups 2 3 2"]:
    halfway = numbers.pregnancy_duration / 2
    fertile = ages.between(numbers.pregnancy_min_age + halfway, numbers.pregnancy_max_age + halfway)
    pregnant = numbers.pregnant_fraction * fertile[:, None] / 2
    males, females = jnp.diff(jnp.asarray(biology.g6pd_shares(numbers)), prepend=0, append=1)
    by_activity = jnp.stack([(males + females) / 2 - pregnant * females, pregnant * females], axis=1)
    poor = numbers.poor_metaboliser_fraction
    return (by_activity[..., None] + _TRACE) * (jnp.stack([1 - poor, poor]) + _TRACE)


def _immunity_with_age(numbers: Numbers, ages: Ages) -> tuple[Array, Array]:
    """The last two fields of a `Grid`, for immunity that grows in proportion to bites and wanes."""
    within, weights = ages.nodes()
    age = jnp.concatenate([within, ages.edges[1:, None]], axis=1)
    waning, growing = age / of_each_immunity(numbers, "{}_immunity_duration"), age / numbers.biting_age_scale
    spared = jnp.exp(-jnp.minimum(waning, growing)) * mean_remaining(jnp.abs(waning - growing))
    level = age * (mean_remaining(waning) - numbers.newborn_biting_reduction * spared) + _TRACE
    relative = level / (weights * level[..., :-1]).sum(axis=-1, keepdims=True)
    return relative[..., -1], (weights * relative[..., :-1] ** 2).sum(axis=-1)


def make_grid(numbers: Numbers, layout: Layout) -> Grid:
    ages = _ages(numbers, layout)
    within, weights = ages.nodes()
    by_age = (weights * (1 - biology.biting_reduction(numbers, within))).sum(axis=1)
    exposures, exposure_shares = exposure_rule(numbers, layout.exposures)
    biting = jnp.outer(by_age / (ages.shares @ by_age), exposures / (exposure_shares @ exposures))
    at_end, mean_square = _immunity_with_age(numbers, ages)
    return Grid(
        ages=ages,
        traits=_traits(numbers, ages),
        shares=jnp.outer(ages.shares, exposure_shares),
        biting=biting,
        immunity_at_end=at_end,
        immunity_mean_square=mean_square,
    )
