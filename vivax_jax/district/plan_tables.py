"""The tables that a plan has beyond those of its allocation."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from vivax_jax._plausibility import computed_values
from vivax_jax.community import policy
from vivax_jax.community.interventions import Campaign, Intervention
from vivax_jax.community.policy import CURRENT
from vivax_jax.community.results.assumptions import setting_of
from vivax_jax.community.results.interventions_in_words import intervention_phrase
from vivax_jax.district.accounts import CASES, Accounts
from vivax_jax.district.allocation import with_limits
from vivax_jax.district.comparison import CHANCES, Comparison
from vivax_jax.district.optimise import Optimum
from vivax_jax.inference.draws import sampling_interval
from vivax_jax.scenario.appearance import regimen_label
from vivax_jax.scenario.calendar import dates_from


def _table(rows: list[Any], index: list[str], columns: list[str]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=index + columns).set_index(index)


def _one_by_one(each: Intervention) -> Iterator[Intervention]:
    """A campaign's rounds that reach anyone. Anything else stays whole."""
    if not isinstance(each, Campaign):
        yield each
        return
    for day, coverage in zip(each.days, np.broadcast_to(each.coverage, len(each.days)), strict=True):
        with computed_values():
            one = dataclasses.replace(each, days=[day], coverage=float(coverage))
        if coverage > 0:
            yield one


def actions(settings: Mapping[str, Any], packages: pd.Series) -> pd.DataFrame:
    """`settings` are those of each place's comparison."""
    rows = []
    for place, own in settings.items():
        setting = setting_of(own["fit"])
        (arm,) = (arm for arm in policy.from_records(own) if arm.name == packages[place])
        given = arm.with_current(setting)[len(setting.current_interventions) :]
        for each in sorted((one for whole in given for one in _one_by_one(whole)), key=lambda one: one.days[0]):
            date, words = (
                str(dates_from(setting.start_date, each.days[0])),
                str(intervention_phrase(each, setting, regimen_label)),
            )
            rows.append(
                (
                    place,
                    date,
                    arm.name,
                    each.kind,
                    np.max(getattr(each, "coverage", np.nan)),
                    f"{words[0].upper()}{words[1:]}.",
                )
            )
    return _table(rows, ["place", "date"], ["package", "kind", "coverage", "action"])


def yearly(accounts: Accounts, chosen: np.ndarray) -> pd.DataFrame:
    planned, usual = (accounts.by_year(each)[CASES].sum(axis=0).T for each in (chosen, 0 * chosen))
    index = pd.Index(accounts.years, name="year")
    return with_limits(index, current_cases=usual, planned_cases=planned, cases_averted=usual - planned)


def timing(optima: Mapping[tuple[str, str], Optimum]) -> pd.DataFrame:
    rows = []
    for key, optimum in optima.items():
        summary, lost = optimum.summary(), optimum.table("flatness")["share_lost"]
        means = summary.loc[["cases_averted_as_given", "cases_averted", "gain"], "mean"]
        remaining, late = summary.loc["share_averted_in_last_year", "mean"], lost.get(("all", 30), np.nan)
        rows.append(
            (
                *key,
                *means,
                *summary.loc["gain", ["lower", "upper"]],
                remaining,
                late,
                optimum.settings["given_was_allowed"],
            )
        )
    columns = ["cases_averted_as_given", "cases_averted", "gain", "gain_lower", "gain_upper"]
    columns += ["share_averted_in_last_year", "share_lost_if_30_days_late", "given_was_allowed"]
    return _table(rows, ["place", "package"], columns)


def elimination(checks: Mapping[str, Comparison]) -> pd.DataFrame:
    rows = []
    for place, check in checks.items():
        found = check.tree["elimination"].to_dataset()
        for (package, year), counts in found.sum("draw").to_dataframe(["policy", "year"]).iterrows():
            limits = sampling_interval(counts[list(CHANCES)].to_numpy(int), draws := found.sizes["draw"])
            rows.append((place, package, year, *np.vstack([counts[list(CHANCES)] / draws, limits]).T.ravel()))
    columns = [f"{name}{end}" for name in CHANCES for end in ("", "_lower", "_upper")]
    return _table(rows, ["place", "package", "year"], columns)


def check(checks: Mapping[str, Comparison], comparisons: Mapping[str, Comparison]) -> pd.DataFrame:
    """The mean clinical episodes by each engine, over the same draws."""
    rows = []
    for place, individual in checks.items():
        found = individual.tree["monthly"][CASES].sum("month")
        package, draws = str(found.indexes["policy"][-1]), found.sizes["draw"]
        expected = comparisons[place].tree["monthly"][CASES].isel(draw=slice(draws)).sum("month")
        means = [float(each.sel(policy=name).mean()) for each in (expected, found) for name in (CURRENT, package)]
        rows.append((place, package, draws, *means))
    columns = [
        f"{which}_cases_by_{engine}" for engine in ("mean_field", "individual") for which in ("current", "planned")
    ]
    return _table(rows, ["place"], ["package", "draws", *columns])
