"""Community runs that are too long for the tests: python validation/community.py [reference | targets | tafenoquine]

`reference` sets the model as published beside output of the authors' C++ program, and fails if they differ.
`targets` asks for prevalences in many settings, and fails if runs with a fresh seed miss them or their EIRs.
`tafenoquine` gives the paper's headline impact, as published and corrected; it needs the posterior draws in VIVAX_DATA.
"""

import argparse
import dataclasses
import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import vivax_jax as vx

# Means and standard errors over replicates of the original program, for 10,000 people and default parameters
REFERENCE = Path(__file__).with_name("community_reference.csv")
MEASURES = [
    "pcr_prevalence",
    "lm_prevalence",
    "clinical_incidence",
    "treated_incidence",
    "eir",
    "hypnozoite_prevalence",
]
PAPER = {0.1: "74 to 79", 1: "", 10: "17 to 20"}
# PCR prevalence, seasonality and treatment coverage
TARGETS = [(prevalence, season, 0.9) for prevalence in (0.01, 0.08, 0.3) for season in ("none", "moderate", "high")]
TARGETS += [(0.03, "high", 0.5), (0.08, "moderate", 0.0), (0.15, "high", 0.3), (0.03, "none", 1.0)]


def compared(rows, replicates, population=10_000, **options):
    """Rows of one setting, "none" first, beside ours. They share year 0, so that is counted once."""
    first = rows.iloc[0]
    seasons = vx.community.SEASONALITY[first["seasonality"]]
    setting = vx.community.Setting(target_eir=first["target_eir"], population=population, as_published=True, **seasons)
    result = vx.community.simulate(setting, list(rows["regimen"]), years=5, replicates=replicates, **options)
    yearly, impact = (table.set_index(["regimen", "year"]).sort_index() for table in (result.yearly(), result.impact()))
    found = []
    for _, row in rows.iterrows():
        name = row["regimen"]
        samples = {f"year5_{measure}": yearly.loc[(name, 5), measure] for measure in MEASURES}
        if name == "none":
            samples |= {f"pre_{measure}": yearly.loc[(name, 0), measure] for measure in MEASURES}
        else:
            samples["pcr_reduction"] = impact.loc[(name, 5), "pcr_reduction"]
        for quantity, sample in samples.items():
            theirs, error = row[f"{quantity}_mean"], np.hypot(row[f"{quantity}_se"], sample.sem())
            labels = {key: row[key] for key in ("target_eir", "seasonality", "regimen")} | {"quantity": quantity}
            found.append(labels | {"reference": theirs, "ours": sample.mean(), "z": (sample.mean() - theirs) / error})
    return pd.DataFrame(found)


def reference(replicates):
    settings = pd.read_csv(REFERENCE).groupby(["seasonality", "target_eir"], sort=False)
    table = pd.concat(compared(rows, replicates or 2 * int(rows["replicates"].iloc[0])) for _, rows in settings)
    print(table.to_string(index=False, float_format="{:.4g}".format))
    spread, largest = np.sqrt((table["z"] ** 2).mean()), table["z"].abs().max()
    print(f"{len(table)} differences, in combined standard errors: mean {table['z'].mean():.2f}, ", end="")
    print(f"root mean square {spread:.2f} (at most 1.3), largest {largest:.2f} (at most 5)")
    return spread <= 1.3 and largest <= 5


def targets(replicates):
    """A mean may be off by 3%, or by the spread of single replicates: the pilots that found the EIR have noise too."""
    print("Means over replicates, with the standard deviation of one; prevalences in percent")
    passed = True
    for seed, (prevalence, season, coverage) in enumerate(TARGETS, 101):
        setting = vx.community.Setting(treatment_coverage=coverage, **vx.community.SEASONALITY[season])
        eir = vx.community.eir_for_prevalence(setting, prevalence)
        options = {"years": 5, "replicates": replicates or 16, "seed": seed, "daily": False}
        years = vx.community.simulate(dataclasses.replace(setting, target_eir=eir), "none", **options).yearly()
        before, later = years.query("year == 0"), years.query("year == 5")
        line = f"{prevalence:4.0%} {season:8} coverage {coverage:.1f}  EIR {eir:.4g}:"
        for column, target, scale in (("pcr_prevalence", prevalence, 100), ("eir", eir, 1)):
            mean, spread = before[column].mean(), before[column].std()
            passed &= abs(mean - target) <= max(0.03 * target, spread)
            line += f"  {column} {scale * mean:.4g} ({scale * spread:.2g}), year 5 {scale * later[column].mean():.4g}"
        print(line, flush=True)
    return passed


def tafenoquine(replicates):
    draws = vx.community.read_parameter_draws(Path(os.environ["VIVAX_DATA"], "pvibm", "posterior_draws.csv"))
    options = {"years": 5, "replicates": replicates or 40, "parameter_draws": draws, "daily": False}
    print("Reduction in PCR prevalence in year 5 (%): median (central 95%) over posterior draws")
    for eir, paper in PAPER.items():
        # Both have the paper's number of mosquitoes, so that only the other five slips tell them apart.
        for model, as_published in (("as published", True), ("corrected", ["drifting_eir"])):
            setting = vx.community.Setting(target_eir=eir, as_published=as_published)
            summary = 100 * vx.community.simulate(setting, ["none", "tq_5", "tq_7.5"], **options).summary()
            line = f"EIR {eir:<4} {model:13}"
            line += f" prevalence before {summary.loc[('none', 'pcr_prevalence_before'), 'median']:5.2f}"
            for name in ("tq_5", "tq_7.5"):
                line += "  {} {:.1f} ({:.1f} to {:.1f})".format(name, *summary.loc[name, "pcr_reduction"].iloc[:3])
            print(line + (f"  paper: {paper}" if paper else ""), flush=True)
    return True


if __name__ == "__main__":
    cases = {"reference": reference, "targets": targets, "tafenoquine": tafenoquine}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", nargs="?", choices=cases, help="default: all")
    parser.add_argument(
        "--replicates", type=int, help="default: twice the reference's; 16 for targets; 40 for tafenoquine"
    )
    options = parser.parse_args()
    passed = [run(options.replicates) for name, run in cases.items() if options.case in (None, name)]
    sys.exit(0 if all(passed) else 1)
