"""What is known of each person. Records are rows of 32-bit words, and are brought up to date only when read."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Int32

from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.community import biology
from vivax_jax.community.biology import SUSCEPTIBLE
from vivax_jax.community.courses import NEVER
from vivax_jax.community.individual.constants import Constants
from vivax_jax.community.individual.selection import computed_once, take


class Traits(NamedTuple):
    """What malaria does not change."""

    born: Any
    dies: Any
    conceives: Any  # the first day of the present or the next pregnancy
    band: Any  # of age
    female: Any
    poor_metaboliser: Any
    g6pd: Any  # true activity: deficient, intermediate or normal
    exposure: Any  # ζ


class Health(NamedTuple):
    """As it stood at the end of the day `updated`."""

    updated: Any
    state: Any
    prophylaxis: Any  # which of the run's `prophylaxis_rates` the last treatment gave
    broods: Any
    days_uninfected: Any  # spent susceptible since the last blood-stage infection, which serology detects
    gains: Any  # bit j is set if a brood was gained j days before
    losses: Any
    bitten_from: Any  # the first day on which a bite can reach the blood
    parasite_boosted: Any
    clinical_boosted: Any
    parasite_immunity: Any
    clinical_immunity: Any
    maternal_parasite_immunity: Any  # at birth
    maternal_clinical_immunity: Any
    # These are kept only if a run needs `clocks`.
    washout: Any = None  # the day on which a named drug's protection ends
    waiting: Any = None  # twice the day on which a delayed treatment begins, plus 1 if it will clear the blood
    sleeping: Any = None  # a bit for each brood of long latency

    @property
    def all_broods(self) -> Any:
        return self.broods if self.sleeping is None else self.broods + lax.population_count(self.sleeping)


Record = TypeVar("Record", Traits, Health)
# The bits of each field that shares a record's last word
_SMALL = dict.fromkeys(("band", "female", "poor_metaboliser", "g6pd"), 8)
_SMALL |= {"state": 3, "prophylaxis": 6, "broods": 5, "days_uninfected": 17}
NEVER_INFECTED = 2 ** _SMALL["days_uninfected"] - 1


def _type(field: str) -> Any:
    return jnp.float32 if field.endswith(("exposure", "immunity")) else jnp.int32


def stacked(parts: Sequence[Array]) -> Array:
    """`jnp.stack` as one loop, where XLA would compile and run one for each part."""
    return pick(jnp.arange(len(parts), dtype=jnp.int32)[:, None], *parts)


def _lowest_bits(kind: Any) -> dict[str, int]:
    names = [name for name in kind._fields if name in _SMALL]
    return {name: sum(_SMALL[each] for each in names[:at]) for at, name in enumerate(names)}


def as_rows(record: Traits | Health) -> Int32[Array, "people words"]:
    fields = {name: jnp.asarray(value, _type(name)) for name, value in record._asdict().items() if value is not None}
    small = sum(fields.pop(name) << bit for name, bit in _lowest_bits(type(record)).items())
    words = [lax.bitcast_convert_type(field, jnp.int32) for field in fields.values()]
    columns = jnp.stack(jnp.broadcast_arrays(*words, small))
    return computed_once(columns, columns[0, 0] > -NEVER).T  # each record's first field is a day


def from_columns(kind: type[Record], columns: Int32[Array, "words *people"]) -> Record:
    large = [name for name in kind._fields if name not in _SMALL][: len(columns) - 1]
    small = {name: (columns[-1] >> bit) & (2 ** _SMALL[name] - 1) for name, bit in _lowest_bits(kind).items()}
    fields = {name: lax.bitcast_convert_type(columns[at], _type(name)) for at, name in enumerate(large)}
    return kind(**fields, **small)


def read(kind: type[Record], table: Array, people: Array) -> Record:
    return from_columns(kind, take(table, people).T)


def read_many(kind: type[Record], table: Array, people: Array) -> Record:
    """Slower to compile than `read`, but it lays each field out whole, so that what follows vectorises."""
    rows = computed_once(take(table, people), people[0] >= 0)
    return from_columns(kind, computed_once(rows.T.ravel(), people[0] >= 0).reshape(-1, len(people)))


def write(table: Array, people: Array, real: Array, values: Array) -> Array:
    return table.at[jnp.where(real, people, len(table))].set(values, mode="drop", wrap_negative_indices=False)


def as_integer(value: Array) -> Int32[Array, "..."]:
    return jnp.minimum(value, NEVER).astype(jnp.int32)


def as_float32(days: Array) -> Array:
    return days.astype(jnp.float32)


def pick(index: Array, *options: Any) -> Array:
    """`options[index]`, as selections, which vectorise where a gather would not."""
    chosen = options[0]
    for at, option in enumerate(options[1:], 1):
        chosen = jnp.where(index == at, option, chosen)
    return chosen


def updated_to(health: Health, day: Array, values: Constants) -> Health:
    """Immunity wanes, and changes of broods older than the latency are forgotten."""
    days = jnp.maximum(day - health.updated, 0)  # an empty row was last updated on day 0
    window = (np.int32(1) << as_integer(values["liver_latency"])) - 1
    return health._replace(
        updated=day,
        days_uninfected=jnp.minimum(health.days_uninfected + days * (health.state == SUSCEPTIBLE), NEVER_INFECTED),
        gains=(health.gains << days) & (2 * window + 1),
        losses=(health.losses << days) & window,
        parasite_immunity=health.parasite_immunity
        * jnp.exp(-as_float32(days) * values.reciprocal("parasite_immunity_duration")),
        clinical_immunity=health.clinical_immunity
        * jnp.exp(-as_float32(days) * values.reciprocal("clinical_immunity_duration")),
    )


def biting_reduction(age: Array, values: Constants) -> Array:
    return biology.biting_reduction(values, as_float32(jnp.maximum(age, 0)))


def maternal_share(age: Array, values: Constants) -> Array:
    return jnp.where(age < DAYS_PER_YEAR, biology.maternal_share(values, as_float32(age)), 0)


def is_pregnant(traits: Traits, day: Array, values: Constants) -> Array:
    return (traits.conceives <= day) & (day - traits.conceives <= as_integer(values["pregnancy_duration"]))


def infectivity(state: Array, values: Constants) -> Array:
    found = jnp.zeros((), jnp.float32)
    for infected, chance in biology.infectivities(values).items():
        found = jnp.where(state == infected, chance, found)
    return found
