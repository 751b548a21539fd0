"""Which radical cure policy does most for a community? Eight are compared at low, moderate and high transmission.

The efficacies come from a fit to the published trials, so the intervals carry their uncertainty. Give the posterior
draws of White et al. 2018 to carry that of the transmission parameters too.
"""

import argparse
from pathlib import Path

import pandas as pd

import vivax_jax as vx

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, required=True, metavar="DIR")
parser.add_argument("--small", action="store_true", help="a quick look: few people, and efficacies at their medians")
parser.add_argument("--parameter-draws", type=Path, metavar="FILE")
options = parser.parse_args()

if options.small:
    population, choices = 4000, {"regimens": ["none", "pq_7_7d", "tq_5"], "replicates": 2, "burn_in_years": 3}
else:
    population, choices = (
        20_000,
        {"replicates": 20, "efficacies": vx.radical_cure.fit(vx.radical_cure.published_arms())},
    )

results = {
    eir: vx.community.simulate(
        vx.community.Setting(target_eir=eir, population=population),
        years=5,
        age_bands=[5, 15],
        parameter_draws=options.parameter_draws,
        **choices,
    )
    for eir in (0.3 if options.small else 0.1, 1, 10)  # few people would not stay steady at 0.1
}
summary = pd.concat({eir: result.summary() for eir, result in results.items()}, names=["target_eir"])
medians = summary["median"].unstack(sort=False)
print(f"{population:,} people. Assumptions, and the share of treated episodes that get the regimen:")
stated = ["treatment_coverage", "efficacy", "adherence", "eligible_share_of_treated_cumulative"]
print(medians.loc[1, stated].round(2).to_string())
print("\nPCR prevalence in year 5 alone, and its reduction with a 95% interval (%):")
reduction = summary.xs("pcr_reduction", level="quantity")[["median", "lower", "upper"]]
table = medians[["pcr_prevalence_without_policy", "pcr_prevalence"]].join(reduction.add_prefix("reduction_"))
print((100 * table).round(1).to_string())

by_age = results[1].impact(by_age=True).query("year == 5").groupby(["regimen", "age_band"], sort=False)
print("\nTreated episodes per 1,000 people of each age, cumulative over five years, at EIR 1 (none is no policy):")
print(by_age["treated_cases_per_1000_cumulative"].median().unstack(sort=False).round().to_string())

options.out.mkdir(parents=True, exist_ok=True)
summary.to_csv(options.out / "summary.csv")
low, *others = results.values()
low.plot_transmission(*others).savefig(options.out / "transmission.png", dpi=130)
low.plot_averted(*others).savefig(options.out / "averted.png", dpi=130)
