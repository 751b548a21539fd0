"""Score forecasts on a series' own past, beside simple rules."""

import dataclasses
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from vivax_jax._checks import require_count, require_seed, takes_whole_floats
from vivax_jax.district.assumed import checked_setting, history_of
from vivax_jax.district.fit import fit
from vivax_jax.district.forecast import counts_between
from vivax_jax.district.saved import Fitted
from vivax_jax.errors import InputError, ResultWarning, warn
from vivax_jax.io.results import Tables, provenance, tables_tree
from vivax_jax.observations.cases import CaseSeries
from vivax_jax.observations.periods import PERIODS_PER_YEAR, label
from vivax_jax.observations.surveys import Surveys, read_surveys
from vivax_jax.parallel.progress import progress_bar

MODEL, NAIVE = "model", "same period last year"
Counts = Float[np.ndarray, " periods"]

_CHAIN_DRAWS, _FORECAST_DRAWS = 50, 200  # a forecast's median and 80% interval need no more
_HALF_LIFE = 2 / 12  # years, of the weights of the recent level


def _recent_level_and_season(past: Counts, per_year: int, ahead: int) -> Counts:
    """The season is each period's mean departure from a running year's level, shrunk by its noise."""
    logs, phase = np.log(past + 0.5), np.arange(-len(past), ahead) % per_year
    departures = pd.Series(logs) - pd.Series(logs).rolling(per_year, center=True).mean().ffill().bfill()
    by_phase = departures.groupby(phase[: len(past)])
    means, noise = by_phase.mean() - departures.mean(), (by_phase.var() / by_phase.count()).mean()
    season = np.exp(max(1 - noise / (means.var() + 1e-12), 0) * means.reindex(range(per_year)).fillna(0).to_numpy())[
        phase
    ]
    weights = 0.5 ** (np.arange(len(past))[::-1] / (per_year * _HALF_LIFE))
    return weights @ past / (weights @ season[: len(past)]) * season[len(past) :]


