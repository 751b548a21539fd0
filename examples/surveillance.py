"""Fit monthly cases of vivax malaria, project them, and hand the season on to planning.

With VIVAX_DATA set it uses the series from French Guiana's gold mines (Lambert et al.), and otherwise an invented one.
"""

import argparse
import os
from pathlib import Path

import numpy as np
import pandas as pd

import vivax_jax as vx

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default=Path("surveillance_example"), help="folder for the results")
parser.add_argument("--small", action="store_true", help="project for one year only")
options = parser.parse_args()
options.out.mkdir(parents=True, exist_ok=True)

sv, public = vx.surveillance, Path(os.environ.get("VIVAX_DATA", ""), "french_guiana", "cases.csv")
months = pd.period_range("2014-04", "2020-03", freq="M")
means = np.linspace(50, 20, 72) * (1 + 0.3 * np.cos(2 * np.pi * months.month / 12))
invented = pd.DataFrame({"date": months.astype(str), "cases": np.random.default_rng(0).poisson(means)})
series = sv.read_cases(public if public.is_file() else invented, population=10_000)
print(series)

# The shares treated and cured are illustrative. Give your own, with their uncertainty as NumPyro distributions.
posterior = sv.fit(series, treated=0.3, radical_cure=0.3, reported=0.69, year_starts="April")
print(posterior.summary().filter(regex="r_c|relapse_share", axis=0).round(2).to_string())
posterior.save(options.out / "result.nc", overwrite=True)
sv.plot_fit(posterior).savefig(options.out / "fit.png")

years = 1 if options.small else 5
scenarios = {"tafenoquine": {"radical_cure": "tq_5"}, "more treatment": {"treated": 0.5}}
projection = sv.project(posterior, years=years, scenarios=scenarios)
print(projection.summary().xs(("reduction_cumulative", years), level=("quantity", "year")).round(2))
sv.plot_projection(projection).savefig(options.out / "projection.png")
print("Mosquito breeding from January to December:", sv.season(posterior).monthly_values.round(2))
