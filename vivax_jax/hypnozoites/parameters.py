"""The parasite's parameters."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from vivax_jax._checks import Converted, as_float, as_optional_float, require_positive, require_probability
from vivax_jax._contract import Verdict
from vivax_jax._plausibility import warn_if_implausible

_FASTEST_ACTIVATION = 0.2  # a dormancy of five days, which is less than the liver stage of a primary infection


class Hypnozoites(eqx.Module):
    """The parameters of the parasite's dormant liver stages, or hypnozoites.

    A bite carries a random batch of sporozoites. Each becomes a hypnozoite or joins the bite's one primary infection,
    and hypnozoites activate independently at a constant rate. Only those that will activate are counted, so there is no
    death rate. This is the exponential clock of Mehra et al. (2024), Appendix B, whose symbols are given below. Each
    parameter may be an array, and arrays broadcast.

    Attributes:
        activation_rate: The rate per day at which each hypnozoite activates (η). Its inverse is the mean dormancy in
            days.
        sporozoites_per_bite: The mean number of sporozoites in a batch (ν).
        hypnozoite_fraction: The chance that a sporozoite becomes a hypnozoite (p_rel), from 0 to 1.
        batch_shape: The shape of a negative binomial number of sporozoites (r); a smaller shape means more variable
            batches. By default the number is geometric, which is shape 1 computed in closed form.

    Examples:
        >>> import vivax_jax as vx
        >>> parasite = vx.Hypnozoites(activation_rate=1 / 171, sporozoites_per_bite=6.9)
        >>> round(float(parasite.hypnozoites_per_bite), 2)
        2.76
    """

    activation_rate: Converted[Float[Array, "*batch"]] = eqx.field(converter=as_float)
    sporozoites_per_bite: Converted[Float[Array, "*batch"]] = eqx.field(converter=as_float)
    hypnozoite_fraction: Converted[Float[Array, "*batch"]] = eqx.field(converter=as_float, default=0.4)
    batch_shape: Converted[Float[Array, "*batch"] | None] = eqx.field(converter=as_optional_float, default=None)

    def __check_init__(self) -> None:
        require_positive("activation_rate", self.activation_rate)
        require_positive("sporozoites_per_bite", self.sporozoites_per_bite)
        require_probability("hypnozoite_fraction", self.hypnozoite_fraction)
        if self.batch_shape is not None:
            require_positive("batch_shape", self.batch_shape)
        warn_if_implausible("activation_rate", self.activation_rate, "per day", most=_FASTEST_ACTIVATION)

    @property
    def hypnozoites_per_bite(self) -> Float[Array, "*batch"]:
        """The mean number of hypnozoites that a bite leaves: its sporozoites times the hypnozoite fraction."""
        return Verdict(self).on(mean_batch(self))


def mean_batch(parasite: Hypnozoites) -> Float[Array, "*batch"]:
    """`hypnozoites_per_bite` for use within a kernel, whose parameters have been checked."""
    return parasite.sporozoites_per_bite * parasite.hypnozoite_fraction


def chance_of_any(parasite: Hypnozoites, mean: Float[ArrayLike, "..."]) -> Float[Array, "..."]:
    """1 − Φ(mean): the chance that a bite holds any sporozoite of a kind it holds `mean` of on average."""
    mean = jnp.asarray(mean)
    if parasite.batch_shape is None:
        return mean / (1 + mean)
    return -jnp.expm1(-parasite.batch_shape * jnp.log1p(mean / parasite.batch_shape))
