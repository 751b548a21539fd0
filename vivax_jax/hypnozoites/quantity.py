"""Turn a formula for one set of numbers into a public function of arrays, or of a posterior."""

import functools
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Concatenate, ParamSpec

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from vivax_jax import _checks as checks
from vivax_jax._contract import Verdict
from vivax_jax._plausibility import warn_if_implausible
from vivax_jax._runtime import warn_if_single_precision
from vivax_jax.errors import InputError, warn
from vivax_jax.hypnozoites.parameters import Hypnozoites

if TYPE_CHECKING:
    from vivax_jax.inference import Posterior

Arguments = ParamSpec("Arguments")
Check = Callable[[str, Any], None]


def _whole_from(least: int) -> checks.Range:
    return checks.Range(lambda x: (x >= least) & (x % 1 == 0), f"a whole number of at least {least}")


# A name means the same in every function. Those that set a size or a method are fixed at compilation.
_STATIC: dict[str, Check] = {
    "max_count": functools.partial(checks.require_count, least=0, most=50_000_000),
    "max_relapses": functools.partial(checks.require_count, most=1000),
    "max_batch": functools.partial(checks.require_count, least=2, most=8192),
    "relapse": functools.partial(checks.require_count, most=1000),
    "total_relapses": functools.partial(checks.require_count, most=1000),
    "mean_of_individuals": functools.partial(checks.require_choice, choices=(False, True)),
}
_NUMBERS: dict[str, Check] = {
    **dict.fromkeys(("bite_rate", "bite_rates", "earlier_bite_rate"), checks.require_non_negative),
    **dict.fromkeys(("days", "days_without_bites", "masking_days"), checks.require_non_negative),
    **dict.fromkeys(("exposure_shape", "period_days", "round_days", "window_days"), checks.require_positive),
    **dict.fromkeys(("clinical_probability", "test_sensitivity", "test_specificity"), checks.require_probability),
    "probability": checks.require_open_probability,
    "people": _whole_from(1),
    "rounds": _whole_from(0),
}
HIGHEST_BITE_RATE = 0.09  # 33 infections a person a year
SHORTEST_ROUND = 3  # days, the length of one course of chloroquine
_PLAUSIBLE: dict[str, dict[str, Any]] = {
    **{
        name: {"unit": "per day", "most": HIGHEST_BITE_RATE}
        for name in ("bite_rate", "bite_rates", "earlier_bite_rate")
    },
    **{name: {"unit": "days", "least": 1} for name in ("days", "days_without_bites", "masking_days", "period_days")},
    "round_days": {"unit": "days", "least": SHORTEST_ROUND},
    "window_days": {"unit": "days", "least": 3},
}
_OPTIONAL = ("exposure_shape", "total_relapses")
_SEQUENCES = ("bite_rates", "period_days", "probabilities")  # passed whole, not broadcast


def _broadcast_shape(named: Mapping[str, Any]) -> tuple[int, ...]:
    shapes = [(name, leaf.shape) for name, tree in named.items() for leaf in jax.tree.leaves(tree) if leaf.ndim]
    try:
        return np.broadcast_shapes(*(shape for _, shape in shapes))
    except ValueError:
        listed = ", ".join(f"{name} {shape}" for name, shape in dict.fromkeys(shapes))
        raise InputError(f"These shapes do not broadcast: {listed}. For a grid, give each its own axis.") from None


@dataclass(frozen=True)
class _Kernel:
    """A formula with its static arguments. Equal kernels share their compiled code."""

    formula: Callable[..., Any]
    static: tuple[tuple[str, Any], ...]
    in_turn: bool

    def __call__(self, parasite: Hypnozoites, numbers: dict[str, Any]) -> Any:
        sequences = {name: value for name, value in numbers.items() if name in _SEQUENCES}
        named = {"parasite": parasite} | {name: value for name, value in numbers.items() if name not in sequences}
        shape, (leaves, structure) = _broadcast_shape(named), jax.tree.flatten(named)
        varying = {at: jnp.broadcast_to(leaf, shape).ravel() for at, leaf in enumerate(leaves) if leaf.ndim}

        def one(values: dict[int, Any]) -> Any:
            point = jax.tree.unflatten(structure, [values.get(at, leaf) for at, leaf in enumerate(leaves)])
            return self.formula(**point, **sequences, **dict(self.static))

        if not varying:
            return one({})
        results = lax.map(one, varying) if self.in_turn else jax.vmap(one)(varying)
        return jax.tree.map(lambda each: each.reshape(shape + each.shape[1:]), results)


_run = jax.jit(lambda kernel, parasite, numbers: kernel(parasite, numbers), static_argnums=0)


def quantity(
    *,
    axis: tuple[str, str | None] | None = None,
    in_turn: bool = False,
    whole: bool = False,
    limit: str = "",
    **stricter: Check,
) -> Callable[
    [Callable[Concatenate[Hypnozoites, Arguments], Any]],
    Callable[Concatenate["Hypnozoites | Posterior", Arguments], Any],
]:
    """Check the arguments, compile, broadcast, and summarise over a posterior's draws if given one.

    Args:
        axis: The name of the axis that the formula returns, if any, and the argument that labels it (or counts do).
        in_turn: Loop over a batch, for a formula that branches or needs much memory.
        whole: The results are whole numbers, and so should their intervals be.
        limit: When the formula returns NaN, and the remedy.
        stricter: Checks that replace the usual ones.
    """

    def decorate(formula: Callable[..., Any]) -> Callable[..., Any]:
        signature, rules = inspect.signature(formula), _STATIC | _NUMBERS | stricter

        @functools.wraps(formula)
        def public(*arguments: Any, **options: Any) -> Any:
            bound = signature.bind(*arguments, **options)
            bound.apply_defaults()
            given = dict(bound.arguments)
            source = given.pop("parasite")
            with Verdict(source) as verdict:
                for name, value in given.items():
                    if value is None and name not in _OPTIONAL:
                        raise InputError(f"{name} must be given; got None.")
                    if value is not None:
                        rules[name](name, value)
            for name, value in given.items():
                if name in _PLAUSIBLE:
                    warn_if_implausible(name, value, **_PLAUSIBLE[name])
            warn_if_single_precision()
            kernel = _Kernel(formula, tuple(item for item in given.items() if item[0] in _STATIC), in_turn)
            numbers: dict[str, Any] = {
                name: checks.as_optional_float(value) for name, value in given.items() if name not in _STATIC
            }
            if isinstance(source, Hypnozoites):
                result = values = verdict.on(_run(kernel, source, numbers))
            else:
                from vivax_jax.hypnozoites import intervals  # loads pandas

                values = intervals.evaluate(kernel, source, numbers, formula.__name__)
                grid = {name: value for name, value in numbers.items() if name not in _SEQUENCES and np.ndim(value)}
                labelled = axis and (axis[0], axis[1] and numbers[axis[1]])
                result = intervals.summarise(values, grid, labelled, formula.__name__, whole=whole)
            if not checks.is_traced(values) and any(np.isnan(each).any() for each in jax.tree.leaves(values)):
                reason = limit or "It is conditional on an event that cannot happen with these parameters."
                warn(f"{formula.__name__} has no value (NaN). {reason}")
            return result

        return public

    return decorate
