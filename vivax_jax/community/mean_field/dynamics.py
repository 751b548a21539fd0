"""How fast the people's state changes: by infection, progression, treatment, broods, immunity and age.

These rates are for Euler's steps, which keep every mean duration and the equilibrium as they are. A process too fast
for a step is slowed as a whole, which delays it but leaves the level at which it settles.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from vivax_jax.community.mean_field.care import Patients, daily_chance
from vivax_jax.community.mean_field.grid import Grid, of_each_immunity
from vivax_jax.community.mean_field.immunity import HILLS, Hill, Immunity, immunity_of
from vivax_jax.community.mean_field.inputs import Numbers
from vivax_jax.community.mean_field.layout import AGE, Layout
from vivax_jax.community.mean_field.people import People, from_younger, in_first_stage, in_row, over_broods, shifted
from vivax_jax.community.mean_field.sleep import Conveyor
from vivax_jax.numerics.fusion import once

# Shares in one step. Moves both ways between rows would swing ever wider, so fewer may move down than up.
_MOST_INFECTED, _MOST_PROGRESSING, _MOST_RISING, _MOST_FALLING = 0.7, 0.95, 0.6, 0.2
_TRACE, _FEW = 1e-30, 1e-6


class Constants(NamedTuple):
    """What every step reads. Rates are per day."""

    layout: Layout
    numbers: Numbers
    entry: Float[Array, " columns"]  # the rate of entering an age group, and of leaving it
    immunity_entry: Float[Array, "kinds 1 columns"]  # the same for immunity, from the group below
    immunity_exit: Float[Array, "kinds 1 columns"]
    spread_entry: Float[Array, "kinds 1 columns"]  # and further for its square, from the square of its mean
    spread_exit: Float[Array, "kinds 1 columns"]
    hills: dict[str, Hill]
    leaving: dict[str, Array]  # the rates of leaving the states whose durations are fixed
    waning: Float[Array, "kinds 1 1"]
    refractory_period: Float[Array, "kinds 1 1"]
    relapse_boost: Float[Array, "kinds 1 1"]
    # The latency puts a brood's relapses off until its first attack has passed, so fewer are lost in that. A brood is
    # given that much longer, and this share of its time is what is reported.
    living: Array
    relapse_rate: Float[Array, "broods 1"]
    clearance_rate: Float[Array, "broods 1"]  # of moving down a row
    clock_rate: Array  # of leaving a stage of the time since infection
    conveyor: Any  # if any broods sleep

    @property
    def showing(self) -> Any:
        """The share of infections from bites that reach the blood at once."""
        return 1 if self.conveyor is None else 1 - self.numbers.long_latency_share * self.numbers.silent_bite_share


def clock_rate(recent_days: Any, layout: Layout) -> Array:
    """The stages of the time since infection span `recent_days`, or longer if a step is too long for that."""
    return jnp.minimum(layout.clock_stages / (recent_days + _TRACE), _MOST_PROGRESSING / 4 / layout.step)


def constants_of(numbers: Numbers, grid: Grid, layout: Layout, recent_days: Any) -> Constants:
    entry, at_end = grid.ages.entry_rates, grid.immunity_at_end[:, None]
    ageing, spread = entry - grid.ages.death_rate, at_end * (at_end - grid.immunity_mean_square[:, None])
    living, broods = numbers.brood_lifetime / (numbers.brood_lifetime + layout.liver_latency), layout.broods[:, None]
    return Constants(
        layout=layout,
        numbers=numbers,
        entry=layout.by_column(entry, AGE),
        immunity_entry=layout.by_column(entry * jnp.roll(at_end, 1, -1), AGE),
        immunity_exit=layout.by_column(entry + ageing * (at_end - 1), AGE),
        spread_entry=layout.by_column(entry * jnp.roll(spread, 1, -1), AGE),
        spread_exit=layout.by_column(ageing * spread, AGE),
        hills={name: Hill.of(numbers, name) for name in HILLS},
        leaving={
            name: daily_chance(getattr(numbers, f"{name}_duration"))
            for name in ("lm_infection", "clinical", "treatment")
        },
        waning=1 / of_each_immunity(numbers, "{}_immunity_duration"),
        refractory_period=of_each_immunity(numbers, "{}_immunity_refractory_period"),
        relapse_boost=of_each_immunity(numbers, "relapse_{}_boost"),
        living=living,
        relapse_rate=broods / numbers.relapse_interval,
        clearance_rate=broods / np.diff(broods, prepend=-1, axis=0) * living / numbers.brood_lifetime,
        clock_rate=clock_rate(recent_days, layout),
        conveyor=Conveyor.of(numbers, layout) if layout.has_long_latency else None,
    )


class Infections(NamedTuple):
    """What one infection of each person in a cell would do, as shares of the column, and at the cell's `pace`."""

    seen: Array  # newly, by microscopy
    ill: Array


