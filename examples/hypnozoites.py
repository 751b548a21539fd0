"""How many hypnozoites does a village carry, and how many rounds of chloroquine would outlast them?"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import vivax_jax as vx

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default=Path("hypnozoites_example"), help="folder for the results")
parser.add_argument("--small", action="store_true", help="100 people in place of 10,000")
options = parser.parse_args()
options.out.mkdir(parents=True, exist_ok=True)

# A cohort fit may stand in its place, as in vx.load("fit/result.nc"). Each answer is then a table of intervals.
parasite = vx.Hypnozoites(activation_rate=1 / 171, sporozoites_per_bite=6.9, hypnozoite_fraction=0.4)
people = 100 if options.small else 10_000

bite = vx.hypnozoites.bite_outcomes(parasite)
print(f"A bite causes a primary infection with chance {bite.primary:.2f}, and a relapse with {bite.relapse:.2f}.\n")

bites_per_year = np.array([0.1, 0.5, 2.0])  # the force of infection, not the EIR
setting = {"bite_rate": bites_per_year / 365, "exposure_shape": 1.15}
columns = {
    "carrier_share": vx.hypnozoites.carrier_share(parasite, **setting),
    "serology_specificity": vx.hypnozoites.serology(parasite, **setting).specificity,
    "mean_hypnozoites": vx.hypnozoites.reservoir_mean(parasite, setting["bite_rate"], people=people),
    "chloroquine_rounds": vx.hypnozoites.chloroquine_rounds(parasite, probability=0.95, people=people, **setting),
}
table = pd.DataFrame(columns, pd.Index(bites_per_year, name="bites_per_year"))
print(
    "Carriers and hypnozoites are without treatment. The rounds are of 30 days, reach everyone and stop all infection."
)
print(f"Among {people:,} people:", table.round(3).to_string(), sep="\n")
table.to_csv(options.out / "summary.csv")

village = {"bite_rate": 0.5 / 365, "exposure_shape": 1.15, "people": people}
chances = vx.hypnozoites.reservoir_pmf(parasite, max_count=2 * people, **village)
pd.Series(chances, name="probability").rename_axis("hypnozoites").to_csv(options.out / "reservoir.csv")
print(f"\nAt 0.5 bites a year they most likely carry {chances.argmax():,} hypnozoites in all.")
