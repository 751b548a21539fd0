"""Estimate the efficacy of primaquine and tafenoquine from published counts, and carry it into routine care."""

import argparse
from pathlib import Path

import vivax_jax as vx

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default=Path("radical_cure_example"), help="folder for the results")
parser.add_argument("--small", action="store_true", help="leave out the sensitivity analysis")
options = parser.parse_args()
options.out.mkdir(parents=True, exist_ok=True)

# With data of your own: arms = vx.radical_cure.read_trials("arms.csv")
arms = vx.radical_cure.published_arms()
posterior = vx.radical_cure.fit(arms, seed=0)
print(posterior.summary().round(3).to_string())
posterior.save(options.out / "result.nc", overwrite=True)
vx.radical_cure.plot_fit(posterior, arms).savefig(options.out / "fit.png")

parameters = vx.radical_cure.Parameters(relapse_rate=1 / 41, infection_rate=1 / 365)
regimens = vx.radical_cure.regimens(posterior)
regimens["supervised"] = vx.radical_cure.regimen("pq_7_14d", adherence=0.95)
comparison = vx.radical_cure.compare_regimens(parameters, regimens, day=180)
print("\nThe cumulative share with a recurrence by day 180, beside that without radical cure:")
print(comparison.round(3).T.to_string())
vx.radical_cure.plot_incidence(parameters, regimens).savefig(options.out / "regimens.png")

if not options.small:
    cases = vx.radical_cure.sensitivity(arms, seed=0)
    vx.radical_cure.plot_sensitivity(cases).savefig(options.out / "sensitivity.png")
