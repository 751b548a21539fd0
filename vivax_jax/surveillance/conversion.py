"""The share of treated patients whom a regimen cures of hypnozoites in routine care."""

from typing import Any

import numpy as np
import numpyro.distributions as dist

from vivax_jax.errors import InputError
from vivax_jax.inference import Posterior
from vivax_jax.radical_cure.given_draws import Efficacies, as_fit
from vivax_jax.radical_cure.parameters import POOR_METABOLISER_FRACTION
from vivax_jax.radical_cure.regimens import fitted_regimen, regimens
from vivax_jax.scenario.population import eligibility, fallback_share
from vivax_jax.scenario.regimens import POOLED, Regimen, carried_draws, require_mechanism

__all__ = ["Efficacies", "share_cured", "trial_of"]


def trial_of(efficacies: Efficacies | None, radical_cure_fit: Efficacies | None) -> Posterior | None:
    if efficacies is not None and radical_cure_fit is not None:
        raise InputError("radical_cure_fit is an older name for efficacies. Give only one of them.")
    return as_fit(radical_cure_fit if efficacies is None else efficacies)


def share_cured(regimen: str | Regimen, fit: Posterior | None) -> tuple[float | dist.Beta, np.ndarray, str]:
    """Eligibility × adherence × efficacy, the fallback's included: as a number or a Beta, by draw, and in words."""
    known = regimens(fit)
    if fit is not None and fit.settings["mechanism"] == "leaky":
        raise InputError("A leaky efficacy is not a share of patients who are cured. Give an all-or-nothing fit.")
    if not isinstance(regimen, Regimen) and regimen not in [*known, *POOLED]:
        raise InputError(f"radical_cure: {regimen!r} is an unknown regimen. Use a share, or one of {', '.join(known)}.")
    course = regimen if isinstance(regimen, Regimen) else fitted_regimen(regimen, fit)
    poor = POOR_METABOLISER_FRACTION if fit is None else fit.settings["poor_metaboliser_fraction"]
    groups: list[tuple[Regimen, Any]] = [(course, eligibility(course))] if course.pathway != "none" else []
    if course.fallback is not None:
        groups.append((course.fallback, fallback_share(course, course.fallback, None, False)))
    cured: Any = 0.0
    words = []
    for given, share in groups:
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
