"""The PvRM as a NumPyro distribution, with parameters for each patient."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpyro.distributions import Distribution, constraints

from vivax_jax._checks import Range, as_float, require_non_negative, require_probability
from vivax_jax._contract import Verdict
from vivax_jax._plausibility import warn_if_implausible
from vivax_jax.errors import InputError
from vivax_jax.radical_cure import survival
from vivax_jax.radical_cure.parameters import (
    CARRIAGE_DAYS,
    CHLOROQUINE_DAYS,
    HIGHEST_RATES,
    Mechanism,
    require_assumptions,
    warn_of_carriage,
    warn_of_prophylaxis,
)

_RATES = ("relapse_rate", "infection_rate")
_FIELDS = (*_RATES, "efficacy", "prophylaxis_days", "follow_up_days", "carriage_days", "poor_metaboliser_fraction")
_require_days = Range(lambda x: x >= 0, "zero or more")
_require_event = Range(lambda x: (x == 0) | (x == 1), "1 for a recurrence or 0 for censoring")


class FirstRecurrence(Distribution):
    """The time to a patient's first recurrence in the PvRM (Ciavarella et al. 2025), as a NumPyro distribution.

    A value is a pair of the `time`, in days since treatment, and the `event`, which is 1 for a recurrence and 0 if
    follow-up ended without one. The pair is on the last axis. A recurrence is seen at the end of its day, so with Q(t)
    the chance of none by day t, its likelihood is Q(t − 1) − Q(t), and that of a censored time is Q(t).

    Each number may be an array with an entry for each patient. An invalid traced one gives NaN. A recurrence during
    prophylaxis is impossible, so leave those patients out, as the column `kept` of `Trials.table` does.

    Attributes:
        relapse_rate: The relapses per day of a patient who carries hypnozoites.
        infection_rate: The new infections per day.
        efficacy: The efficacy against hypnozoites, from 0 for no radical cure to 1.
        prophylaxis_days: The days for which no recurrence is possible.
        follow_up_days: The last day on which a sampled recurrence can be seen. The likelihood does not use it.
        carriage_days: The mean time for which a patient carries hypnozoites, in days.
        poor_metaboliser_fraction: The chance that the drug fails for low activity of the liver enzyme CYP2D6. It is 0
            by default, whereas `fit` has 0.05 for primaquine.
        mechanism: With "all_or_nothing" the efficacy is the chance of losing all hypnozoites. With "leaky" it is the
            share by which the relapse rate falls.

    Examples:
        >>> import vivax_jax as vx
        >>> patients = vx.radical_cure.FirstRecurrence(1 / 41, 1 / 365, efficacy=[0, 0.9], prophylaxis_days=28)
        >>> patients.log_prob([[45, 1], [180, 0]]).round(1).tolist()
        [-4.2, -0.5]
    """

    arg_constraints: ClassVar[dict[str, Any]] = dict.fromkeys(_FIELDS, constraints.dependent)
    pytree_aux_fields = ("mechanism",)

    def __init__(
        self,
        relapse_rate: Any,
        infection_rate: Any,
        efficacy: Any = 0.0,
        prophylaxis_days: Any = CHLOROQUINE_DAYS,
        *,
        follow_up_days: Any = np.inf,
        carriage_days: Any = CARRIAGE_DAYS,
        poor_metaboliser_fraction: Any = 0.0,
        mechanism: Mechanism = "all_or_nothing",
    ) -> None:
        self.relapse_rate, self.infection_rate = as_float(relapse_rate), as_float(infection_rate)
        self.efficacy, self.prophylaxis_days = as_float(efficacy), as_float(prophylaxis_days)
        self.follow_up_days, self.carriage_days = as_float(follow_up_days), as_float(carriage_days)
        self.poor_metaboliser_fraction, self.mechanism = as_float(poor_metaboliser_fraction), mechanism
        shapes = {name: getattr(self, name).shape for name in _FIELDS}
        try:
            shape = np.broadcast_shapes(*shapes.values())
        except ValueError:
            found = ", ".join(f"{name} has {each}" for name, each in shapes.items() if each)
            raise InputError(f"Give each parameter as one number, or one for each patient; {found}.") from None
        self._verdict()
        for name in _RATES:
            warn_if_implausible(name, getattr(self, name), "per day", most=HIGHEST_RATES[name])
        warn_of_prophylaxis("prophylaxis_days", self.prophylaxis_days)
        warn_of_carriage(self.carriage_days)
        super().__init__(shape, (2,), validate_args=False)

    @property
    def support(self) -> constraints.Constraint:
        """The values are pairs, and NumPyro is to treat them as discrete."""
        return constraints.dependent(is_discrete=True, event_dim=1)

    def _verdict(self) -> Verdict:
        with Verdict() as verdict:
            for name in (*_RATES, "prophylaxis_days"):
                require_non_negative(name, getattr(self, name))
            require_probability("efficacy", self.efficacy)
            _require_days("follow_up_days", self.follow_up_days)
            require_assumptions(self.carriage_days, self.poor_metaboliser_fraction, self.mechanism)
        return verdict

    def _curve(self) -> survival.Curve:
        assumed = survival.Assumptions(self.carriage_days, self.poor_metaboliser_fraction, self.mechanism == "leaky")
        effect = survival.effect(self.efficacy, True, assumed)
        return survival.curve(self.relapse_rate, self.infection_rate, effect, self.prophylaxis_days, assumed)

    def log_prob(self, value: Any) -> Float[Array, "..."]:
        """Compute the log-likelihood of each patient.

        Args:
            value: An array whose last axis has the time and the event.

        Returns:
            A value for each patient, which is −inf for a recurrence during prophylaxis.
        """
        pairs = value if isinstance(value, tuple) else jnp.unstack(jnp.atleast_1d(as_float(value)), axis=-1)
        if len(pairs) != 2:
            raise InputError("Give each patient's time and event, as numpy.column_stack([times, events]).")
        time, event = map(as_float, pairs)
        if any(
            1 not in sizes and sizes[0] != sizes[1]
            for sizes in zip(time.shape[::-1], self.batch_shape[::-1], strict=False)
        ):
            raise InputError(f"There are times of shape {time.shape}, and parameters of shape {self.batch_shape}.")
        with self._verdict() as verdict:
            _require_days("time", time)
            _require_event("event", event)
        return verdict.on(_log_prob(self._curve(), time, event > 0))

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Float[Array, "... 2"]:
        """Draw each patient's time and event.

        Args:
            key: A random key of JAX.
            sample_shape: The shape of any further, leading axes.

        Returns:
            An array whose last axis has the time, in whole days, and the event. Without an end to follow-up, a patient
            who never has a recurrence is censored at an infinite time.
        """
        curve, last = self._curve(), jnp.floor(self.follow_up_days)
        chance, *waits = jax.random.uniform(key, (3, *sample_shape, *self.batch_shape))
        relapse = jnp.where(chance < curve.relapsing, -jnp.log(waits[0]) / curve.exit_rate, jnp.inf)
        time = jnp.ceil(curve.prophylaxis_days + jnp.minimum(relapse, -jnp.log(waits[1]) / curve.infection_rate))
        return self._verdict().on(jnp.stack([jnp.minimum(time, last), (time <= last) & (time < jnp.inf)], axis=-1))


@jax.jit
def _log_prob(curve: survival.Curve, time: Array, recurred: Array) -> Array:
    never, possible = time == jnp.inf, time > curve.prophylaxis_days
    day = jnp.where(never, 1e100, time)
    recurrence = survival.log_recurrence(curve, day - 1, day, recurred & possible)
    return jnp.where(recurred, jnp.where(possible, recurrence, -jnp.inf), survival.log_free(curve, day))
