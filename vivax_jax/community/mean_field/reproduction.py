"""The reproduction number R_c: the infections from bites that one such infection leads to, with all its relapses.

It is for a time when hardly anyone is infected, so each person has one brood at most, but has today's immunity, care
and mosquitoes. Drug campaigns and reactive detection do not count.
Where a few cases just sustain themselves, it is 1 to about 1%.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from vivax_jax.community import biology
from vivax_jax.community.biology import CLINICAL, LM, PCR, TREATED, Behaviour
from vivax_jax.community.mean_field.care import Patients
from vivax_jax.community.mean_field.dynamics import Constants
from vivax_jax.community.mean_field.immunity import Immunity, immunity_of
from vivax_jax.community.mean_field.people import People, over_broods
from vivax_jax.community.mean_field.step import Conditions


class Hosts(NamedTuple):
    """By column. The first three are of everyone, and of carriers, whose own relapses make them more immune."""

    people: Float[Array, "*steps 2 columns"]
    immunity: Float[Array, "*steps kinds 2 columns"]
    immunity_squared: Float[Array, "*steps kinds 2 columns"]
    weights: Float[Array, "*steps columns"]  # those who are bitten most are both infected most and infect most
    loss_rate: Float[Array, " *steps"]  # of a carrier's weight: by death, less the gain of a child who grows

    @classmethod
    def of(cls, people: People, now: Conditions, constants: Constants) -> "Hosts":
        def both(values: Array) -> Array:
            return jnp.stack([over_broods(values), over_broods(values[..., 1:, :])], axis=-2)

        weights, infants = now.shares * now.biting**2, slice(constants.layout.columns // len(constants.layout.ages))
        at_birth = weights[infants].sum() / now.shares[infants].sum() / weights.sum()
        loss_rate = (1 + at_birth) / (2 * constants.numbers.mean_lifespan)
        return cls(both(people.everyone), both(people.immunity), both(people.immunity_squared), weights, loss_rate)


def _infectious_days(hosts: Hosts, now: Patients, constants: Constants) -> Float[Array, "steps columns"]:
    """The sum over days of the chance of infecting a mosquito, after one infection from a bite."""
    numbers, chance = constants.numbers, biology.infectivities(constants.numbers)
    moments = hosts.people[:, None], hosts.immunity, hosts.immunity_squared
    anyone, immune = (
        immunity_of(constants.hills, people[0], totals, squares, now.treated)
        for people, totals, squares in zip(*(each.transpose(2, 1, 0, 3) for each in moments), strict=True)
    )
    one_a_day = 1 / (1 + 1 / numbers.relapse_interval / 2)
    relapse, clearance = one_a_day / numbers.relapse_interval, constants.living / numbers.brood_lifetime
    ending = clearance + hosts.loss_rate[:, None]
    from_pcr, from_lm = one_a_day / (immune.pcr_duration + 0.5), one_a_day * constants.leaving["lm_infection"]
    from_untreated, from_protected = one_a_day * constants.leaving["clinical"], one_a_day * now.protection_rate
    # What is still to come in each state without a brood
    pcr_alone = chance[PCR] / from_pcr
    lm_alone = chance[LM] / from_lm + pcr_alone
    untreated_alone = chance[CLINICAL] / from_untreated + lm_alone

    cleared = now.cured + now.protected
    in_care = cleared * chance[TREATED] / constants.leaving["treatment"] + now.waiting * chance[CLINICAL]

    def by_severity(who: Immunity, outcomes: tuple[Array, Array, Array], lm_factor: Any, clinical_factor: Any) -> Array:
        seen, ill = lm_factor * who.lm_probability, lm_factor * clinical_factor * who.both_probability
        return (1 - seen) * outcomes[0] + (seen - ill) * outcomes[1] + ill * outcomes[2]

    def to_come(after_relapse: Array, episode: Array) -> tuple[Array, Array, Array]:
        """With a brood, given these two: after a relapse, at the start of an episode, and after a bite."""
        susceptible = relapse * after_relapse / (relapse + ending)
        pcr = (chance[PCR] + from_pcr * susceptible + clearance * pcr_alone + relapse * after_relapse) / (
            from_pcr + ending + relapse
        )
        worsening = relapse * numbers.relapse_clinical_factor * immune.clinical_probability
        lm = (chance[LM] + from_lm * pcr + clearance * lm_alone + worsening * episode) / (from_lm + ending + worsening)
        untreated = (chance[CLINICAL] + from_untreated * lm + clearance * untreated_alone) / (from_untreated + ending)
        after_bite = by_severity(anyone, (pcr, lm, episode), 1, 1)
        if constants.conveyor is not None:
            alone = (1 - now.treated) * untreated_alone + in_care + (now.treated - cleared) * lm_alone
            first = (1 - numbers.silent_bite_share) * by_severity(anyone, (pcr_alone, lm_alone, alone), 1, 1)
            cured = (1 - numbers.silent_bite_share) * anyone.both_probability * (now.cured + now.cured_but_infected)
            later = (1 - cured) * jnp.exp(-hosts.loss_rate[:, None] * numbers.long_latency) * after_bite
            after_bite += numbers.long_latency_share * (first + later - after_bite)
        return (
            by_severity(immune, (pcr, lm, episode), numbers.relapse_lm_factor, numbers.relapse_clinical_factor),
            (1 - now.treated) * untreated
            + in_care
            + now.protected * from_protected / (from_protected + ending) * susceptible
            + now.cured_but_infected * lm_alone
            + (now.treated - cleared - now.cured_but_infected) * lm,
            after_bite,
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
