"""Print the chance of elimination beside reference values from an independent simulator.

    python -m validation.elimination [--replicates 4096] [--exact-replicates 2048]

The references have 2,000 replicates (2,000 to 4,000 in the exact column). z is the difference in standard errors.
"""

import math
import warnings

import vivax_jax as vx
from validation.verdict import at_most, conclude, parser_for

REFERENCE_REPLICATES = 2000
COLUMNS = [("tau_leap", "per_person"), ("tau_leap", "per_infection"), ("exact", "per_infection")]
REFERENCE = {
    (0.38, 1000, "regulated"): (0.446, 0.294, 0.323),
    (0.38, 1000, "branching"): (0.548, 0.389, 0.448),
    (0.25, 10_000, "regulated"): (0.267, 0.145, 0.174),
    (0.25, 10_000, "branching"): (0.302, 0.193, 0.210),
}


def main():
    parser = parser_for(__doc__)
    parser.add_argument("--replicates", type=int, default=4096)
    parser.add_argument("--exact-replicates", type=int, default=2048, help="0 leaves the exact column out")
    options = parser.parse_args()
    warnings.filterwarnings("ignore", "Branching mosquitoes drive")  # the table shows by how much
    campaign, distances = vx.transmission.Campaign([300, 330, 360, 390]), []
    print("m0    people  mosquitoes  method    dose           reference   ours      z")
    for (density, people, births), references in REFERENCE.items():
        for (method, reading), reference in zip(COLUMNS, references, strict=True):
            replicates = options.exact_replicates if method == "exact" else options.replicates
            if not replicates:
                continue
            setting = vx.transmission.Setting(
                density, population=people, mosquito_births=births, blood_clearance=reading
            )
            ours = vx.transmission.simulate(setting, campaign, replicates=replicates, method=method)
            error = math.sqrt(reference * (1 - reference) * (1 / replicates + 1 / REFERENCE_REPLICATES))
            z = (ours.elimination_probability - reference) / error
            distances.append(abs(z))
            print(
                f"{density:<5} {people:>6,}  {births:<11} {method:<9} {reading:<14} {reference:9.3f} "
                f"{ours.elimination_probability:6.3f} {z:+6.1f}",
                flush=True,
            )
    for births in ("regulated", "branching"):
        rare = vx.transmission.simulate(vx.transmission.Setting(mosquito_births=births), campaign, replicates=1000)
        print(f"0.38  10,000  {births}: reference 0 to 2 of 1,000; ours {1000 * rare.elimination_probability:.0f}")
    conclude([at_most("largest difference, in standard errors", distances, 3.5)])


if __name__ == "__main__":
    main()
