"""Community runs that are too long for the tests: python -m validation.community [reference | targets | tafenoquine]

`reference` sets the model as published beside output of the authors' C++ program, and fails if they differ.
`targets` asks for prevalences in many settings, and fails if runs with a fresh seed miss them or their EIRs.
`tafenoquine` gives the paper's headline impact, as published and corrected; it needs the posterior draws in VIVAX_DATA.
"""

import dataclasses
import os
from pathlib import Path

import numpy as np
import pandas as pd

import vivax_jax as vx
from validation.verdict import at_most, parser_for, run_studies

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
PAPER = {0.1: (74, 79), 1: None, 10: (17, 20)}  # the range of the reduction in percent, by EIR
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
    print(f"{len(table)} differences, in combined standard errors: mean {table['z'].mean():.2f}")
    yield at_most("root mean square of the differences, in standard errors", np.sqrt((table["z"] ** 2).mean()), 1.3)
    yield at_most("largest difference, in standard errors", table["z"].abs(), 5)


def targets(replicates):
    """A mean may be off by 3%, or by the spread of single replicates: the pilots that found the EIR have noise too."""
    print("Means over replicates, with the standard deviation of one; prevalences in percent")
    misses = []
    for seed, (prevalence, season, coverage) in enumerate(TARGETS, 101):
        setting = vx.community.Setting(treatment_coverage=coverage, **vx.community.SEASONALITY[season])
        eir = vx.community.eir_for_prevalence(setting, prevalence)
        options = {"years": 5, "replicates": replicates or 16, "seed": seed, "daily": False}
        years = vx.community.simulate(dataclasses.replace(setting, target_eir=eir), "none", **options).yearly()
        before, later = years.query("year == 0"), years.query("year == 5")
        line = f"{prevalence:4.0%} {season:8} coverage {coverage:.1f}  EIR {eir:.4g}:"
        for column, target, scale in (("pcr_prevalence", prevalence, 100), ("eir", eir, 1)):
            mean, spread = before[column].mean(), before[column].std()
            misses.append(abs(mean - target) / max(0.03 * target, spread))
            line += f"  {column} {scale * mean:.4g} ({scale * spread:.2g}), year 5 {scale * later[column].mean():.4g}"
        print(line, flush=True)
    yield at_most("miss of a target, as a share of what is allowed", misses, 1)


def tafenoquine(replicates):
    """As published, a median may be 3 points outside the paper's range, which is for no one dose, and three errors."""
    draws = vx.community.read_parameter_draws(Path(os.environ["VIVAX_DATA"], "pvibm", "posterior_draws.csv"))
    options = {"years": 5, "replicates": replicates or 40, "parameter_draws": draws, "daily": False}
    print("Reduction in PCR prevalence in year 5 (%): median (central 95%) over posterior draws")
    excesses = []
    for eir, paper in PAPER.items():
        # Both have the paper's number of mosquitoes, so that only the other five slips tell them apart.
        for model, as_published in (("as published", True), ("corrected", ["drifting_eir"])):
            setting = vx.community.Setting(target_eir=eir, as_published=as_published)
            summary = 100 * vx.community.simulate(setting, ["none", "tq_5", "tq_7.5"], **options).summary()
            line = f"EIR {eir:<4} {model:13}"
            line += f" prevalence before {summary.loc[('none', 'pcr_prevalence_before'), 'median']:5.2f}"
            for name in ("tq_5", "tq_7.5"):
                median, lower, upper = summary.loc[name, "pcr_reduction"].iloc[:3]
                line += f"  {name} {median:.1f} ({lower:.1f} to {upper:.1f})"
                if paper and model == "as published":
                    error = 1.25 * (upper - lower) / 3.92 / np.sqrt(options["replicates"])  # of a median
                    excesses.append(max(abs(median - np.clip(median, *paper)) - 3 * error, 0))
            print(line + ("  paper: {} to {}".format(*paper) if paper else ""), flush=True)
    yield at_most("points outside the paper's range, beyond noise", excesses, 3)


if __name__ == "__main__":
    parser = parser_for(__doc__)
    parser.add_argument(
        "--replicates", type=int, help="default: twice the reference's; 16 for targets; 40 for tafenoquine"
    )
    run_studies(parser, {"reference": reference, "targets": targets, "tafenoquine": tafenoquine})
