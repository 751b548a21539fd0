"""Genetic evidence in the PvRM: on simulated trials, and on the Thailand-Myanmar trials.

python -m validation.genetics simulated
VIVAX_DATA=path/to/data python -m validation.genetics thailand
"""

import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import vivax_jax as vx
from validation.verdict import at_least, at_most, often_enough, parser_for, run_studies, within_noise

rc = vx.radical_cure
EFFICACY = 0.7


def simulated(trials):
    """Each recurrence has a marker that is Normal(±1.2, 1) by its cause."""
    truth = rc.Parameters(5 / 365, 1.5 / 365, {"pq": EFFICACY})
    arms, rows = pd.DataFrame({"study": "A", "regimen": ["none", "pq"], "enrolled": 250, "day": 365}), []
    for seed in range(trials):
        trial = rc.simulate(truth, arms, seed=seed)
        events = trial.query("event == 1")
        marker = np.random.default_rng([1, seed]).normal(np.where(events["cause"] == "relapse", 1.2, -1.2))
        relapse = 1 / (1 + np.exp(-2.4 * marker))
        for name, genetics in {"times": None, "times and genetics": events.assign(L=relapse, I=1 - relapse)}.items():
            median, lower, upper, *_ = rc.fit(trial, genetics=genetics, draws=500, seed=seed).summary().iloc[0]
            rows.append((name, median - EFFICACY, upper - lower, lower < EFFICACY < upper))
    table = pd.DataFrame(rows, columns=["evidence", "bias", "width", "covered"])
    groups = table.groupby("evidence")
    print(groups.agg(["mean", "sem"]).round(4))
    yield within_noise("bias of the median", groups["bias"].mean() / groups["bias"].sem(), trials)
    yield often_enough("95% intervals that hold the truth", groups["covered"].sum(), trials, 0.95)
    widths = groups["width"].mean()
    yield at_most(
        "width of an interval with genetics, over that without", widths["times and genetics"] / widths["times"], 0.75
    )


def thailand(**_):
    """The authors' model of timing is another one, so the tolerances ask only for the same broad answer."""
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
        means = table.groupby(["site", "radical_cure"]).agg(**columns, gap=("gap", "mean"))
        print(f"\n{name}\n", means.round(3))
        agrees = (table["relapse_probability"] > 0.5) == (table["authors_prior_L"] > 0.5)
        yield at_least(f"{name}, share with the authors' likelier cause", agrees.mean(), 0.9)
        yield at_most(f"{name}, mean gap from the authors' probabilities", table["gap"].mean(), 0.1)


if __name__ == "__main__":
    parser = parser_for(__doc__)
    parser.add_argument("--trials", type=int, default=400, help="simulated trials (default: 400)")
    warnings.simplefilter("ignore", vx.ResultWarning)
    run_studies(parser, {"simulated": simulated, "thailand": thailand})
