"""Fit the model to a series of cases."""

import dataclasses
import functools
import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpyro.distributions import Distribution

from vivax_jax._checks import takes_whole_floats
from vivax_jax._runtime import warn_if_single_precision
from vivax_jax.errors import InputError, warn_of
from vivax_jax.inference import Posterior, fit_batch, nuts
from vivax_jax.inference.chains import Draws, Sampling
from vivax_jax.inference.posterior import assemble
from vivax_jax.inference.priors import Priors, describe, signature
from vivax_jax.inference.target import Target, find_mode
from vivax_jax.io.checkpoints import Folder, open_checkpoint
from vivax_jax.io.recurrence_slips import said_by
from vivax_jax.io.tables import Source
from vivax_jax.observations.cases import CaseSeries, require_enough
from vivax_jax.observations.likelihoods import pointwise_group
from vivax_jax.observations.periods import label
from vivax_jax.observations.surveys import Surveys, as_surveys, doubts_of_pooling, surveys_of
from vivax_jax.scenario.calendar import MONTHS, month_index
from vivax_jax.scenario.regimens import Regimen
from vivax_jax.surveillance import results
from vivax_jax.surveillance.assumptions import Assumptions, Dated, Value, warn_of_units
from vivax_jax.surveillance.conversion import Efficacies, trial_of
from vivax_jax.surveillance.doubts import doubts
from vivax_jax.surveillance.equations import Rates
from vivax_jax.surveillance.late_reports import find_shortfall, foretold
from vivax_jax.surveillance.layout import Layout, lay_out, period_edges, require_seasons
from vivax_jax.surveillance.model import Problem, model, prior
from vivax_jax.surveillance.quantities import YEARLY, Courses, by_year, courses, year_spans
from vivax_jax.surveillance.steady import require_possible, require_room_for_imports

_CHUNK = 50
_RATES = ("relapse_rate", "carriage_days", "infection_days")


