"""The people's equilibrium under a constant hazard, which is where the dynamics' own changes vanish.

Steps of time would take a lifetime to reach it. Here each quantity instead takes a step as long as its own losses
allow, and about a hundred of those do.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from vivax_jax.community.mean_field.care import Patients
from vivax_jax.community.mean_field.dynamics import Constants, boost_chance, changes, rates_of
from vivax_jax.community.mean_field.layout import Layout
from vivax_jax.community.mean_field.people import People, in_row, over_broods, shifted
from vivax_jax.numerics.bounds import moved_within
from vivax_jax.numerics.fusion import once
from vivax_jax.numerics.roots import fixed_point

_TOLERANCE, _MOST_STEPS = 1e-11, 40_000  # thousands are needed only at EIRs of hundreds
_FEWEST, _MOST_IMMUNITY = 1e-40, 1e12


def _balancer(up: Array, down: Array, cure: Array, loss: Array) -> Callable[[Array], Array]:
    """Gives the amounts in each row that use up so much added a day, if they travel with people and are lost too.

    Cures go to the first row, and all else to a neighbour. So the rows are eliminated from the last, and the first
    then follows from what is lost in all.
    """
    up, down, cure = (each[:, None] for each in (up, down, cure))
    rising, falling = shifted(up, 0, 1), shifted(down, 0, -1)
    first_row = (np.arange(len(up)) == 0)[:, None, None]

    def eliminate(share_after: Array, row: tuple[Array, ...]) -> tuple[Array, tuple[Array, Array]]:
        leaving, rising, falling = row
        stay = 1 / (loss + leaving - falling * share_after)
        return rising * stay, (stay, rising * stay)

    # Each row is a part of its own, and a share of the row before.
    stay, share = lax.scan(eliminate, jnp.zeros_like(loss), (up + down + cure, rising, falling), reverse=True)[1]
    of_first = _running(share, jnp.broadcast_to(1.0 * first_row, share.shape))

    def amounts(added: Float[Array, "kinds broods columns"]) -> Array:
        added = added.swapaxes(0, 1)
        others = _running(share, ~first_row * _running(falling * stay, added * stay, reverse=True))
        first = (added / loss - others).sum(axis=0) / of_first.sum(axis=0)
        return (others + first * of_first).swapaxes(0, 1)

    return amounts


def _running(factors: Array, terms: Array, reverse: bool = False) -> Array:
    return lax.scan(lambda last, row: (row[0] * last + row[1],) * 2, 0 * terms[0], (factors, terms), reverse=reverse)[1]


def _improved(people: People, hazard: Array, now: Patients, constants: Constants) -> People:
    rates = rates_of(people, hazard, now, 0.0, constants)
    change = once(lambda: changes(people, rates, now, 0.0, constants))
    # The lengths of the steps multiply changes that vanish, and so have no part in a derivative.
    rates, now, constants, everyone = lax.stop_gradient((rates, now, constants, people.everyone))

    cure = (now.cured + now.cured_but_infected) / everyone
    moves = (
        rates.up * (rates.bitten - cure * rates.by_bite.ill),
        rates.down,
        cure * rates.leaving(rates.by_bite.ill, rates.by_relapse.ill),
    )
    cures = over_broods(moves[2] * everyone)
    losses = constants.entry[None], *((constants.immunity_exit + power * constants.waning)[:, 0] for power in (1, 2))
    of_people, of_immunity, of_squares = (_balancer(*moves, loss) for loss in losses)
    # More people bring more immunity at once, or its mean would swing from step to step.
    boosts = boost_chance(rates, constants) * rates.leaving(1, 1)
    more = of_people(change.everyone[None])[0]
    more_immunity = of_immunity(change.immunity + boosts * more)
    more_squared = of_squares(change.immunity_squared + boosts * (more + 2 * more_immunity))
    everyone = moved_within(people.everyone + more, _FEWEST, np.inf)

    def balanced(values: Array, excess: Array, rate: Array, moving: Array = rates.up + rates.down) -> Array:
        loss = jnp.minimum(rate, 1 / constants.layout.step) + moving + constants.entry
        return moved_within(values + excess / loss, 0, np.inf)

    infection, immune = rates.leaving(1, 1) / rates.slowing, rates.immune
    worsening = {"pcr": infection * immune.lm_probability, "lm": infection * immune.clinical_probability}
    states = {
        name: balanced(getattr(people, name), getattr(change, name), rate + worsening.get(name, 0))
        for name, rate in rates.progression.items()
    }
    cured = balanced(people.cured, change.cured, now.cure_rate, now.cure_lapsed * rates.up[0])
    susceptible = balanced(people.susceptible(), change.susceptible(), infection)
    scale = everyone / (susceptible + sum(states.values()) + in_row(0, cured, everyone) + _FEWEST**2)
    sleeping = None
    if people.sleeping is not None:
        share, stay = constants.conveyor.balance(cures, constants.entry, constants.layout)
        more_asleep = _running(jnp.broadcast_to(share, people.sleeping.shape), stay * change.sleeping, reverse=True)
        sleeping = moved_within(people.sleeping + more_asleep, 0, np.inf)
    return People(
        everyone=everyone,
        sleeping=sleeping,
        **{name: scale * each for name, each in states.items()},
        cured=scale[0] * cured,
        immunity=moved_within(people.immunity + more_immunity, 0, _MOST_IMMUNITY * everyone),
        immunity_squared=moved_within(people.immunity_squared + more_squared, 0, _MOST_IMMUNITY * everyone),
        recent=None
        if people.recent is None
        else balanced(people.recent, change.recent, infection, rates.up + rates.down + constants.clock_rate),
    )


def _first_guess(layout: Layout) -> People:
    nobody = jnp.zeros((len(layout.broods), layout.columns))
    everyone, clock = (
        nobody + 1 / len(nobody),
        jnp.stack([nobody] * layout.clock_stages) if layout.has_serology else None,
    )
    return People(
        everyone,
        nobody,
        nobody,
        nobody,
        nobody,
        nobody[0],
        jnp.stack([everyone] * 2),
        jnp.stack([2 * everyone] * 2),
        recent=clock,
        sleeping=jnp.zeros((layout.sleep_stages, layout.columns)) if layout.has_long_latency else None,
    )


def equilibrium(hazard: Float[Array, " columns"], now: Patients, constants: Constants) -> People:
    """Of people who have this hazard of infection by bites for ever."""
    return fixed_point(
        lambda people: _improved(people, hazard, now, constants),
        _first_guess(constants.layout),
        tolerance=_TOLERANCE,
        most_steps=_MOST_STEPS,
    )
