"""What a fit to routine cases hands to the models that plan for the same place."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd


@dataclass(frozen=True)
class Place:
    """A place as `vx.surveillance.hand_over` describes it to a planning model. Single numbers are a fit's medians.

    Attributes:
        setting: The keywords for the model's `Setting`: any of `season`, `imported_per_1000_per_year` and `population`.
        prevalence: The share of people who were infected in the fit's last year, or None if it was left out.
        cases_per_1000_per_year: The cases in the register's last twelve months, for each 1,000 people.
        reported_fraction: The share of treated episodes that the fit takes those cases to be.
        description: What was carried over, and what it rests on, in words.
        draws: Whole draws of the `prevalence` and `imported_per_1000_per_year`, as far as those were carried over. They
            are evenly spaced in order of prevalence, or else of importation.
    """

    setting: dict[str, Any]
    prevalence: float | None
    cases_per_1000_per_year: float
    reported_fraction: float
    description: str
    draws: pd.DataFrame = field(default_factory=pd.DataFrame, compare=False, repr=False)
