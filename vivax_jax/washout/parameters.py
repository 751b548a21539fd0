"""The parameters of the washout models."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.special import ndtri

from vivax_jax._checks import (
    ByLabel,
    Converted,
    as_float_by_label,
    is_traced,
    require_by_label,
    require_count,
    require_finite,
    require_non_negative,
    require_positive,
)
from vivax_jax._contract import recheck
from vivax_jax._plausibility import warn_if_implausible
from vivax_jax.errors import InputError

# Per day. The relapse rate is the one on the day of treatment, which may have decayed a long way by washout.
HIGHEST_RATES = {"infection_rate": 0.15, "relapse_rate": 2.0, "relapse_decay": 1.0}


class Parameters(eqx.Module):
    """The parameters of a washout model (Stadler et al. 2022, S3 Methods).

    After treatment, a patient is protected until the drug washes out, at a log-normally distributed time. From then on,
    recurrences arrive at the rate n + I exp(s z) exp(−d t). Here t is the days since treatment, and z is the patient's
    lifelong risk score, which is standard normal. Radical cure sets I to 0. Model 1 has s = d = 0, model 2 estimates d,
    model 3 estimates s, and model 4 estimates both.

    Each attribute is one number or a dictionary of numbers, by drug for the washout and by site for the rest. For
    `log_likelihood`, any of those numbers may be an array with a value for each patient.

    Attributes:
        washout_log_mean: The mean μ of the natural logarithm of the washout time in days. A value of 3 gives a median
            of 20 days.
        washout_log_sd: The standard deviation σ of that logarithm.
        infection_rate: The rate n of new infections, per patient per day.
        relapse_rate: The rate I of relapses per day, at t = 0, in a patient of median risk.
        relapse_log_sd: The standard deviation s, between patients, of the natural logarithm of the relapse rate.
        relapse_decay: The rate d, per day, at which the relapse rate decays. The relapse rate halves every ln 2 / d
            days.
    """

    washout_log_mean: Converted[ByLabel] = eqx.field(converter=as_float_by_label)
    washout_log_sd: Converted[ByLabel] = eqx.field(converter=as_float_by_label)
    infection_rate: Converted[ByLabel] = eqx.field(converter=as_float_by_label)
    relapse_rate: Converted[ByLabel] = eqx.field(converter=as_float_by_label)
    relapse_log_sd: Converted[ByLabel] = eqx.field(converter=as_float_by_label, default=0.0)
    relapse_decay: Converted[ByLabel] = eqx.field(converter=as_float_by_label, default=0.0)

    def __check_init__(self) -> None:
        checks = {"washout_log_mean": require_finite, "washout_log_sd": require_positive}
        for name in Rates._fields:
            require_by_label(name, getattr(self, name), checks.get(name, require_non_negative))
        for name, most in HIGHEST_RATES.items():
            warn_if_implausible(name, getattr(self, name), "per day", most=most)
        require_by_label("washout_log_mean", self.washout_log_mean, _warn_if_not_a_logarithm)


def _warn_if_not_a_logarithm(name: str, log_mean: Any) -> None:
    """Only a long washout is doubted: a published fit has a very wide one, with a median of seconds."""
    if not is_traced(log_mean):
        days = np.exp(np.clip(np.asarray(log_mean), 0, 700))
        warn_if_implausible(f"{name} is a logarithm, so the median washout", days, "days", least=1, most=400)


class Arm(NamedTuple):
    """Intervals that share a curve."""

    site: str
    drug: str
    radical_cure: bool


class Rates(NamedTuple):
    """The parameters as kernels take them: a value for each arm, or for each cell of the time grid."""

    washout_log_mean: Array
    washout_log_sd: Array
    infection_rate: Array
    relapse_rate: Array
    relapse_log_sd: Array
    relapse_decay: Array


def varies_by(name: str) -> str:
    return "drug" if name.startswith("washout") else "site"


def arm_rates(parameters: Parameters, arms: Sequence[Arm], patients: int | None = None) -> Rates:
    """Look up each arm's values. An arm with radical cure needs no relapse parameters.

    If so many `patients` may have values of their own, and any do, they are on a second axis.
    """
    if not isinstance(parameters, Parameters):
        raise InputError(
            f"parameters must be a vx.washout.Parameters; got a {type(parameters).__name__}. "
            "vx.washout.fitted_parameters takes them from a fit."
        )
    shapes = {jnp.shape(leaf) for leaf in jax.tree.leaves(parameters)} - {()}
    if shapes - {(patients,)}:
        own = "" if patients is None else f" A number may also be an array for the {patients:,} patients."
        raise InputError(
            f"Each parameter must be one number, or a dictionary of them by drug or site; use jax.vmap.{own}"
        )
    recheck(parameters)

    def look_up(name: str, arm: Arm) -> Any:
        value, label = getattr(parameters, name), getattr(arm, varies_by(name))
        if arm.radical_cure and name.startswith("relapse"):
            return 0.0
        if isinstance(value, dict) and label not in value:
            raise InputError(f"{name} has no value for {varies_by(name)} {label!r}, only for {list(value)}. Add one.")
        return value[label] if isinstance(value, dict) else value

    def by_arm(name: str) -> Array:
        values = [look_up(name, arm) for arm in arms]
        return jnp.array([jnp.broadcast_to(each, patients or ()) for each in values] if shapes else values, float)

    return Rates(*map(by_arm, Rates._fields))


def risk_scores(risk_groups: int) -> Float[np.ndarray, " groups"]:
    """z at the median of each of these equally large groups."""
    require_count("risk_groups", risk_groups, most=10_000)
    return ndtri((np.arange(risk_groups) + 0.5) / risk_groups)
