"""The deterministic transmission model beside its references: python -m validation.transmission [STUDY ...]

The references come from a separate second-order solver with steps of 0.25 days, good to 1e-4. The script fails if one
is missed.
"""

import numpy as np
import pandas as pd

import vivax_jax as vx
from validation.verdict import at_most, parser_for, run_studies

tr = vx.transmission
PEAK = 177
# Days from the peak to the first round and between rounds, and the burden: Table S1 of Anwar et al. 2024 with each
# round on its nearest whole day, and a global search on whole days
PUBLISHED = [([69], 1906.7), ([102, 303], 1548.9), ([116, 117, 50], 1263.0), ([116, 277, 50, 285], 844.9)]
BEST_FOUND = [([86], 1906.0), ([72, 33], 1460.8), ([59, 32, 40], 1069.3), ([59, 33, 41, 347], 707.4)]


def compare(rows, tolerance=1e-3):
    table = pd.DataFrame(rows, columns=["quantity", "reference", "ours"]).set_index("quantity").astype(float)
    table["difference"] = table["ours"] / table["reference"] - 1
    print(table.to_string(float_format="{:.6g}".format, formatters={"difference": "{:.1e}".format}))
    yield at_most("relative difference", table["difference"].abs(), tolerance)


def tables(**_):
    rows, flat = [], tr.Setting(seasonal_amplitude=0)
    for density, expected in {0.38: (0.70273, 0.21439, 177, 0.74190), 0.25: (0.40208, 0.24982, 181, 0.43595)}.items():
        found = tr.equilibrium(tr.Setting(density)).iloc[0][
            ["blood_stage", "liver_only", "peak_day", "peak_prevalence"]
        ]
        rows += [(f"{name}, m0 {density}", one, found[name]) for name, one in zip(found.index, expected, strict=True)]
    rows.append(("threshold, no seasons", 0.175645, tr.threshold_density(flat)))
    for prevalence, density in {0.1: 0.1944, 0.5: 0.3049, 0.9: 0.6533}.items():
        rows.append((f"m0 for {prevalence}, no seasons", density, tr.density_for_prevalence(flat, prevalence)))
    for reading, expected in {"per_person": (1909.53, 808.31), "per_infection": (1940.93, 912.42)}.items():
        for days, one in zip(([300], [300, 330, 360, 390]), expected, strict=True):
            rows.append((f"{reading} {days}", one, tr.burden(tr.Setting(blood_clearance=reading), tr.Campaign(days))))
    for gaps, one in PUBLISHED + BEST_FOUND:
        rows.append((f"gaps {gaps}", one, tr.burden(tr.Setting(), tr.Campaign(PEAK + np.cumsum(gaps)))))
    return compare(rows)


def worst_seed(seeds):
    """The worst of many seeds must be within 0.2% of the best known."""
    rows = []
    for gaps, best in BEST_FOUND:
        runs = [tr.optimise_timing(tr.Setting(), rounds=len(gaps), seed=seed) for seed in range(seeds)]
        worst = max(runs, key=lambda run: run.burden)
        found = np.diff(worst.campaign.days, prepend=PEAK).round(1)
        rows.append((f"worst of {seeds} seeds: gaps {found}", best, worst.burden))
        print(rows[-1][0], "; fewest starts in the best basin:", min(run.basins()["starts"].iloc[0] for run in runs))
    return compare(rows, 2e-3)


def objective(**_):
    """An objective of one's own, from a given state: against the best of a scan over the day, read from `solve`."""
    setting, start = tr.Setting(), tr.State(blood_stage=0.2, infectious_mosquitoes=0.05, day=-300)
    options = {"start": start, "horizon": 400}
    found = tr.optimise_timing(setting, rounds=1, objective=lambda course: course.blood_stage[-1], starts=8, **options)

    def final(day):
        return tr.solve(setting, tr.Campaign([day]), **options).summary().loc["final_prevalence", "median"]

    scanned = min(map(final, range(0, 366, 5)))
    ours = {"objective": found.basins()["objective"].iloc[0], "solve at its day": final(found.campaign.days[0].item())}
    return compare([(name, scanned, value) for name, value in ours.items()])


if __name__ == "__main__":
    parser = parser_for(__doc__)
    parser.add_argument("--seeds", type=int, default=8, help="for each number of rounds (default: 8)")
    run_studies(parser, {"tables": tables, "seeds": worst_seed, "objective": objective})
