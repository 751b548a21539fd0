"""Reactive case detection, which treats a few of the infected in every step. They then fare as patients do."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from vivax_jax.community.biology import CLINICAL, LM, PCR
from vivax_jax.community.courses import finding_rate
from vivax_jax.community.mean_field import care
from vivax_jax.community.mean_field.grid import Grid
from vivax_jax.community.mean_field.inputs import Courses, Search
from vivax_jax.community.mean_field.layout import Layout
from vivax_jax.community.mean_field.people import People, in_first_stage, over_broods, to_no_broods
from vivax_jax.community.mean_field.rounds import OF_A_ROUND, Treatment, with_cures

OF_A_SEARCH = (*OF_A_ROUND, "cases_followed", "reactive_detections")

_TRACE = 1e-100


class Searching(NamedTuple):
    """While one practice is in force."""

    search: Search
    treatment: Treatment

    @classmethod
    def of(cls, search: Search, patients: Courses, grid: Grid, layout: Layout) -> "Searching":
        courses = search.courses._replace(blood_stage=patients.blood_stage)
        return cls(search, Treatment.of(care.outcomes(courses, care.by_curability(patients, grid), grid), layout))


def after_search(
    this: Searching, people: People, cases: Float[Array, " columns"], shares: Float[Array, " columns"], length: Array
) -> tuple[People, Float[Array, "OF_A_SEARCH columns"]]:
    """`cases` are the treated episodes. Like the counts that it returns, they are per person per day."""
    search, treatment = this
    states = {PCR: people.pcr, LM: people.lm, CLINICAL: people.untreated}
    followed = search.coverage * cases
    followed *= jnp.minimum(search.capacity / (shares @ followed + _TRACE), 1)
    tested = search.tested_per_case * shares @ followed
    rate = finding_rate(tested, search.targeting_ratio, shares @ over_broods(people.pcr + people.lm + people.untreated))
    # An implicit step, which keeps the level at which a state settles however short its stay
    rates = [rate * search.chance_by_state[state] for state in states]
    per_day = [each / (1 + length * each) * values for each, values in zip(rates, states.values(), strict=True)]
    pcr, lm, untreated = (length * each for each in per_day)
    found = pcr + lm + untreated
    after = with_cures(people, treatment.cured * found)._replace(
        pcr=people.pcr - pcr + treatment.failed(pcr),
        lm=people.lm - lm + treatment.failed(lm + untreated),
        untreated=people.untreated - untreated,
        protected=people.protected + treatment.protected * found,
        cured=people.cured + over_broods(treatment.cured_and_cleared * found),
    )
    if people.recent is not None:
        moving = in_first_stage(treatment.cured * found, people.recent)
        after = after._replace(recent=people.recent + to_no_broods(moving))
    daily = per_day[0] + per_day[1] + per_day[2]
    tests = jnp.outer(search.tests, jnp.full_like(cases, tested))
    return after, jnp.vstack([treatment.counted(daily, people), tests, followed, over_broods(daily)])
