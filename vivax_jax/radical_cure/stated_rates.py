"""Rates of the PvRM that the user fixes, or gives a prior."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jaxtyping import Array
from numpyro.distributions import Distribution

from vivax_jax._checks import require_choice, require_non_negative
from vivax_jax._plausibility import warn_if_implausible
from vivax_jax.errors import InputError
from vivax_jax.inference.priors import Priors, prior_draws, replace_priors, signature
from vivax_jax.radical_cure.parameters import HIGHEST_RATES

Rate: TypeAlias = float | Distribution | Mapping[str, float | Distribution] | None
Stated: TypeAlias = Mapping[tuple[str, str], float | Distribution]  # by the rate's name and the site

RATES = ("relapse_rate", "infection_rate")
CARRIAGE = "carriage_days"


def checked_prior(name: str, prior: Distribution) -> Distribution:
    return replace_priors({name: dist.LogNormal()}, {name: prior})[name]


def typical(value: float | Distribution) -> float:
    """A fixed value itself, or a prior's median, roughly."""
    return float(np.median(prior_draws(value))) if isinstance(value, Distribution) else value


def by_site(chosen: Mapping[str, Rate], sites: Sequence[str]) -> Stated:
    stated: dict[tuple[str, str], float | Distribution] = {}
    for name, rate in chosen.items():
        own = rate if isinstance(rate, Mapping) else {} if rate is None else dict.fromkeys(sites, rate)
        for site, value in own.items():
            require_choice(f"Each site in {name}", site, sites)
            if isinstance(value, Distribution):
                stated[name, site] = checked_prior(name, value)
            elif isinstance(value, int | float | np.number | Array) and not np.ndim(value):
                require_non_negative(name, value)
                stated[name, site] = float(value)
            else:
                raise InputError(f"{name} must be a number per day or a NumPyro distribution; got {value!r}.")
    return stated


def warn_of_units(stated: Stated) -> None:
    for name, value in {(name, typical(value)) for (name, _), value in stated.items()}:
        warn_if_implausible(name, value, "per day", most=HIGHEST_RATES[name])


def row_name(name: str, site: str) -> str:
    return f"{name}_per_year[{site}]"


def identity(stated: Mapping[Any, float | Distribution]) -> list:
    """What tells these values and priors from any others."""
    return [[key, signature(each) if isinstance(each, Distribution) else each] for key, each in stated.items()]


class RatePlan(NamedTuple):
    """Where each site's rate comes from.

    A rate's `order` indexes its uniform vector, then those with a prior of their own, and then its `fixed` values.
    """

    priors: Priors
    fixed: dict[str, Any]
    order: dict[str, Any]


def plan_rates(stated: Stated, sites: Sequence[str], max_rate: float, carriage: Distribution | None) -> RatePlan:
    priors, fixed, order = Priors(), {}, {}
    for name in RATES:
        free = [site for site in sites if (name, site) not in stated]
        informed = [site for site in sites if isinstance(stated.get((name, site)), Distribution)]
        known = [site for site in sites if site not in free + informed]
        if free:
            priors[name] = dist.Uniform(0.0, np.full(len(free), max_rate))
        priors |= {f"{name}_{sites.index(site)}": stated[name, site] for site in informed}
        fixed[name] = np.array([stated[name, site] for site in known], float)
        order[name] = np.array([(free + informed + known).index(site) for site in sites])
    if carriage is not None:
        priors[CARRIAGE] = carriage
    return RatePlan(priors, fixed, order)


def every_rate(plan: RatePlan, sampled: Mapping[str, Any], xp: Any = jnp) -> dict[str, Any]:
    """The `sampled` values with a whole vector for each rate. They may have leading axes, such as chain and draw."""
    leading = sampled["efficacy"].shape[:-1]
    values = {name: sampled[name] for name in ("efficacy", CARRIAGE) if name in sampled}
    for name in RATES:
        parts = [sampled[site].reshape(*leading, -1) for site in plan.priors if site.startswith(name)]
        parts.append(xp.broadcast_to(plan.fixed[name], (*leading, len(plan.fixed[name]))))
        values[name] = xp.concatenate(parts, axis=-1)[..., plan.order[name]]
    return values
