"""Drug campaigns: whom each round reaches, what it does to them, and how their protection ends.

People are either hard or easy to reach. The two shares and the two chances of attending are a Gauss rule for a person's
own chance, and so give exactly the shares who attend any of three equal rounds.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import ndtr
from jaxtyping import Array, Float

from vivax_jax.community.biology import CLINICAL, LM, PCR, PROTECTED, SUSCEPTIBLE
from vivax_jax.community.courses import NO_COURSE
from vivax_jax.community.mean_field import care
from vivax_jax.community.mean_field.dynamics import clock_rate
from vivax_jax.community.mean_field.inputs import DISPOSITIONS, Courses, DrugRounds, Numbers
from vivax_jax.community.mean_field.layout import AGE, CURABILITY, REACH, Layout
from vivax_jax.community.mean_field.people import People, in_first_stage, in_row, over_broods, to_no_broods
from vivax_jax.community.mean_field.start import Start
from vivax_jax.community.mean_field.timeline import Practice, Timeline
from vivax_jax.community.totals import SCREENING_TESTS
from vivax_jax.numerics.bounds import moved_within
from vivax_jax.scenario.coverage import chances_of_missing

OF_A_ROUND = (
    *care.OF_TREATMENT,
    "campaign_treatments",
    "campaign_radical_cures",
    "campaign_cures",
    "courses_without_hypnozoites",
    *SCREENING_TESTS.values(),
)

_NEARLY, _TRACE = 1e-12, 1e-30
_SOME_VARIANCE = 1e-4  # of the chance of attending; with much less, a round tells nobody apart
_OFF_THE_ENDS = 1e-6  # for a correlation ρ, since √ρ and √(1 − ρ) have no derivatives there
_STIR = 0.01
_BLUR = 0.6  # the steps over which a protection of fixed length ends, as a logistic curve's scale


class Treatment(NamedTuple):
    """What becomes of those who are treated, by column."""

    cured: Array
    cured_and_cleared: Array
    protected: Array
    given: Array  # any course of radical cure
    counts: Float[Array, "OF_TREATMENT columns"]

    @classmethod
    def of(cls, found: care.Outcomes, layout: Layout) -> "Treatment":
        sums = (each.sum(axis=0) for each in (found.cured, found.cured_and_cleared, found.protected))
        return cls(
            *(layout.by_column(each, AGE, CURABILITY) for each in (*sums, 1 - found.given[NO_COURSE], found.counts))
        )

    def failed(self, infected: Array) -> Array:
        """Where those go whose blood is not cleared."""
        cleared = self.cured_and_cleared + self.protected
        return (1 - cleared) * infected + to_no_broods((self.cured - self.cured_and_cleared) * infected)

    def counted(self, treated: Float[Array, "broods columns"], people: People) -> Float[Array, "counts columns"]:
        """The first of `OF_A_ROUND`, up to the tests."""
        count, without = over_broods(treated), treated[0]
        if people.sleeping is not None:
            without *= jnp.exp(-people.sleeping.sum(axis=0))
        each = jnp.concatenate([self.counts, jnp.stack([jnp.ones_like(count), self.given, self.cured])])
        return jnp.vstack([each * count, self.given * without])


def with_cures(people: People, cured: Float[Array, "broods columns"]) -> People:
    """With these people and their immunity moved to the first row. Their states are still to be moved."""
    share = cured / (people.everyone + _TRACE)
    return people._replace(
        everyone=people.everyone + to_no_broods(cured),
        immunity=people.immunity + to_no_broods(share * people.immunity),
        immunity_squared=people.immunity_squared + to_no_broods(share * people.immunity_squared),
        sleeping=None if people.sleeping is None else (1 - over_broods(cured)) * people.sleeping,
    )


class Round(NamedTuple):
    """One round, or a table of them. Its chances are by column."""

    hard: Array  # the share of people who are hard to reach, from this round on
    mixing: Float[Array, " 2"]  # the shares of the hard and of the easy who were the other before it
    reached: Array
    treatment: Treatment
    tests: Array
    chance_by_state: Array  # of being treated once reached, without a recent infection
    more_if_recent: Array  # 0 unless the test is serology
    chance_by_clock: Array  # in those whom the blood-stage drug does not protect, by the time since their infection


class Protection(NamedTuple):
    """In each step, of those whom campaigns still protect."""

    kept: Array  # the share of the uncured who stay so as it begins
    cured_kept: Array
    lapsed: Array  # the share of the cured in whom a bite leaves a brood again
    prophylactic: Array  # the share of them whose blood is protected

    def thinned(self, people: People) -> People:
        uncured, cured = self.kept * people.campaign_protected, self.cured_kept * people.campaign_cured
        return people._replace(campaign_protected=uncured, campaign_cured=cured)


def _attendance(rounds: DrugRounds, numbers: Numbers) -> tuple[Array, Array, Float[Array, "rounds 2"]]:
    """Each round's `hard`, `mixing`, and chances of reaching the hard and the easy. None depends on a later round."""
    coverage = moved_within(rounds.reach.coverage, _NEARLY, 1 - _NEARLY)
    correlation = _OFF_THE_ENDS + (1 - 2 * _OFF_THE_ENDS) * rounds.reach.correlation
    missing, weights = jax.vmap(chances_of_missing)(coverage, correlation)
    variance, third = ((weights * (missing - 1 + coverage[:, None]) ** power).sum(axis=1) for power in (2, 3))
    variance += _TRACE
    own = (1 - third / jnp.sqrt(third**2 + 4 * variance**3)) / 2
    hard = jnp.clip((jnp.cumsum(variance * own) + _NEARLY / 2) / (jnp.cumsum(variance) + _NEARLY), 1e-6, 1 - 1e-6)
    before = jnp.append(0.5, hard[:-1])

    strength = variance / (variance + _SOME_VARIANCE)

    # Another kind of campaign reaches partly other people.
    def forgotten(kinds: Array, this: tuple[Array, Array]) -> tuple[Array, Array]:
        kind, strength = this
        return kinds + strength * (kind - kinds), strength * (kinds.sum() - kinds @ kind)

    kinds = 1.0 * (rounds.disposition[:, None] == np.arange(max(DISPOSITIONS.values()) + 1))
    other = lax.scan(forgotten, jnp.zeros_like(kinds[0]), (kinds, strength))[1]
    afresh = other * (1 - numbers.drug_campaign_correlation)
    # A few go each way even if the shares stay the same, as between equal rounds, or there would be a corner.
    both_ways = jnp.hypot(hard - before, _STIR * strength * hard * (1 - hard) + _NEARLY)
    moved = jnp.stack([(both_ways + hard - before) / hard, (both_ways + before - hard) / (1 - hard)], axis=1) / 2
    mixing = (1 - afresh[:, None]) * moved + afresh[:, None] * jnp.stack([1 - before, before], axis=1)

    gap = jnp.sqrt(variance / (hard * (1 - hard)))
    gap = jnp.minimum(gap, jnp.minimum(coverage / (1 - hard), (1 - coverage) / hard))
    return hard, mixing, coverage[:, None] + gap[:, None] * jnp.stack([hard - 1, hard], axis=1)