class Rates(NamedTuple):
    """Of each cell, per day."""

    immune: Immunity
    one_a_day: Array  # the factor on every hazard, since a person has at most one event a day
    bites: Array  # that reach the blood, with the broods that wake, which are like them
    relapses: Array
    slowing: Array  # the divisor of all that happens in the blood, where infections are too frequent for a step
    up: Array  # to the next row. Between rows that are far apart a move is rarer than a brood, which keeps the mean.
    down: Array
    bitten: Array  # the share whom no cure keeps from a new brood
    susceptible: Array  # like the next two, divided by `slowing`
    by_bite: Infections
    by_relapse: Infections
    progression: dict[str, Array]  # by the field of `People`
    # With long latency
    waking: Any = None  # the part of `bites` that is of such broods
    to_sleep: Any = None  # the broods per person, apart from those that are cured with their first attack

    def arriving(self, by_bite: Any, by_relapse: Any) -> Array:
        """What infections do, counted in the row in which they leave a person."""
        return (self.bites - self.up) * by_bite + self.relapses * by_relapse + shifted(self.up * by_bite, -2, 1)

    def leaving(self, by_bite: Any, by_relapse: Any) -> Array:
        """The same, counted in the row in which they find a person."""
        return self.bites * by_bite + self.relapses * by_relapse

    def moved(self, values: Array, bitten: Any = 1) -> Array:
        rising, falling = self.up * bitten * values, self.down * values
        return shifted(rising, -2, 1) - rising + shifted(falling, -2, -1) - falling


def _rates(people: People, hazard: Array, now: Patients, campaign_lapsed: Any, constants: Constants) -> Rates:
    layout, numbers = constants.layout, constants.numbers
    immune, broods = (
        immunity_of(constants.hills, people.everyone, people.immunity, people.immunity_squared, now.treated),
        layout.broods[:, None],
    )
    relapses, down = constants.relapse_rate, constants.clearance_rate
    blocked = (1 - now.cure_lapsed) * people.cured
    if people.campaign_cured is not None:
        blocked += (1 - campaign_lapsed) * people.campaign_cured
    one_a_day = 1 / (1 + (hazard + relapses) / 2)
    all_bites, relapses = hazard * one_a_day, relapses * one_a_day
    bitten = 1 - in_row(0, blocked / (people.everyone[0] + _TRACE), all_bites)
    bites, new_broods, waking = all_bites, all_bites, None
    if layout.has_long_latency:
        waking = constants.conveyor.waking(people.sleeping) / (over_broods(bitten * people.everyone) + _FEW)
        bites, new_broods = constants.showing * bites + waking, (1 - numbers.long_latency_share) * bites + waking
    slowing = jnp.maximum(layout.step / _MOST_INFECTED * (bites + relapses), 1)
    up = new_broods * (1 / np.diff(broods, append=np.inf, axis=0))
    too_fast = jnp.maximum(layout.step * (up / _MOST_RISING + down / _MOST_FALLING), 1)

    # Progression competes with infection for a day's one event.
    pcr_rate, lm_rate = 1 / (immune.pcr_duration + 0.5), constants.leaving["lm_infection"]
    susceptible = people.susceptible() / slowing
    unseen = susceptible + people.pcr * (1 - pcr_rate / 2) / slowing
    ill_again = people.lm * lm_rate * numbers.lm_infection_duration * immune.clinical_probability / slowing

    def infections(lm_factor: Any, clinical_factor: Any) -> Infections:
        ill = clinical_factor * (unseen * lm_factor * immune.both_probability + ill_again)
        return Infections(unseen * lm_factor * immune.lm_probability, ill)

    by_bite, to_sleep = infections(1, 1), None
    if layout.has_long_latency:
        cured = (1 - numbers.silent_bite_share) * (now.cured + now.cured_but_infected) * slowing * by_bite.ill
        to_sleep = numbers.long_latency_share * over_broods(all_bites * (bitten * people.everyone - cured))
    rates = {
        "pcr": pcr_rate,
        "lm": lm_rate,
        "untreated": constants.leaving["clinical"],
        "protected": now.protection_rate,
    }
    progress = one_a_day / slowing
    return Rates(
        immune=immune,
        one_a_day=one_a_day,
        bites=bites,
        relapses=relapses,
        slowing=slowing,
        up=up / too_fast,
        down=down / too_fast,
        bitten=bitten,
        susceptible=susceptible,
        by_bite=by_bite,
        by_relapse=infections(numbers.relapse_lm_factor, numbers.relapse_clinical_factor),
        progression={name: progress * rate for name, rate in rates.items()},
        waking=waking,
        to_sleep=to_sleep,
    )


def rates_of(
    people: People, hazard: Float[Array, " columns"], now: Patients, campaign_lapsed: Any, constants: Constants
) -> Rates:
    """`hazard` is that of infection by bites."""
    return once(lambda: _rates(people, hazard, now, campaign_lapsed, constants))


