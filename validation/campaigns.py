"""Set real campaigns beside a separate program's values, and measure the error of merging records in long campaigns.

    python -m validation.campaigns [reference] [merging] [--replicates 2048]

z is a difference between two chances in standard errors. The deterministic values may be off by 0.1%, as in the tests.
Merging may move a burden by 2%, and a chance by no more than noise.
"""

import math
from unittest import mock

import numpy as np

import vivax_jax as vx
from tests.transmission.cases import real_campaigns, yearly_prevalence
from validation.verdict import at_most, parser_for, run_studies, within_noise
from vivax_jax.scenario import coverage

tr = vx.transmission
# Days between rounds, coverage and the efficacy of radical cure
LONG_CAMPAIGNS = [(30, 0.7, 0.9), (30, 0.9, 0.9), (30, 0.7, 0.6), (180, 0.7, 0.9)]


def reference(replicates):
    print("case  burden  error  largest error in prevalence  elimination, ours, z  interruption, ours, z")
    errors, z = [], []
    for number, (setting, campaign, case) in enumerate(real_campaigns(), 1):
        burden = float(tr.burden(setting, campaign))
        error = np.abs(yearly_prevalence(setting, campaign) / case["yearly_prevalence"] - 1).max()
        errors += [abs(burden / case["burden"] - 1), error]
        line = f"{number:4} {burden:8.2f} {burden / case['burden'] - 1:8.1e} {error:8.1e}"
        if "replicates" in case:
            ours = tr.simulate(setting, campaign, method="exact", replicates=replicates).summary()["probability"]
            for name in ("elimination", "interruption"):
                spread = math.sqrt(case[name] * (1 - case[name]) * (1 / replicates + 1 / case["replicates"]))
                # Where the reference never saw the event, one replicate is the unit of error.
                z.append((ours[name] - case[name]) / (spread or 1 / replicates))
                line += f"   {case[name]:.3f} {ours[name]:.3f} {z[-1]:+.1f}"
        print(line, flush=True)
    yield at_most("relative error of a burden or a yearly prevalence", errors, 1e-3)
    yield within_noise("differences of chances", z)


def in_full():
    return mock.patch.object(coverage, "MOST_ROUNDS_IN_FULL", 10)


def merging(replicates):
    setting = tr.Setting(0.25, population=1000, blood_clearance="per_infection")
    print("rounds  gap  coverage  efficacy  error in the burden, beside a stratum for every pattern")
    errors = []
    for rounds in (8, 10):
        for gap, share, efficacy in LONG_CAMPAIGNS:
            campaign = tr.Campaign(300 + gap * np.arange(rounds), coverage=share, liver_efficacy=efficacy)
            merged = float(tr.burden(setting, campaign))
            with in_full():
                errors.append(merged / float(tr.burden(setting, campaign)) - 1)
            print(f"{rounds:6} {gap:4} {share:9} {efficacy:9} {errors[-1]:8.2%}", flush=True)
    yield at_most("relative error of a merged burden", np.abs(errors), 0.02)

    def chance(label, method):
        campaign = tr.Campaign(300 + 30 * np.arange(8), coverage=0.8)
        row = tr.simulate(setting, campaign, method=method, replicates=replicates).summary().loc["elimination"]
        print(f"{label}: {row['probability']:.3f} ± {row['standard_error']:.3f}", flush=True)
        return row["probability"], row["standard_error"]

    print("Chance of elimination after eight monthly rounds of 80%")
    merged, merged_error = chance("Tau-leap", "tau_leap")
    chance("Exact", "exact")
    with in_full():  # this takes ten minutes
        full, full_error = chance("Tau-leap with a stratum for every pattern", "tau_leap")
    yield within_noise("change of the chance by merging", (merged - full) / math.hypot(merged_error, full_error))


if __name__ == "__main__":
    parser = parser_for(__doc__)
    parser.add_argument("--replicates", type=int, default=2048)
    run_studies(parser, {"reference": reference, "merging": merging})
