"""Fit the community model to a district's own records."""

import dataclasses
import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpyro.distributions import Distribution

from vivax_jax._checks import takes_whole_floats
from vivax_jax._runtime import warn_once_if_cores_are_idle
from vivax_jax.community import plan
from vivax_jax.community.conversion import Efficacies, as_fit
from vivax_jax.community.practice import care_doubts
from vivax_jax.community.setting import Setting, record
from vivax_jax.district import assumed, sampling, saved
from vivax_jax.district.doubts import doubts, require_possible
from vivax_jax.district.frame import age_bands_of, frame_of, from_first_record, model_days, start_date_at
from vivax_jax.district.past import District
from vivax_jax.district.places import fit_places
from vivax_jax.district.problem import problem_of
from vivax_jax.district.runs import Runs
from vivax_jax.errors import InputError, warn_of
from vivax_jax.inference import Posterior
from vivax_jax.inference.chains import SamplerName, Sampling
from vivax_jax.inference.posterior import assemble
from vivax_jax.inference.priors import describe, prior_range, signature
from vivax_jax.io.checkpoints import Folder, open_checkpoint
from vivax_jax.io.tables import Source
from vivax_jax.observations.cases import CaseSeries, require_enough
from vivax_jax.observations.periods import label
from vivax_jax.observations.surveys import Surveys, surveys_of
from vivax_jax.scenario.calendar import day_of_year

# The rows of each year, in order
YEARLY = (
    "reported_cases",
    "clinical_cases",
    "r_c",
    "eir",
    "pcr_prevalence",
    "lm_prevalence",
    "hypnozoite_prevalence",
    "relapse_share",
    "imported_share",
)
_NEED_CASES = ("r_c", "relapse_share", "imported_share")


@takes_whole_floats
def fit(
    series: CaseSeries,
    *,
    treatment_coverage: Any,
    reported_fraction: Any,
    setting: Setting | None = None,
    imported_share: Any = None,
    surveys: Source | Surveys | None = None,
    history: Any = None,
    efficacies: Efficacies | None = None,
    relapse_interval: Any = None,
    brood_lifetime: Any = None,
    resolution: int = 1,
    seed: int = 0,
    chains: int = 4,
    draws: int | None = None,
    warmup: int = 150,
    target_acceptance: float = 0.9,
    sampler: SamplerName = "auto",
    checkpoint: Folder = None,
    progress: bool | None = None,
) -> Any:
    """Fit the community model's mean field to a district's counts of cases, and to any surveys.

    The reported cases are the `reported_fraction` of the clinical episodes that are treated. Each assumption is a
    number, a pair of numbers that holds 95% of what you believe, or a NumPyro distribution. Anything doubtful raises a
    `vx.ResultWarning`, and stays in `diagnostics()`.

    Args:
        series: The counts by week, month or year, from `vx.surveillance.read_cases`, for at least two years.
        treatment_coverage: The share of clinical episodes, or fevers, that are treated.
        reported_fraction: The share of treated episodes that reach the count.
        setting: The district's `current_regimen`, and any other facts about its people, parasites and mosquitoes. By
            default patients get chloroquine alone. The population is the series' own, and transmission and its season
            are fitted. Yearly totals need a `season`, which is then taken as known.
        imported_share: The share of the cases that were caught elsewhere, without their relapses, for a series that
            does not count them. Give 0 if there are none. By default it is between 1% and 30%, unless the setting has
            an `imported_per_1000_per_year`.
        surveys: A file or DataFrame of surveys of prevalence, or the result of `vx.surveillance.read_surveys`.
        history: A list of the interventions and `vx.community.Change`s of the past, with their `dates`. The setting and
            `treatment_coverage` are what held before any change.
        efficacies: The result of `vx.radical_cure.fit` or `fit_doses`, or plain draws by regimen. Regimens that have
            those names take their efficacies and uncertainty from it, in the fit and in any comparison that follows.
        relapse_interval: The mean days between the relapses of one brood. By default it has a log-normal prior around
            the setting's, with a log SD of 0.3.
        brood_lifetime: The mean days for which a brood is carried. By default it has such a prior too.
        resolution: The fineness of the mean field's grid, from 1 to 4.
        seed: The seed of the random numbers, which fixes the draws.
        chains: The number of Markov chains.
        draws: The number of draws to keep from each chain. By default the chains run until every quantity has an R-hat
            of at most 1.01 and 400 effective draws, or until each has 900 draws.
        warmup: The number of iterations to discard from the start of each chain.
        target_acceptance: The acceptance probability that the No-U-Turn sampler (NUTS) aims for.
        sampler: With "auto", NUTS explores an emulator, and runs of the mean field correct its draws exactly. With
            "nuts" it explores the mean field itself, which takes some fifty times as long.
        checkpoint: A folder that keeps the work as it goes. The same call takes it up after an interruption.
        progress: Whether to show progress. By default it is shown only on a terminal.

    Returns:
        A `vx.Posterior`, or for several places the `Fits` of them all. Each whole calendar year has rows like
        `r_c[2015]`, and if the series ends within a year, `latest` is its last twelve months. They are the expected
        `reported_cases`, all `clinical_cases`, the reproduction number `r_c`, the `eir`, three prevalences, and the
        `relapse_share` and `imported_share` of the cases. `by_year` adds the chance that R_c is below 1.
    """
    if not isinstance(series, CaseSeries):
        raise InputError(f"series must come from vx.surveillance.read_cases; got a {type(series).__name__}.")
    options = Sampling(seed, chains, draws, warmup, target_acceptance, sampler)
    plan.require_lengths(1, 1, resolution)
    trial = as_fit(efficacies)
    given = {
        "treatment_coverage": treatment_coverage,
        "reported_fraction": reported_fraction,
        "imported_share": imported_share,
        "relapse_interval": relapse_interval,
        "brood_lifetime": brood_lifetime,
    }
    setting, tested = assumed.checked_setting(setting), surveys_of(surveys, series, in_full=True)
    counts_imported = bool(series._rows["imported"].notna().any())
    values = assumed.assumed_values(given, setting, counts_imported)
    if series._unit == "year" and setting.season is None:
        raise InputError(
            "Yearly totals say nothing of the season. Give one with --wet-season FIRST LAST, or as "
            "Setting(season=vx.Season.wet('May', 'October')). For none at all, give vx.Season(dry_season_level=1)."
        )

    def fit_one(own: CaseSeries, seed: int, folder: Folder, progress: bool | None) -> Posterior:
        place = own._rows["place"].iloc[0]
        inputs = tested[tested["place"] == place].reset_index(drop=True), setting, history, trial, resolution
        own_values = assumed.in_place(values, own._rows) if counts_imported else values
        return _fit_one(own, own_values, *inputs, dataclasses.replace(options, seed=seed), folder, progress)

    warn_once_if_cores_are_idle()
    if len(series.places) > 1:
        return fit_places(fit_one, series, seed, checkpoint, progress)
    posterior = fit_one(series, seed, checkpoint, progress)
    warn_of(each for each in posterior.diagnostics()["warnings"] if each not in series.reading.warnings)
    return posterior


