"""What a policy uses, and what that costs at the user's own prices."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from vivax_jax._checks import require_choice, require_non_negative, require_one_number
from vivax_jax.community.totals import DRUGS, SCREENING_TESTS
from vivax_jax.errors import InputError
from vivax_jax.inference.draws import LEVELS

PER_CASE = "cost_per_clinical_case_averted"
# What may have a price, and the count that it multiplies
ITEMS = {
    "net": "nets_delivered",
    "person_sprayed": "people_sprayed",
    **{
        column.removesuffix("s"): column
        for column in (*SCREENING_TESTS.values(), "g6pd_tests", "qualitative_g6pd_tests")
    },
    "case_followed": "cases_followed",
    "treated_episode": "treated_episodes",
    "campaign_treatment": "campaign_treatments",
    **{f"{drug}_course": f"{drug}_courses" for drug in DRUGS},
}


def used(yearly: pd.DataFrame) -> pd.DataFrame:
    """The counts that a programme weighs, for each row."""
    courses = [f"{drug}_courses" for drug in DRUGS]
    sums = {
        "nets_delivered": ["nets_delivered"],
        "people_sprayed": ["people_sprayed"],
        "screening_tests": list(SCREENING_TESTS.values()),
        "g6pd_tests": ["g6pd_tests"],
        "qualitative_g6pd_tests": ["qualitative_g6pd_tests"],
        "campaign_treatments": ["campaign_treatments"],
        "radical_cure_courses": courses,
        "primaquine_courses": ["primaquine_courses"],
        "tafenoquine_courses": ["tafenoquine_courses"],
        "courses_without_hypnozoites": ["courses_without_hypnozoites"],
        "courses_below_g6pd_threshold": ["primaquine_below_threshold", "tafenoquine_below_threshold"],
        "fallback_courses_below_g6pd_threshold": ["fallback_below_threshold"],
        "cases_followed": ["cases_followed"],
        "reactive_detections": ["reactive_detections"],
    }
    return pd.DataFrame({name: yearly[columns].sum(axis=1, skipna=False) for name, columns in sums.items()})


def checked_prices(unit_costs: Any) -> dict[str, float]:
    if not isinstance(unit_costs, Mapping) or not unit_costs:
        raise InputError(f"unit_costs must give a price for some of {', '.join(ITEMS)}; got {unit_costs!r}.")
    for item, price in unit_costs.items():
        require_choice("Each item of unit_costs", item, ITEMS)
        require_one_number(f"The price of {item}", price)
        require_non_negative(f"The price of {item}", price)
    return {item: float(price) for item, price in unit_costs.items()}


def cost(yearly: pd.DataFrame, prices: Mapping[str, float]) -> pd.Series:
    return yearly[[ITEMS[item] for item in prices]] @ np.array(list(prices.values()))


def doubts(yearly: pd.DataFrame, prices: Mapping[str, float]) -> list[str]:
    unpriced = [item for item, column in ITEMS.items() if item not in prices and yearly[column].any()]
    advice = "Give each a price, which may be 0."
    return [f"The costs leave out what has no price: {', '.join(unpriced)}. {advice}"] if unpriced else []


def per_case(extra_cost: pd.Series, averted: pd.Series) -> pd.Series:
    """Infinite where no case is averted, and missing where nothing differs from the comparator."""
    ratio = (extra_cost / averted.where(averted > 0)).where(averted > 0, np.inf)
    return ratio.where(((extra_cost != 0) | (averted != 0)) & extra_cost.notna())


def per_case_summary(
    extra_cost: pd.Series, averted: pd.Series, levels: Mapping[str, float] = LEVELS
) -> dict[str, float]:
    """Over one policy's replicates. The mean is the ratio of the two means, since a mean of ratios need not exist."""
    ratios = per_case(extra_cost, averted).dropna()
    if not len(ratios):
        return {}
    with np.errstate(invalid="ignore"):  # between two infinite ratios
        points = np.quantile(ratios, list(levels.values()))
    nearest = np.quantile(ratios, list(levels.values()), method="higher")
    found = dict(zip(levels, np.where(np.isnan(points), nearest, points), strict=True))
    found = found if len(ratios) > 1 else {"median": found["median"]}
    if not averted.mean() > 0:
        return found | {"mean": np.inf}
    mean = extra_cost.mean() / averted.mean()
    return found | {"mean": mean, "standard_error": (extra_cost - mean * averted).sem() / averted.mean()}
