"""From trial data to a schedule of mass treatment, and what it achieves compared with no treatment.

The SPf66 cohort gives the hypnozoites, and the Thailand-Myanmar trials the efficacy of primaquine. Their public files
are read from the folder in VIVAX_DATA; without them, data are simulated. Those trials supervised a high dose, and its
efficacy is at its bound of 1. So the same days are also simulated with the standard dose, from published counts.
"""

import argparse
import os
import textwrap
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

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


# The place is invented: a village with 8% prevalence, where the rounds never reach a fifth of the people.
# drug_from_fit then leaves out of radical cure those who may not have primaquine, and those in whom it fails.
place = tr.Setting(population=200 if small else 1000, unreached_fraction=0.2)
draws, rounds = (2, 2) if small else (100, 4)
village = tr.setting_from_fit(fit_cohort(), prevalence=0.08, setting=place, draws=draws)
setting, efficacy = tr.drug_from_fit(fit_primaquine(), "pq", village, draws=draws)
published = vx.radical_cure.fit(vx.radical_cure.published_arms(), mechanism="leaky", seed=0)
standard_setting, standard_efficacy = tr.drug_from_fit(published, "pq_3.5", village, draws=draws)

timing = tr.optimise_timing(setting, rounds=rounds, liver_efficacy=efficacy, starts=4 if small else 32, seed=0)
simulation = tr.simulate(setting, timing.campaign, replicates=128, seed=0)
standard_campaign = tr.Campaign(timing.campaign.days, liver_efficacy=standard_efficacy)
standard = tr.simulate(standard_setting, standard_campaign, replicates=128, seed=0)
print("", timing, timing.table("outcome").round(3).to_string(), sep="\n")
print("\nHigh dose", simulation, "\nStandard dose, on the same days", standard, sep="\n")
timing.save(options.out / "timing.nc", overwrite=True)
simulation.save(options.out / "simulation.nc", overwrite=True)
standard.save(options.out / "standard_dose.nc", overwrite=True)

# The colours are those that the library's own figures give to these two doses, and to no treatment.
high, usual, grey = "#D55E00", "#CC79A7", "#777777"
figure = Figure(figsize=(9, 10), layout="constrained")
axes = figure.subplot_mosaic([["parasite", "drug"], ["infected", "infected"], ["chance", "chance"]])
axes["parasite"].plot(1 / np.asarray(setting.activation_rate), setting.hypnozoites_per_bite, ".", color="black")
axes["parasite"].set(xlabel="Mean dormancy (days)", ylabel="Hypnozoites per bite")
axes["parasite"].set_title("A. Posterior draws from the cohort", loc="left")
for values, colour in ((efficacy, high), (standard_efficacy, usual)):
    axes["drug"].hist(100 * values, bins=np.arange(np.floor(100 * values.min()), 101), color=colour)
axes["drug"].set(xlabel="Hypnozoites killed by a course (%)", ylabel="Number of draws")
axes["drug"].set_title("B. Posterior draws from the trials", loc="left")

arms = [
    ("No treatment", simulation, "untreated_", {"color": grey, "linestyle": "--"}),
    ("Primaquine, standard dose", standard, "", {"color": usual}),
    ("Primaquine, high dose", simulation, "", {"color": high}),
]
panels = [
    ("infected", "blood_stage", "median", "C. Blood-stage infection (median, with the central 95% of simulations)"),
    ("chance", "elimination", "probability", "D. Elimination so far (mean, with the central 95% of draws)"),
]
days = timing.summary()["day"].to_numpy()
for name, quantity, middle, title in panels:
    panel, whole = axes[name], float(place.population) if name == "infected" else 1
    for arm, result, prefix, style in arms:
        table = result.table(prefix + quantity) * 100 / whole
        years = (table.index - days[0]) / 365
        panel.plot(years, table[middle], label=arm, **style)
        panel.fill_between(years, table["lower"], table["upper"], color=style["color"], alpha=0.2, linewidth=0)
    for number, year in enumerate((days - days[0]) / 365):
        panel.axvline(year, color="black", linestyle=":", linewidth=0.8, label=None if number else "A round")
    panel.set_title(title, loc="left")
    panel.set_xlabel("Years since the first round")
axes["infected"].set(ylabel="Prevalence (%)", ylim=(0, None))
axes["chance"].set(ylabel="Chance (%)", ylim=(-2, 100))
for panel in axes.values():
    panel.spines[["top", "right"]].set_visible(False)
figure.legend(*axes["chance"].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False)
caption = (
    f"The village is invented. It has {place.population:,.0f} people, of whom the rounds never reach a fifth, and no "
    "infection is imported. Everyone who is reached completes the course. Both doses are given on the days that leave "
    "the least infection under the high dose."
)
figure.supxlabel(textwrap.fill(caption, 140), x=0.01, ha="left", fontsize=8.5)
figure.savefig(options.out / "trial_to_campaign.png", dpi=200)
