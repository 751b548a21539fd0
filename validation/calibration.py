"""Simulation-based calibration (Talts et al. 2018): python -m validation.calibration cohort|radical-cure

Parameters are drawn from the priors, a small data set is simulated from each, and each is fitted. If simulator,
likelihood and sampler are all right, the rank of the truth among the posterior's draws is uniform. Returning
the prior would pass that too, so the table also has the correlation between the truths and the medians.
"""

import numpy as np
import numpyro.distributions as dist
import pandas as pd
from scipy import special, stats

import vivax_jax as vx
from validation.verdict import at_least, conclude, parser_for

KEPT_DRAWS, BINS = 99, 10
# Medians and standard deviations of the logarithm. Narrower than proper_priors(), to keep the series short.
LOG_NORMAL = {"activation_rate": (1 / 170, 0.4), "sporozoites_per_bite": (5, 0.3), "bite_rates": (0.5 / 365, 0.4)}


def cohort_study(random, seed):
    """90 children for 300 days, with seasonality, immunity, and the masking and bunching of chloroquine."""
    drawn = {name: random.lognormal(np.log(median), spread) for name, (median, spread) in LOG_NORMAL.items()}
    immunity = {
        "clinical_probability_oldest": special.expit(random.normal(0, 0.7)),
        "immunity_shape": random.lognormal(0, 0.6),
    }
    parasite = vx.Hypnozoites(drawn["activation_rate"], drawn["sporozoites_per_bite"])
    seasonality = 1 + 0.5 * np.sin(2 * np.pi * np.arange(30) / 30)
    design = vx.cohort.Cohort.from_states(["N" * 30] * 90, 2 + np.arange(90) % 14, seasonality=seasonality)
    parameters = vx.cohort.Parameters(parasite, drawn["bite_rates"], **immunity)
    truth = {
        "mean_dormancy_days": 1 / drawn["activation_rate"],
        "sporozoites_per_bite": drawn["sporozoites_per_bite"],
        "bites_per_year[0]": 365 * drawn["bite_rates"] * seasonality.mean(),
    }
    return truth | immunity, vx.cohort.simulate(parameters, design, seed=seed, masked_windows=1, bunched_windows=2)


def radical_cure_study(random, seed):
    """Two arms of 60 patients for 180 days, under the fit's own uniform priors."""
    relapse, infection, efficacy = random.uniform(0, [15, 15, 1])
    parameters = vx.radical_cure.Parameters(relapse / 365, infection / 365, efficacies={"pq_3.5": efficacy})
    arms = pd.DataFrame({"study": "a", "regimen": ["none", "pq_3.5"], "enrolled": 60, "day": 180})
    truth = {"efficacy[pq_3.5]": efficacy, "relapse_rate_per_year[a]": relapse, "infection_rate_per_year[a]": infection}
    return truth, vx.radical_cure.simulate(parameters, arms, seed=seed)


def calibration(batch, truths):
    summary, rows = batch.summary().droplevel("case"), {}
    draws = batch.table("draws").droplevel(["case", "draw"])
    truths = truths.loc[draws.index.unique()]
    for name, truth in truths.items():
        ranks = (draws[name] < truth[draws.index]).groupby("data").sum()
        counts = np.bincount(ranks * BINS // (KEPT_DRAWS + 1), minlength=BINS)
        own = summary.xs(name, level="quantity").loc[truth.index]
        rows[name] = {
            "ranks by tenth": " ".join(map(str, counts)),
            "p uniform": stats.chisquare(counts).pvalue,
            "95% coverage": truth.between(own["lower"], own["upper"]).mean(),
            "correlation": stats.spearmanr(truth, own["median"]).statistic,
        }
    return pd.DataFrame.from_dict(rows, orient="index")


def uniform_ranks(what, table):
    """The test is at the level of 1%, which the quantities share."""
    return at_least(f"{what}, lowest p-value of uniform ranks", table["p uniform"], 0.01 / len(table))


def main():
    parser = parser_for(__doc__)
    parser.add_argument("model", choices=("cohort", "radical-cure"))
    parser.add_argument("--data-sets", type=int, default=1000)
    parser.add_argument("--checkpoint")
    options = parser.parse_args()
    if options.model == "cohort":
        priors = {name: dist.LogNormal(np.log(median), spread) for name, (median, spread) in LOG_NORMAL.items()}
        study, fit, settings = cohort_study, vx.cohort.fit, {"priors": priors, "draws": 200}
    else:
        study, fit, settings = radical_cure_study, vx.radical_cure.fit, {}
    truths, data = zip(
        *(study(np.random.default_rng([1, each]), each) for each in range(options.data_sets)), strict=True
    )
    batch = vx.fit_batch(fit, data, keep_draws=KEPT_DRAWS, checkpoint=options.checkpoint, **settings)
    table, fits = calibration(batch, pd.DataFrame(truths).rename(index=str).rename_axis("data")), batch.table("fits")
    print(batch, "Doubtful fits are ranked too.")
    print(f"Median lowest ESS {fits['lowest_ess'].median():.0f}; {(fits['divergences'] > 0).sum()} fits diverged.")
    print(fits["sampler"].value_counts().to_string())
    print(table.to_string(float_format="{:.3f}".format))
    conclude([uniform_ranks(options.model, table)])


if __name__ == "__main__":
    main()
