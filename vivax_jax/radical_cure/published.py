"""The published evidence that Ciavarella et al. 2025 fit."""

import pandas as pd

# From the IMPROV trial, whose data are not public: the mean of the medians over 14 and 7 days (0.991 and 0.963),
# and the Beta law with that median and the mean of their 2.5% points (0.934).
HIGH_DOSE_EFFICACY = 0.977
HIGH_DOSE_BETA = (93.82, 2.53)


def published_arms() -> pd.DataFrame:
    """Return the counts by trial arm of two meta-analyses, as Ciavarella et al. 2025 use them.

    The study `commons` is Commons et al. 2023, whose counts are the Kaplan-Meier risk times the enrolment, rounded. The
    study `watson` is Watson et al. 2022.

    Returns:
        A table with a row for each arm and the columns `study`, `regimen`, `enrolled`, `recurred` and `day`. Of the
        patients enrolled, `recurred` had a recurrence within `day` days of treatment.
    """
    rows = [
        ("commons", "none", 1470, 750, 180),
        ("commons", "pq_3.5", 2569, 496, 180),
        ("commons", "pq_7", 2811, 228, 180),
        ("watson", "none", 182, 101, 120),
        ("watson", "pq_3.5", 257, 57, 120),
        ("watson", "tq_5", 368, 79, 120),
        ("watson", "tq_7.5", 54, 4, 120),
    ]
    return pd.DataFrame(rows, columns=["study", "regimen", "enrolled", "recurred", "day"])


def published_doses() -> pd.DataFrame:
    """Return the pooled counts of Watson et al. 2022, with tafenoquine in four bands of dose, for `fit_doses`.

    Returns:
        A table like that of `published_arms`, whose column `mg_per_kg` has each band's mean dose. Its two middle bands
        are the arms "tq_5" and "tq_7.5" there, so do not fit both tables together.
    """
    rows = [
        ("none", 182, 101, 0.0),
        ("pq_3.5", 257, 57, 3.5),
        ("tq", 169, 57, 1.99),
        ("tq", 368, 79, 4.89),
        ("tq", 54, 4, 6.94),
        ("tq", 43, 0, 10.7),
    ]
    table = pd.DataFrame(rows, columns=["regimen", "enrolled", "recurred", "mg_per_kg"]).assign(study="watson", day=120)
    return table[["study", "regimen", "enrolled", "recurred", "day", "mg_per_kg"]]
