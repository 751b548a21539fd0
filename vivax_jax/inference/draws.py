"""Choose among a posterior's draws, and summarise draws by their median and 95% interval."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from numpy.typing import ArrayLike
from scipy import special

from vivax_jax.io.results import Result

LEVELS = {"median": 0.5, "lower": 0.025, "upper": 0.975}

Spacing = Literal["nearest", "floor", "stride"]


class Interval(NamedTuple):
    """The median of some draws, and the limits of their equal-tailed 95% interval."""

    median: Any
    lower: Any
    upper: Any


def total_draws(posterior: Result) -> int:
    """Return the number of draws in all chains together."""
    sizes = posterior.tree["posterior"].sizes
    return sizes["chain"] * sizes["draw"]


def pooled_draws(posterior: Result, name: str, **labels: str) -> Float[np.ndarray, "draws ..."]:
    """Return a quantity's draws, chain after chain. `labels` pick one element of a vector, as in `regimen="pq"`."""
    return np.concatenate(posterior.tree["posterior"][name].sel(labels).to_numpy())


def spaced_indices(total: int, count: int, spacing: Spacing = "nearest") -> Int[np.ndarray, " chosen"]:
    """Return the positions of evenly spaced draws among `total` pooled ones.

    Seeded results depend on the spacing, so a caller must keep the one that it has.

    Args:
        total: The number of draws to choose from.
        count: The number of draws wanted.
        spacing: "nearest" runs from the first draw to the last, rounds to the nearest, and gives at most `total`.
            "floor" rounds down instead, and always gives `count`, with repeats if need be, so that shapes are fixed.
            "stride" takes the first draw of each of `count` equal blocks, and gives at most `total`.
    """
    if spacing == "floor":
        return np.linspace(0, total - 1, count).astype(int)
    count = min(count, total)
    if spacing == "stride":
        return np.arange(count) * total // count
    return np.linspace(0, total - 1, count).round().astype(int)


def random_indices(total: int, count: int, stream: Sequence[int]) -> Int[np.ndarray, " count"]:
    """Return the positions of `count` random draws among `total`, with no repeat until all have been used.

    The i-th position depends on `stream`, `total` and i alone, so asking for more draws keeps the earlier ones.

    Args:
        total: The number of draws to choose from.
        count: The number of draws wanted.
        stream: The user's seed, with numbers that name the purpose. Different streams are independent.
    """
    generator = np.random.default_rng(list(stream))
    return np.concatenate([generator.permutation(total) for _ in range(-(-count // total))])[:count]


def interval(draws: ArrayLike, axis: int | None = 0, *, whole: bool = False) -> Interval:
    """Return the median and 95% interval along the axis of draws. `whole` numbers are not interpolated."""
    values: Any = np.asarray(draws)
    return Interval(*np.quantile(values, list(LEVELS.values()), axis, method="inverted_cdf" if whole else "linear"))


def sampling_interval(successes: np.ndarray, trials: int, probability: float = 0.95) -> Float[np.ndarray, "2 ..."]:
    """The interval of Clopper and Pearson."""
    found, at = np.unique(successes, return_inverse=True)
    lower = np.where(found > 0, special.betaincinv(found, trials - found + 1, round((1 - probability) / 2, 12)), 0)
    upper = np.where(found < trials, special.betaincinv(found + 1, trials - found, round((1 + probability) / 2, 12)), 1)
    return np.stack([lower[at], upper[at]])


def interval_table(draws: Mapping[str, Any]) -> pd.DataFrame:
    """Return a row for each `quantity`, with the `mean`, `median`, `lower` and `upper` of its draws."""
    rows = {name: [np.mean(values), *interval(values, axis=None)] for name, values in draws.items()}
    return pd.DataFrame.from_dict(rows, "index", columns=["mean", *LEVELS]).rename_axis("quantity")
