"""The automatic sampler's tails against long plain NUTS: python -m validation.exactness [STUDY ...]

Fits at default settings are pooled over many seeds, so that any bias from judging and refitting the surrogate would
show. For each parameter, the table has the share of their draws below each quantile of the NUTS draws. The script
fails if a share is more than four standard errors from its level.
"""

import functools
import warnings

import numpy as np
import numpyro.distributions as dist
import pandas as pd
from numpyro.diagnostics import effective_sample_size

import vivax_jax as vx
from validation.verdict import at_most, parser_for, run_studies
from vivax_jax.inference.posterior import summarised_draws

LEVELS = np.array([0.005, 0.025, 0.5, 0.975, 0.995])
SEEDS = 20


def small_cohort():
    """Forty children, whose posterior is wide and skewed."""
    truth = vx.cohort.Parameters(vx.Hypnozoites(1 / 171, 6.9), 0.5 / 365, 0.5, 1.5)
    design = vx.cohort.Cohort.from_states(["N" * 55] * 40, 2 + np.arange(40) % 14)
    cohort = vx.cohort.simulate(truth, design, seed=0, masked_windows=1, bunched_windows=2)
    rows = ["mean_dormancy_days", "sporozoites_per_bite", "bites_per_year[0]", "clinical_probability_oldest"]
    return functools.partial(vx.cohort.fit, cohort, priors=vx.cohort.proper_priors()), [*rows, "immunity_shape"], 6000


def efficacy_against_1():
    """A drug that never fails, so the posterior of its efficacy is highest at the bound."""
    truth = vx.radical_cure.Parameters(8 / 365, 0.2 / 365, efficacies={"tq_5": 1.0})
    arms = pd.DataFrame({"study": "a", "regimen": ["none", "tq_5"], "enrolled": 100, "day": 180})
    rows = ["efficacy[tq_5]", "relapse_rate_per_year[a]", "infection_rate_per_year[a]"]
    return functools.partial(vx.radical_cure.fit, vx.radical_cure.simulate(truth, arms, seed=0)), rows, 50_000


def two_peaks():
    """A small trial under wide priors, explained by a sharp washout and slow relapses, or a wide one and quick ones."""
    truth = vx.washout.Parameters(
        washout_log_mean=3.4, washout_log_sd=0.3, infection_rate=0.002, relapse_rate=0.04, relapse_log_sd=1.5
    )
    arms = pd.DataFrame({"site": "A", "drug": "CQ", "radical_cure": [0, 1], "patients": [25, 20]})
    trial = vx.washout.read_recurrences(vx.washout.simulate(truth, arms, days=180, seed=1))
    priors = {"washout_log_mean": dist.Normal(3, 2), "washout_log_sd": dist.LogNormal(-1, 1.2)}
    fit = functools.partial(vx.washout.fit, trial, model=1, episodes=1, priors=priors)
    return fit, ["washout_log_mean[CQ]", "washout_log_sd[CQ]", "infection_rate[A]", "relapse_rate"], 25_000


def compare(case):
    print(case.__doc__, flush=True)
    fit, rows, long_draws = case()
    long = fit(sampler="nuts", draws=long_draws, warmup=1000, target_acceptance=0.99)
    usual = [fit(seed=seed) for seed in range(SEEDS)]
    found = pd.DataFrame([each.diagnostics() for each in usual])
    print(f"NUTS: lowest ESS {long.diagnostics()['lowest_ess']:.0f}, {long.diagnostics()['divergences']} divergences.")
    print(f"Automatic: {dict(found['sampler'].value_counts().items())}")
    print(found.select_dtypes("number").mean().round(2).to_string())
    table = {}
    for name in rows:
        reference = summarised_draws(long)[name]
        quantiles = np.quantile(reference, LEVELS)
        shares = np.array([(summarised_draws(each)[name][..., None] < quantiles).mean(axis=(0, 1)) for each in usual])
        reference_variance = LEVELS * (1 - LEVELS) / effective_sample_size(1.0 * (reference[..., None] < quantiles))
        errors = np.sqrt(shares.var(axis=0, ddof=1) / SEEDS + reference_variance)
        table[name] = [*(100 * shares.mean(axis=0)), np.max(np.abs(shares.mean(axis=0) - LEVELS) / errors)]
    table = pd.DataFrame.from_dict(table, "index", columns=[*(f"{level:.1%}" for level in LEVELS), "largest z"])
    print(table.round(2).to_string(), end="\n\n", flush=True)
    yield at_most("distance of a share from its level, in standard errors", table["largest z"], 4)


if __name__ == "__main__":
    warnings.simplefilter("ignore", vx.ResultWarning)  # these posteriors are wide on purpose
    cases = (small_cohort, efficacy_against_1, two_peaks)
    run_studies(parser_for(__doc__), {case.__name__: functools.partial(compare, case) for case in cases})
