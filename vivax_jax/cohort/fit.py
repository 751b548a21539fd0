"""Fit the cohort model by NUTS, with the series long enough at every draw."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import numpyro
import xarray as xr
from jaxtyping import Float
from numpyro.distributions import Distribution

from vivax_jax._checks import require_positive
from vivax_jax.cohort import recursion
from vivax_jax.cohort.data import Cohort, digest, mean_seasonality, relative_ages
from vivax_jax.cohort.draws import at_draws, parameter_draws
from vivax_jax.cohort.layout import Layout, lay_out
from vivax_jax.cohort.model import FixedOrEstimated, Specification, parameters_from, specify, start
from vivax_jax.cohort.quantities import HEADLINE, PER_PERIOD, quantities
from vivax_jax.cohort.timeline import timeline
from vivax_jax.cohort.truncation import default_terms, more_terms
from vivax_jax.errors import InputError, warn_of
from vivax_jax.inference import Posterior
from vivax_jax.inference.fingerprint import fingerprint
from vivax_jax.inference.nuts import Draws, Sampler, sample
from vivax_jax.inference.parcels import in_batch
from vivax_jax.inference.posterior import assemble
from vivax_jax.inference.priors import describe, is_flat
from vivax_jax.inference.target import Mode, Target, find_mode
from vivax_jax.io.checkpoints import Checkpoint, Folder, open_checkpoint

# At every draw, so that the sampled density is within 1% of the exact one.
_TOLERANCE = 0.01
# A draw this many times its median, under a flat prior, has left the peak for the plateau beyond.
_RUNAWAY = 30
_FEWEST_TERMS_IN_BATCH = 20  # each length is compiled, which costs more than a shorter series saves
_USE_PROPER_PRIORS = "Use --proper-priors (priors=vx.cohort.proper_priors()), or priors of your own."


def fit(
    cohort: Cohort,
    *,
    seed: int = 0,
    hypnozoite_fraction: float = 0.4,
    priors: Mapping[str, Distribution] | None = None,
    likelihood_power: float = 1.0,
    immunity: bool = True,
    exposure_shape: FixedOrEstimated = None,
    batch_shape: FixedOrEstimated = None,
    infant_exposure: FixedOrEstimated = 1.0,
    chains: int = 4,
    draws: int | None = None,
    warmup: int = 75,
    target_acceptance: float = 0.8,
    checkpoint: Folder = None,
    progress: bool | None = None,
) -> Posterior:
    """Sample the posterior of the cohort model (Mehra et al. 2024, Appendix C).

    The series is checked against a longer one at every draw, and the fit repeated if it was too short.
    Anything doubtful about the result raises a `vx.ResultWarning` and stays in its `diagnostics()`.

    Args:
        cohort: The histories.
        seed: Fixes the draws.
        hypnozoite_fraction: p_rel, which is not estimated.
        priors: NumPyro distributions, by the names in `Parameters` and `Hypnozoites`, to replace the
            paper's. Those are flat for `activation_rate`, `sporozoites_per_bite` and `bite_rates`; a
            small cohort needs `proper_priors()`.
        likelihood_power: The likelihood is raised to this. 1/ln 10 gives the paper's intervals.
        immunity: Estimate how the chance of symptoms falls with age. If False, every infection is detected.
        exposure_shape: A number fixes the shape of Gamma exposure, and "estimate" estimates it.
        batch_shape: Likewise for negative binomial batches.
        infant_exposure: Likewise for the factor on the bite rate before age 2.
        chains: They share the cores.
        draws: Kept from each chain. Left out, from 300 to 1,500: as many as it takes to reach R-hat 1.01
            and 400 effective draws of every quantity.
        warmup: Discarded from each chain. From 300 on, the mass matrix is adapted too.
        target_acceptance: Raise it if draws diverge.
        checkpoint: A folder that keeps the work as it goes. The same call takes it up after an interruption.
        progress: Show progress bars; by default only on a terminal.
    """
    sampler = Sampler(seed, chains, draws, warmup, target_acceptance)
    specification = specify(
        cohort,
        hypnozoite_fraction,
        priors,
        immunity,
        exposure_shape=exposure_shape,
        batch_shape=batch_shape,
        infant_exposure=infant_exposure,
    )
    require_positive("likelihood_power", likelihood_power)
    parameters_from(specification.fixed | start(specification, cohort))  # refuses a fixed value out of range
    if not cohort.episodes.any():
        raise InputError("The cohort has no episodes (no C or B in any history), so there is nothing to fit.")

    settings = dataclasses.asdict(sampler) | {
        "fixed": specification.fixed,
        "priors": {name: describe(prior) for name, prior in specification.priors.items()},
        "likelihood_power": likelihood_power,
    }
    kept = open_checkpoint(
        checkpoint,
        "a cohort fit",
        digest(cohort),
        settings | {"priors": checkpoint and fingerprint(specification.priors)},
    )
    problem = _Problem(cohort, specification, likelihood_power, progress)
    terms = max(default_terms(cohort), _FEWEST_TERMS_IN_BATCH if in_batch() else 0)
    terms, found, pointwise, doubts = problem.sample_exactly(sampler, terms, kept)
    reported = problem.report(found.values)
    posterior = assemble(
        "cohort",
        parameters=found.values,
        quantities=reported,
        headline=[name for name in reported if name in HEADLINE or name in found.values],
        labels=dict.fromkeys(PER_PERIOD, ("period", range(cohort.periods))),
        statistics=found.statistics,
        groups={
            "log_likelihood": xr.Dataset(
                {"histories": (("chain", "draw", "person"), pointwise)},
                {"chain": range(chains), "draw": range(pointwise.shape[1]), "person": list(cohort.ids)},
            )
        },
        settings=settings
        | {
            "terms": terms,
            "window_days": cohort.window_days,
            "period_starts": cohort.period_starts,
            "age_range": cohort.age_range,
            "seasonality": cohort.seasonality,
        },
        input_hash=digest(cohort),
        warnings=doubts + _seasonality_doubts(cohort),
    )
    warn_of(posterior.diagnostics()["warnings"])
    return posterior


def _seasonality_doubts(cohort: Cohort) -> list[str]:
    mean = mean_seasonality(cohort)[0]
    if 0.7 < mean < 1.4:
        return []
    return [
        f"Seasonality averages {mean:.2g} over the first period, but counts as 1 before the study, when people "
        "gained their hypnozoites. Unless bites really changed so much, scale it to mean 1 or check the period starts."
    ]


class _Data(NamedTuple):
    layout: Layout
    specification: Specification
    power: float


def _prior(data: _Data) -> None:
    data.specification.priors.sample()


@functools.cache
def _model(terms: int) -> Callable[[_Data], None]:
    def model(data: _Data) -> None:
        values = recursion.log_likelihoods(data.specification.sample(), data.layout, terms)
        numpyro.factor("histories", data.power * values.sum())

    return model


@dataclasses.dataclass(frozen=True)
class _Problem:
    cohort: Cohort
    specification: Specification
    power: float
    progress: bool | None

    def sample_exactly(
        self, sampler: Sampler, terms: int, kept: Checkpoint
    ) -> tuple[int, Draws, np.ndarray, list[str]]:
        """The terms used, the draws, each person's log-likelihood at each, and any doubts."""
        while True:
            target = self.target(terms)
            mode = self.mode(target)
            enough = self.terms_near_mode(target, mode, terms)
            if enough == terms:
                found = sample(target, mode, sampler, self.report, self.progress, kept.within(f"terms_{terms}"))
                doubts = self.runaways(found)
                positions, densities = found.positions.reshape(-1, len(mode.position)), found.statistics["lp"].ravel()
                # Longer series would only follow a runaway further.
                tolerance = np.inf if doubts else _TOLERANCE
                enough, pointwise = self.check(target, positions, densities, terms, tolerance)
                if enough == terms:
                    break
            terms = enough
        if more_terms(terms) is None:
            doubts.append(f"The series reached its limit of {terms} terms and may be too short.")
        return terms, found, pointwise.reshape(sampler.chains, -1, len(self.cohort)), doubts

    def report(self, values: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        return quantities(parameters_from(self.specification.fixed | values), self.cohort, values)

    def target(self, terms: int) -> Target:
        layout = lay_out(timeline(self.cohort), relative_ages(self.cohort), coarse=in_batch())
        data = _Data(layout, self.specification, float(self.power))
        return Target(_model(terms), _prior, data, start(self.specification, self.cohort))

    def mode(self, target: Target) -> Mode:
        mode = find_mode(target)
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

    def terms_near_mode(self, target: Target, mode: Mode, terms: int) -> int:
        """Trying draws of the normal approximation first spares most second runs of the sampler."""
        near = mode.position + np.random.default_rng(0).standard_normal((64, len(mode.position))) @ mode.scale.T
        densities, peak = -target.evaluate(near)[0], -mode.potential
        unlikely = densities < peak - len(mode.position) - 10
        near[unlikely], densities[unlikely] = mode.position, peak
        return self.check(target, near, densities, terms, _TOLERANCE / 5)[0]

    def check(
        self, target: Target, positions: np.ndarray, densities: np.ndarray, terms: int, tolerance: float
    ) -> tuple[int, Float[np.ndarray, "draws people"]]:
        """The terms it takes to confirm the log `densities` found with `terms`, and the best log-likelihoods."""
        values, log_prior = target.sites(positions)
        parameters, totals = parameter_draws(self.specification.fixed, values), densities - log_prior
        while True:
            longer = more_terms(terms) or terms
            pointwise = at_draws(recursion.log_likelihoods, parameters, target.data.layout, longer, self.progress)
            previous, totals = totals, self.power * pointwise.sum(axis=1)
            if longer == terms or tolerance == np.inf or np.allclose(previous, totals, rtol=0, atol=tolerance):
                return terms, pointwise[:, : len(self.cohort)]
            terms = longer

    def runaways(self, found: Draws) -> list[str]:
        return [
            f"The sampler strayed to huge values of {name}, where the data say nothing and the flat prior "
            f"is improper. Do not report this fit. {_USE_PROPER_PRIORS}"
            for name, values in found.values.items()
            if is_flat(self.specification.priors[name]) and (values > _RUNAWAY * np.median(values, (0, 1))).any()
        ]