@takes_whole_floats
def fit(
    series: CaseSeries,
    *,
    treated: Dated,
    radical_cure: Dated | str | Regimen,
    reported: Dated | str,
    surveys: Source | Surveys | None = None,
    imported_share: Value | None = None,
    efficacies: Efficacies | None = None,
    radical_cure_fit: Efficacies | None = None,
    relapse_rate: Value | None = None,
    carriage_days: Value | None = None,
    infection_days: Value | None = None,
    year_starts: str | int = "January",
    seed: int = 0,
    chains: int = 4,
    draws: int | None = None,
    warmup: int = 150,
    target_acceptance: float = 0.9,
    checkpoint: Folder = None,
    progress: bool | None = None,
) -> Any:
    """Estimate transmission through time from routine counts of cases, with the No-U-Turn sampler (NUTS).

    An episode is any new blood-stage infection, with symptoms or without. Each assumption is a number or a NumPyro
    distribution. `treated`, `radical_cure` and `reported` may also be dictionaries by date, such as
    `{"start": 0.3, "2018-04": 0.6}`. Anything doubtful raises a `vx.ResultWarning`, and stays in `diagnostics()`.

    Args:
        series: The counts by month or by week, from `read_cases`.
        treated: The share of all episodes that treatment cures at once (α).
        radical_cure: The share of those that are also cured of hypnozoites (β). A `Regimen`, or a key such as
            "pq_7_14d", gives its share in routine care, from its eligibility, adherence and efficacy.
        reported: The share of all episodes that reach the count (ρ). With surveys it may be "estimate", which gives it
            a Beta(2, 2) prior.
        surveys: A file or DataFrame of surveys of blood-stage infection. It has `tested`, `positive`, and a `date` or a
            `start` and an `end`, and a `place` if the cases do. For any other table, give the result of
            `read_surveys`. Each is taken to be by PCR and of all ages, with a warning if the table says otherwise.
        imported_share: The share of cases that are caught elsewhere, for a series that does not count them. By default
            there are none, which gives the highest R_c, and `settings["assumptions_in_words"]` says so.
        efficacies: The result of `vx.radical_cure.fit` or `fit_doses`, or plain draws by regimen, such as
            `{"tq_5": [0.6, 0.7]}`. A regimen's key then takes those efficacies and their uncertainty.
        radical_cure_fit: An older name for `efficacies`.
        relapse_rate: The relapses per day of someone who carries hypnozoites (f). By default it has a log-normal prior
            around 1/72, with a log SD of 0.3.
        carriage_days: The mean days for which hypnozoites are carried (1/γ). By default it has such a prior around 223.
        infection_days: The mean days for which an untreated infection lasts (1/r). By default it is 60.
        year_starts: The month in which the summary's years start, as a name or a number.
        seed: The seed of the random numbers, which fixes the draws.
        chains: The number of Markov chains.
        draws: The number of draws to keep from each chain. By default the chains run until every quantity has an R-hat
            of at most 1.01 and 400 effective draws, or until each has 1,500 draws. Chains that mix slowly or diverge
            start again with smaller steps, at most twice.
        warmup: The number of iterations to discard from the start of each chain.
        target_acceptance: The acceptance probability that NUTS aims for. Raise it if draws diverge.
        checkpoint: A folder that keeps the work as it goes. The same call takes it up after an interruption.
        progress: Whether to show progress. By default it is shown only on a terminal.

    Returns:
        A `vx.Posterior`, or for several places a `vx.Batch` of their summaries. For each whole year, named by the
        calendar year in which it starts, there are rows like `r_c[2015]`: the reproduction number under that year's
        treatment, the `force_of_infection_per_year`, the `relapse_share`, `local_share` and any `imported_share` of the
        cases, the `prevalence`, and the `carrier_share` of people with hypnozoites. If the series ends within a year,
        `latest` is its last twelve months. `reproduction_numbers` gives the chance that each year's R_c is below 1.

    Examples:
        >>> import numpy as np
        >>> import pandas as pd
        >>> import vivax_jax as vx
        >>> months = pd.period_range("2020-01", "2022-12", freq="M").astype(str)
        >>> table = pd.DataFrame({"date": months, "cases": np.random.default_rng(0).poisson(50, 36)})
        >>> series = vx.surveillance.read_cases(table, population=10_000)
        >>> posterior = vx.surveillance.fit(series, treated=0.3, radical_cure=0.3, reported=0.5)
        >>> print(posterior.summary().loc["r_c[2021]", "median"].round())
        1.0
    """
    if not isinstance(series, CaseSeries):
        raise InputError(f"series must come from vx.surveillance.read_cases; got a {type(series).__name__}.")
    require_seasons(series)
    radical_cure_fit = trial_of(efficacies, radical_cure_fit)
    sampling, first_month = Sampling(seed, chains, draws, warmup, target_acceptance, "nuts"), month_index(year_starts)
    given: dict[str, Any] = {
        "treated": treated,
        "radical_cure": radical_cure,
        "reported": reported,
        "imported_share": imported_share,
    }
    given |= {"relapse_rate": relapse_rate, "carriage_days": carriage_days, "infection_days": infection_days}
    checked = as_surveys(surveys, series)
    tested, rows = surveys_of(checked, series), series._rows
    if imported_share is not None and rows["imported"].notna().any():
        raise InputError("The table counts the imported cases, so leave out --imported-share (imported_share=).")
    # A change that one place does not live to see may still be right for the others.
    span = int(rows["start"].min()), np.inf if series._is_one_of_several else rows["end"].max()
    assumptions = Assumptions.of(given | {"reported": _estimable(reported, tested)}, *span, radical_cure_fit)
    if len(places := series.places) > 1:
        options: dict[str, Any] = {"surveys": surveys, "radical_cure_fit": radical_cure_fit, "year_starts": year_starts}
        options |= {"chains": chains, "draws": draws, "warmup": warmup, "target_acceptance": target_acceptance}
        return fit_batch(fit, places, seed=seed, checkpoint=checkpoint, progress=progress, **options | given)
    unsuited = doubts_of_pooling(checked, series)
    posterior = _fit_one(series, tested, unsuited, assumptions, first_month, sampling, checkpoint, progress)
    said = series.reading.warnings  # by the reader
    warn_of(each for each in posterior.diagnostics()["warnings"] if each not in said)
    return posterior