def _fit_one(
    series: CaseSeries,
    values: Mapping[str, Any],
    surveys: pd.DataFrame,
    given: Setting,
    history: Any,
    trial: Posterior | None,
    resolution: int,
    options: Sampling,
    folder: Folder,
    progress: bool | None,
) -> Posterior:
    rows, place = series._rows, series._rows["place"].iloc[0]
    require_enough(rows["cases"], series._unit, name := f"The series of {place}" if place else "The series")
    rows = from_first_record(rows, surveys)
    present, bands = int(rows["end"].iloc[-1]), age_bands_of(surveys)
    first_day, population = model_days(rows["start"].iloc[0], present), rows["population"].dropna().iloc[-1]
    setting = assumed.at_present(given, history, start_date_at(present), population, float(first_day), bands)
    frame, years = frame_of(rows, surveys, min((each.days[0] for each in setting.current_interventions), default=0))
    require_possible(frame, values, name)
    efficacies, regimens, used = assumed.trial_efficacies(trial, setting, options.seed)
    district = District.of(setting, frame, regimens[:used], bands, resolution)

    settings = dataclasses.asdict(options) | {
        "place": place,
        "unit": series._unit,
        "first_period": label(rows["start"].iloc[0], series._unit),
        "last_period": label(rows["start"].iloc[-1], series._unit),
        "resolution": resolution,
        "setting": record(setting),
        "season": record(given)["season"],
        "assumptions": {
            key: describe(each) if isinstance(each, Distribution) else each for key, each in values.items()
        },
        "efficacies": trial and trial.tree.attrs["input_sha256"],
    }
    digest = hashlib.sha256((series._digest + surveys.to_csv(lineterminator="\n")).encode()).hexdigest()
    identities = {key: signature(each) for key, each in values.items() if isinstance(each, Distribution)}
    identities["efficacies"] = [f"{each:.8g}" for each in efficacies.quantiles[:, ::20].ravel()]
    checkpoint = open_checkpoint(folder, "a district fit", digest, settings | {"priors": identities})
    if (finished := saved.recall(checkpoint)) is not None:
        return finished

    is_yearly, has_cases = series._unit == "year", bool(rows["cases"].any())
    problem, start = problem_of(
        district, values, efficacies, given.season, day_of_year(setting.start_date), is_yearly=is_yearly
    )
    has_imports = frame.counts.classified.any() or setting.imported_per_1000_per_year or values["imported_share"] != 0
    shown = [
        key for key in YEARLY if (has_cases or key not in _NEED_CASES) and (has_imports or key != "imported_share")
    ]
    row_of = {key: "imported_share_assumed" if key == "imported_share" else key for key in values}

    def report(runs: Runs) -> dict[str, np.ndarray]:
        found = {key: runs.yearly[key] for key in shown} | {
            row_of[key]: runs.values[key] for key in values if key in runs.values
        }
        return found | {
            "overdispersion": np.abs(runs.values["signed_overdispersion"]),
            "trend_sd": runs.values["trend_sd"],
        }

    runs, found, _ = sample = sampling.sample(problem, start, options, report, checkpoint, progress)
    quantities = report(runs)
    posterior = assemble(
        saved.MODEL,
        parameters=saved.parameters(runs, efficacies, options.seed),
        quantities=quantities,
        headline=["r_c"] if len(years) <= 6 and has_cases else ["trend_sd", "overdispersion"],
        labels=dict.fromkeys(shown, ("year", years)) | saved.labels(frame, regimens),
        statistics=found.statistics,
        account=found.account,
        groups=saved.records(rows, series._unit, surveys, frame, runs, options.seed),
        settings=settings
        | {"years": years, "regimens_in_the_past": used, "thresholds": {"r_c": 1} if has_cases else {}}
        | {"ranges": {key: prior_range(each) for key, each in values.items() if isinstance(each, Distribution)}}
        | {"counts_imported": bool(frame.counts.classified.any()), "drawn_efficacies": regimens},
        input_hash=digest,
        warnings=series._doubts[place]
        + care_doubts(setting, setting.current_interventions)
        + doubts(dataclasses.replace(series, _rows=rows), surveys, sample, values),
    )
    saved.keep(checkpoint, posterior)
    return posterior
