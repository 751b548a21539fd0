"""Sample the cohort model's posterior, with a series that is long enough wherever the draws fall."""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np
import numpyro
from jaxtyping import Float, Int

from vivax_jax.cohort import recursion
from vivax_jax.cohort.data import Cohort, relative_ages
from vivax_jax.cohort.layout import Layout, lay_out
from vivax_jax.cohort.model import Specification, parameters_from, start
from vivax_jax.cohort.quantities import quantities
from vivax_jax.cohort.timeline import timeline
from vivax_jax.cohort.truncation import more_terms
from vivax_jax.errors import InputError
from vivax_jax.inference.chains import Draws, Sampling
from vivax_jax.inference.mixture import Points
from vivax_jax.inference.priors import is_flat
from vivax_jax.inference.sampling import locate, sample
from vivax_jax.inference.target import Mode, Target
from vivax_jax.io.checkpoints import Checkpoint
from vivax_jax.numerics.padding import coarse_padding
from vivax_jax.parallel.progress import progress_bar

# At every draw, so that the sampled density is within 1% of the exact one.
_TOLERANCE = 0.01
_PROBES = 24  # draws in each of the two sets at which the series is first checked
_DRAWS_PER_UPDATE = 256
# A draw this many times its median, under a flat prior, has left the peak for the plateau beyond.
_RUNAWAY = 30
_USE_PROPER_PRIORS = "Use --proper-priors (priors=vx.cohort.proper_priors()), or priors of your own."


class _Data(NamedTuple):
    layout: Layout
    specification: Specification
    power: float


def _prior(data: _Data) -> None:
    data.specification.priors.sample()


@dataclasses.dataclass(frozen=True)
class _Model:
    terms: int

    def __call__(self, data: _Data) -> None:
        values = recursion.log_likelihoods(data.specification.sample(), data.layout, self.terms)
        numpyro.factor("histories", data.power * numpyro.deterministic("by_person", values).sum())


@dataclasses.dataclass(frozen=True)
class Problem:
    """A cohort with its priors, and the power to which the likelihood is raised."""

    cohort: Cohort
    specification: Specification
    power: float
    progress: bool | None

    def sample_exactly(
        self, sampling: Sampling, terms: int, kept: Checkpoint
    ) -> tuple[int, Draws, Float[np.ndarray, "chains draws people"], list[str]]:
        """The terms used, the draws, each person's log-likelihood at each, and any doubts."""
        while True:
            target = self.target(terms)
            mode = self.mode(target, sampling)
            enough = self.terms_near_mode(terms, mode, sampling)
            if enough == terms:
                found = sample(target, mode, sampling, self.report, self.progress, kept.within(f"terms_{terms}"))
                doubts = self.runaways(found)
                positions, densities = found.positions.reshape(-1, len(mode.position)), found.statistics["lp"].ravel()
                # Longer series would only follow a runaway further.
                tolerance = np.inf if doubts else _TOLERANCE
                pointwise = found.deterministic.get("by_person")
                if pointwise is None or not self.worst_error(positions, densities, terms) < tolerance / 10:
                    enough, pointwise = self.check(positions, densities, terms, tolerance)
                if enough == terms:
                    break
            terms = enough
        if more_terms(terms) is None:
            doubts.append(f"The series reached its limit of {terms} terms and may be too short.")
        pointwise = pointwise.reshape(*found.positions.shape[:2], -1)
        return terms, found, pointwise[..., : len(self.cohort)], doubts

    def report(self, values: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        return quantities(parameters_from(self.specification.fixed | values), self.cohort, values)

    def target(self, terms: int) -> Target:
        return Target(_Model(terms), _prior, *self._data_and_start)

    @functools.cached_property
    def _data_and_start(self) -> tuple[_Data, dict]:
        layout = lay_out(timeline(self.cohort), relative_ages(self.cohort), coarse=coarse_padding.get())
        return _Data(layout, self.specification, float(self.power)), start(self.specification, self.cohort)

    def mode(self, target: Target, sampling: Sampling) -> Mode:
        mode = locate(target, sampling)
        if not np.isfinite(mode.potential):
            raise InputError(
                "Some history is impossible whatever the parameters: an episode comes before any chance of a "
                "bite. Check for ages of 0 together with a seasonality, or infant_exposure, of 0."
            )
        if not mode.is_peak and any(map(is_flat, self.specification.priors.values())):
            raise InputError(
                f"With flat priors, these {self.cohort.episodes.sum():,} episodes in {len(self.cohort):,} people "
                f"give a posterior without a peak. {_USE_PROPER_PRIORS}"
            )
        return mode

    def terms_near_mode(self, terms: int, mode: Mode, sampling: Sampling) -> int:
        """Trying draws of the normal approximation first spares most second runs of the sampler."""
        near = mode.position + np.random.default_rng(0).standard_normal((64, len(mode.position))) @ mode.scale.T
        target, peak = self.target(terms), -mode.potential
        # Each sampler has compiled only one of the two.
        densities = -target.gradients(near)[0] if sampling.sampler == "nuts" else target.evaluate(near).log_density
        unlikely = densities < peak - len(mode.position) - 10
        near[unlikely], densities[unlikely] = mode.position, peak
        return self.check(near, densities, terms, _TOLERANCE / 5)[0]

    def worst_error(self, positions: Points, densities: np.ndarray, terms: int) -> float:
        """The most that a longer series changes the log density, at the draws where it should change it most.

        The error grows about exponentially in some direction, which evenly spaced and extreme draws reveal.
        """
        longer = self.target(more_terms(terms) or terms)

        def errors(rows: Int[np.ndarray, " probes"]) -> np.ndarray:
            return np.clip(np.abs(longer.evaluate(positions[rows]).log_density - densities[rows]), 1e-12, 1e12)

        spaced = np.linspace(0, len(positions) - 1, _PROBES).astype(int)
        first = np.unique([*spaced, *positions.argmin(axis=0), *positions.argmax(axis=0)])
        found, predictors = errors(first), np.column_stack([np.ones(len(positions)), positions])
        expected = predictors @ np.linalg.lstsq(predictors[first], np.log(found))[0]
        return max(found.max(), errors(np.argsort(expected)[-_PROBES:]).max())

    def check(
        self, positions: Points, densities: np.ndarray, terms: int, tolerance: float
    ) -> tuple[int, Float[np.ndarray, "draws padded_people"]]:
        """The terms it takes to confirm the log `densities` found with `terms`, and the best log-likelihoods."""
        while True:
            longer, parts = more_terms(terms) or terms, []
            with progress_bar(len(positions), f"Evaluating with {longer} terms", self.progress) as bar:
                for rows in np.array_split(positions, -(-len(positions) // _DRAWS_PER_UPDATE)):
                    parts.append(self.target(longer).evaluate(rows))
                    bar.update(len(rows))
            previous, densities = densities, np.concatenate([each.log_density for each in parts])
            if longer == terms or tolerance == np.inf or np.allclose(previous, densities, rtol=0, atol=tolerance):
                return terms, np.concatenate([each.sites["by_person"] for each in parts])
            terms = longer

    def runaways(self, found: Draws) -> list[str]:
        return [
            f"The sampler strayed to huge values of {name}, where the data say nothing and the flat prior "
            f"is improper. Do not report this fit. {_USE_PROPER_PRIORS}"
            for name, values in found.values.items()
            if is_flat(self.specification.priors[name]) and (values > _RUNAWAY * np.median(values, (0, 1))).any()
        ]
