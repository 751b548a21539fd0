"""Redraw Figures 2 to 7 of Anwar et al. (2024): when to give the rounds, and the chance of elimination.

The rounds fall on the days that our optimiser finds, which are not those of the paper's Table S1. As in the paper,
everyone takes every round and mosquitoes are branching. Both flatter a campaign, so do not plan one from these figures.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import vivax_jax as vx
from vivax_jax.transmission import Campaign, Setting, density_for_prevalence, optimise_timing, simulate

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, required=True, metavar="DIR")
parser.add_argument("--small", action="store_true", help="a quick look: two prevalences, 1,000 people, a rough search")
options = parser.parse_args()
options.out.mkdir(parents=True, exist_ok=True)

PAPER = {"mosquito_births": "branching"}
warnings.filterwarnings("ignore", "Branching mosquitoes drive")  # they do, and the figures are to be the paper's

if options.small:
    prevalences, all_rounds = [0.4, 0.7], [1, 4]
    people, replicates, points, starts = 1000, 128, 2, 2
else:
    prevalences, all_rounds = np.arange(1, 10) / 10, [1, 2, 3, 4]
    people, replicates, points, starts = 10_000, 1000, 9, 32

densities = np.asarray(density_for_prevalence(Setting(), prevalences))
moderate = list(prevalences).index(0.7)  # m₀ = 0.38
timings = {
    rounds: [optimise_timing(Setting(density), rounds=rounds, starts=starts).campaign for density in densities]
    for rounds in all_rounds
}
timings = {0: [Campaign([])] * len(densities)} | timings


def run(density, campaign, **fields):
    return simulate(Setting(density, population=people, **PAPER, **fields), campaign, replicates=replicates)


def panels(rows, columns):
    figure = Figure(figsize=(4.8 * columns, 3.4 * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False).ravel()


def band(axes, x, table, middle="probability", lower="lower", upper="upper", **style):
    (line,) = axes.plot(x, table[middle], **style)
    axes.fill_between(x, table[lower], table[upper], color=line.get_color(), alpha=0.2, linewidth=0)


def over_density(axes, results, label, quantity="elimination"):
    table = {
        name: [each.summary().loc[quantity, name] for each in results] for name in ("probability", "lower", "upper")
    }
    band(axes, densities, table, label=label, marker=".")
    axes.set(xlabel="Mosquitoes per person", ylabel="Chance six years after the first round")
    axes.legend(frameon=False)


def mark_rounds(axes, rounds):
    for day in timings[rounds][moderate].days.tolist():
        axes.axvline(day, color="0.8", linewidth=0.8, zorder=0)
    axes.set(xlabel="Day", title=f"Rounds: {rounds}")


results = {rounds: list(map(run, densities, campaigns)) for rounds, campaigns in timings.items()}
figures = {}

figures[2], grid = panels(len(all_rounds) // 2, 2)
for axes, rounds in zip(grid, all_rounds, strict=True):
    days = np.array([campaign.days for campaign in timings[rounds]])
    axes.plot(days, prevalences, "o")
    axes.set(xlabel="Best days of the rounds", ylabel="Prevalence before treatment", title=f"Rounds: {rounds}")
    calendar, births = np.arange(days.max() + 60), axes.twinx()
    births.plot(calendar, 0.1 * (1 + 0.1 * np.cos(2 * np.pi * calendar / 365)), color="0.7")
    births.set_ylabel("Mosquito birth rate (grey)")

figures[3], grid = panels(2, 2)
for axes, name, rounds in zip(grid, np.repeat(["blood_stage", "liver_only"], 2), [1, 4] * 2, strict=True):
    table = results[rounds][moderate].table(name)
    band(axes, table.index, table, "median", color="black")
    band(axes, table.index, table, "median", "lower_quartile", "upper_quartile", color="black")
    axes.set_ylabel(f"People, {name.replace('_', ' ')} (median, 50%, 95%)")
    mark_rounds(axes, rounds)

figures[4], grid = panels(1, 3)
for quantity, label in {"elimination": "Elimination", "no_blood_stage": "No blood-stage infection"}.items():
    for axes, rounds in zip(grid, [1, 4], strict=False):
        table = results[rounds][moderate].table(quantity)
        band(axes, table.index, table)
        axes.set_ylabel("Chance")
        mark_rounds(axes, rounds)
    over_density(grid[2], results[4], label, quantity)

figures[5], (axes,) = panels(1, 1)
for rounds, found in results.items():
    over_density(axes, found, f"Rounds: {rounds}")

# A list in a setting or a campaign is a sweep. The "draws" table has a row for each value.
figures[6], grid = panels(2, 2)
rates, efficacies, best = np.linspace(0, 0.01, points), np.linspace(0.5, 1, points), timings[4][moderate]
for axes, name in zip(
    grid, ["activation_rate", "hypnozoite_death_rate", "blood_efficacy", "liver_efficacy"], strict=True
):
    if name.endswith("efficacy"):
        sweep, usual = run(densities[moderate], Campaign(best.days, **{name: efficacies})), getattr(best, name)
    else:
        # Some of these rates have no endemic equilibrium, so all burn in from the usual rates' yearly means.
        year = vx.transmission.equilibrium(Setting(densities[moderate])).iloc[0]
        start = vx.transmission.State(
            blood_stage=year["blood_stage"],
            liver_only=year["liver_only"],
            past_bite_rate=year["force_of_infection_per_year"] / 365,
            day=-365 * (1 if options.small else 5),
        )
        setting, usual = (
            Setting(densities[moderate], population=people, **PAPER, **{name: rates}),
            getattr(Setting(), name),
        )
        sweep = simulate(setting, best, replicates=replicates, start=start)
    table = sweep.table("draws")
    band(axes, table[name], table, "elimination", "elimination_lower", "elimination_upper", marker=".")
    axes.axvline(float(usual), color="0.8", zorder=0)
    axes.set(xlabel=name.replace("_", " ").capitalize(), ylabel="Chance of elimination")

figures[7], (axes,) = panels(1, 1)
over_density(axes, results[4], "Four rounds on the best days")
over_density(axes, [run(density, Campaign([0, 30, 60, 90])) for density in densities], "Every 30 days from day 0")

for number, figure in figures.items():
    figure.savefig(options.out / f"figure_{number}.png", dpi=110)
for rounds, found in results.items():
    print(f"Rounds: {rounds}. Chance of elimination:", *(f"{each.elimination_probability:.3f}" for each in found))
print(f"at prevalences {', '.join(f'{each:.0%}' for each in prevalences)}. Wrote figures 2 to 7 in {options.out}")
