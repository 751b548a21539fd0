"""One step of people and mosquitoes together, and the totals that it adds."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from vivax_jax.community import biology
from vivax_jax.community.biology import CLINICAL, LM, PCR, STATES, TREATED, Behaviour
from vivax_jax.community.mean_field import mosquitoes
from vivax_jax.community.mean_field.care import OF_PATIENTS, Patients
from vivax_jax.community.mean_field.dynamics import Constants, Rates, changes, rates_of
from vivax_jax.community.mean_field.mosquitoes import Infection
from vivax_jax.community.mean_field.people import People, over_broods

TALLIED = (
    *STATES[1:],
    "hypnozoite_carriers",
    "broods",
    "total_parasite_immunity",
    "total_clinical_immunity",
    "bite_infections",
    "imported_infections",
    "relapses",
    "new_pcr_infections",
    "new_lm_infections",
    "untreated_episodes",
    "treated_bite_infections",
    "treated_relapses",
    "courses_without_hypnozoites",
    "infectious_bites",
    *OF_PATIENTS,
)


class State(NamedTuple):
    people: People
    mosquitoes: Infection
    bites: Float[Array, "stages columns"]  # the hazard of local infection, on its way through the liver


class Conditions(NamedTuple):
    """All that a step is given."""

    length: Any
    adults: Any  # as in `mosquitoes`
    abundance: Any  # the mosquitoes per person that such a unit stands for
    behaviour: Behaviour
    importation: Array  # the hazard per day
    patients: Patients
    shares: Float[Array, " columns"]  # of all people
    biting: Float[Array, " columns"]  # bites, relative to the mean person's
    campaign_lapsed: Any = 0.0  # the share of those cured by a campaign in whom a bite leaves a brood again
    campaign_prophylactic: Any = 0.0  # the share of them whose blood is protected


def all_episodes(rates: Rates) -> Float[Array, " columns"]:
    return jnp.add(*_episodes(rates))


def _episodes(rates: Rates) -> tuple[Float[Array, " columns"], Float[Array, " columns"]]:
    """Per person per day, from bites and from relapses."""
    from_bites = over_broods(rates.slowing * rates.bites * rates.by_bite.ill)
    from_relapses = over_broods(rates.slowing * rates.relapses * rates.by_relapse.ill)
    if rates.waking is None:
        return from_bites, from_relapses
    woken = rates.waking * over_broods(rates.slowing * rates.by_bite.ill)
    return from_bites - woken, from_relapses + woken


def _under_treatment(episodes: Any, now: Patients, constants: Constants) -> Float[Array, " columns"]:
    """Treatment is shorter than a step, so it is no state of its own. Nor is the wait for it."""
    return episodes * (now.cured + now.protected) / constants.leaving["treatment"]


def mosquito_infection_rate(people: People, episodes: Array, now: Conditions, constants: Constants) -> Array:
    """`episodes` are the clinical ones, per person per day."""
    chances, patients = biology.infectivities(constants.numbers), now.patients
    by_broods = chances[PCR] * people.pcr + chances[LM] * people.lm + chances[CLINICAL] * people.untreated
    of_episode = chances[TREATED] * _under_treatment(1, patients, constants) + chances[CLINICAL] * patients.waiting
    return now.behaviour.biting_rate * (now.shares * now.biting) @ (over_broods(by_broods) + episodes * of_episode)


def daily_eir(state: State, now: Conditions) -> Array:
    return now.abundance * now.behaviour.biting_rate * state.mosquitoes.infectious


def advance(state: State, now: Conditions, eir: Array, constants: Constants) -> tuple[State, Rates]:
    """People get `eir` infectious bites a day, which need not be from their own mosquitoes."""
    layout, people = constants.layout, state.people
    rates = rates_of(people, state.bites[-1] + now.importation, now.patients, now.campaign_lapsed, constants)
    change = changes(people, rates, now.patients, now.campaign_lapsed, constants)
    rate = mosquito_infection_rate(people, all_episodes(rates), now, constants)
    hazard = constants.numbers.infection_probability_per_bite * eir * now.biting
    after = State(
        people=jax.tree.map(lambda value, slope: value + now.length * slope, people, change),
        mosquitoes=mosquitoes.infected(
            state.mosquitoes, now.adults, rate, now.behaviour.death_rate, now.length, layout
        ),
        bites=mosquitoes.delayed(state.bites, hazard, layout.liver_latency, now.length, layout),
    )
    return after, rates


def susceptibility(rates: Rates, now: Conditions, constants: Constants) -> Float[Array, " 2"]:
    """The clinical episodes per person that a unit of hazard causes at once, from local bites and from elsewhere."""
    by_column = over_broods(rates.slowing * rates.one_a_day * rates.by_bite.ill)
    return constants.showing * jnp.stack([now.shares * now.biting, now.shares]) @ by_column


def tally(
    wanted: Sequence[str], state: State, rates: Rates, now: Conditions, eir: Array, constants: Constants
) -> Float[Array, "wanted columns"]:
    """Per person, with counts per day. `wanted` are `TALLIED`, or some that come before `OF_PATIENTS` in it."""
    people, patients, immune = state.people, now.patients, rates.immune
    living = constants.living
    from_bites, from_relapses = _episodes(rates)
    bitten = over_broods(rates.one_a_day * rates.bitten * people.everyone)
    treated = over_broods(people.protected) + patients.cure_prophylactic * people.cured
    under_treatment = _under_treatment(from_bites + from_relapses, patients, constants)
    waiting = (from_bites + from_relapses) * patients.waiting
    is_over = under_treatment + waiting > treated  # not where nobody is treated, whose slope would otherwise be lost
    fitting = jnp.where(is_over, treated / (under_treatment + waiting + 1e-100), 1)
    under_treatment, waiting = fitting * under_treatment, fitting * waiting
    protected = treated - under_treatment - waiting  # which would be negative just after a sudden rise
    if people.campaign_protected is not None:
        protected += over_broods(people.campaign_protected) + now.campaign_prophylactic * people.campaign_cured
    # An infection is new if it changes the state. Of those that microscopy would see, the susceptible had their share.
    seen = rates.slowing * rates.leaving(rates.by_bite.seen, rates.by_relapse.seen)
    seen_if_susceptible = immune.lm_probability * rates.leaving(1, constants.numbers.relapse_lm_factor)
    ill_again = people.lm * immune.clinical_probability * rates.leaving(1, constants.numbers.relapse_clinical_factor)
    unseen = rates.slowing * rates.susceptible * (rates.leaving(1, 1) - seen_if_susceptible)
    parasite, clinical = over_broods(people.immunity)
    last_relapses = (1 - living) * (rates.slowing * rates.relapses * rates.by_relapse.ill)[1]
    found = {
        "pcr_infected": over_broods(people.pcr),
        "lm_infected": over_broods(people.lm),
        "untreated": over_broods(people.untreated) + waiting,
        "under_treatment": under_treatment,
        "protected": protected,
        "hypnozoite_carriers": over_broods(people.everyone[1:]) - (1 - living) * people.everyone[1],
        "broods": living * over_broods(constants.layout.broods[:, None] * people.everyone),
        "total_parasite_immunity": parasite,
        "total_clinical_immunity": clinical,
        "bite_infections": state.bites[-1] * bitten,
        "imported_infections": now.importation * bitten,
        "relapses": living * over_broods(rates.relapses * people.everyone),
        "new_pcr_infections": over_broods(seen + ill_again + unseen),
        "new_lm_infections": over_broods(seen + ill_again),
        "untreated_episodes": (1 - patients.treated) * (from_bites + from_relapses),
        "treated_bite_infections": patients.treated * from_bites,
        "treated_relapses": patients.treated * from_relapses,
        "courses_without_hypnozoites": patients.treated * patients.given * last_relapses,
        "infectious_bites": eir * now.biting,
    }
    if people.sleeping is not None:
        asleep = people.sleeping.sum(axis=0)
        found["broods"] += asleep
        found["relapses"] += constants.conveyor.waking(people.sleeping)
        found["hypnozoite_carriers"] += (1 - found["hypnozoite_carriers"]) * -jnp.expm1(-asleep)
    courses = [patients.treated * (from_bites + from_relapses) * patients.counts] if OF_PATIENTS[0] in wanted else []
    return jnp.vstack([*(found[name] for name in wanted if name in found), *courses])
