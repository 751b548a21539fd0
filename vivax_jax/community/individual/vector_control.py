"""What nets and sprayed houses do to a mosquito that tries to feed, and so to all mosquitoes (White et al. 2018)."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from vivax_jax.community import biology
from vivax_jax.community.biology import Behaviour
from vivax_jax.community.individual.constants import Constants
from vivax_jax.community.individual.mosquitoes import Breeding, larval_response, usual_behaviour
from vivax_jax.community.individual.people import (
    NEVER,
    Health,
    Traits,
    as_float32,
    as_integer,
    biting_reduction,
    infectivity,
    write,
)
from vivax_jax.community.setting import LONGEST_LATENCY


class Tool(NamedTuple):
    """Each person's net, or the spray in their house. A copy each is quicker to read than a look-up of its round."""

    day: Any  # of its delivery
    until: Any  # its last day
    lasting_repellency: Any
    waning_repellency: Any
    killing: Any
    waning_rate: Any

    def effects(self, day: Array) -> tuple[Array, Array]:
        """The chances that it turns a mosquito away, and that it kills one."""
        potency, in_use = jnp.exp(as_float32(self.day - day) * self.waning_rate), day <= self.until
        repels = self.lasting_repellency + self.waning_repellency * potency
        return jnp.where(in_use, repels, 0), jnp.where(in_use, self.killing * potency, 0)


class Tools(NamedTuple):
    """Who has a net or a sprayed house, and what those have done so far."""

    net: Tool
    spray: Tool
    begun: Any  # whether anyone has ever had one
    past_feeding: Any  # `feeding`, in a ring by day as long as the latency
    larval_response: Any  # early larvae, late larvae, pupae and adults, as multiples of those without control


class Hosts(NamedTuple):
    """What vector control reads of everyone daily. One product with `groups` gives all the sums of a quantity."""

    born: Any
    groups: Any  # a row that marks each age band's members, and last everyone's infectivity

    @classmethod
    def of(cls, traits: Traits, health: Health, bands: int, values: Constants) -> "Hosts":
        members = as_float32(traits.band == jnp.arange(bands, dtype=jnp.int32)[:, None])
        return cls(traits.born, jnp.vstack([members, infectivity(health.state, values)]))

    def with_people(self, people: Array, real: Array, traits: Traits, health: Health, values: Constants) -> "Hosts":
        new, columns = Hosts.of(traits, health, len(self.groups) - 1, values), jnp.where(real, people, len(self.born))
        return Hosts(write(self.born, people, real, new.born), self.groups.at[:, columns].set(new.groups, mode="drop"))

    def with_states(self, people: Array, real: Array, state: Array, values: Constants) -> "Hosts":
        columns = jnp.where(real, people, len(self.born))
        return self._replace(groups=self.groups.at[-1, columns].set(infectivity(state, values), mode="drop"))


class Control(NamedTuple):
    """One day's bites and mosquitoes. A weight is a person's biting weight ψ times their chance w of being fed on."""

    behaviour: Behaviour
    weights: Any  # by age band
    infectious_weight: Any  # the sum of weight times infectivity
    emergence: Any
    larval_response: Any
    net_users: Any  # by age band


def no_tools(rows: int) -> Tools:
    none = Tool(*np.full((2, rows), -NEVER, np.int32), *np.zeros((len(Tool._fields) - 2, rows), np.float32))
    feeding = np.ones((LONGEST_LATENCY, rows), np.float32)
    return Tools(net=none, spray=none, begun=np.False_, past_feeding=feeding, larval_response=np.ones(4))


def no_control(weights: Array, infectious_weight: Array, emergence: Array, values: Constants) -> Control:
    return Control(
        usual_behaviour(values),
        weights,
        infectious_weight,
        emergence,
        larval_response=jnp.ones(4),
        net_users=jnp.zeros_like(weights),
    )


def one_day(
    usual: Control,
    tools: Tools,
    hosts: Hosts,
    exposure: Array,
    breeding: Breeding,
    day: Array,
    values: Constants,
    precise: Constants,
) -> tuple[Control, Tools]:
    """Until anyone has had a tool, the day is the `usual` one to the last digit, and costs nothing more."""

    def with_tools() -> tuple[Control, Array]:
        feeding, repelled = biology.feeding_attempts(values, net=tools.net.effects(day), spray=tools.spray.effects(day))
        weight = exposure * (1 - biting_reduction(day - hosts.born, values))
        fed, turned_away, users = (
            jnp.dot(hosts.groups, each, precision="highest").astype(float)
            for each in (weight * feeding, weight * repelled, as_float32(day <= tools.net.until))
        )
        total = jnp.maximum(usual.weights.sum(), 1e-12)
        behaviour = biology.behaviour_under_control(
            precise,
            feeding=jnp.minimum(fed[:-1].sum() / total, 1),
            repelled=turned_away[:-1].sum() / total,
            repelled_survive=precise["repelled_mosquitoes_survive"],
        )
        response, emerging = larval_response(tools.larval_response, breeding, behaviour, precise)
        return Control(
            behaviour=behaviour,
            weights=fed[:-1],
            infectious_weight=fed[-1],
            emergence=emerging * usual.emergence,
            larval_response=response,
            net_users=users[:-1],
        ), feeding

    control, feeding = lax.cond(tools.begun, with_tools, lambda: (usual, jnp.ones_like(exposure)))
    ring = lax.dynamic_update_index_in_dim(tools.past_feeding, feeding, day % as_integer(values["liver_latency"]), 0)
    return control, tools._replace(past_feeding=ring, larval_response=control.larval_response)
