"""A quantity at each of a posterior's draws, and the table of its medians and intervals."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np
import pandas as pd

from vivax_jax.errors import InputError
from vivax_jax.hypnozoites.draws import parasite_draws
from vivax_jax.inference import Posterior
from vivax_jax.inference.draws import Interval, interval
from vivax_jax.parallel.mapping import map_draws

_MOST_VALUES = 100_000_000


def evaluate(kernel: Callable[[Any, Any], Any], posterior: Posterior, numbers: Mapping[str, Any], name: str) -> Any:
    """The kernel's results with the draws along a new first axis."""
    draws = parasite_draws(posterior)
    shapes = jax.eval_shape(kernel, jax.tree.map(lambda each: each[0], draws), numbers)
    size = len(draws.activation_rate) * sum(each.size for each in jax.tree.leaves(shapes))
    if size > _MOST_VALUES:
        raise InputError(
            f"{name} would hold {size:,} values over this posterior, and the limit is {_MOST_VALUES:,}. "
            "Ask for fewer at a time; for a large population use reservoir_quantiles."
        )
    return map_draws(kernel, draws, numbers, name)


def summarise(
    values: Any, grid: Mapping[str, Any], axis: tuple[str, Any] | None, name: str, *, whole: bool = False
) -> pd.DataFrame:
    """Indexed by quantity (if several, or nothing else), the arguments that are arrays, and the result's axis.

    The quantiles of `whole` numbers are not interpolated.
    """
    parts = values._asdict() if hasattr(values, "_asdict") else {name: values}
    shape = next(iter(parts.values())).shape[1:]
    labels = {key: np.asarray(value)[..., None] if axis else np.asarray(value) for key, value in grid.items()}
    if axis:
        labels[axis[0]] = np.arange(shape[-1]) if axis[1] is None else np.ravel(axis[1])
    labels = {key: np.broadcast_to(value, shape).ravel() for key, value in labels.items()}
    labels |= {key: labels[key].astype(int) for key in ("rounds", "people") if key in labels}
    tables = []
    for part, draws in parts.items():
        levels = interval(draws.reshape(len(draws), -1), whole=whole)
        tables.append(pd.DataFrame({"quantity": part, **labels, **levels._asdict()}))
    index = list(labels) if len(parts) == 1 and labels else ["quantity", *labels]
    return pd.concat(tables).set_index(index)[list(Interval._fields)]
