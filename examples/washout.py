"""Simulate a trial, and ask whether relapse risk decays, differs between patients, or both."""

import argparse
from pathlib import Path

import pandas as pd

import vivax_jax as vx

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default=Path("washout_example"), help="folder for the results")
parser.add_argument("--small", action="store_true", help="only models 3 and 4, and no bootstrap")
options = parser.parse_args()
options.out.mkdir(parents=True, exist_ok=True)

truth = vx.washout.Parameters(
    washout_log_mean={"AS": 2.9, "CHQ": 3.5},
    washout_log_sd=0.3,
    infection_rate=0.001,
    relapse_rate=0.05,
    relapse_log_sd=1.9,
    relapse_decay=0.012,
)
arms = pd.DataFrame({"site": "A", "drug": ["AS", "CHQ", "CHQ"], "radical_cure": [0, 0, 1], "patients": 300})
# With data of your own: recurrences = vx.washout.read_recurrences("recurrences.csv")
recurrences = vx.washout.read_recurrences(vx.washout.simulate(truth, arms, days=365, seed=0))
print(recurrences)

models = (3, 4) if options.small else (1, 2, 3, 4)
fits = {model: vx.washout.maximum_likelihood(recurrences, model=model, seed=0) for model in models}
comparison = vx.washout.compare(fits.values())
print(comparison.to_string())
vx.washout.plot_fit(fits.values(), recurrences).savefig(options.out / "fit.png")

model = int(comparison["aic"].idxmin())
best = fits[model] if options.small else vx.washout.maximum_likelihood(recurrences, model=model, bootstrap=1000, seed=0)
print(f"\nModel {model}:", best.summary().round(4).to_string(), sep="\n")
best.save(options.out / "result.nc", overwrite=True)

year = vx.washout.simulate(vx.washout.fitted_parameters(best), arms.assign(patients=10_000), seed=1)
print(
    "\nCumulative over a year, if radical cure is perfect:",
    vx.washout.recurrence_shares(year).round(2).to_string(),
    sep="\n",
)
