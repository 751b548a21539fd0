"""Set nets, spraying and drug campaigns beside output of the authors' C++ program, and fail if they differ.

python -m validation.programmes [--replicates 32]
"""

from pathlib import Path

import numpy as np
import pandas as pd

import vivax_jax as vx
from validation.verdict import at_most, conclude, parser_for

cm = vx.community
# Means and standard errors over eight runs of the original program, for 10,000 people at an EIR of 1 without seasons
REFERENCE = Path(__file__).with_name("interventions_reference.csv")
PLACE = ["indoor_biting", "in_bed_biting", "repelled_mosquitoes_repaired"]


def policy_of(row):
    rounds = {"days": [int(day) for day in str(row["days"]).split()], "coverage": row["coverage"]}
    primaquine, kind = vx.radical_cure.regimen("pq_7_14d", efficacy=0.9, adherence=1), row["intervention"]
    if kind in ("nets", "spraying"):
        held = (cm.BedNets if kind == "nets" else cm.Spraying)(**rounds)
    elif kind.startswith("mass"):
        held = cm.MassTreatment(**rounds, regimen=primaquine if kind == "mass_treatment" else "none")
    else:
        held = cm.ScreenAndTreat(**rounds, regimen=primaquine, test=kind)
    return cm.Policy(f"{kind} {row['days']}", interventions=[held])


def compared(replicates, population=10_000, **options):
    """A row for each number of the reference. z is the difference in combined standard errors."""
    found = []
    for (indoors, in_bed, repaired), rows in pd.read_csv(REFERENCE).groupby(PLACE):
        slips = [name for name in cm.SLIPS if name != "repelled_mosquitoes_die" or not repaired]
        biting = {"indoor_biting": indoors, "in_bed_biting": in_bed}
        setting = cm.Setting(population=population, as_published=slips, **biting, **cm.SEASONALITY["none"])
        policies = [policy_of(row) for _, row in rows.iterrows()]
        result = cm.simulate(setting, policies, years=3, burn_in_years=5, replicates=replicates, daily=False, **options)
        for policy, (_, row) in zip(policies, rows.iterrows(), strict=True):
            own = result.yearly().query("regimen == @policy.name").set_index(["year", "replicate"])
            pcr, eir = (1 - own[name] / own[f"{name}_without_policy"] for name in ("pcr_prevalence", "eir"))
            samples = {f"pcr_reduction_year{year}": pcr[year] for year in (1, 2, 3)} | {"eir_reduction_year1": eir[1]}
            samples["primaquine_courses_per_1000"] = 1000 * own.loc[1, "primaquine_courses"] / population
            for quantity, sample in samples.items():
                gap, error = sample.mean() - row[quantity], np.hypot(row[f"{quantity}_se"], sample.sem())
                labels = {"policy": policy.name, "indoors": indoors, "repaired": repaired, "quantity": quantity}
                found.append(labels | {"reference": row[quantity], "ours": sample.mean(), "z": gap and gap / error})
    return pd.DataFrame(found)


if __name__ == "__main__":
    parser = parser_for(__doc__)
    parser.add_argument("--replicates", type=int, default=32)
    table = compared(parser.parse_args().replicates)
    print(table.to_string(index=False, float_format="{:.4g}".format))
    varying = table.loc[table["reference"] != 0, "z"]
    spread, largest = np.sqrt((varying**2).mean()), varying.abs().max()
    print(f"{len(varying)} z: mean {varying.mean():.2f}, root mean square {spread:.2f}, largest {largest:.2f}")
    conclude([at_most("largest difference, in standard errors", table["z"].abs(), 4)])