def _by_name(otherwise: Array, since: Array, courses: Courses, layout: Layout) -> Float[Array, "rounds 3"]:
    """The share whose blood is still protected, by a named drug's curve or by the regimen, after each round."""
    median, spread = (each[:, None] for each in courses.blood_stage[:2])
    days = jnp.where(median > 0, median, 1)
    by_drug = ndtr(jnp.log(days / (since + _NEARLY)) / jnp.hypot(spread, _BLUR * layout.step / days))
    by_regimen = jax.nn.sigmoid((courses.rows.protection_days - since) / (_BLUR * layout.step / 2))
    return jnp.where(median > 0, by_drug + (1 - by_drug) * by_regimen, otherwise)


def _protection(
    rounds: DrugRounds, found: care.Outcomes, people: Array, reached: Array, timeline: Timeline, layout: Layout
) -> Protection:
    """Those treated in a round share a clock. `reached` is the share of all people whom each round treats."""
    rows, count = rounds.courses.rows, timeline.held.drugs[:-1]
    order = np.arange(len(reached))
    # Each round's part in those who are protected, once so many rounds have been held
    missed = jnp.cumprod(jnp.where(order[:, None] > order, 1 - reached[:, None], 1), axis=0)
    parts = jnp.pad(jnp.tril(missed * reached), [(1, 0), (0, 0)])[..., None]
    # Where nobody is cured, a derivative still needs the protection of the drugs that are given.
    if_any = _NEARLY * found.given.at[:, NO_COURSE].set(0)
    uncured, cured = (
        parts * (jnp.einsum("rcas,ras->rc", each, people) + least)
        for each, least in ((found.protected, _NEARLY), (found.cured_and_cleared + if_any, 0))
    )

    def protected(count: Array, time: Array) -> list[Array]:
        """The uncured who are protected, and the cured in whom the blood, the blood alone, and the liver are."""
        since = jnp.maximum(time - rounds.day - 1, 0)[:, None]
        blood = jnp.exp(-care.daily_chance(1 / rows.prophylaxis_rate) * since)
        if layout.has_named_drug:
            blood = _by_name(blood, since, rounds.courses, layout)
        liver = jax.nn.sigmoid((rows.protection_days + layout.liver_latency - since) / (_BLUR * layout.step))
        of_cured = (blood, blood * (1 - liver), liver)
        return [(uncured[count] * blood).sum(), *((cured[count] * each).sum() for each in of_cured)]

    def in_step(step: tuple[Array, Array, Array]) -> Protection:
        count, time, time_before = step
        uncured_blood, blood, blood_alone, liver = protected(count, time)
        uncured_before, _, blood_alone_before, liver_before = protected(count, time_before)
        return Protection(
            kept=uncured_blood / (uncured_before + _TRACE),
            cured_kept=(blood_alone + liver) / (blood_alone_before + liver_before + _TRACE),
            lapsed=blood_alone / (blood_alone + liver + _TRACE),
            prophylactic=blood / (blood_alone + liver + _TRACE),
        )

    # Step by step, since a batch's tables for all steps at once would take much memory
    return lax.map(in_step, (count, timeline.middles, jnp.append(timeline.times[0], timeline.middles[:-1])))


