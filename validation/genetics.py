"""Genetic evidence in the PvRM: on simulated trials, and on the Thailand-Myanmar trials.

python validation/genetics.py simulated
VIVAX_DATA=path/to/data python validation/genetics.py thailand
"""

import argparse
import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import vivax_jax as vx

rc = vx.radical_cure
EFFICACY, TRIALS = 0.7, 400


def simulated():
    """Each recurrence has a marker that is Normal(±1.2, 1) by its cause."""
    truth = rc.Parameters(5 / 365, 1.5 / 365, {"pq": EFFICACY})
    arms, rows = pd.DataFrame({"study": "A", "regimen": ["none", "pq"], "enrolled": 250, "day": 365}), []
    for seed in range(TRIALS):
        trial = rc.simulate(truth, arms, seed=seed)
        events = trial.query("event == 1")
        marker = np.random.default_rng([1, seed]).normal(np.where(events["cause"] == "relapse", 1.2, -1.2))
        relapse = 1 / (1 + np.exp(-2.4 * marker))
        for name, genetics in {"times": None, "times and genetics": events.assign(L=relapse, I=1 - relapse)}.items():
            median, lower, upper, *_ = rc.fit(trial, genetics=genetics, draws=500, seed=seed).summary().iloc[0]
            rows.append((name, median - EFFICACY, upper - lower, lower < EFFICACY < upper))
    table = pd.DataFrame(rows, columns=["evidence", "bias", "width", "covered"])
    print(table.groupby("evidence").agg(["mean", "sem"]).round(4))


def thailand():
    folder = Path(os.environ["VIVAX_DATA"], "thailand_myanmar")
    recurrences, genetics = vx.washout.read_recurrences(folder / "recurrences.csv"), folder / "genetics.csv"
    for poor in (0.05, 0):
        for own in (None, genetics):
            print(f"\nPoor metabolisers {poor}, {'with' if own else 'without'} genetics")
            print(rc.fit(recurrences, genetics=own, poor_metaboliser_fraction=poor).summary().round(3))
    for name, model in {"PvRM": rc, "Washout model 4": vx.washout}.items():
        table = model.relapse_probabilities(model.fit(recurrences), recurrences).merge(pd.read_csv(genetics))
        table = table.merge(recurrences.table[["id", "episode", "radical_cure"]])
        table["gap"] = (table["relapse_probability"] - table["authors_prior_L"]).abs()
        columns = {
            "count": ("id", "size"),
            "ours": ("relapse_probability", "mean"),
            "theirs": ("authors_prior_L", "mean"),
        }
        print(f"\n{name}\n", table.groupby(["site", "radical_cure"]).agg(**columns, gap=("gap", "mean")).round(3))
        print("Same likelier cause:", ((table["relapse_probability"] > 0.5) == (table["authors_prior_L"] > 0.5)).mean())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("study", choices=("simulated", "thailand"))
    warnings.simplefilter("ignore", vx.ResultWarning)
    {"simulated": simulated, "thailand": thailand}[parser.parse_args().study]()
