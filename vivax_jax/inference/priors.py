"""A model's priors, and checks on the NumPyro distributions that users give in their place."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jaxtyping import Array, ArrayLike
from numpyro.distributions import (
    Distribution,
    ExpandedDistribution,
    ImproperUniform,
    Independent,
    TransformedDistribution,
    biject_to,
)
from numpyro.distributions.transforms import ExpTransform, SigmoidTransform
from scipy import special

from vivax_jax._checks import is_traced, require_choice, require_one_number, require_positive
from vivax_jax.errors import InputError
from vivax_jax.inference.draws import LEVELS, interval

_RISING: dict[type, Any] = {ExpTransform: np.exp, SigmoidTransform: special.expit}
_NORMAL_95 = 1.959963984540054  # the normal quantile of a 95% interval
_FADED = 3.0  # a fall in log density, from the end of a prior's 95% range to its bound


@jax.tree_util.register_pytree_node_class
class Priors(dict[str, Distribution]):
    """By site. Their numbers are data to a compiled model, so that changing one never recompiles.

    A class from outside NumPyro may hold what JAX cannot see, and so is compiled in whole.
    """

    def sample(self) -> dict[str, Array]:
        return {name: numpyro.sample(name, prior) for name, prior in self.items()}

    def tree_flatten(self) -> tuple[list, tuple]:
        foreign = {name: prior for name, prior in self.items() if not _is_numpyros(jax.tree.structure(prior))}
        own = [prior for name, prior in self.items() if name not in foreign]
        return _taken_apart(own), (tuple(self), tuple(foreign.items()))

    @classmethod
    def tree_unflatten(cls, static: tuple, own: list) -> "Priors":
        foreign, others = dict(static[1]), iter(_put_together(list(own)))
        return cls({name: foreign[name] if name in foreign else next(others) for name in static[0]})


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Fields:
    """A distribution's fields in order of name. NumPyro's order changes from run to run, which defeats JAX's cache."""

    kind: Any = field(metadata={"static": True})
    others: Any = field(metadata={"static": True})
    by_name: dict[str, Any]


def _taken_apart(tree: Any) -> Any:
    def apart(node: Any) -> Any:
        if not isinstance(node, Distribution) or type(node).tree_flatten is not Distribution.tree_flatten:
            return node
        values, others = node.tree_flatten()
        return _Fields(
            type(node), others, _taken_apart(dict(zip(node.gather_pytree_data_fields(), values, strict=True)))
        )

    return jax.tree.map(apart, tree, is_leaf=lambda node: isinstance(node, Distribution))


def _put_together(tree: Any) -> Any:
    def together(node: Any) -> Any:
        if not isinstance(node, _Fields):
            return node
        values = _put_together(node.by_name)
        return node.kind.tree_unflatten(node.others, [values[name] for name in node.kind.gather_pytree_data_fields()])

    return jax.tree.map(together, tree, is_leaf=lambda node: isinstance(node, _Fields))


def _is_numpyros(structure: Any) -> bool:
    home = structure.node_data()[0].__module__.partition(".")[0] if structure.node_data() else "builtins"
    return home in ("numpyro", "builtins") and all(map(_is_numpyros, structure.children()))


def _reach(prior: Distribution) -> np.ndarray:
    """Values near both ends of the support."""
    transform = biject_to(prior.support)
    shape = transform.inverse_shape(prior.shape())
    return np.array([transform(jnp.full(shape, end)) for end in (-30.0, 30.0)])


def replace_priors(defaults: Mapping[str, Distribution], chosen: Mapping[str, Distribution] | None) -> Priors:
    """Each default's support is the range allowed. One distribution may stand for a whole vector."""
    if chosen is not None and not isinstance(chosen, Mapping):
        raise InputError(f"priors must map parameter names to NumPyro distributions; got {chosen!r}.")
    priors = Priors(defaults)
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


def prior_draws(prior: Distribution, count: int = 4001) -> np.ndarray:
    """Always the same ones, to describe a prior or to start from."""
    try:
        with jax.ensure_compile_time_eval():
            return np.asarray(prior.sample(jax.random.key(0), (count,)))
    except NotImplementedError:
        raise InputError(f"The prior {describe(prior)} cannot be sampled. Give a proper one.") from None


