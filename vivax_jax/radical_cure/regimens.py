"""The regimens that a trial may name, and those that a fit has estimated."""

import functools
from typing import Any

import jax

from vivax_jax.inference import Posterior
from vivax_jax.io.results import require_result
from vivax_jax.radical_cure.published import HIGH_DOSE_BETA, HIGH_DOSE_EFFICACY
from vivax_jax.scenario.regimens import POOLED, PUBLISHED_KEYS, Regimen, as_regimens, from_record, regimen


def regimens(posterior: Posterior | None = None) -> dict[str, Regimen]:
    """The published regimens by key. Given a fit, they and its own regimens take its median or fixed efficacies.

    A value for `pq_3.5` or `pq_7` serves courses of both lengths, unless one has its own. The IMPROV trial's
    pooled value for `pq_7` does not replace the two that it was made from.
    """
    found = {key: regimen(key) for key in PUBLISHED_KEYS}
    if posterior is None:
        return found
    require_fit(posterior)
    settings, medians = posterior.settings, {}
    found |= {each["name"]: from_record(each) for each in settings["regimens"] if each["name"] not in POOLED}
    if "efficacy" in posterior.tree["posterior"]:
        medians = posterior.tree["posterior"]["efficacy"].median(("chain", "draw")).to_series().to_dict()
    fitted = settings["fixed_efficacies"] | medians
    if fitted.get("pq_7") == HIGH_DOSE_EFFICACY or settings["efficacy_priors"].get("pq_7") == list(HIGH_DOSE_BETA):
        del fitted["pq_7"]
    efficacies = {course: fitted[key] for key in POOLED if key in fitted for course in POOLED[key]} | fitted

    def updated(course: Regimen) -> Regimen:
        fallback = course.fallback and updated(course.fallback)
        return regimen(course, efficacy=efficacies.get(course.name, course.efficacy), fallback=fallback)

    return {key: updated(course) for key, course in found.items()}


def require_fit(posterior: Posterior) -> None:
    require_result(posterior, Posterior, "radical_cure", "vx.radical_cure.fit")


def known_in_trials(own: Any) -> dict[str, Regimen]:
    """The regimens that a table may name. The user's `own` replace those of the same name."""
    return _built_in(jax.enable_x64.value) | {course.name: course for course in as_regimens(() if own is None else own)}


@functools.cache
def _built_in(double_precision: bool) -> dict[str, Regimen]:
    """Making their arrays again would be a tenth of a quick fit."""
    with jax.ensure_compile_time_eval():  # a cached value must not belong to the caller's trace
        return regimens() | {key: Regimen(key, needs_cyp2d6=True) for key in POOLED}