def rounds_of(
    rounds: DrugRounds, practice: Practice, timeline: Timeline, start: Start, numbers: Numbers, layout: Layout
) -> tuple[Round, Protection]:
    grid, (hard, mixing, chances) = start.grid, _attendance(rounds, numbers)
    eligible = grid.ages.between(rounds.reach.youngest, rounds.reach.oldest)
    # The changes in force at each round decide who is in which column.
    step = jnp.searchsorted(timeline.held.drugs, np.arange(len(hard)) + 1, method="compare_all")
    in_force = jax.tree.map(lambda each: each[timeline.held.changes[step]], practice.courses)
    traits = jax.vmap(care.by_curability, (0, None))(in_force, grid)
    found = jax.vmap(care.outcomes, (0, 0, None))(rounds.courses, traits, grid)
    recent_stages = rounds.recent_days * clock_rate(start.recent_days, layout)
    recent = jnp.clip(recent_stages[:, None] - np.arange(layout.clock_stages), 0, 1)
    otherwise = rounds.chance_by_state[:, SUSCEPTIBLE]
    if_recent = jnp.where(rounds.recent_days > 0, rounds.chance_if_recent - otherwise, 0)
    table = Round(
        hard=hard,
        mixing=mixing,
        reached=layout.by_column(eligible[:, :, None] * chances[:, None], AGE, REACH),
        treatment=jax.vmap(Treatment.of, (0, None))(found, layout),
        tests=rounds.tests,
        chance_by_state=rounds.chance_by_state,
        more_if_recent=if_recent,
        chance_by_clock=otherwise[:, None] + if_recent[:, None] * recent,
    )
    # How many a screening round treats depends on infection, but this only weighs rounds against each other.
    positive = (rounds.chance_by_state[:, SUSCEPTIBLE] + 0.1) / 1.1
    reached = moved_within(rounds.reach.coverage, _NEARLY, 1) * (eligible @ grid.ages.shares) * positive
    return table, _protection(
        rounds, found, grid.ages.shares[:, None] * traits.sum(axis=(3, 4, 5)), reached, timeline, layout
    )


def hold(
    this: Round, people: People, prophylactic: tuple[Array, Array]
) -> tuple[People, Float[Array, "OF_A_ROUND columns"]]:
    """`prophylactic` are the shares of cured patients, and of those cured by campaigns, whose blood is protected."""
    chances, free = this.chance_by_state, people.susceptible()
    if_free = chances[SUSCEPTIBLE]
    if people.recent is not None:
        resting, clocks = people.by_clock()
        if_free += jnp.tensordot(this.chance_by_clock - if_free, jnp.clip(clocks / (resting + _TRACE), 0, 1), 1)

    def treated(values: Array, chance: Any) -> Array:
        return this.reached * chance * values

    def if_recent(state: int) -> Array:
        return chances[state] + this.more_if_recent

    def if_cured(share: Array) -> Array:
        return share * chances[PROTECTED] + (1 - share) * if_recent(SUSCEPTIBLE)

    pcr, lm, untreated = (
        treated(people.pcr, if_recent(PCR)),
        treated(people.lm, if_recent(LM)),
        treated(people.untreated, chances[CLINICAL]),
    )
    protected, earlier = (
        treated(people.protected, chances[PROTECTED]),
        treated(people.campaign_protected, chances[PROTECTED]),
    )
    patients, cured_earlier = (
        treated(people.cured, if_cured(prophylactic[0])),
        treated(people.campaign_cured, if_cured(prophylactic[1])),
    )
    infected = pcr + lm + untreated
    uninfected = treated(free, if_free) + protected + earlier + in_row(0, patients + cured_earlier, free)
    everyone = infected + uninfected
    given = this.treatment
    after = with_cures(people, given.cured * everyone)._replace(
        pcr=people.pcr - pcr + given.failed(pcr),
        lm=people.lm - lm + given.failed(lm + untreated),
        untreated=people.untreated - untreated,
        protected=people.protected - protected,
        cured=people.cured - patients,
        campaign_protected=people.campaign_protected
        - earlier
        + (1 - given.cured) * uninfected
        + given.protected * infected,
        campaign_cured=people.campaign_cured
        - cured_earlier
        + over_broods(given.cured * uninfected + given.cured_and_cleared * infected),
    )
    if people.recent is not None:
        others = in_first_stage(infected + protected + in_row(0, patients, free), clocks)
        moving = given.cured * (treated(clocks, this.chance_by_clock[:, None, None]) + others)
        after = after._replace(recent=people.recent + to_no_broods(moving))
    return after, jnp.concatenate([given.counted(everyone, people), jnp.outer(this.tests, this.reached)])
