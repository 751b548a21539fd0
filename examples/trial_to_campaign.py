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

figure = Figure(figsize=(11, 7), layout="constrained")
axes = figure.subplot_mosaic([["parasite", "infected"], ["drug", "chance"]], width_ratios=[1, 2.2])
axes["parasite"].plot(1 / np.asarray(setting.activation_rate), setting.hypnozoites_per_bite, ".")
axes["parasite"].set(title="Draws from the cohort", xlabel="Mean dormancy (days)", ylabel="Hypnozoites a bite")
for label, values, colour in (("high dose", efficacy, "C0"), ("standard dose", standard_efficacy, "C2")):
    axes["drug"].hist(100 * values, bins=np.arange(np.floor(100 * values.min()), 101), color=colour, label=label)
axes["drug"].legend(frameon=False, fontsize=9, loc="upper left")
axes["drug"].set(title="Draws from the primaquine trials", xlabel="Hypnozoites killed by a round (%)", ylabel="Draws")

arms = [
    ("no treatment", simulation, "untreated_", {"color": "C1", "linestyle": "--"}),
    ("standard dose", standard, "", {"color": "C2"}),
    ("high dose", simulation, "", {"color": "C0"}),
]
panels = [
    ("infected", "blood_stage", "median", "Blood-stage infection on each day (median, and 95% of simulations)"),
    ("chance", "elimination", "probability", "Cumulative chance of elimination (mean, and 95% of draws)"),
]
for name, quantity, middle, title in panels:
    panel, whole = axes[name], float(place.population) if name == "infected" else 1
    for arm, result, prefix, style in arms:
        table = result.table(prefix + quantity) / whole
        label = arm if name == "infected" else f"{arm}: {table[middle].iloc[-1]:.0%}"
        panel.plot(table.index, table[middle], label=label, **style)
        panel.fill_between(table.index, table["lower"], table["upper"], color=style["color"], alpha=0.2, linewidth=0)
    for number, day in enumerate(timing.summary()["day"]):
        panel.axvline(day, color="0.6", linewidth=0.8, zorder=0, label=None if number else "round")
    top = 1 if name == "chance" else 1.25 * panel.get_ylim()[1]
    panel.set(title=title, xlabel="Days from a peak of mosquito births", ylim=(0, top))
    panel.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    panel.legend(ncols=2, fontsize=9, loc="upper right", framealpha=1, edgecolor="white")
stated = standard.table("assumptions")["assumption"].copy()
stated["Efficacy"] += f" That is the standard dose; the high dose's chance is {np.median(efficacy):.3f}."
stated["Period"] += " Its days leave the least infection under the high dose."
caption = " ".join(f"{topic}: {words}" for topic, words in stated.items())
figure.supxlabel(textwrap.fill(caption, 170), x=0.01, ha="left", fontsize=8.5)
figure.savefig(options.out / "trial_to_campaign.png", dpi=130)
