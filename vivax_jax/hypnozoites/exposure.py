"""Uneven exposure: a lifelong Gamma factor of mean 1 on each person's bite rate (Mehra et al. 2024, E.3.3)."""

from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import gammaincc, gammaln
from jaxtyping import Array, ArrayLike, Float

from vivax_jax._checks import as_float, require_open_probability, require_positive
from vivax_jax._contract import Verdict
from vivax_jax.errors import InputError
from vivax_jax.hypnozoites.batches import Scalar
from vivax_jax.hypnozoites.draws import draws_of
from vivax_jax.hypnozoites.parameters import Hypnozoites
from vivax_jax.numerics.roots import bisect

if TYPE_CHECKING:
    from vivax_jax.inference import Posterior


def exposure_rule(shape: Scalar) -> tuple[Float[Array, " nodes"], Float[Array, " nodes"]]:
    """Factors and weights for the mean of a bounded function, however sharply it turns near 0.

    This is the trapezoid rule in the factor's logarithm, stretched to reach the long lower tail.
    """
    steps = np.linspace(-10, 12, 221)
    logs = (steps - np.expm1(-steps)) / jnp.sqrt(1 + shape)
    weights = jax.nn.softmax(shape * (logs - jnp.expm1(logs)) + np.log1p(np.exp(-steps)))
    return jnp.exp(jnp.maximum(logs, -60)), weights


@jax.jit
@jnp.vectorize
def _top_share(shape: Scalar, top: Scalar) -> Scalar:
    def excess(log_cut: Scalar) -> Scalar:
        return gammaincc(shape, jnp.exp(log_cut)) - top

    def density(log_cut: Scalar) -> Scalar:
        return jnp.exp(shape * log_cut - jnp.exp(log_cut) - gammaln(shape))

    lowest = -600.0
    log_cut = bisect(lambda at: lax.stop_gradient(excess(at)) > 0, lowest, jnp.log(2 * shape + 800), steps=60)
    found = log_cut > lowest  # if not, everyone else has no bites to speak of
    log_cut += jnp.where(found, excess(log_cut) / density(log_cut), 0)  # Newton's step carries the derivative
    return jnp.where(found, top + density(log_cut) / shape, 1.0)


def top_bite_share(exposure_shape: "ArrayLike | Posterior", *, top: ArrayLike = 0.2) -> Any:
    """Compute the share of all bites that falls on the most exposed people.

    This is equation E.18 of Mehra et al. (2024).

    Args:
        exposure_shape: The shape of the Gamma distribution of people's bite rates, or a cohort fit that has one.
        top: The fraction of people who count as the most exposed, above 0 and below 1.

    Returns:
        Their share of the bites, from 0 to 1. Given a fit, the result is a table of medians and 95% intervals instead.

    Examples:
        >>> import vivax_jax as vx
        >>> round(float(vx.hypnozoites.top_bite_share(1.15, top=0.2)), 2)
        0.5
    """
    if isinstance(exposure_shape, Hypnozoites):
        raise InputError("The share of bites does not depend on the parasite. Give the exposure shape, such as 1.15.")
    with Verdict() as verdict:
        require_open_probability("top", top)
        if not (is_fit := hasattr(exposure_shape, "tree")):
            require_positive("exposure_shape", exposure_shape)
    if not is_fit:
        return verdict.on(_top_share(as_float(exposure_shape), as_float(top)))
    from vivax_jax.hypnozoites.intervals import summarise

    shapes = draws_of(exposure_shape, "exposure_shape")
    if shapes is None:
        raise InputError("This fit took everyone to be equally exposed. Fit with Gamma exposure, or give a shape.")
    shares = np.asarray(_top_share(shapes.reshape(-1, *[1] * np.ndim(top)), as_float(top)))
    return summarise(shares, {"top": top} if np.ndim(top) else {}, None, "top_bite_share")
