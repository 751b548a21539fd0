"""From trial data to a schedule of mass treatment and its chance of elimination, with the trials' uncertainty.

The SPf66 cohort gives the hypnozoites, and the Thailand-Myanmar trials the efficacy of primaquine. Their public files
are read from the folder in VIVAX_DATA; without them, data are simulated.
"""

import argparse
import os
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

import vivax_jax as vx

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default=Path("trial_to_campaign_example"), help="folder for the results")
parser.add_argument("--small", action="store_true", help="simulated data, short fits, two rounds and few draws")
options = parser.parse_args()
options.out.mkdir(parents=True, exist_ok=True)
small, tr = options.small, vx.transmission


def public(*names):
    paths = [Path(os.environ.get("VIVAX_DATA", ""), name) for name in names]
    found = not small and "VIVAX_DATA" in os.environ and all(path.is_file() for path in paths)
    print(f"Reading {paths[0]}" if found else f"Simulating data in place of {names[0]}")
    return paths if found else None


def fit_cohort():
    if files := public("spf66/windows.csv", "spf66/seasonality.csv"):
        return vx.cohort.fit(vx.cohort.read_windows(files[0], seasonality=files[1], period_starts=[200]), seed=0)
    children = 200 if small else 1000
    parasite = vx.Hypnozoites(activation_rate=1 / 171, sporozoites_per_bite=6.9)
    truth = vx.cohort.Parameters(parasite, bite_rates=0.5 / 365, clinical_probability_oldest=0.5, immunity_shape=1.5)
    design = vx.cohort.Cohort.from_states(["N" * 55] * children, ages=[2 + child % 14 for child in range(children)])
    cohort = vx.cohort.simulate(truth, design, seed=0, masked_windows=1, bunched_windows=2)
    return vx.cohort.fit(cohort, seed=0, priors=vx.cohort.proper_priors(), draws=25 if small else None)


def fit_primaquine():
    """Leaky, since the campaign needs the chance of killing each hypnozoite."""
    if files := public("thailand_myanmar/recurrences.csv"):
        return vx.radical_cure.fit(files[0], seed=0, mechanism="leaky")
    truth = vx.radical_cure.Parameters(1 / 60, 1 / 2000, efficacies={"pq": 0.95}, mechanism="leaky")
    arms = pd.DataFrame({"study": "simulated", "regimen": ["none", "pq"], "enrolled": 300, "day": 365})
    patients = vx.radical_cure.simulate(truth, arms, seed=0)
    return vx.radical_cure.fit(patients, seed=0, mechanism="leaky", draws=200 if small else None)


# The campaign's place is invented: a village with 20% prevalence, where 5% of people may not take primaquine.
place = tr.Setting(population=200 if small else 500, blood_only_fraction=0.05, mosquito_births="regulated")
draws, rounds = (2, 2) if small else (100, 4)
setting = tr.setting_from_fit(fit_cohort(), prevalence=0.2, setting=place, draws=draws)
setting, efficacy = tr.drug_from_fit(fit_primaquine(), "pq", setting, draws=draws)

timing = tr.optimise_timing(setting, rounds=rounds, liver_efficacy=efficacy, starts=4 if small else 32, seed=0)
simulation = tr.simulate(setting, timing.campaign, replicates=100 if small else 400, seed=0)
for table in (timing.summary().round(1), timing.table("outcome").round(3), simulation.summary().round(3)):
    print("", table.to_string(), sep="\n")
timing.save(options.out / "timing.nc", overwrite=True)
simulation.save(options.out / "simulation.nc", overwrite=True)

figure = Figure(figsize=(11, 6), layout="constrained")
axes = figure.subplot_mosaic([["parasite", "infected"], ["drug", "chance"]], width_ratios=[1, 2.2])
axes["parasite"].plot(1 / np.asarray(setting.activation_rate), setting.hypnozoites_per_bite, ".")
axes["parasite"].set(title="Draws from the cohort", xlabel="Mean dormancy (days)", ylabel="Hypnozoites a bite")
axes["drug"].hist(100 * efficacy, bins=15)
axes["drug"].set(title="Draws from the primaquine trials", xlabel="Hypnozoites killed by a round (%)", ylabel="Draws")

infected, chance = simulation.table("blood_stage") / float(place.population), simulation.table("elimination")
panels = [
    ("infected", infected, "median", "Blood-stage infection under the best schedule", "95% of simulations"),
    ("chance", chance, "probability", "Chance of elimination", "95% interval"),
]
for name, table, middle, title, band in panels:
    panel = axes[name]
    panel.plot(table.index, table[middle], label="median" if name == "infected" else "mean")
    panel.fill_between(table.index, table["lower"], table["upper"], alpha=0.25, linewidth=0, label=band)
    for number, day in enumerate(timing.summary()["day"]):
        panel.axvline(day, color="0.6", linewidth=0.8, zorder=0, label=None if number else "round")
    panel.set(title=title, xlabel="Days from a peak of mosquito births", ylim=(0, None))
    panel.yaxis.set_major_formatter(PercentFormatter(1))
    panel.legend(frameon=False)
figure.savefig(options.out / "trial_to_campaign.png", dpi=130)