def _estimable(reported: Any, surveys: pd.DataFrame) -> Any:
    values = reported.values() if isinstance(reported, Mapping) else [reported]
    if surveys.empty and any(isinstance(each, str) and each == "estimate" for each in values):
        raise InputError(
            "The counts alone say nothing about the share reported. To estimate it, give surveys of this place with "
            "--surveys (surveys=); otherwise give a number or a range."
        )
    return reported


def _target(layout: Layout, overdispersion: float, assumptions: Assumptions) -> Target:
    sites = assumptions.sites()
    priors = Priors({name: each.value for name, each in sites.items() if isinstance(each.value, Distribution)})
    fixed = {name: np.float64(each.value) for name, each in sites.items() if name not in priors}
    person_days = layout.people * layout.days
    start: dict[str, Any] = {name: sites[name].typical for name in priors}
    start |= {
        "level": np.log((layout.cases - layout.imported + 0.2) / person_days)[layout.counted].mean(),
        "trend_sd": 0.4,
        "trend_scores": np.zeros(len(layout.trend.pull)),
        "season": np.zeros(4),
        "signed_overdispersion": overdispersion,
    }
    if layout.import_basis is not None:
        start["import_level"] = np.log((layout.imported.sum() + 0.5) / person_days[layout.counted].sum())
        start["import_steps"] = np.zeros(layout.import_basis.shape[1])
    return Target(
        model, prior, Problem(layout, priors, fixed), {name: np.asarray(each, float) for name, each in start.items()}
    )


def _require_plausible(layout: Layout, assumptions: Assumptions, name: str) -> None:
    """Under the most generous of the assumptions, since a fit can move them."""
    relapse_rate, carriage_days, infection_days = map(assumptions.typical, _RATES)
    most = {
        key: max(np.quantile(each.draws, 0.975) for each in assumptions.by_name[key]) for key in ("treated", "reported")
    }
    rates = Rates(
        relapse_rate, 1 / carriage_days, 1 / infection_days, most["treated"], assumptions.typical("radical_cure")
    )
    require_possible(layout.usual_incidence.max(), most["reported"], rates, name)
    episodes = layout.usual_incidence @ layout.observed_span / most["reported"]
    require_room_for_imports(episodes, assumptions.typical("imported_share"), rates)