def prior_range(prior: Distribution) -> np.ndarray | None:
    """The lower and upper end of a prior's 95% range, on the first axis. It is None if the prior cannot be sampled.

    The usual families have formulas, since compiling a sampler of one can take longer than a small fit.
    """
    prior = _unwrapped(prior)
    levels = np.reshape([LEVELS["lower"], LEVELS["upper"]], (2,) + (1,) * len(prior.shape()))
    kind = type(prior)
    if kind is dist.Normal:
        return np.asarray(prior.loc) + np.asarray(prior.scale) * special.ndtri(levels)
    if kind is dist.HalfNormal:
        return np.asarray(prior.scale) * special.ndtri((1 + levels) / 2)
    if kind is dist.Beta:
        return special.betaincinv(np.asarray(prior.concentration1), np.asarray(prior.concentration0), levels)
    if kind in (dist.LogNormal, TransformedDistribution) and len(prior.transforms) == 1:
        rising = _RISING.get(type(prior.transforms[0]))
        if rising is not None and (ends := prior_range(prior.base_dist)) is not None:
            return rising(ends)
    try:
        return np.array(interval(prior_draws(prior))[1:])
    except InputError:
        return None


def hard_limits(prior: Distribution) -> np.ndarray:
    """The lower and upper bound at which a prior is cut off, as a uniform one is. NaN where it fades out instead."""
    if (prior := _unwrapped(prior)).event_shape or prior.support.is_discrete:
        return np.full(2, np.nan)
    ends, within = _reach(prior), prior_range(prior)
    return np.where(prior.log_prob(ends) > prior.log_prob(within) - _FADED, ends.round(9), np.nan)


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
    if isinstance(prior, TransformedDistribution) and not prior.arg_constraints:
        numbers = [[np.asarray(leaf).tolist() for leaf in jax.tree.leaves(each)] for each in prior.transforms]
        steps = zip(prior.transforms, numbers, strict=True)
        parts = [describe(prior.base_dist), *(f"{type(each).__name__}{own or ''}" for each, own in steps)]
    elif hasattr(prior, "base_dist") and not isinstance(prior, TransformedDistribution):
        parts = [describe(prior.base_dist)]  # truncated
    parts += [f"{name}={np.asarray(getattr(prior, name)).tolist()}" for name in prior.arg_constraints]
    return f"{type(prior).__name__}({', '.join(parts)})"


def signature(prior: Distribution) -> list[str]:
    """Its log density at a few points, which tells apart priors that `describe` does not."""
    if prior.support.is_discrete:
        return []
    transform = biject_to(prior.support)
    shape = transform.inverse_shape(prior.shape())
    offsets = np.linspace(0, 0.5, math.prod(shape)).reshape(shape)
    points = transform(np.add.outer([-7.0, -5.0, -2.0, 0.3, 2.0, 5.0], offsets))
    return [f"{each:.8g}" for each in np.concatenate([np.ravel(points), np.ravel(prior.log_prob(points))])]


def prior_between(low: float, high: float, *, scale: str = "log") -> Distribution:
    """Make a prior that holds 95% of its mass between two limits. It is what `LOW:HIGH` means in a command.

    Args:
        low: The 2.5% quantile, which is above 0, in the unit that the fit takes. Rates are per day.
        high: The 97.5% quantile, in the same unit.
        scale: The scale on which the prior is normal: "log" for a rate or a duration, or "logit" for a share.

    Returns:
        A NumPyro distribution, which a fit takes in place of a fixed number.

    Examples:
        >>> import vivax_jax as vx
        >>> print(f"{vx.prior_between(100, 400).icdf(0.5):.0f}")
        200
    """
    require_choice("scale", scale, ("log", "logit"))
    for name, limit in {"low": low, "high": high}.items():
        require_one_number(name, limit)
        require_positive(name, limit)
    if low >= high or (scale == "logit" and high >= 1):
        raise InputError(f"low must be below high, and for a share both must be below 1; got {low:g} and {high:g}.")
    low, high = (math.log(each if scale == "log" else each / (1 - each)) for each in (low, high))
    mean, deviation = (low + high) / 2, (high - low) / (2 * _NORMAL_95)
    if scale == "log":
        return dist.LogNormal(mean, deviation)
    return TransformedDistribution(dist.Normal(mean, deviation), SigmoidTransform())
