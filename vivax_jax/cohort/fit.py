"""Fit the cohort model to a cohort's histories."""

import dataclasses
from collections.abc import Mapping

import numpy as np
from numpyro.distributions import Distribution

from vivax_jax._checks import require_positive, takes_whole_floats
from vivax_jax.cohort.data import Cohort, digest, mean_seasonality
from vivax_jax.cohort.doubts import doubts as doubts_about
from vivax_jax.cohort.doubts import doubts_of_priors
from vivax_jax.cohort.model import FixedOrEstimated, parameters_from, specify, start
from vivax_jax.cohort.posterior import Problem
from vivax_jax.cohort.quantities import HEADLINE, PER_PERIOD
from vivax_jax.cohort.truncation import default_terms, shared_terms
from vivax_jax.errors import InputError, warn_of
from vivax_jax.inference import Posterior
from vivax_jax.inference.chains import SamplerName, Sampling
from vivax_jax.inference.fingerprint import fingerprint
from vivax_jax.inference.posterior import assemble
from vivax_jax.inference.priors import describe
from vivax_jax.io.checkpoints import Folder, open_checkpoint
from vivax_jax.io.results import log_likelihood_group
from vivax_jax.numerics.padding import coarse_padding


@takes_whole_floats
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
    """Estimate the dormancy of hypnozoites, their number and the bite rate from a cohort's histories.

    This samples the posterior of the model of Mehra et al. 2024 (Appendix C). The likelihood is computed with a power
    series, which is checked against a longer one; if it was too short, the fit is repeated. Anything doubtful about the
    table or the result raises a `vx.ResultWarning`, and stays in the result's `diagnostics()`.

    Args:
        cohort: The histories to fit, from `read_windows`, `Cohort.from_states` or `prepare`.
        seed: The seed of the random numbers. The same seed gives the same draws.
        hypnozoite_fraction: The probability that a sporozoite becomes a hypnozoite (p_rel in the paper). It is fixed,
            not estimated.
        priors: NumPyro distributions to use in place of the paper's priors, by the names in `Parameters` and
            `vx.Hypnozoites`. Rates are per day. The paper's priors are flat for `activation_rate`,
            `sporozoites_per_bite` and `bite_rates`, so a small cohort needs `proper_priors()`.
        likelihood_power: The power to which the likelihood is raised. The default of 1 gives the ordinary posterior,
            and 1/ln 10 gives the wider intervals that the paper reports.
        immunity: Whether to estimate how the probability of symptoms falls with age. If it is False, or the cohort's
            `age_range` has no width, every infection is taken to be clinical.
        exposure_shape: The shape of a Gamma distribution of bite rates between people, where a smaller shape means more
            uneven exposure. Give a number to fix it, or "estimate". By default everyone is equally exposed.
        batch_shape: The shape of a negative binomial distribution of the sporozoites in a bite. Give a number to fix
            it, or "estimate". By default the distribution is geometric, which is shape 1.
        infant_exposure: The factor on the bite rate before the second birthday, from 0 to 1. Give a number to fix it,
            or "estimate".
        sampler: The way to draw from the posterior. "auto" proposes draws from an approximation, called the surrogate,
            and accepts or rejects each by the real likelihood. If no surrogate is good enough, it falls back to the
            No-U-Turn Sampler (NUTS). "nuts" always uses NUTS. Both draw from the exact posterior.
        chains: The number of Markov chains, from 1 to 256.
        draws: The number of draws to keep from each chain. By default the chains run until every quantity has an R-hat
            of at most 1.01 and 400 effective draws, or until each has 1,500 draws.
        warmup: The number of iterations that NUTS discards from the start of each chain. A surrogate is instead tried
            on four times as many points, and on at least 300.
        target_acceptance: The acceptance probability that NUTS aims for, between 0 and 1. Raise it if draws diverge.
        checkpoint: A folder in which to keep the work as it is done. After an interruption, the same call goes on from
            there.
        progress: Whether to show progress bars. By default they appear only on a terminal.

    Returns:
        A `vx.Posterior`. Its summary includes `mean_dormancy_days`, `hypnozoites_per_bite` and, for each period, the
        force of infection as `bites_per_year`.

    Raises:
        InputError: An option is out of range, the cohort has no episodes, or it is too small for flat priors.

    Examples:
        >>> import vivax_jax as vx
        >>> parasite = vx.Hypnozoites(activation_rate=1 / 171, sporozoites_per_bite=6.9)
        >>> parameters = vx.cohort.Parameters(parasite, bite_rates=0.5 / 365)
        >>> design = vx.cohort.Cohort.from_states(["N" * 36] * 100, ages=[5] * 100)
        >>> cohort = vx.cohort.simulate(parameters, design, seed=0)
        >>> posterior = vx.cohort.fit(cohort, priors=vx.cohort.proper_priors(), seed=0)
        >>> dormancy = posterior.summary().loc["mean_dormancy_days"]
        >>> print(dormancy["lower"] < 171 < dormancy["upper"])
        True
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
    terms = shared_terms(cohort) if coarse_padding.get() else default_terms(cohort)
    terms, found, pointwise, doubts = problem.sample_exactly(sampling, terms, kept)
    reported = problem.report(found.values)
    medians = {name: np.median(values, axis=(0, 1)) for name, values in found.values.items()}
    fitted = parameters_from(specification.fixed | medians)
    of_priors = doubts_of_priors(cohort, fitted, found.values, specification.priors)
    doubts += of_table or of_priors + doubts_about(cohort, fitted)
    posterior = assemble(
        "cohort",
        parameters=found.values,
        quantities=reported,
        headline=[name for name in reported if name in HEADLINE or name in found.values],
        labels=dict.fromkeys(PER_PERIOD, ("period", range(cohort.periods))),
        statistics=found.statistics,
        account=found.account,
        groups={"log_likelihood": log_likelihood_group("histories", "person", cohort.ids, pointwise)},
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
