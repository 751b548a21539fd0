"""What the user must assume of a district: numbers or ranges, its practice and history, and a trial's efficacies."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import numpyro.distributions as dist
import pandas as pd
from numpyro.distributions import Distribution
from scipy import special, stats

from vivax_jax._checks import require_one_number, require_positive, require_probability
from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.community import conversion, plan, practice
from vivax_jax.community.interventions import Intervention, as_interventions, on_known_days, regimens_of
from vivax_jax.community.mean_field.limits import require_representable
from vivax_jax.community.setting import SEASON_NUMBERS, Setting, copy_with, require_known, value_of, warn_of_units
from vivax_jax.district.model import Efficacies
from vivax_jax.errors import InputError
from vivax_jax.inference import Posterior
from vivax_jax.inference.priors import prior_between, prior_range, replace_priors
from vivax_jax.scenario.calendar import first_year
from vivax_jax.scenario.regimens import PUBLISHED_KEYS, Regimen, regimen, with_fallbacks

SHARES = ("treatment_coverage", "reported_fraction", "imported_share")
BIOLOGY = ("relapse_interval", "brood_lifetime")
UNKNOWN_IMPORTED_SHARE = 0.01, 0.3  # the 95% range of a share that was neither counted nor stated

_MOST_SILENT = 0.9
_BIOLOGY_LOG_SD = 0.3
_TRIAL_DRAWS, _QUANTILES = 4000, 201
_LONGEST_PREHISTORY = 15  # years
_NOT_ALLOWED = {
    ("treatment_coverage", 0): "Only treated episodes are counted as cases.",
    ("reported_fraction", 0): "Some treated episodes must be reported.",
    ("imported_share", 1): "Some cases would be relapses of the imported ones.",
}


def checked(name: str, value: Any) -> float | Distribution:
    """A number, a distribution, or a pair of numbers between which 95% of a prior lies."""
    is_share = name in SHARES
    if isinstance(value, tuple | list) and len(value) == 2:
        try:
            value = prior_between(*value, scale="logit" if is_share else "log")
        except InputError as error:
            raise InputError(f"In the range for {name}, {error}") from None
    if isinstance(value, Distribution):
        return replace_priors({name: dist.Beta(1, 1) if is_share else dist.LogNormal()}, {name: value})[name]
    require_one_number(name, value)
    (require_probability if is_share else require_positive)(name, value)
    if reason := _NOT_ALLOWED.get((name, value)):
        raise InputError(f"{name} cannot be {value:g}. {reason}")
    return float(value)


def typical(value: float | Distribution) -> float:
    if not isinstance(value, Distribution):
        return value
    if (ends := prior_range(value)) is None:
        raise InputError("A prior must be one that can be sampled, and not a flat one.")
    return float(np.sqrt(np.prod(ends)))


def assumed_values(
    given: Mapping[str, Any], setting: Setting, counts_imported: bool
) -> dict[str, float | Distribution]:
    """What was left out takes its default."""
    given = {name: value for name, value in given.items() if value is not None}
    has_rate = setting.imported_per_1000_per_year > 0
    if counts_imported + has_rate + ("imported_share" in given) > 1:
        raise InputError(
            "Importation is given in more than one way. Keep one of a column 'imported' in the cases, --imported-share "
            "(imported_share=) and the setting's imported_per_1000_per_year."
        )
    defaults = {name: dist.LogNormal(np.log(getattr(setting, name)), _BIOLOGY_LOG_SD) for name in BIOLOGY}
    defaults["imported_share"] = 0.0 if counts_imported or has_rate else UNKNOWN_IMPORTED_SHARE
    values = defaults | given
    found = {name: checked(name, values.get(name)) for name in (*SHARES, *BIOLOGY)}
    warn_of_units({name: typical(found[name]) for name in BIOLOGY if name in given})
    return found


def in_place(values: Mapping[str, Any], rows: pd.DataFrame) -> Mapping[str, Any]:
    """Of a table that counts imported cases. Where it says of no case whether it was imported, the share is unknown."""
    if rows["cases"].any() and not rows["cases"][rows["imported"].notna()].any():
        return {**values, "imported_share": checked("imported_share", UNKNOWN_IMPORTED_SHARE)}
    return values


def checked_setting(setting: Any) -> Setting:
    setting = Setting() if setting is None else setting
    if not isinstance(setting, Setting):
        raise InputError(f"setting must be a vx.community.Setting; got a {type(setting).__name__}.")
    require_known(setting)
    if value_of(setting, "long_latency_share") * value_of(setting, "silent_bite_share") > _MOST_SILENT:
        raise InputError(
            "The fit tells transmission from the cases that bites cause at once, so long_latency_share times "
            f"silent_bite_share may be at most {_MOST_SILENT:g}."
        )
    remedies = {
        "target_eir": "The fit estimates transmission",
        "treatment_coverage": "Give it to the fit itself, as treatment_coverage=",
        "start_date": "Day 0 is the day after the last count",
        **dict.fromkeys(
            SEASON_NUMBERS, "The fit estimates the season, unless the setting has a season= by the calendar"
        ),
    }
    for name, remedy in remedies.items():
        if getattr(setting, name) != getattr(Setting, name) and not (
            name == "dry_season_level" and setting.dry_season_level == 1
        ):
            raise InputError(f"A district's setting has no use for {name}. {remedy}.")
    return setting


def history_of(setting: Setting, history: Any) -> list[Intervention]:
    given = [*setting.current_interventions, *as_interventions("history", () if history is None else history)]
    for position, each in enumerate(given, 1):
        if each.dates is not None and first_year(each.dates[:1]) is None:  # it would be taken for the next such date
            raise InputError(
                f"The history, intervention {position} ({each.kind}): {each.dates[0]!r} needs its year, like "
                "2019-03-01."
            )
    return given


def at_present(
    setting: Setting, history: Any, start_date: str, population: float, first_day: float, bands: Sequence[float]
) -> Setting:
    """The setting on the day after the last count, with its history. Its season is now in the number of mosquitoes."""
    given = list(on_known_days(history_of(setting, history), start_date, "The history"))
    for position, each in enumerate(given, 1):
        if each.days[0] < first_day - _LONGEST_PREHISTORY * DAYS_PER_YEAR:
            raise InputError(
                f"The history, intervention {position} ({each.kind}): it is more than {_LONGEST_PREHISTORY} years "
                "before the first count. Check its date, or make it part of the setting."
            )
    if any(level == 0 for day, level in practice.steps(given, "transmission") if day < 0):
        raise InputError(
            "The history cannot have a change with transmission=0, since the counts could then have no local case."
        )
    people = int(np.clip(round(population), 1, 5_000_000))
    found = copy_with(
        setting,
        current_interventions=given,
        start_date=start_date,
        population=people,
        season=None,
        dry_season_level=1.0,
    )
    require_representable(found, bands)
    return found


def courses_of(setting: Setting) -> list[Regimen]:
    return [setting.current_regimen, *regimens_of(setting.current_interventions)]


def trial_efficacies(fit: Posterior | None, setting: Setting, seed: int) -> tuple[Efficacies, list[str], int]:
    """With the names of the trial's regimens, and how many of them the past has. Those come first."""
    own = [course for course in with_fallbacks(courses_of(setting)) if course.pathway != "none"]
    draws = pd.DataFrame()
    if fit is not None:
        others = [*conversion.fitted_regimens(fit).values(), *map(regimen, PUBLISHED_KEYS)]
        others = [each for each in others if each.name not in {course.name for course in own}]
        draws = conversion.efficacies_by_replicate(fit, [*own, *others], _TRIAL_DRAWS, seed)
    plan.require_efficacies(own, list(draws))
    used = [name for name in dict.fromkeys(course.name for course in own) if name in draws]
    names = [*used, *(name for name in draws if name not in used)]
    if not names:
        return Efficacies(np.zeros((0, 0)), np.zeros((0, 2))), [], 0
    scores = special.ndtri(stats.rankdata(draws[names], axis=0) / (len(draws) + 1))
    # Regimens may share their draws, and a fixed efficacy has none.
    spread = np.sqrt((scores**2).sum(axis=0)) + 1e-12
    correlations = np.where(np.eye(len(names)), 1, (1 - 1e-6) * (scores.T @ scores) / np.outer(spread, spread))
    levels = np.clip(np.linspace(0, 1, _QUANTILES), 1e-3, 1 - 1e-3)
    return Efficacies(np.linalg.cholesky(correlations), np.quantile(draws[names], levels, axis=0).T), names, len(used)
