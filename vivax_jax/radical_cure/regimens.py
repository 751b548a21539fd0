"""The regimens that a trial may name, and those that a fit has estimated."""

import functools
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from vivax_jax.inference import Posterior
from vivax_jax.inference.draws import pooled_draws
from vivax_jax.radical_cure.given_draws import Efficacies, as_fit, require_efficacies
from vivax_jax.radical_cure.published import HIGH_DOSE_BETA, HIGH_DOSE_EFFICACY
from vivax_jax.scenario.regimens import (
    COURSE_OF_POOLED,
    POOLED,
    PUBLISHED_KEYS,
    Regimen,
    as_regimens,
    from_record,
    regimen,
    with_efficacy_draws,
)


def regimens(posterior: Efficacies | None = None) -> dict[str, Regimen]:
    """List the published regimens, with their published efficacies or with those of a fit.

    A fitted value for `pq_3.5` or `pq_7` serves the 7-day and the 14-day course of that dose, unless one has its own.
    The IMPROV trial's pooled value for `pq_7` does not replace the two values that it was made from.

    Args:
        posterior: The result of `fit`. Each efficacy that it estimated or fixed replaces the published one, and its own
            regimens are added. It may also be plain draws, as a dictionary or a DataFrame by regimen.

    Returns:
        A dictionary of regimens by name. An estimated efficacy is the posterior median. The regimen also carries the
        draws, which `vx.community.simulate` uses when it is given the same fit. It knows the fit's mechanism too, so
        an efficacy from a leaky fit is refused wherever it would be read as all-or-nothing.

    Examples:
        >>> import vivax_jax as vx
        >>> list(vx.radical_cure.regimens())
        ['none', 'magic_bullet', 'pq_3.5_7d', 'pq_3.5_14d', 'pq_7_14d', 'pq_7_7d', 'tq_5', 'tq_7.5']
    """
    found = {key: regimen(key) for key in PUBLISHED_KEYS}
    if posterior is None:
        return found
    draws, settings = efficacy_draws(fit := as_fit(posterior)), fit.settings
    records, mechanism = settings["regimens"], settings["mechanism"]
    found |= {each["name"]: from_record(each) for each in records if each["name"] not in POOLED}

    def updated(course: Regimen) -> Regimen:
        course = regimen(course, fallback=course.fallback and updated(course.fallback))
        return with_efficacy_draws(course, draws[course.name], mechanism) if course.name in draws else course

    return {key: updated(course) for key, course in found.items()}


def estimated_efficacies(posterior: Posterior) -> dict[str, Float[np.ndarray, " draws"]]:
    """The draws of each efficacy that a fit estimated, under its name in the data."""
    if "efficacy" not in posterior.tree["posterior"]:
        return {}
    names = posterior.tree["posterior"]["regimen"].to_numpy().tolist()
    return {name: pooled_draws(posterior, "efficacy", regimen=name) for name in names}


def _named_in_the_data(posterior: Posterior) -> dict[str, Float[np.ndarray, " draws"]]:
    fixed = {name: np.array([value], float) for name, value in posterior.settings["fixed_efficacies"].items()}
    return fixed | estimated_efficacies(posterior)


def every_efficacy(posterior: Posterior) -> dict[str, Float[np.ndarray, " draws"]]:
    """The draws for each regimen that a fit estimated, fixed or serves, the IMPROV trial's pooled value included."""
    return efficacy_draws(posterior) | _named_in_the_data(posterior)


def efficacy_draws(posterior: Posterior) -> dict[str, Float[np.ndarray, " draws"]]:
    """The draws for each regimen that a fit serves, as `regimens` describes. A fixed efficacy is one draw."""
    require_efficacies(posterior)
    settings = posterior.settings
    found = _named_in_the_data(posterior)
    is_improv_value = settings["fixed_efficacies"].get("pq_7") == HIGH_DOSE_EFFICACY
    if is_improv_value or settings["efficacy_priors"].get("pq_7") == list(HIGH_DOSE_BETA):
        del found["pq_7"]
    pooled = {key: found[course] for key, course in COURSE_OF_POOLED.items() if course in found and POOLED[key]}
    return pooled | {course: found[key] for key in POOLED if key in found for course in POOLED[key]} | found


def known_in_trials(own: Any) -> dict[str, Regimen]:
    """The regimens that a table may name. The user's `own` replace those of the same name."""
    return _built_in(jax.enable_x64.value) | {course.name: course for course in as_regimens(() if own is None else own)}


@functools.cache
def _built_in(double_precision: bool) -> dict[str, Regimen]:
    """Making their arrays again would be a tenth of a quick fit."""
    with jax.ensure_compile_time_eval():  # a cached value must not belong to the caller's trace
        return regimens() | {key: Regimen(key, needs_cyp2d6=True) for key in POOLED}
