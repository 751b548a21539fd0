"""Simulate a cohort, fit it, and ask which episodes were relapses and who is at risk next."""

import argparse
from pathlib import Path

import vivax_jax as vx

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default=Path("cohort_example"), help="folder for the results")
parser.add_argument("--small", action="store_true", help="200 children, a short run and no predictive checks")
options = parser.parse_args()
options.out.mkdir(parents=True, exist_ok=True)

# With data of your own: cohort = vx.cohort.read_windows("windows.csv", seasonality="seasonality.csv")
children = 200 if options.small else 1000
parasite = vx.Hypnozoites(activation_rate=1 / 171, sporozoites_per_bite=6.9)
truth = vx.cohort.Parameters(parasite, bite_rates=0.5 / 365, clinical_probability_oldest=0.5, immunity_shape=1.5)
design = vx.cohort.Cohort.from_states(["N" * 55] * children, ages=[2 + child % 14 for child in range(children)])
chloroquine = {"masked_windows": 1, "bunched_windows": 2}
cohort = vx.cohort.simulate(truth, design, seed=0, **chloroquine)
print(cohort)

posterior = vx.cohort.fit(cohort, seed=0, priors=vx.cohort.proper_priors(), draws=25 if options.small else None)
print(posterior.summary().round(3).to_string())
posterior.save(options.out / "result.nc", overwrite=True)

relapses = vx.cohort.relapse_probabilities(posterior, cohort)
print(f"\n{relapses['relapse_probability'].mean():.0%} of {len(relapses)} episodes are expected to be relapses.")
vx.cohort.plot_relapse_probabilities(relapses, cohort).savefig(options.out / "relapses.png")

if not options.small:
    risk = vx.cohort.recurrence_risk(posterior, cohort, days=[14, 28, 56, 84])
    print("\nAt most risk in the next 28 days:", risk.query("days == 28").nlargest(3, "risk").round(2), sep="\n")
    vx.cohort.plot_recurrence_risk(risk).savefig(options.out / "risk.png")

    checks = vx.cohort.predictive_checks(posterior, cohort, seed=0, **chloroquine)
    print("\nPredictive checks:", checks.summary(), sep="\n")
    vx.cohort.plot_checks(checks).savefig(options.out / "checks.png")
