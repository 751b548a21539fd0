"""Set each policy's results beside those of the same replicate without it."""

from collections.abc import Mapping, Sequence

import pandas as pd

from vivax_jax.community.results import costs
from vivax_jax.community.totals import DRUGS

_KEYS = ("regimen", "replicate", "year", "day", "age_band")
_YEARS_TO_INTERRUPT = 3
_KINDS = ("treated", "clinical")
_COMPARED = (
    "pcr_prevalence",
    "lm_prevalence",
    "hypnozoite_prevalence",
    "clinical_incidence",
    "treated_incidence",
    "eir",
    "force_of_infection_per_year",
    "force_of_infection_per_day",
)


def without_policy(table: pd.DataFrame, baseline: str, names: Sequence[str] = _COMPARED) -> pd.DataFrame:
    """For each yearly or daily row, the main outcomes of its replicate, time and age band under `baseline`."""
    keys, outcomes = [key for key in _KEYS[1:] if key in table], [name for name in names if name in table]
    alone = table[keys].merge(table.loc[table["regimen"] == baseline, keys + outcomes], "left", keys)
    return alone[outcomes].add_suffix("_without_policy")


def reach(counts: pd.DataFrame) -> pd.DataFrame:
    """Of treated episodes, the shares given the regimen itself, given its fallback, and cured of hypnozoites."""
    courses, cures = (counts[[f"{drug}_{part}" for drug in DRUGS]].sum(axis=1) for part in ("courses", "successes"))
    courses, cures = courses - counts["campaign_radical_cures"], cures - counts["campaign_cures"]
    found = {"eligible": courses - counts["fallback_courses"], "fallback": counts["fallback_courses"], "cured": cures}
    treated = counts["treated_episodes"]
    shares = pd.DataFrame(found).div(treated.where(treated > 0), axis=0)
    return shares.mask(shares.abs() < 1e-9, 0.0).add_suffix("_share_of_treated")  # expected counts differ by rounding


def impact(yearly: pd.DataFrame, baseline: str, prices: Mapping[str, float] | None, can_end: bool) -> pd.DataFrame:
    """From a yearly table that has the rows of `baseline`, and its `without_policy` columns.

    Interruption is reported only from an engine in which transmission `can_end`.
    """
    table = yearly.query("year > 0").reset_index(drop=True)
    keys = table[[key for key in _KEYS if key in table]]
    runs = [keys[key] for key in keys if key != "year"]
    alone = table["pcr_prevalence_without_policy"]
    first = {"pcr_reduction": 1 - table["pcr_prevalence"] / alone.where(alone > 0)}
    more = {"pcr_prevalence": table["pcr_prevalence"], "pcr_prevalence_without_policy": alone}
    for kind in _KINDS:
        cases = 1000 * table[[f"{kind}_incidence", f"{kind}_incidence_without_policy"]].set_axis(
            ["own", "alone"], axis=1
        )
        cases["averted"] = 1000 * (table[f"{kind}_incidence_without_policy"] - table[f"{kind}_incidence"])
        for period, values in (("in_year", cases), ("cumulative", cases.groupby(runs).cumsum())):
            more[f"{kind}_cases_per_1000_{period}"] = values["own"]
            more[f"{kind}_cases_per_1000_{period}_without_policy"] = values["alone"]
            more[f"{kind}_cases_averted_per_1000_{period}"] = values["averted"]
        first[f"{kind}_cases_averted_per_1000"] = more[f"{kind}_cases_averted_per_1000_cumulative"]
    counts = table.filter(regex="_courses$|_successes$|_cures$|^treated_episodes$").groupby(runs).cumsum()

    def cumulative(values: pd.DataFrame) -> pd.DataFrame:
        per_1000 = 1000 * values.div(table["people"].where(table["people"] > 0), axis=0)
        return per_1000.groupby(runs).cumsum().add_suffix("_per_1000_cumulative")

    def with_comparator(values: pd.DataFrame) -> pd.DataFrame:
        return values.join(without_policy(keys.join(values), baseline, list(values)))

    parts = [keys.assign(**first, **more), reach(counts).add_suffix("_cumulative"), cumulative(costs.used(table))]
    if can_end and "age_band" not in keys:
        recent = table["bite_infections"].groupby(runs).transform(lambda each: each.rolling(_YEARS_TO_INTERRUPT).max())
        parts.append(with_comparator((recent == 0).astype(float).where(recent.notna()).to_frame("interrupted")))
    if prices:
        spent = with_comparator(cumulative(costs.cost(table, prices).to_frame("cost")))
        extra = spent.iloc[:, 0] - spent.iloc[:, 1]
        # Equal costs can differ by rounding, which a figure would magnify.
        spent["extra_cost_per_1000_cumulative"] = extra = extra.mask(extra.abs() < 1e-12 * spent.iloc[:, 0], 0.0)
        spent[costs.PER_CASE] = costs.per_case(extra, more["clinical_cases_averted_per_1000_cumulative"])
        parts.append(spent.assign(**{f"unit_cost_{item}": price for item, price in prices.items()}))
    return pd.concat(parts, axis=1)
