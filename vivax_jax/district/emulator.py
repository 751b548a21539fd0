"""A stand-in for the mean field that takes microseconds, for the sampler to explore. It changes no posterior.

Relapses and prevalence are nearly a fading memory of the cases from bites. What is left is a smooth function of a few
numbers for each period, and a quadratic in those is fitted to real runs.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import cho_factor, cho_solve
from jaxtyping import Array, Float, Int

from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.community.setting import LONGEST_SLEEP
from vivax_jax.district.frame import NODES_PER_YEAR, Frame
from vivax_jax.district.past import ASSUMED, Draw, Observed

MEMORIES = np.array([130.0, 45.0, 400.0, 2500.0])  # days. The first is the usual one, and the last is immunity's.
RELAPSES_PER_CASE = 1.8  # roughly, for a first guess

_TRACE = 1e-18
_TRUSTED = 4.0  # standard deviations of a feature, beyond which its square levels off
_SATURATING = 0.1 / DAYS_PER_YEAR  # about the episodes from bites at which immunity begins to tell
_BULK = 10.0  # in the log-likelihood
_RIDGE_LINEAR, _RIDGE_QUADRATIC = 1e-4, 3e-3


class Windows(NamedTuple):
    """The mean over each row of a frame, of what is linear between its nodes."""

    nodes: Int[np.ndarray, "rows width"]
    weights: Float[np.ndarray, "rows width"]

    @classmethod
    def of(cls, frame: Frame) -> "Windows":
        (starts, ends), spacing = frame.rows, DAYS_PER_YEAR / NODES_PER_YEAR
        first = ((starts - frame.nodes[0]) // spacing).astype(int)
        nodes = first[:, None] + np.arange(int(np.ceil((ends - starts).max() / spacing)) + 2)

        def area_up_to(days: np.ndarray) -> np.ndarray:
            beyond = np.clip((days[:, None] - frame.nodes[0]) / spacing - nodes, -1, 1)
            return beyond - beyond * np.abs(beyond) / 2

        weights = (area_up_to(ends) - area_up_to(starts)) * spacing / (ends - starts)[:, None]
        return cls(np.minimum(nodes, len(frame.nodes) - 1), weights)

    def __call__(self, values: Float[Any, "nodes kinds"]) -> Float[Any, "rows kinds"]:
        return (self.weights[..., None] * values[self.nodes]).sum(axis=1)


def fading(memories: Any, nodes: int) -> Float[np.ndarray, "*memories nodes nodes"]:
    """The matrix that gives a fading mean of what is linear between nodes, and was as at the first before it."""
    ratio = (DAYS_PER_YEAR / NODES_PER_YEAR / np.asarray(memories))[..., None, None]
    lags, mean = np.arange(nodes)[:, None] - np.arange(nodes), -np.expm1(-ratio) / ratio
    weights = np.where(
        lags > 0, mean * -np.expm1(-ratio) * np.exp(-ratio * np.maximum(lags - 1, 0)), (lags == 0) * (1 - mean)
    )
    weights[..., 0] += 1 - weights.sum(axis=-1)
    return weights


def waking_lags(share: float, mean: float, spread: float) -> Float[np.ndarray, " lags"]:
    """The share of broods that can first relapse so many nodes after their bite, with this long latency."""
    spacing = DAYS_PER_YEAR / NODES_PER_YEAR
    lags = np.arange(LONGEST_SLEEP // spacing + 2)
    weights = np.exp(-((spacing * lags - mean) ** 2) / (2 * spread**2 + spacing**2 / 3))
    return (1 - share) * (lags == 0) + share * weights / weights.sum()


def _remembered(values: Float[Array, "nodes memories"], first: Array, memories: np.ndarray) -> Array:
    """As `fading`, in a time that grows only in proportion to the nodes."""
    ratio = DAYS_PER_YEAR / NODES_PER_YEAR / memories
    kept, mean = np.exp(-ratio), -np.expm1(-ratio) / ratio
    added = jnp.concatenate([first[None], (1 - mean) * values[1:] + (mean - kept) * values[:-1]])
    return lax.scan(lambda last, more: (kept * last + more,) * 2, 0 * first, added)[1]


class Features(NamedTuple):
    values: Float[Array, "rows features"]
    scales: Float[
        Array, "rows 3"
    ]  # the logarithms to which relapses or prevalence, local and imported cases are relative


def features_of(
    draw: Draw, past_cases: Array, importation: Array, lags: Any, windows: Windows, periods: int
) -> Features:
    """`past_cases` are the local cases at the `past_eir`, and `importation` is any hazard that the setting states.

    `lags` are from `waking_lags`, or None without long latency.
    """
    counted = draw.reported_fraction * draw.treatment_coverage
    imported = draw.imported_cases + 0.7 * importation * counted
    cases = draw.local_cases + imported
    first, woken = jnp.append(jnp.full(len(MEMORIES), past_cases + imported[0]), imported[0]), cases
    if lags is not None:
        woken = jnp.convolve(jnp.append(jnp.full(len(lags) - 1, first[0]), cases), lags, "valid")
    sources = jnp.stack([*[woken] * (len(MEMORIES) - 1), cases, imported], axis=1)
    remembered = _remembered(sources, first, np.append(MEMORIES, MEMORIES[0]))
    means = windows(jnp.column_stack([remembered, cases, draw.local_cases, imported]))
    logs = jnp.log(means + _TRACE)
    usual, own = logs[:, :1], len(MEMORIES)
    numbers = jnp.append(jnp.log(jnp.stack([*(getattr(draw, name) for name in ASSUMED), past_cases])), draw.efficacies)
    by_row = [usual, logs[:, 1:own] - usual, means[:, own : own + 1] / means[:, :1], logs[:, own + 1 : own + 2] - usual]
    saturation = jnp.log1p(means[:, [0, own - 1]] / (counted * _SATURATING))
    scale = usual - (np.arange(len(logs)) >= periods)[:, None] * jnp.log(counted)
    if lags is not None:  # the cases may then be any multiple of the relapses
        by_row[2] = jnp.log1p(by_row[2])
    return Features(
        jnp.column_stack([*by_row, saturation, jnp.broadcast_to(numbers, (len(logs), len(numbers)))]),
        jnp.column_stack([scale, logs[:, -2:]]),
    )


def _as_rows(observed: Observed) -> Float[Array, "rows 3"]:
    odds = observed.prevalence / (1 - observed.prevalence)
    periods = jnp.stack([observed.relapses, observed.local, observed.imported], axis=1)
    return jnp.log(jnp.concatenate([periods, jnp.stack([odds] * 3, axis=1)]) + _TRACE)


class Emulator(NamedTuple):
    centre: Float[Array, "rows features"]
    spread: Float[Array, "rows features"]
    constant: Float[Array, "rows 3"]
    linear: Float[Array, "rows 3 features"]
    quadratic: Float[Array, "rows 3 features features"]

    def __call__(self, features: Features, periods: int) -> Observed:
        scores = (features.values - self.centre) / self.spread
        bounded = _bounded(scores)
        slopes = (
            self.linear * scores[:, None] + (self.quadratic * bounded[:, None, None]).sum(axis=-1) * bounded[:, None]
        )
        logs = features.scales + self.constant + slopes.sum(axis=-1)
        relapses, local, imported = jnp.exp(logs[:periods]).T
        return Observed(local, imported, relapses, jax.nn.sigmoid(logs[periods:, 0]))


def _bounded(scores: Array) -> Array:
    return scores * lax.rsqrt(1 + (scores / _TRUSTED) ** 2)


def through(features: Features, observed: Observed) -> Emulator:
    """The simplest one that agrees with a single run."""
    rows, size = features.values.shape
    constant = _as_rows(observed) - features.scales
    return Emulator(
        features.values, jnp.ones((rows, size)), constant, jnp.zeros((rows, 3, size)), jnp.zeros((rows, 3, size, size))
    )


def fitted(features: Features, observed: Observed, log_likelihoods: Array) -> Emulator:
    """By ridge regression on runs, which lie along a first axis. Those far from the records count for less."""
    size = features.values.shape[-1]
    pairs = np.triu_indices(size)
    ridge = np.repeat([1e-12, _RIDGE_LINEAR, _RIDGE_QUADRATIC], [1, size, len(pairs[0])])
    targets = jax.vmap(_as_rows)(observed) - features.scales
    usable = jnp.isfinite(targets).all(axis=(1, 2))
    below = jnp.nanquantile(log_likelihoods, 0.75) - _BULK - log_likelihoods
    weights = jnp.where(usable, 1 / (1 + (jnp.maximum(below, 0) / _BULK) ** 2), 0)
    weights /= weights.sum()

    def of_row(row: tuple[Array, Array]) -> Emulator:
        values, targets = row
        centre = weights @ values
        spread = jnp.sqrt(weights @ (values - centre) ** 2) + 1e-3
        scores = (values - centre) / spread
        terms = jnp.column_stack(
            [jnp.ones(len(values)), scores, _bounded(scores)[:, pairs[0]] * _bounded(scores)[:, pairs[1]]]
        )
        found = cho_solve(cho_factor((terms.T * weights) @ terms + np.diag(ridge)), (terms.T * weights) @ targets).T
        return Emulator(
            centre,
            spread,
            found[:, 0],
            found[:, 1 : size + 1],
            jnp.zeros((3, size, size)).at[:, *pairs].set(found[:, size + 1 :]),
        )

    return lax.map(
        of_row, (features.values.swapaxes(0, 1), jnp.where(usable[:, None, None], targets, 0).swapaxes(0, 1))
    )
