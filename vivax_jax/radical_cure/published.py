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