def _fit_one(
    series: CaseSeries,
    surveys: pd.DataFrame,
    unsuited: list[str],
    assumptions: Assumptions,
    first_month: int,
    sampling: Sampling,
    folder: Folder,
    progress: bool | None,
) -> Posterior:
    rows, (every_edge, own) = series._rows, period_edges(series)
    place, edges = rows["place"].iloc[0], every_edge[own.start : own.stop + 1]
    require_enough(rows["cases"], series._unit, name := f"The series of {place}" if place else "The series")
    if not rows["cases"].any():
        raise InputError(
            f"{name} has no cases at all, which says nothing about how fast vivax would spread there. For an upper "
            "limit to its cases and prevalence, use vivax fit district (vx.district.fit)."
        )
    layout, overdispersion = lay_out(series, assumptions, surveys)
    slips = unsuited + said_by(warn_of_units, *map(assumptions.typical, _RATES))
    _require_plausible(layout, assumptions, name)
    warn_if_single_precision()
    target, spans = _target(layout, overdispersion, assumptions), year_spans(edges, first_month)
    has_imports = layout.import_basis is not None or assumptions.typical("imported_share") > 0
    settings = dataclasses.asdict(sampling) | _settings(series, assumptions, first_month)
    digest = hashlib.sha256((series._digest + surveys.to_csv(lineterminator="\n")).encode()).hexdigest()
    identities = {site: signature(each) for site, each in target.data.priors.items()}
    checkpoint = open_checkpoint(folder, "a surveillance fit", digest, settings | {"priors": identities})

    def summarised(values: Mapping[str, np.ndarray], fitted: Courses) -> dict[str, np.ndarray]:
        yearly = by_year(fitted, edges, spans)
        shown = [name for name in YEARLY if has_imports or not name.startswith("imported")]
        quantities = {name: yearly[name].reshape(sampling.chains, -1, len(spans)) for name in shown}
        quantities |= {row: values[site] for site, row in assumptions.row_names().items() if site in values}
        return quantities | {"overdispersion": np.abs(values["signed_overdispersion"]), "trend_sd": values["trend_sd"]}

    def report(values: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        return summarised(values, courses(values, target.data, own))

    found = nuts.sample_with_restarts(target, find_mode(target), sampling, report, progress, checkpoint, _CHUNK)
    fitted = courses(found.values, target.data, own)
    quantities = summarised(found.values, fitted)
    noise = quantities["overdispersion"].ravel()
    surveyed = fitted.by_name["prevalence"] @ layout.surveys[: len(surveys), own].T
    expected = fitted.by_name["expected_cases"], fitted.by_name["imported_share"], surveyed, noise[:, None]
    words = assumptions.in_words(found.values, counts_imported=layout.import_basis is not None)
    late = find_shortfall(
        series,
        functools.partial(foretold, series, lambda part: _target(*lay_out(part, assumptions, surveys), assumptions)),
    )
    return assemble(
        "surveillance",
        parameters={},
        quantities=quantities,
        headline=["r_c"] if len(spans) <= 6 else ["trend_sd", "overdispersion"],
        labels={name: ("year", list(spans)) for name in quantities if name in YEARLY},
        statistics=found.statistics,
        account=found.account,
        groups={
            "periods": results.periods_group(series, fitted, noise, sampling.seed),
            "last_year": results.last_year_group(
                series, fitted, _last_values(found, assumptions) | {"overdispersion": noise}
            ),
            "log_likelihood": pointwise_group(
                rows, series._unit, surveys, *(np.stack(np.split(each, sampling.chains)) for each in expected)
            ),
            "surveys": xr.Dataset({name: ("survey", surveys[name].to_numpy(float)) for name in surveys.columns[1:]}),
        },
        settings=settings | {"years": spans, "assumptions_in_words": words, "thresholds": results.THRESHOLDS},
        input_hash=digest,
        warnings=series._doubts[place] + slips + doubts(series, surveys, fitted, quantities, assumptions, spans, late),
    )


def _last_values(found: Draws, assumptions: Assumptions) -> dict[str, np.ndarray]:
    """Each assumption's draws at the end of the series."""
    count = found.values["level"].size
    last = {
        name: (f"{name}_{len(spans) - 1}", spans[-1])
        for name, spans in assumptions.by_name.items()
        if name != "imported_share"
    }
    return {name: np.ravel(found.values.get(site, np.full(count, each.typical))) for name, (site, each) in last.items()}


def _settings(series: CaseSeries, assumptions: Assumptions, first_month: int) -> dict[str, Any]:
    rows, sites = series._rows, assumptions.sites()
    return {
        "place": rows["place"].iloc[0],
        "unit": series._unit,
        "first_period": label(rows["start"].iloc[0], series._unit),
        "last_period": label(rows["start"].iloc[-1], series._unit),
        "year_starts": MONTHS[first_month],
        "assumptions": {
            row: describe(value) if isinstance(value := sites[site].value, Distribution) else value
            for site, row in assumptions.row_names().items()
        },
    }
