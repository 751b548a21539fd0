"""A radical cure fit as each replicate's efficacies, and a washout fit as a drug."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from vivax_jax._checks import require_choice
from vivax_jax.community.drugs import BloodStageDrug
from vivax_jax.errors import InputError, warn
from vivax_jax.inference import Estimate, Posterior
from vivax_jax.inference.draws import random_indices
from vivax_jax.radical_cure.given_draws import Efficacies, as_fit
from vivax_jax.radical_cure.regimens import efficacy_draws, estimated_efficacies, regimens
from vivax_jax.scenario.regimens import (
    COURSE_OF_POOLED,
    PUBLISHED_KEYS,
    REFIT,
    Regimen,
    carried_draws,
    regimen,
    with_fallbacks,
)
from vivax_jax.washout import fitted_parameters

__all__ = ["Efficacies", "as_fit"]

_EFFICACY_STREAM = 2  # parameter draws have stream 1
_LEAST_SPREAD = 0.1


def blood_stage_drug(fit: Estimate | Posterior, drug: str, *, efficacy: float | None = None) -> BloodStageDrug:
    """Take a drug's curve of protection from a washout fit.

    Args:
        fit: The result of `vx.washout.maximum_likelihood` or `vx.washout.fit`. Its estimates or its posterior medians
            are taken, without their uncertainty.
        drug: The drug's name in the fit's data.
        efficacy: The chance that it clears the blood, which the fit does not estimate. By default it is the setting's.

    Returns:
        The drug, for the `blood_stage_drug` of a `Setting`, a campaign or a `Change`.
    """
    fitted: Any = fitted_parameters(fit)
    require_choice("drug", drug, fitted.washout_log_mean)
    log_mean, log_sd = (float(each[drug]) for each in (fitted.washout_log_mean, fitted.washout_log_sd))
    if log_sd < _LEAST_SPREAD:
        warn(
            f"The fit gives {drug!r} a log_sd of {log_sd:.2g}, by which everyone's protection would end within days. "
            "The data probably say little of it. Try a wider one too, with dataclasses.replace(drug, log_sd=0.2)."
        )
    return BloodStageDrug(drug, median_days=float(np.exp(log_mean)), log_sd=log_sd, efficacy=efficacy)


def fitted_regimens(fit: Posterior) -> dict[str, Regimen]:
    found = regimens(fit)
    if fit.settings["mechanism"] != "all_or_nothing":
        raise InputError(
            "This fit's efficacies are leaky: they cut everyone's relapse rate. In the community model a course "
            "clears all of a patient's broods or none. " + REFIT
        )
    return found


def efficacies_by_replicate(fit: Posterior, courses: Sequence[Regimen], replicates: int, seed: int) -> pd.DataFrame:
    """A column for each course or fallback that the fit estimates or fixes, all from one joint draw in each row.

    A name that the fit knows decides. A course of another name has the draws that it carries, if they are this fit's.
    """
    fitted, by_name, estimated = fitted_regimens(fit), efficacy_draws(fit), estimated_efficacies(fit)
    found = {}
    for course in with_fallbacks(courses):
        if course.name in fitted or course.name in by_name:
            if (draws := by_name.get(course.name)) is None:
                continue
            _require_not_edited(course, float(np.median(draws)))
        else:
            draws = carried_draws(course)
            has_curve = "dose_priors" in fit.settings  # which has draws for any dose
            if draws is None or not (has_curve or any(np.array_equal(draws, own) for own in estimated.values())):
                continue
        found[course.name] = draws[random_indices(len(draws), replicates, (_EFFICACY_STREAM, seed))]
    if not found:
        names = ", ".join([*estimated, *fit.settings["fixed_efficacies"]])
        raise InputError(
            f"The fit gives the efficacy of {names or 'no regimen'}, which serves none of the regimens simulated. "
            "They are matched by name: name each regimen and its dose in the trial's data."
        )
    return pd.DataFrame(found)


def _require_not_edited(course: Regimen, median: float) -> None:
    key = COURSE_OF_POOLED.get(course.name, course.name)
    published = regimen(key).efficacy if key in PUBLISHED_KEYS else None
    if course.efficacy is not None and float(course.efficacy) not in (median, published and float(published)):
        raise InputError(
            f"Regimen {course.name!r} has an efficacy of your own and one from the fit. To keep yours, rename it."
        )


def with_efficacies(course: Regimen, efficacies: dict[str, float]) -> Regimen:
    if not efficacies:
        return course
    fallback = course.fallback and with_efficacies(course.fallback, efficacies)
    return regimen(course, efficacy=efficacies.get(course.name, course.efficacy), fallback=fallback)
