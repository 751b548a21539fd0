"""What goes wrong when the cohort model's assumptions fail (Mehra et al. 2024, Appendices D.1 and D.2).

Cohorts are simulated with negative binomial batches of sporozoites (D.1) or with unequal exposure (D.2), and
fitted as if batches were geometric and everyone equally exposed. The paper has 66 cohorts of 1,120 children:
--per-age 80 --every-setting. As in the paper, follow-up ends with a child's twelfth episode. Unlike the paper we
use the library's proper priors, so that small cohorts can be fitted too.
"""

import argparse
import itertools
import re
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import vivax_jax as vx

MOST_EPISODES = 12
SETTING = ["study", "shape", "dormancy", "sporozoites", "bites"]
SHAPES = {"D.1": (0.25, 0.5, 1, 2), "D.2": (0.245, 1.15, 2.485, 9.1, np.inf)}
AXES = {"D.1": "shape of batches (assumed 1)", "D.2": "shape of exposure (assumed ∞)"}
QUANTITIES = {
    "mean_dormancy_days": "mean dormancy",
    "sporozoites_per_bite": "sporozoites per bite",
    "bites_per_year[0]": "bites",
    "primary_infections_per_year[0]": "primary infections",
    "relapses_per_primary": "relapses per primary",
}


def settings(every):
    """Tables D.1 and D.2, or only their middle values."""
    dormancies = (100, 200, 400) if every else (200,)
    yield from itertools.product(["D.1"], SHAPES["D.1"], dormancies, (4, 6, 8) if every else (6,), [0.5])
    yield from itertools.product(["D.2"], SHAPES["D.2"], dormancies, [6], (0.25, 0.5) if every else (0.5,))


def truth(study, shape, dormancy, sporozoites, bites):
    batch_shape = shape if study == "D.1" else 1
    primary = 1 - (1 + 0.6 * sporozoites / batch_shape) ** -batch_shape
    return dict(
        zip(QUANTITIES, (dormancy, sporozoites, bites, bites * primary, 0.4 * sporozoites / primary), strict=True)
    )


def censored(history):
    """An episode is a C, or a run of B that an E may end."""
    ends = [episode.end() for episode in re.finditer("C|B*E|B+", history)]
    return history[: ends[MOST_EPISODES - 1]].ljust(len(history), "M") if len(ends) > MOST_EPISODES else history


def simulate_and_fit(setting, *, seed, per_age, windows, **sampler):
    study, shape, dormancy, sporozoites, bites = setting
    parasite = vx.Hypnozoites(1 / dormancy, sporozoites, 0.4, batch_shape=shape if study == "D.1" else None)
    exposure_shape = shape if study == "D.2" and np.isfinite(shape) else None
    parameters = vx.cohort.Parameters(parasite, bites / 365, exposure_shape=exposure_shape)
    ages = np.repeat(np.arange(2, 16), per_age)
    design = vx.cohort.Cohort.from_states(["N" * windows] * len(ages), ages)
    cohort = vx.cohort.simulate(parameters, design, seed=seed, masked_windows=1, bunched_windows=2)
    cohort = vx.cohort.Cohort.from_states(list(map(censored, cohort.states)), ages)
    return vx.cohort.fit(cohort, seed=seed, priors=vx.cohort.proper_priors(), immunity=False, progress=False, **sampler)


def draw(table):
    figure = Figure(figsize=(14, 6), layout="constrained")
    grid = figure.subplots(2, len(QUANTITIES), sharey=True)
    for (study, shapes), row in zip(SHAPES.items(), grid, strict=True):
        for (quantity, title), axes in zip(QUANTITIES.items(), row, strict=True):
            own = table[(table["study"] == study) & (table["quantity"] == quantity)]
            offset = own.groupby("shape").cumcount()
            places = own["shape"].map(shapes.index) + 0.07 * (offset - offset.mean())
            axes.axhline(1, color="grey", linewidth=0.8)
            axes.vlines(places, own["lower"] / own["truth"], own["upper"] / own["truth"])
            axes.plot(places, own["median"] / own["truth"], "o", markersize=4)
            axes.set(yscale="log", title=f"{study}: {title}", xlabel=AXES[study], xlim=(-0.5, len(shapes) - 0.5))
            axes.set_xticks(range(len(shapes)), [f"{shape:g}".replace("inf", "∞") for shape in shapes])
            axes.set_yticks([0.125, 0.25, 0.5, 1, 2, 4, 8], ["⅛", "¼", "½", "1", "2", "4", "8"])
            axes.minorticks_off()
        row[0].set_ylabel("estimate / truth, with 95% interval")
    return figure


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--per-age", type=int, default=20, help="children of each age from 2 to 15 (default: 20)")
    parser.add_argument("--every-setting", action="store_true", help="all 66 settings, not the 9 with middle values")
    parser.add_argument("--small", action="store_true", help="two toy fits, only to see that it runs")
    parser.add_argument("--checkpoint", type=Path, help="folder that keeps each finished fit")
    parser.add_argument("--out", type=Path, default=Path("misspecification"))
    options = parser.parse_args()
    chosen, size = list(settings(options.every_setting)), {"per_age": options.per_age, "windows": 65, "draws": 200}
    if options.small:
        chosen, size = [chosen[0], chosen[-1]], {"per_age": 2, "windows": 12, "draws": 50}

    labelled = {" ".join(map(str, setting)): setting for setting in chosen}
    batch = vx.fit_batch(simulate_and_fit, labelled, checkpoint=options.checkpoint, **size)
    rows = [
        (label, *setting, quantity, value)
        for label, setting in labelled.items()
        for quantity, value in truth(*setting).items()
    ]
    table = pd.DataFrame(rows, columns=["data", *SETTING, "quantity", "truth"]).merge(batch.summary().reset_index())
    table = table.drop(columns=["data", "case"])
    options.out.mkdir(parents=True, exist_ok=True)
    table.to_csv(options.out / "misspecification.csv", index=False)
    draw(table).savefig(options.out / "misspecification.png", dpi=110)
    print(batch, "\nEach median over its truth:")
    ratios = table.assign(ratio=table["median"] / table["truth"], quantity=table["quantity"].map(QUANTITIES))
    print(ratios.pivot_table("ratio", SETTING, "quantity", sort=False).round(2).to_string())
    print("\nThe geometric mean of those, for each shape:")
    logs = ratios.assign(ratio=np.log(ratios["ratio"]))
    print(np.exp(logs.pivot_table("ratio", ["study", "shape"], "quantity", sort=False)).round(2).to_string())


if __name__ == "__main__":
    main()
