"""Fit the cohort model to a cohort's histories."""

import dataclasses
from collections.abc import Mapping

import numpy as np
import xarray as xr
from numpyro.distributions import Distribution

from vivax_jax._checks import require_positive
from vivax_jax.cohort.data import Cohort, digest, mean_seasonality
from vivax_jax.cohort.doubts import doubts as doubts_about
from vivax_jax.cohort.model import FixedOrEstimated, parameters_from, specify, start
from vivax_jax.cohort.posterior import Problem
from vivax_jax.cohort.quantities import HEADLINE, PER_PERIOD
from vivax_jax.cohort.truncation import default_terms
from vivax_jax.errors import InputError, warn_of
from vivax_jax.inference import Posterior
from vivax_jax.inference.chains import SamplerName, Sampling
from vivax_jax.inference.fingerprint import fingerprint
from vivax_jax.inference.posterior import assemble
from vivax_jax.inference.priors import describe
from vivax_jax.io.checkpoints import Folder, open_checkpoint
from vivax_jax.numerics.padding import coarse_padding

_FEWEST_TERMS_IN_BATCH = 20  # each length is compiled, which costs more than a shorter series saves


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
    sampler: SamplerName = "auto",
    chains: int = 4,
    draws: int | None = None,
    warmup: int = 75,
    target_acceptance: float = 0.8,
    checkpoint: Folder = None,
    progress: bool | None = None,
) -> Posterior:
    """Sample the posterior of the cohort model (Mehra et al. 2024, Appendix C).

    The series is checked against a longer one, and the fit repeated if it was too short.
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
        sampler: "auto" draws from a surrogate and corrects each draw with the real likelihood, unless plain NUTS
            proves safer. "nuts" always uses plain NUTS. Both are exact.
        chains: The number of Markov chains.
        draws: The draws kept from each chain. Left out, up to 1,500: as many as it takes to reach R-hat 1.01
            and 400 effective draws of every quantity.
        warmup: The iterations that NUTS discards from each chain. A surrogate is tried on four times as many.
        target_acceptance: The acceptance that NUTS aims for. Raise it if draws diverge.
        checkpoint: A folder that keeps the work as it goes. The same call takes it up after an interruption.
        progress: Show progress bars; by default only on a terminal.
    """
    sampling = Sampling(seed, chains, draws, warmup, target_acceptance, sampler)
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

    # A faulty table can make a fit very slow, or make it fail, so it is named first.
    warn_of(of_table := doubts_about(cohort))

    settings = dataclasses.asdict(sampling) | {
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
    sampling, problem = sampling.resuming(kept), Problem(cohort, specification, likelihood_power, progress)
    terms = max(default_terms(cohort), _FEWEST_TERMS_IN_BATCH if coarse_padding.get() else 0)
    terms, found, pointwise, doubts = problem.sample_exactly(sampling, terms, kept)
    reported = problem.report(found.values)
    medians = {name: np.median(values, axis=(0, 1)) for name, values in found.values.items()}
    doubts += of_table or doubts_about(cohort, parameters_from(specification.fixed | medians))
    posterior = assemble(
        "cohort",
        parameters=found.values,
        quantities=reported,
        headline=[name for name in reported if name in HEADLINE or name in found.values],
        labels=dict.fromkeys(PER_PERIOD, ("period", range(cohort.periods))),
        statistics=found.statistics,
        account=found.account,
        groups={
            "log_likelihood": xr.Dataset(
                {"histories": (("chain", "draw", "person"), pointwise)},
                {"chain": range(chains), "draw": range(pointwise.shape[1]), "person": list(cohort.ids)},
            )
        },
        settings=settings
        | {
            "sampler": sampling.sampler,
            "terms": terms,
            "window_days": cohort.window_days,
            "period_starts": cohort.period_starts,
            "age_range": cohort.age_range,
            "seasonality": cohort.seasonality,
        },
        input_hash=digest(cohort),
        warnings=doubts + _seasonality_doubts(cohort),
    )
    warn_of(doubt for doubt in posterior.diagnostics()["warnings"] if doubt not in of_table)
    return posterior


def _seasonality_doubts(cohort: Cohort) -> list[str]:
    mean = mean_seasonality(cohort)[0]
    if 0.7 < mean < 1.4:
        return []
    return [
        f"Seasonality averages {mean:.2g} over the first period, but counts as 1 before the study, when people "
        "gained their hypnozoites. Unless bites really changed so much, scale it to mean 1 or check the period starts."
    ]
