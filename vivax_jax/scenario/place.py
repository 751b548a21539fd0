"""What a fit to routine cases hands to the models that plan for the same place."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Place:
    """A place as `vx.surveillance.hand_over` describes it to a planning model. Its numbers are a fit's medians.

    Attributes:
        setting: The keywords for the model's `Setting`: any of `season`, `imported_per_1000_per_year` and `population`.
        prevalence: The share of people who were infected in the fit's last year, or None if it was left out.
        cases_per_1000_per_year: The cases in the register's last twelve months, for each 1,000 people.
        reported_fraction: The share of treated episodes that the fit takes those cases to be.
        description: What was carried over, and what it rests on, in words.
    """

    setting: dict[str, Any]
    prevalence: float | None
    cases_per_1000_per_year: float
    reported_fraction: float
    description: str
