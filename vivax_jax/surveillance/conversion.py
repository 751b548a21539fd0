"""The share of treated patients whom a regimen cures of hypnozoites in routine care."""

from typing import Any

import numpy as np
import numpyro.distributions as dist

from vivax_jax.errors import InputError, warn
from vivax_jax.inference import Posterior
from vivax_jax.radical_cure.given_draws import Efficacies, as_fit
from vivax_jax.radical_cure.parameters import POOR_METABOLISER_FRACTION
from vivax_jax.radical_cure.regimens import efficacy_draws, regimens
from vivax_jax.scenario.population import eligibility, fallback_share
from vivax_jax.scenario.regimens import (
    POOLED,
    Regimen,
    as_regimens,
    carried_draws,
    is_from_others_trials,
    require_mechanism,
    with_efficacy_draws,
)

__all__ = ["Efficacies", "share_cured", "trial_of"]


def trial_of(efficacies: Efficacies | None, radical_cure_fit: Efficacies | None) -> Posterior | None:
    if efficacies is not None and radical_cure_fit is not None:
        raise InputError("radical_cure_fit is an older name for efficacies. Give only one of them.")
    return as_fit(radical_cure_fit if efficacies is None else efficacies)


def _with_draws(course: Regimen, by_name: dict[str, np.ndarray]) -> Regimen:
    """An efficacy of the user's own holds, and so do draws that the regimen already carries."""
    is_open = course.efficacy is None or (is_from_others_trials(course) and carried_draws(course) is None)
    return (
        with_efficacy_draws(course, by_name[course.name], "all_or_nothing")
        if is_open and course.name in by_name
        else course
    )


def share_cured(regimen: str | Regimen, fit: Posterior | None) -> tuple[float | dist.Beta, np.ndarray, str]:
    """Eligibility × adherence × efficacy, the fallback's included: as a number or a Beta, by draw, and in words."""
    known = regimens(fit)
    if fit is not None and fit.settings["mechanism"] == "leaky":
        raise InputError("A leaky efficacy is not a share of patients who are cured. Give an all-or-nothing fit.")
    if not isinstance(regimen, Regimen) and regimen not in [*known, *POOLED]:
        raise InputError(f"radical_cure: {regimen!r} is an unknown regimen. Use a share, or one of {', '.join(known)}.")
    (course,) = as_regimens(regimen if isinstance(regimen, Regimen) else known.get(regimen, regimen))
    poor = POOR_METABOLISER_FRACTION if fit is None else fit.settings["poor_metaboliser_fraction"]
    groups: list[tuple[Regimen, Any]] = [(course, eligibility(course))] if course.pathway != "none" else []
    if course.fallback is not None:
        groups.append((course.fallback, fallback_share(course, course.fallback, None, False)))
    cured: Any = 0.0
    words = []
    by_name = {} if fit is None else efficacy_draws(fit)
    for given, share in ((_with_draws(each, by_name), share) for each, share in groups):
        if by_name and given is course and carried_draws(given) is None and given.efficacy is not None:
            warn(f"The efficacies are of {', '.join(by_name)}, so that of {given.name} is taken as known.")
        if given.efficacy is None:
            raise InputError(f"Regimen {given.name!r} has no efficacy. Give it one with vx.radical_cure.regimen.")
        require_mechanism(given, "all_or_nothing")
        efficacy = np.asarray(given.efficacy if (draws := carried_draws(given)) is None else draws)
        cured = cured + float(share * given.adherence) * (1 - poor * given.needs_cyp2d6) * efficacy
        words.append(
            f"{given.name} for {share:.0%}, with adherence {given.adherence:.0%} and efficacy {given.efficacy:.0%}"
        )
    mean, variance, text = float(np.mean(cured)), float(np.var(cured)), "; ".join(words) or "no radical cure"
    if variance < 1e-12:
        return mean, np.array([mean]), text
    size = mean * (1 - mean) / variance - 1
    return dist.Beta(mean * size, (1 - mean) * size), cured, text
