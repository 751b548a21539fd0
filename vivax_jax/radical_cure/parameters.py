"""The PvRM's parameters."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, get_args

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from vivax_jax._checks import (
    ByLabel,
    Converted,
    as_float,
    as_float_by_label,
    require_by_label,
    require_choice,
    require_non_negative,
    require_positive,
    require_probability,
)
from vivax_jax._contract import recheck
from vivax_jax._plausibility import warn_if_implausible
from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.errors import InputError
from vivax_jax.scenario.regimens import Regimen, require_mechanism

Mechanism = Literal["all_or_nothing", "leaky"]

CARRIAGE_DAYS = 383.0
POOR_METABOLISER_FRACTION = 0.05
CHLOROQUINE_DAYS = 28.0
# Per day. The fastest relapsing strains return about every three weeks, and nowhere is anyone infected weekly.
HIGHEST_RATES = {"relapse_rate": 0.25, "infection_rate": 0.15}


def _by_regimen(values: Any) -> ByLabel:
    if not isinstance(values, Mapping):
        raise InputError(f"efficacies must map regimens' names to numbers, like {{'pq': 0.9}}; got {values!r}.")
    return as_float_by_label(values)


class Parameters(eqx.Module):
    """The parameters of the P. vivax recurrence model (PvRM) of Ciavarella et al. 2025.

    Attributes:
        relapse_rate: The relapses per day of a patient who carries hypnozoites (f in the paper). Give one number, or a
            dictionary with one for each site.
        infection_rate: The new infections per person per day (λ in the paper). Give one number, or a dictionary with
            one for each site.
        efficacies: The efficacy against hypnozoites by regimen's name, from 0 to 1 (ε in the paper). A regimen that is
            left out has its own `efficacy`.
        carriage_days: The mean time for which a patient carries hypnozoites, in days (1/γ in the paper).
        poor_metaboliser_fraction: The share of people with low activity of the liver enzyme CYP2D6, in whom primaquine
            fails, from 0 to 1 (c in the paper).
        mechanism: How radical cure acts. With "all_or_nothing" the efficacy is the share of patients who lose all their
            hypnozoites. With "leaky" it is the share by which every patient's relapse rate falls.
    """

    relapse_rate: Converted[ByLabel] = eqx.field(converter=as_float_by_label)
    infection_rate: Converted[ByLabel] = eqx.field(converter=as_float_by_label)
    efficacies: Converted[dict[str, Float[Array, ""]]] = eqx.field(converter=_by_regimen, default_factory=dict)
    carriage_days: Converted[Float[Array, ""]] = eqx.field(converter=as_float, default=CARRIAGE_DAYS)
    poor_metaboliser_fraction: Converted[Float[Array, ""]] = eqx.field(
        converter=as_float, default=POOR_METABOLISER_FRACTION
    )
    mechanism: Mechanism = eqx.field(static=True, default="all_or_nothing")

    def __check_init__(self) -> None:
        require_by_label("relapse_rate", self.relapse_rate, require_non_negative)
        require_by_label("infection_rate", self.infection_rate, require_non_negative)
        require_by_label("efficacies", self.efficacies, require_probability)
        require_assumptions(self.carriage_days, self.poor_metaboliser_fraction, self.mechanism)
        for name, most in HIGHEST_RATES.items():
            warn_if_implausible(name, getattr(self, name), "per day", most=most)
        warn_of_carriage(self.carriage_days)


def warn_of_carriage(carriage_days: Any) -> None:
    warn_if_implausible("carriage_days", carriage_days, "days", least=20)


def warn_of_prophylaxis(name: str, days: Any) -> None:
    warn_if_implausible(name, days, "days", least=1, most=DAYS_PER_YEAR)


def warn_of_follow_up(name: str, days: Any) -> None:
    """Nothing recurs within a fortnight, so 12 or less is months or years."""
    warn_if_implausible(name, days, "days", least=13)


def require_assumptions(carriage_days: Any, poor_metaboliser_fraction: Any, mechanism: Any) -> None:
    require_positive("carriage_days", carriage_days)
    require_probability("poor_metaboliser_fraction", poor_metaboliser_fraction)
    require_choice("mechanism", mechanism, get_args(Mechanism))


def require_one_point(parameters: Parameters) -> None:
    """Refuse a batch of parameters, which broadcasting against days or patients would hide."""
    if not isinstance(parameters, Parameters):
        raise InputError(f"parameters must be a vx.radical_cure.Parameters; got a {type(parameters).__name__}.")
    if any(jnp.ndim(leaf) for leaf in jax.tree.leaves(parameters)):
        raise InputError("Each parameter must be one number, or one for each site by name; use jax.vmap for many.")
    recheck(parameters)


def by_site(parameters: Parameters, name: str, sites: Sequence[str]) -> Float[Array, " sites"]:
    rate = getattr(parameters, name)
    if not isinstance(rate, dict):
        return jnp.full(len(sites), rate)
    if absent := [site for site in sites if site not in rate]:
        raise InputError(f"{name} has no value for site {absent[0]!r}. Give one for each of {', '.join(sites)}.")
    return jnp.stack([rate[site] for site in sites])


def require_known_efficacies(parameters: Parameters, known: Sequence[str]) -> None:
    """A mistyped name would otherwise leave the regimen's published efficacy in use."""
    for name in parameters.efficacies:
        require_choice("Each name in efficacies", name, dict.fromkeys(known))


def efficacy_of(parameters: Parameters, course: Regimen) -> Float[Array, ""]:
    if course.pathway == "none":
        return jnp.zeros(())
    efficacy = parameters.efficacies.get(course.name, course.efficacy)
    if efficacy is None:
        raise InputError(
            f"Regimen {course.name!r} has no efficacy. Add --efficacy {course.name}=X "
            f"(efficacies={{{course.name!r}: ...}})."
        )
    if course.name not in parameters.efficacies:
        require_mechanism(course, parameters.mechanism, "Give the Parameters mechanism={!r}.")
    return efficacy
