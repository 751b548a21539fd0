"""G6PD activity in a population, and the levels that radical cure needs (Ciavarella et al. 2025, Table S7)."""

from typing import Any

ALLELE_FREQUENCY = 0.05
# Activity, in U/g Hb, is normally distributed in people who are normal, heterozygous and deficient.
MEANS = (10.16, 4.6, 0.48)
DEVIATIONS = (2.39, 1.67, 0.31)

# The activity above which each pathway gives its drug, in U/g Hb and as a share of normal
LEVELS = (3.0, 7.0)
THRESHOLDS = {"one_tier": LEVELS[0], "qualitative": LEVELS[0], "two_tier": LEVELS[1]}
RELATIVE_THRESHOLDS = {"one_tier": 0.3, "qualitative": 0.3, "two_tier": 0.7}
# The chances that a qualitative test finds a deficient person, and passes any other (Devine et al. 2021)
QUALITATIVE_SENSITIVITY, QUALITATIVE_SPECIFICITY = 0.96, 0.95

# The three classes of activity that those thresholds separate
DEFICIENT, INTERMEDIATE, NORMAL = range(3)
LOWEST_SAFE_ACTIVITY = {"primaquine": INTERMEDIATE, "tafenoquine": NORMAL, "ideal_drug": DEFICIENT}


def mean_by_sex(allele_frequency: Any, by_genotype: Any) -> tuple[Any, Any]:
    """Average values for normal, heterozygous and deficient people over males, and over females.

    The gene is on the X chromosome, so no male is heterozygous. The values may be NumPy's or JAX's.
    """
    (normal, heterozygous, deficient), allele = by_genotype, allele_frequency
    males = (1 - allele) * normal + allele * deficient
    females = (1 - allele) ** 2 * normal + 2 * allele * (1 - allele) * heterozygous + allele**2 * deficient
    return males, females
