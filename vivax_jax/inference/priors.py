"""Check the NumPyro distributions that users give in place of a model's priors."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike
from numpyro.distributions import (
    Distribution,
    ExpandedDistribution,
    ImproperUniform,
    Independent,
    TransformedDistribution,
    biject_to,
)

from vivax_jax._checks import is_traced
from vivax_jax.errors import InputError


def _reach(prior: Distribution) -> np.ndarray:
    """Values near both ends of the support."""
    transform = biject_to(prior.support)
    shape = transform.inverse_shape(prior.shape())
    return np.array([transform(jnp.full(shape, end)) for end in (-30.0, 30.0)])


def replace_priors(
    defaults: Mapping[str, Distribution], chosen: Mapping[str, Distribution] | None
) -> dict[str, Distribution]:
    """Each default's support is the range allowed. One distribution may stand for a whole vector."""
    if chosen is not None and not isinstance(chosen, Mapping):
        raise InputError(f"priors must map parameter names to NumPyro distributions; got {chosen!r}.")
    priors = dict(defaults)
    for name, prior in (chosen or {}).items():
        if name not in defaults:
            raise InputError(f"There is a prior for {name!r}, but this fit estimates only {', '.join(defaults)}.")
        if not isinstance(prior, Distribution) or prior.support.is_discrete:
            raise InputError(f"The prior for {name} must be a continuous NumPyro distribution; got {prior!r}.")
        default = defaults[name]
        if prior.shape() not in ((), default.shape()):
            raise InputError(f"The prior for {name} has shape {prior.shape()}; it needs () or {default.shape()}.")
        if not is_traced(prior):
            with jax.core.eval_context():
                if not np.all(default.support(_reach(prior))):
                    raise InputError(
                        f"The prior for {name} allows values outside {default.support}. Truncate it, or use "
                        "one such as LogNormal for a rate or Beta for a probability."
                    )
        priors[name] = prior if prior.shape() == default.shape() else prior.expand(default.shape())
    return priors


def value_within(prior: Distribution, preferred: ArrayLike) -> Array:
    """The preferred starting value where the prior allows it, and otherwise the middle of its support."""
    transform = biject_to(prior.support)
    preferred = jnp.broadcast_to(jnp.asarray(preferred, float), prior.shape())
    middle = transform(jnp.zeros(transform.inverse_shape(prior.shape())))
    return jnp.where(jnp.isfinite(transform.inv(preferred)) & prior.support(preferred), preferred, middle)


def _unwrapped(prior: Distribution) -> Distribution:
    return _unwrapped(prior.base_dist) if isinstance(prior, ExpandedDistribution | Independent) else prior


def is_flat(prior: Distribution) -> bool:
    return isinstance(_unwrapped(prior), ImproperUniform)


def describe(prior: Distribution) -> str:
    """A record of a prior for a saved result, such as `LogNormal(loc=0, scale=0.6)`."""
    prior = _unwrapped(prior)
    if is_flat(prior):
        return "flat"
    parts = []
    if type(prior) is TransformedDistribution:
        parts = [describe(prior.base_dist), *(type(transform).__name__ for transform in prior.transforms)]
    elif hasattr(prior, "base_dist") and not isinstance(prior, TransformedDistribution):
        parts = [describe(prior.base_dist)]  # truncated
    parts += [f"{name}={np.asarray(getattr(prior, name)).tolist()}" for name in prior.arg_constraints]
    return f"{type(prior).__name__}({', '.join(parts)})"