RULES: dict[str, Callable[[Counts, int, int], Counts]] = {
    NAIVE: lambda past, per_year, ahead: np.resize(past[-per_year:], ahead),
    "mean of the last 12 months": lambda past, per_year, ahead: np.full(ahead, past[-per_year:].mean()),
    "mean of the last 3 months": lambda past, per_year, ahead: np.full(ahead, past[-(per_year // 4) :].mean()),
    "recent level times season": _recent_level_and_season,
}


def _cuts(
    series: CaseSeries, window: int, ahead: int, every: int, most: int
) -> Iterator[tuple[CaseSeries, pd.DataFrame]]:
    """For each place, its latest cuts: what is known, and what followed."""
    for own in series.places.values():
        rows, found = own._rows, []
        for cut in range(len(rows) - ahead, window - 1, -every):
            known, later = rows.iloc[cut - window : cut].reset_index(drop=True), rows.iloc[cut : cut + ahead]
            is_enough = known["cases"].count() >= max(0.75 * window, 2 * PERIODS_PER_YEAR[series._unit])
            if is_enough and known["cases"].any() and later["cases"].notna().any():
                found.append((dataclasses.replace(own, _rows=known), later))
        yield from reversed(found[:most])


def _surveys_within(surveys: Surveys | None, known: CaseSeries) -> Surveys | None:
    if surveys is None:
        return None
    rows = surveys._rows
    rows = rows[(rows["start"] >= known._rows["start"].iloc[0]) & (rows["end"] <= known._rows["end"].iloc[-1])]
    return dataclasses.replace(surveys, _rows=rows) if len(rows) else None


def _of_draws(draws: np.ndarray, counted: Counts, generator: np.random.Generator) -> dict[str, np.ndarray]:
    """A count's rank among the draws has its ties broken at random, or an interval of 0 to 0 would hold every zero."""
    logs, truth = np.sort(np.log1p(draws), axis=0), np.log1p(counted)
    spread = (2 * np.arange(len(logs)) + 1 - len(logs)) @ logs / len(logs) ** 2
    rank = ((draws < counted).sum(axis=0) + generator.random(len(counted)) * ((draws == counted).sum(axis=0) + 1)) / (
        len(draws) + 1
    )
    lower, upper = np.quantile(draws, [0.1, 0.9], axis=0)
    return {
        "lower": lower,
        "upper": upper,
        "crps": np.abs(logs - truth).mean(axis=0) - spread,
        "coverage_80": 1.0 * (np.abs(rank - 0.5) < 0.4),
    }


def _scores(forecasts: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Of each rule over all cuts, and at each."""
    counted = forecasts.dropna(subset="cases")
    errors = counted.assign(
        error=(counted["forecast"] - counted["cases"]).abs(),
        log_error=(np.log1p(counted["forecast"]) - np.log1p(counted["cases"])).abs(),
        has_cases=counted["cases"] > 0,
    )
    groups = errors.groupby(["place", "cut", "rule"], sort=False)
    cuts = groups[["error", "log_error", "crps", "coverage_80", "has_cases"]].mean()
    # One more case in each sum keeps a year of zeros from deciding the mean.
    totals = groups["error"].sum() + 1
    cuts.insert(
        0, "relative_error", totals / totals.xs(NAIVE, level="rule").reindex(totals.index.droplevel("rule")).to_numpy()
    )
    by_rule, busy = cuts.groupby("rule", sort=False), cuts[cuts.pop("has_cases") >= 0.5].groupby("rule")
    summary = by_rule[["error", "log_error", "crps", "coverage_80"]].mean()
    summary.insert(0, "relative_error", by_rule["relative_error"].agg(lambda each: np.exp(np.log(each).mean())))
    return summary.assign(coverage_80_with_cases=busy["coverage_80"].mean(), cuts=by_rule.size()), cuts


@takes_whole_floats
def backtest(
    series: CaseSeries,
    *,
    months: int = 12,
    window_years: int = 4,
    every_months: int = 12,
    cuts: int = 6,
    seed: int = 0,
    progress: bool | None = None,
    **options: Any,
) -> Tables:
    """Cut a series short several times, forecast what followed each cut, and score that beside simple rules.

    Each fit and each rule sees only the years before its cut. The cuts count back from the end of the series, and one
    with no case or many gaps before it is passed over. Each takes about ten seconds.

    Args:
        series: The counts by month or week, of one place or several.
        months: The months to forecast after each cut.
        window_years: The years of counts before each cut, of at least 2.
        every_months: The months between cuts.
        cuts: The most cuts for each place.
        seed: The seed of the random numbers.
        progress: Whether to show progress. By default it is shown only on a terminal.
        **options: The options of `fit`, such as `treatment_coverage` and `reported_fraction`. Surveys count only if
            they lie within a cut's years. The `history` counts as known in advance.

    Returns:
        Tables whose summary has a row for the model and for each rule. `error` is the mean absolute error of the median
        forecast, in cases. `relative_error` is that as a ratio to repeating last year, as a geometric mean over cuts.
        `log_error` is the error in log(1 + cases), and `crps` the continuous ranked probability score on that scale.
        Lower is better in all. `coverage_80` is the share of counts within the model's 80% interval, and
        `coverage_80_with_cases` is that where most counts were not 0. `table("cuts")` has the scores of each cut, and
        `table("forecasts")` every forecast beside its count.
    """
    if not isinstance(series, CaseSeries):
        raise InputError(f"series must come from vx.surveillance.read_cases; got a {type(series).__name__}.")
    if series._unit == "year":
        raise InputError("A backtest needs counts by month or by week, and these are yearly totals.")
    for name, value in {"months": months, "every_months": every_months, "cuts": cuts}.items():
        require_count(name, value, most=360)
    require_count("window_years", window_years, least=2, most=100)
    require_seed(seed)
    if "checkpoint" in options:
        raise InputError("A backtest keeps no checkpoint. Leave that out.")
    if any(each.dates is None for each in history_of(checked_setting(options.get("setting")), options.get("history"))):
        raise InputError("A backtest's history needs dates. Its days would count from each cut, and so move with it.")
    per_year, surveys = PERIODS_PER_YEAR[series._unit], options.pop("surveys", None)
    if surveys is not None and not isinstance(surveys, Surveys):
        surveys = read_surveys(surveys, **series._options)
    ahead, every = (max(each * per_year // 12, 1) for each in (months, every_months))
    if not (chosen := list(_cuts(series, window_years * per_year, ahead, every, cuts))):
        raise InputError(
            f"No cut has {window_years} years with cases before it and {months} months after it. Lower --window-years "
            "or --months (window_years=, months=)."
        )
    tables, generator, doubtful = [], np.random.default_rng(seed), 0
    with progress_bar(len(chosen), "Backtesting", progress) as bar:
        for known, later in chosen:
            with warnings.catch_warnings(action="ignore", category=ResultWarning):
                own: dict[str, Any] = {"draws": _CHAIN_DRAWS, "surveys": _surveys_within(surveys, known)} | options
                found = fit(known, seed=seed, progress=False, **own)
            doubtful += found.diagnostics()["divergences"] > 0
            draws = counts_between(
                Fitted.of(found), np.append(later["start"], later["end"].iloc[-1]), _FORECAST_DRAWS, seed
            )
            past, counted = (
                known._rows["cases"].interpolate(limit_direction="both").to_numpy(),
                later["cases"].to_numpy(),
            )
            columns = {MODEL: {"forecast": np.median(draws, axis=0)} | _of_draws(draws, counted, generator)}
            columns |= {name: {"forecast": rule(past, per_year, ahead)} for name, rule in RULES.items()}
            periods = [label(day, series._unit) for day in later["start"]]
            keys = {"place": later["place"].iloc[0], "cut": periods[0]}
            tables += [
                pd.DataFrame(keys | {"rule": name, "period": periods, "cases": counted} | each)
                for name, each in columns.items()
            ]
            bar.update()
    if doubtful:
        warn(
            f"The sampler diverged in {doubtful} of {len(chosen)} cuts, so their forecasts may miss part of the "
            "posterior."
        )
    forecasts = pd.concat(tables, ignore_index=True)
    summary, by_cut = _scores(forecasts)
    settings = {
        "months": months,
        "window_years": window_years,
        "every_months": every_months,
        "cuts": cuts,
        "seed": seed,
        "unit": series._unit,
    }
    tree = tables_tree(
        {"summary": summary, "cuts": by_cut, "forecasts": forecasts.set_index(["place", "cut", "rule", "period"])},
        provenance("tables", "district backtest", settings | {"fit": found.settings}, series._digest),
    )
    return Tables(tree)