def boost_chance(rates: Rates, constants: Constants) -> Float[Array, "kinds broods columns"]:
    return 1 / (1 + constants.refractory_period * (rates.bites + rates.relapses))


def _immunity_changes(people: People, rates: Rates, cure: Array, constants: Constants) -> tuple[Array, Array]:
    """An infection adds its boost to everyone's moments, and then those who are cured take theirs to the first row."""
    immune, chance, size = rates.immune, boost_chance(rates, constants), constants.relapse_boost
    cured_by_bite, cured_by_relapse = cure * rates.by_bite.ill, cure * rates.by_relapse.ill

    def change(values: Array, waning: Array, boosts: list[Array], if_cured: list[Array]) -> Array:
        by_bite, by_relapse = cured_by_bite * if_cured[0], cured_by_relapse * if_cured[1]
        return (
            rates.moved(values, rates.bitten)
            + constants.immunity_entry * from_younger(values, constants.layout)
            - (constants.immunity_exit + waning) * values
            + rates.arriving(rates.bitten * boosts[0] - by_bite, boosts[1] - by_relapse)
            + in_row(0, over_broods(rates.leaving(by_bite, by_relapse)), values)
        )

    def more_square(total: Array, count: Any, size: Any) -> Array:
        return chance * size * (2 * total + size * count)

    sizes, square_of_mean = (1, size), people.immunity * immune.mean
    first = change(
        people.immunity,
        constants.waning,
        boosts=[chance * each * people.everyone for each in sizes],
        if_cured=[immune.mean_if_ill + chance * each for each in sizes],
    )
    second = change(
        people.immunity_squared,
        2 * constants.waning,
        boosts=[more_square(people.immunity, people.everyone, each) for each in sizes],
        if_cured=[immune.square_if_ill + more_square(immune.mean_if_ill, 1, each) for each in sizes],
    )
    spread = (
        constants.spread_entry * from_younger(square_of_mean, constants.layout) - constants.spread_exit * square_of_mean
    )
    return first, second + spread


def changes(people: People, rates: Rates, now: Patients, campaign_lapsed: Any, constants: Constants) -> People:
    """The change per day in each share."""
    layout, like = constants.layout, people.everyone
    infected = rates.arriving(rates.susceptible, rates.susceptible)
    seen, ill = map(rates.arriving, rates.by_bite, rates.by_relapse)
    all_ill, cure = (
        over_broods(rates.leaving(rates.by_bite.ill, rates.by_relapse.ill)),
        now.cured + now.cured_but_infected,
    )
    cured = in_row(0, cure * all_ill, like) - cure * ill

    def aged(values: Array) -> Array:
        return constants.entry * (from_younger(values, layout) - values)

    def state(name: str, gain: Array) -> Array:
        values, rate = getattr(people, name), rates.progression[name]
        too_fast = jnp.maximum(layout.step / _MOST_PROGRESSING * rate, 1)
        return rates.moved(values) + aged(values) + (gain - rate * values) / too_fast

    def progressing(name: str) -> Array:
        return rates.progression[name] * getattr(people, name)

    born = constants.entry * (np.arange(layout.columns) < layout.columns // len(layout.ages))
    lapsed = rates.up[0] * now.cure_lapsed * people.cured
    still_seen = (
        seen - ill * (1 - now.treated + cure + now.protected) + in_row(0, now.cured_but_infected * all_ill, like)
    )
    found = People(
        rates.moved(like, rates.bitten) + aged(like) + in_row(0, born, like) + cured,
        state("pcr", infected - seen + progressing("lm")),
        state("lm", still_seen + progressing("untreated")),
        state("untreated", (1 - now.treated) * ill),
        state("protected", now.protected * ill + in_row(1, lapsed, like)),
        aged(people.cured)
        + (now.cured * all_ill - lapsed - now.cure_rate * people.cured) / jnp.maximum(layout.step * now.cure_rate, 1),
        *_immunity_changes(people, rates, cure, constants),
    )
    if people.campaign_cured is not None:
        lapsed = rates.up[0] * campaign_lapsed * people.campaign_cured
        found = found._replace(
            campaign_protected=rates.moved(people.campaign_protected)
            + aged(people.campaign_protected)
            + in_row(1, lapsed, like),
            campaign_cured=aged(people.campaign_cured) - lapsed,
        )
    if people.sleeping is not None:
        sleeping = constants.conveyor.change(people.sleeping, rates.to_sleep, cure * all_ill, constants.entry, layout)
        found = found._replace(sleeping=sleeping)
    if people.recent is not None:
        resting, clocks = people.by_clock()
        running = clocks * jnp.clip(people.susceptible() / (resting + _TRACE), 0, 1)
        restarted = in_first_stage(infected + cured, clocks) - rates.arriving(*[running / rates.slowing] * 2)
        later = constants.clock_rate * (shifted(running, 0, 1) - running)
        found = found._replace(
            recent=rates.moved(people.recent, rates.bitten) + aged(people.recent) + restarted + later
        )
    return found
