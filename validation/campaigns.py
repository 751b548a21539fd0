"""Print real campaigns beside a separate program's values, and the error of merging records in long campaigns.

    python validation/campaigns.py [reference] [merging] [--replicates 2048]

z is a difference between two chances in standard errors.
"""

import argparse
import math
import sys
from pathlib import Path
from unittest import mock

import numpy as np

import vivax_jax as vx
from vivax_jax.scenario import coverage

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.transmission.cases import real_campaigns, yearly_prevalence

tr = vx.transmission
# Days between rounds, coverage and the efficacy of radical cure
LONG_CAMPAIGNS = [(30, 0.7, 0.9), (30, 0.9, 0.9), (30, 0.7, 0.6), (180, 0.7, 0.9)]


def reference(replicates):
    print("case  burden  error  largest error in prevalence  elimination, ours, z  interruption, ours, z")
    for number, (setting, campaign, case) in enumerate(real_campaigns(), 1):
        burden = float(tr.burden(setting, campaign))
        error = np.abs(yearly_prevalence(setting, campaign) / case["yearly_prevalence"] - 1).max()
        line = f"{number:4} {burden:8.2f} {burden / case['burden'] - 1:8.1e} {error:8.1e}"
        if "replicates" in case:
            ours = tr.simulate(setting, campaign, method="exact", replicates=replicates).summary()["probability"]
            for name in ("elimination", "interruption"):
                spread = math.sqrt(case[name] * (1 - case[name]) * (1 / replicates + 1 / case["replicates"]))
                line += f"   {case[name]:.3f} {ours[name]:.3f} {(ours[name] - case[name]) / (spread or 1):+.1f}"
        print(line, flush=True)


def in_full():
    return mock.patch.object(coverage, "MOST_ROUNDS_IN_FULL", 10)


def merging(replicates):
    setting = tr.Setting(0.25, population=1000, blood_clearance="per_infection")
    print("rounds  gap  coverage  efficacy  error in the burden, beside a stratum for every pattern")
    for rounds in (8, 10):
        for gap, share, efficacy in LONG_CAMPAIGNS:
            campaign = tr.Campaign(300 + gap * np.arange(rounds), coverage=share, liver_efficacy=efficacy)
            merged = float(tr.burden(setting, campaign))
            with in_full():
                error = merged / float(tr.burden(setting, campaign)) - 1
            print(f"{rounds:6} {gap:4} {share:9} {efficacy:9} {error:8.2%}", flush=True)

    def chance(campaign, method):
        row = tr.simulate(setting, campaign, method=method, replicates=replicates).summary().loc["elimination"]
        return f"{row['probability']:.3f} ± {row['standard_error']:.3f}"

    campaign = tr.Campaign(300 + 30 * np.arange(8), coverage=0.8)
    merged, exact = chance(campaign, "tau_leap"), chance(campaign, "exact")
    print(f"Chance of elimination after eight monthly rounds of 80%: tau-leap {merged}, exact {exact}", flush=True)
    with in_full():  # this takes ten minutes
        print(f"Tau-leap with a stratum for every pattern: {chance(campaign, 'tau_leap')}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["reference", "merging"])
    parser.add_argument("--replicates", type=int, default=2048)
    options = parser.parse_args()
    for part in options.parts:
        {"reference": reference, "merging": merging}[part](options.replicates)
