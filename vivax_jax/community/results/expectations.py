"""Where the mean field's expected values would mislead."""

import pandas as pd

from vivax_jax.scenario.calendar import year_in_words

_FEW_INFECTIONS = 10  # a year, in the whole community
_SOME_DRAWS = 0.025  # enough to move an interval
_STEADY = 0.05
_SLIGHT = 0.005  # as a share of the cases; dividing steps at other days can move them by nearly this


def _named(years: pd.Series, start_date: str | None) -> str:
    """From a year for each policy."""
    return "; ".join(
        f"from {year_in_words(year, start_date)} under {', '.join(map(repr, names))}"
        for year, names in years.groupby(years).groups.items()
    )


def scarcity_doubts(yearly: pd.DataFrame, population: int, start_date: str | None) -> list[str]:
    """Expected infections never reach 0, so they can return from a fraction of a person."""
    new = yearly.set_index(["regimen", "replicate", "year"])[["bite_infections", "imported_infections"]].sum(axis=1)
    by_year = new.unstack().reindex(yearly["regimen"].unique(), level="regimen")
    were_few = by_year.cummin(axis=1) < _FEW_INFECTIONS
    were_few = were_few.loc[:, 0:].groupby("regimen", sort=False).mean() > _SOME_DRAWS
    if not (scarce := were_few.any(axis=1)).any():
        return []
    have_risen = (by_year > 2 * by_year.cummin(axis=1)) & (by_year.cummin(axis=1) < _FEW_INFECTIONS)
    rising = have_risen.any(axis=1).groupby("regimen", sort=False).mean() > _SOME_DRAWS
    draws = "In some draws, new" if yearly["replicate"].any() else "New"
    doubt = (
        f"{draws} infections among the {population:,} people have fallen below {_FEW_INFECTIONS} a year "
        f"{_named(were_few[scarce].idxmax(axis=1), start_date)}. Chance and elimination then matter, and the mean "
        "field shows neither."
    )
    if rising.any():
        doubt += f" The rebound under {', '.join(map(repr, rising.index[rising]))} assumes that malaria survived."
    return [f"{doubt} Use the individual engine, which gives the chance of interruption."]


def drift_doubts(unchanged: pd.DataFrame, start_date: str | None) -> list[str]:
    """From the yearly rows of the current practice, in a setting where every year should have the target EIR."""
    ratios = (unchanged["eir"] / unchanged["target_eir"]).groupby(unchanged["year"]).median()
    if abs(ratios[year := (ratios - 1).abs().idxmax()] - 1) <= _STEADY:
        return []
    return [
        f"The mean field is not steady under unchanged practice: in {year_in_words(int(year), start_date)} its EIR is "
        f"{ratios[year]:.0%} of the target. Cases averted inherit that drift, which is an error of its steps. Raise "
        "the resolution."
    ]


def cost_doubts(impact: pd.DataFrame) -> list[str]:
    """From one year's rows."""
    averted = impact["clinical_cases_averted_per_1000_cumulative"]
    shares = (averted / impact["clinical_cases_per_1000_cumulative_without_policy"]).groupby(impact["regimen"]).median()
    return [
        f"{name!r} changes the cases by under {_SLIGHT:.1%}, which may be an error of the mean field's steps. Do not "
        "quote its cost per case averted unless a higher resolution gives the same."
        for name, share in shares.items()
        if 0 < abs(share) < _SLIGHT
    ]
