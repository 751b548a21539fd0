"""The reproduction number R_c: the infections from bites that one such infection leads to, with all its relapses.

It is for a time when hardly anyone is infected, so each person has one brood at most, but has today's immunity, care
and mosquitoes. Drug campaigns do not count.

The carrier is taken not to die, age or gain immunity while the brood lasts. With the default biology and no radical
cure, that makes R_c too high by 9% where a fifth of episodes are treated, by 6% where three fifths are, and not at all
where nine tenths are. Radical cure or shorter-lived broods make the error smaller.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from vivax_jax.community import biology
from vivax_jax.community.biology import CLINICAL, LM, PCR, TREATED, Behaviour
from vivax_jax.community.mean_field.care import Patients
from vivax_jax.community.mean_field.dynamics import Constants
from vivax_jax.community.mean_field.immunity import immunity_of
from vivax_jax.community.mean_field.people import People, over_broods
from vivax_jax.community.mean_field.step import Conditions


class Hosts(NamedTuple):
    """By column."""

    immunity: Float[Array, "*steps kinds columns"]
    immunity_squared: Float[Array, "*steps kinds columns"]
    weights: Float[Array, "*steps columns"]  # those who are bitten most are both infected most and infect most

    @classmethod
    def of(cls, people: People, now: Conditions) -> "Hosts":
        return cls(over_broods(people.immunity), over_broods(people.immunity_squared), now.shares * now.biting**2)


def _infectious_days(hosts: Hosts, now: Patients, constants: Constants) -> Float[Array, "steps columns"]:
    """The sum over days of the chance of infecting a mosquito, after one infection from a bite."""
    numbers, chance = constants.numbers, biology.infectivities(constants.numbers)
    moments = (each.swapaxes(0, 1) for each in hosts[:2])
    immune = immunity_of(constants.hills, jnp.ones_like(hosts.weights), next(moments), next(moments), now.treated)
    one_a_day = 1 / (1 + 1 / numbers.relapse_interval / 2)
    relapse, clearance = one_a_day / numbers.relapse_interval, constants.living / numbers.brood_lifetime
    from_pcr, from_lm = one_a_day / (immune.pcr_duration + 0.5), one_a_day * constants.leaving["lm_infection"]
    from_untreated, from_protected = one_a_day * constants.leaving["clinical"], one_a_day * now.protection_rate
    # What is still to come in each state without a brood
    pcr_alone = chance[PCR] / from_pcr
    lm_alone = chance[LM] / from_lm + pcr_alone
    untreated_alone = chance[CLINICAL] / from_untreated + lm_alone

    def to_come(after_relapse: Array, episode: Array) -> tuple[Array, Array, Array]:
        """With a brood, given these two: after a relapse, at the start of an episode, and after a bite."""
        susceptible = relapse * after_relapse / (relapse + clearance)
        pcr = (chance[PCR] + from_pcr * susceptible + clearance * pcr_alone + relapse * after_relapse) / (
            from_pcr + clearance + relapse
        )
        worsening = relapse * numbers.relapse_clinical_factor * immune.clinical_probability
        lm = (chance[LM] + from_lm * pcr + clearance * lm_alone + worsening * episode) / (
            from_lm + clearance + worsening
        )
        untreated = (chance[CLINICAL] + from_untreated * lm + clearance * untreated_alone) / (
            from_untreated + clearance
        )
        cleared = now.cured + now.protected

        def infection(lm_factor: Array | int, clinical_factor: Array | int) -> Array:
            seen, ill = lm_factor * immune.lm_probability, lm_factor * clinical_factor * immune.both_probability
            return (1 - seen) * pcr + (seen - ill) * lm + ill * episode

        return (
            infection(numbers.relapse_lm_factor, numbers.relapse_clinical_factor),
            (1 - now.treated) * untreated
            + cleared * chance[TREATED] / constants.leaving["treatment"]
            + now.protected * from_protected / (from_protected + clearance) * susceptible
            + now.cured_but_infected * lm_alone
            + (now.treated - cleared - now.cured_but_infected) * lm,
            infection(1, 1),
        )

    # The first two results must be the arguments, on which they depend linearly.
    constant, (a, c, _), (b, d, _) = (to_come(*map(jnp.asarray, each)) for each in ((0.0, 0.0), (1.0, 0.0), (0.0, 1.0)))
    first, second, _ = constant
    a, b, c, d = 1 + first - a, first - b, second - c, 1 + second - d
    return to_come((d * first - b * second) / (a * d - b * c), (a * second - c * first) / (a * d - b * c))[2]


def reproduction_number(
    hosts: Hosts, now: Patients, adults: Array, behaviour: Behaviour, constants: Constants
) -> Float[Array, " steps"]:
    """`adults` are the adult female mosquitoes per person."""
    survival = jnp.exp(-behaviour.death_rate * constants.layout.sporogony_duration)
    capacity = adults * behaviour.biting_rate**2 * survival / behaviour.death_rate
    days = (hosts.weights * _infectious_days(hosts, now, constants)).sum(axis=1)
    return constants.numbers.infection_probability_per_bite * capacity * days
