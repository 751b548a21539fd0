"""The place, the campaign and a starting state."""

import dataclasses
from dataclasses import KW_ONLY
from typing import Any, Literal, TypeVar, get_args

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from vivax_jax._checks import (
    Converted,
    Range,
    as_float,
    as_optional_float,
    breaks,
    is_traced,
    require_choice,
    require_non_negative,
    require_one_number,
    require_positive,
    require_probability,
)
from vivax_jax._plausibility import computed_values, warn_if_implausible
from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.errors import InputError
from vivax_jax.scenario.coverage import CORRELATION
from vivax_jax.scenario.rounds import check_typed_days, require_rounds
from vivax_jax.scenario.season import Season

BloodClearance = Literal["per_person", "per_infection"]
MosquitoBirths = Literal["branching", "regulated"]

HORIZON = 2190.0
EFFICACY = 0.9
LAST_DAY = 36_500
MOST_ROUNDS = 100
MOST_PEOPLE = 10**9
MOST_DRAWS = 100_000
INTERRUPTION_DAYS = 3 * DAYS_PER_YEAR

_ROUNDING = 1e-12
_SEASONAL_AMPLITUDE = 0.1
_MOST_VECTOR_CONTROLS = 100
NEVER_DRAWS = ("days", "coverage", "correlation", "vector_control", "season")
_REACH = ("unreached_fraction", "blood_only_fraction")
# The fastest plausible rates per day. Each is far above any published value, and below the usual value per year.
_FASTEST = {
    "biting_rate": 2.0,
    "mosquito_death_rate": 1.0,
    "sporogony_rate": 2.0,
    "recovery_rate": 1.0,
    "activation_rate": 0.2,
    "hypnozoite_death_rate": 0.2,
}
HIGHEST_BITE_RATE = 0.09  # 33 infections a person a year
_SHORTEST_HORIZON = 21.0  # up to 20 was probably meant as years

Module = TypeVar("Module", bound=eqx.Module)


_require_people = Range(lambda x: (x % 1 == 0) & (x <= MOST_PEOPLE), f"a whole number up to {MOST_PEOPLE:,}")
_require_by_last_day = Range(lambda x: x <= LAST_DAY, f"at most {LAST_DAY:,}")
_require_half_life = Range(lambda x: x > 0, "a positive number of days")


def _either_positive(first: Any, second: Any) -> Any:
    return first + second > 0


def _is_none_or_the_default(amplitude: Any) -> Any:
    return (amplitude == 0) | (amplitude == _SEASONAL_AMPLITUDE)


def _within_one_whole(*shares: Any) -> Any:
    return sum(shares) <= 1 + _ROUNDING


def _as_people(value: Any) -> Float[Array, "*draws"]:
    """Only a simulation needs whole people, so this is no part of the checks that a kernel repeats."""
    people = as_float(value)
    require_positive("population", people)
    _require_people("population", people)
    return people


def _number(default: float) -> Any:
    return eqx.field(converter=as_float, default=default)


class Setting(eqx.Module):
    """The people, mosquitoes and parasite of one place.

    The defaults and the symbols are those of Table 2 of Anwar et al. (2024). Any number may be a list instead, of
    posterior draws or of values to sweep, and all lists must be equally long.

    With a `season`, day 0 is 1 January and mosquitoes emerge as that says. Without one the seasons are the paper's: day
    0 is the peak of mosquito births, whose rate on day t is g (1 + η cos(2πt/365)).

    Attributes:
        mosquitoes_per_person: The number of mosquitoes per person on day 0 (m₀), or their yearly mean if there is a
            `season`. `density_for_prevalence` finds the one that gives a known prevalence.
        population: The number of people (T_h). The deterministic model does not depend on it.
        biting_rate: The number of bites on people per mosquito per day (a).
        transmission_to_human: The chance that the bite of an infectious mosquito infects a person (b).
        transmission_to_mosquito: The chance that a mosquito is infected when it bites a person with blood-stage
            infection (c).
        mosquito_death_rate: The death rate per mosquito per day (g), which is also the yearly mean of the birth rate.
        seasonal_amplitude: The share by which the mosquito birth rate rises above and falls below its mean (η), from 0
            for no seasons to 1. A `season` takes its place.
        season: The seasons by the calendar, as a `vx.Season`. It is the same in every draw.
        imported_per_1000_per_year: The infections that 1,000 people get elsewhere in a year. Each is like a local bite,
            with its own batch of hypnozoites.
        sporogony_rate: The rate per day at which an infected mosquito becomes infectious (n).
        recovery_rate: The rate per day at which each blood-stage infection ends (γ).
        activation_rate: The rate per day at which each hypnozoite activates and causes a relapse (α).
        hypnozoite_death_rate: The rate per day at which each hypnozoite dies without activating (μ).
        hypnozoites_per_bite: The mean number of hypnozoites that one infecting bite leaves (ν). The number is
            geometric.
        unreached_fraction: The share of all people whom no round reaches, from 0 to 1. By default, every round reaches
            everyone, as in the paper. No real campaign does, so that is a best case.
        blood_only_fraction: The share of all people who take only the blood-stage drug, from 0 to 1, because of
            infancy, pregnancy or G6PD deficiency. By default it is nobody, as in the paper, until `drug_from_fit` fills
            it in.
        blood_clearance: How the blood-stage drug acts. With "per_person", as in the paper, a dose clears all of a
            person's infections or none of them. With "per_infection", it clears each independently.
        mosquito_births: How mosquitoes are born in simulations. With "regulated", births follow the deterministic
            population. With "branching", as in the paper, they follow the simulated one, so that numbers drift without
            bound and can die out, which ends transmission with no treatment at all.

    Examples:
        >>> import vivax_jax as vx
        >>> setting = vx.transmission.Setting(0.25, population=2000, unreached_fraction=0.1)
        >>> round(1 / float(setting.recovery_rate))  # the mean length of an infection, in days
        60
    """

    mosquitoes_per_person: Converted[Float[Array, "*draws"]] = _number(0.38)
    _: KW_ONLY
    population: Converted[Float[Array, "*draws"]] = eqx.field(converter=_as_people, default=10_000)
    biting_rate: Converted[Float[Array, "*draws"]] = _number(80 / DAYS_PER_YEAR)
    transmission_to_human: Converted[Float[Array, "*draws"]] = _number(0.5)
    transmission_to_mosquito: Converted[Float[Array, "*draws"]] = _number(0.23)
    mosquito_death_rate: Converted[Float[Array, "*draws"]] = _number(0.1)
    seasonal_amplitude: Converted[Float[Array, "*draws"]] = _number(_SEASONAL_AMPLITUDE)
    sporogony_rate: Converted[Float[Array, "*draws"]] = _number(1 / 12)
    recovery_rate: Converted[Float[Array, "*draws"]] = _number(1 / 60)
    activation_rate: Converted[Float[Array, "*draws"]] = _number(1 / 332)
    hypnozoite_death_rate: Converted[Float[Array, "*draws"]] = _number(1 / 425)
    hypnozoites_per_bite: Converted[Float[Array, "*draws"]] = _number(8.5)
    unreached_fraction: Converted[Float[Array, "*draws"] | None] = eqx.field(converter=as_optional_float, default=None)
    blood_only_fraction: Converted[Float[Array, "*draws"] | None] = eqx.field(converter=as_optional_float, default=None)
    season: Season | None = None
    imported_per_1000_per_year: Converted[Float[Array, "*draws"]] = _number(0)
    blood_clearance: BloodClearance = eqx.field(static=True, default="per_person")
    mosquito_births: MosquitoBirths = eqx.field(static=True, default="regulated")

    def __check_init__(self) -> None:
        _common_length(_numbers(self))
        for name in ("mosquitoes_per_person", "population", "biting_rate", "mosquito_death_rate", "sporogony_rate"):
            require_positive(name, getattr(self, name))
        require_positive("recovery_rate", self.recovery_rate)
        for name in ("activation_rate", "hypnozoite_death_rate", "hypnozoites_per_bite", "imported_per_1000_per_year"):
            require_non_negative(name, getattr(self, name))
        for name in ("transmission_to_human", "transmission_to_mosquito", "seasonal_amplitude"):
            require_probability(name, getattr(self, name))
        require_choice("blood_clearance", self.blood_clearance, get_args(BloodClearance))
        require_choice("mosquito_births", self.mosquito_births, get_args(MosquitoBirths))
        _require_shares({name: getattr(self, name) for name in _REACH})
        if breaks(_either_positive, self.activation_rate, self.hypnozoite_death_rate):
            raise InputError(
                "activation_rate and hypnozoite_death_rate are both 0, so hypnozoites would pile up for ever. "
                "Make one positive; for a parasite without relapses, set hypnozoites_per_bite=0."
            )
        for name, most in _FASTEST.items():
            warn_if_implausible(name, getattr(self, name), "per day", most=most)
        if self.season is not None:
            _require_one_kind_of_season(self)


def _require_one_kind_of_season(setting: Setting) -> None:
    if not isinstance(setting.season, Season):
        raise InputError(
            f"season must be a vx.Season, such as vx.Season.wet('May', 'October'); got {setting.season!r}."
        )
    if breaks(_is_none_or_the_default, setting.seasonal_amplitude):
        raise InputError(
            "A season replaces the paper's seasonal_amplitude, so the two cannot both be given. Leave out "
            "seasonal_amplitude (--seasonal-amplitude)."
        )
    if setting.mosquito_births == "branching":
        raise InputError(
            "A season sets how many mosquitoes emerge, so their births cannot be 'branching'. Leave out "
            "mosquito_births (--mosquito-births)."
        )


class VectorControl(eqx.Module):
    """Vector control that starts on a day and then wanes, such as a distribution of nets.

    It multiplies the local force of infection by 1 − reduction × 2^(−(t − day)/half_life), and changes nothing else.
    The factors of several multiply. Each field is one number.

    Attributes:
        day: The day on which it starts, counted like the days of the rounds.
        reduction: The share of local infections that it prevents at first, from 0 to 1.
        half_life: The number of days in which that share halves. With `math.inf` it never wanes.
    """

    _: KW_ONLY
    day: Converted[Float[Array, ""]] = eqx.field(converter=as_float)
    reduction: Converted[Float[Array, ""]] = eqx.field(converter=as_float)
    half_life: Converted[Float[Array, ""]] = eqx.field(converter=as_float)

    def __check_init__(self) -> None:
        for name, value in _numbers(self).items():
            require_one_number(name, value)
        require_non_negative("day", self.day)
        require_probability("reduction", self.reduction)
        _require_by_last_day("day", self.day)
        _require_half_life("half_life", self.half_life)
        warn_if_implausible("half_life", self.half_life, "days", least=_SHORTEST_HORIZON)


def _as_controls(value: Any) -> tuple[VectorControl, ...]:
    controls = tuple(value) if isinstance(value, list | tuple) else (value,)
    if not all(isinstance(each, VectorControl) for each in controls) or len(controls) > _MOST_VECTOR_CONTROLS:
        raise InputError(
            f"vector_control must be a list of up to {_MOST_VECTOR_CONTROLS} vx.transmission.VectorControl; "
            f"got {value!r:.200}."
        )
    return controls


def _as_days(value: Any) -> Float[Array, " rounds"]:
    days = as_float(value)
    if days.ndim == 1 and not breaks(require_non_negative.holds, days):
        check_typed_days(value)
    return days


class Campaign(eqx.Module):
    """Rounds of mass treatment with a blood-stage drug and a radical cure.

    Both drugs act at once and give no lasting protection. Everyone who takes a course is assumed to complete it, so any
    missed doses must be allowed for in the efficacies. The `Setting` says who can be reached, and who may not have
    radical cure.

    Attributes:
        days: The days of up to 100 rounds, in increasing order. Day 0 is 1 January if the setting has a `season`, and
            otherwise the peak of mosquito births. An empty list means no treatment.
        blood_efficacy: The chance that a dose clears blood-stage infection, from 0 to 1, as one number or one for each
            draw. `Setting.blood_clearance` says whether it applies to a person or to each infection.
        liver_efficacy: The chance that a dose of radical cure kills each hypnozoite, from 0 to 1, as one number or one
            for each draw.
        coverage: The share of people who take a round, from 0 to 1, among those whom the setting's `unreached_fraction`
            leaves. It is one number or one for each round, and never a list of draws. By default everyone takes every
            round, as in the paper, which is a best case.
        correlation: How far the same people are missed in each round, from 0 to 1. With 0 each round draws people
            afresh, and with 1 it misses the same people every time.
        vector_control: A list of `VectorControl`. The comparator has none of it.

    Examples:
        >>> import vivax_jax as vx
        >>> campaign = vx.transmission.Campaign([300, 330, 360], liver_efficacy=0.8)
        >>> campaign.days.tolist()
        [300.0, 330.0, 360.0]
    """

    days: Converted[Float[Array, " rounds"]] = eqx.field(converter=_as_days)
    _: KW_ONLY
    blood_efficacy: Converted[Float[Array, "*draws"]] = _number(EFFICACY)
    liver_efficacy: Converted[Float[Array, "*draws"]] = _number(EFFICACY)
    coverage: Converted[Float[Array, "*rounds"] | None] = eqx.field(converter=as_optional_float, default=None)
    correlation: Converted[Float[Array, ""]] = _number(CORRELATION)
    vector_control: Converted[tuple[VectorControl, ...]] = eqx.field(converter=_as_controls, default=())

    def __check_init__(self) -> None:
        _common_length(_numbers(self))
        require_probability("blood_efficacy", self.blood_efficacy)
        require_probability("liver_efficacy", self.liver_efficacy)
        require_non_negative("days", self.days)
        require_rounds(self.days, self.coverage)
        if len(self.days) > MOST_ROUNDS:
            raise InputError(f"A campaign may have at most {MOST_ROUNDS} rounds; got {len(self.days)}.")
        require_one_number("correlation", self.correlation)
        require_probability("correlation", self.correlation)
        _require_by_last_day("days", self.days)


def in_order(campaign: Campaign) -> Campaign:
    """With its rounds sorted by day, each keeping its coverage. An optimiser may have moved one past another."""
    days, coverage = campaign.days, campaign.coverage
    if not is_traced(days) and np.all(np.diff(days) > 0):
        return campaign
    if coverage is None or not np.ndim(coverage):
        return eqx.tree_at(lambda each: each.days, campaign, jnp.sort(days))
    order = jnp.lexsort((coverage, days))
    ordered = jnp.asarray(days)[order], jnp.asarray(coverage)[order]
    return eqx.tree_at(lambda each: (each.days, each.coverage), campaign, ordered)


def no_rounds() -> Campaign:
    return Campaign(as_float([]))


def drugs_of(campaign: Campaign) -> Campaign:
    """Its efficacies alone, which are all that may differ between draws."""
    return Campaign(as_float([]), blood_efficacy=campaign.blood_efficacy, liver_efficacy=campaign.liver_efficacy)


def partial_coverage(campaign: Campaign) -> Float[Array, " rounds"] | None:
    """Each round's coverage, or None if it is known that nobody is missed."""
    if campaign.coverage is None or not len(campaign.days):
        return None
    if not is_traced(campaign.coverage) and np.all(np.asarray(campaign.coverage) == 1):
        return None
    arrays: Any = jnp if is_traced(campaign.coverage) else np
    return arrays.broadcast_to(campaign.coverage, campaign.days.shape)


def stacked_controls(campaign: Campaign) -> VectorControl | None:
    """Its vector control as arrays along one axis, or None."""
    arrays: Any = jnp if is_traced(campaign.vector_control) else np
    return jax.tree.map(lambda *each: arrays.stack(each), *campaign.vector_control) if campaign.vector_control else None


def is_seasonal(setting: Setting) -> Any:
    """One answer, or one for each draw."""
    arrays: Any = jnp if is_traced(setting) else np
    if setting.season is None:
        return arrays.asarray(setting.seasonal_amplitude) > 0
    values = setting.season.monthly_values
    return arrays.asarray(setting.season.dry_season_level) < 1 if values is None else arrays.ptp(values) > 0


def _as_day(value: Any) -> float:
    require_one_number("day", value)
    if is_traced(value) or not abs(day := float(as_float(value) if isinstance(value, str) else value)) <= LAST_DAY:
        raise InputError(f"day must be a fixed number from {-LAST_DAY:,} to {LAST_DAY:,}; got {value!r}.")
    return day


class State(eqx.Module):
    """A state to start a run from, in place of the untreated periodic equilibrium.

    It applies alike to the people whom a campaign reaches and to those whom it does not. Each field is one number.

    Attributes:
        blood_stage: The share of people with blood-stage infection, from 0 to 1.
        liver_only: The share of people who carry hypnozoites but have no blood-stage infection, from 0 to 1.
        exposed_mosquitoes: The share of mosquitoes that are infected but not yet infectious, from 0 to 1.
        infectious_mosquitoes: The share of mosquitoes that are infectious, from 0 to 1.
        past_bite_rate: The force of infection before `day`, in bites that infect per person per day. It sets how many
            parasites the infected people carry. If it is 0, they carry what people do just after their first bite.
        day: The day on which the state holds. Make it negative for a burn-in before day 0.
    """

    _: KW_ONLY
    blood_stage: Converted[Float[Array, ""]] = _number(0)
    liver_only: Converted[Float[Array, ""]] = _number(0)
    exposed_mosquitoes: Converted[Float[Array, ""]] = _number(0)
    infectious_mosquitoes: Converted[Float[Array, ""]] = _number(0)
    past_bite_rate: Converted[Float[Array, ""]] = _number(0)
    day: float = eqx.field(static=True, converter=_as_day, default=0.0)

    def __check_init__(self) -> None:
        for name, value in _numbers(self).items():
            require_one_number(name, value)
        require_non_negative("past_bite_rate", self.past_bite_rate)
        for names in (("blood_stage", "liver_only"), ("exposed_mosquitoes", "infectious_mosquitoes")):
            _require_shares({name: getattr(self, name) for name in names})
        warn_if_implausible("past_bite_rate", self.past_bite_rate, "per day", most=HIGHEST_BITE_RATE)


def changed(module: Module, **fields: Any) -> Module:
    """A copy for the library's own use, which does not repeat the warnings that the original gave."""
    with computed_values():
        return dataclasses.replace(module, **fields)


def warn_of_short_horizon(horizon: float, start: State | None) -> None:
    """From a given state, a run of a few days may be meant, as it is at the end of a burn-in."""
    warn_if_implausible("horizon", horizon, "days", least=_SHORTEST_HORIZON if start is None else 1)


def _require_shares(shares: dict[str, Any]) -> None:
    present = {name: value for name, value in shares.items() if value is not None}
    for name, value in present.items():
        require_probability(name, value)
    if breaks(_within_one_whole, *present.values()):
        total = np.max(sum(map(np.asarray, present.values())))
        raise InputError(f"{' and '.join(present)} are shares of one whole, so must add to at most 1; got {total:g}.")


def _numbers(module: eqx.Module) -> dict[str, Any]:
    """The fields that may carry draws."""
    names = (field.name for field in dataclasses.fields(module) if not field.metadata.get("static"))
    values = {name: getattr(module, name) for name in names if name not in NEVER_DRAWS}
    return {name: value for name, value in values.items() if value is not None}


def _common_length(numbers: dict[str, Any]) -> int | None:
    lengths = {}
    for name, value in numbers.items():
        if np.ndim(value) > 1 or not 1 <= np.size(value) <= MOST_DRAWS:
            raise InputError(f"{name} must be one number or a list of 1 to {MOST_DRAWS:,}; got shape {value.shape}.")
        if np.ndim(value):
            lengths[name] = len(value)
    if len(set(lengths.values())) > 1:
        found = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise InputError(f"Lists of draws must be equally long, but {found}.")
    return next(iter(lengths.values()), None)


def draw_count(setting: Setting, campaign: Campaign | None = None) -> int | None:
    """The length of the axis of draws, or None if every field is one number."""
    if not isinstance(setting, Setting):
        raise InputError(f"setting must be a vx.transmission.Setting; got a {type(setting).__name__}.")
    if campaign is not None and not isinstance(campaign, Campaign):
        raise InputError(f"campaign must be a vx.transmission.Campaign; got a {type(campaign).__name__}.")
    return _common_length(_numbers(setting) | ({} if campaign is None else _numbers(campaign)))


def broadcast_draws(setting: Setting, campaign: Campaign | None, count: int) -> tuple[Setting, Any]:
    """Give every leaf, the days included, a leading axis of `count` draws."""
    arrays: Any = jnp if is_traced(setting, campaign) else np

    def spread(path: tuple, leaf: Any) -> Any:
        shape = leaf.shape if path[0].name in NEVER_DRAWS else ()
        return arrays.broadcast_to(arrays.asarray(leaf), (count, *shape))

    return jax.tree.map_with_path(spread, setting), jax.tree.map_with_path(spread, campaign)


def describe(module: Any) -> Any:
    """A module's fields as plain numbers, lists and text, for a result's settings."""
    if isinstance(module, eqx.Module):
        return {field.name: describe(getattr(module, field.name)) for field in dataclasses.fields(module)}
    return list(map(describe, module)) if isinstance(module, tuple) else np.asarray(module).tolist()


def rebuilt_campaign(described: dict[str, Any]) -> Campaign:
    """The inverse of `describe`. A description from an earlier release lacks some fields, and any may have more."""
    fields = {field.name: described[field.name] for field in dataclasses.fields(Campaign) if field.name in described}
    with computed_values():
        controls = [VectorControl(**each) for each in fields.pop("vector_control", ())]
        return Campaign(**fields, vector_control=controls)


def rounds_have_effect(setting: Setting, campaign: Campaign) -> np.ndarray:
    """Whether the rounds give anyone a drug that does anything: one answer, or one for each draw."""
    shares = (setting.unreached_fraction, setting.blood_only_fraction)
    unreached, blood_only = (np.asarray(0.0 if share is None else share) for share in shares)
    blood = (np.asarray(campaign.blood_efficacy) > 0) & (1 - unreached > _ROUNDING)
    liver = (np.asarray(campaign.liver_efficacy) > 0) & (1 - unreached - blood_only > _ROUNDING)
    someone_attends = campaign.coverage is None or bool(np.any(np.asarray(campaign.coverage) > 0))
    return (blood | liver) & (len(campaign.days) > 0) & someone_attends


def has_effect(setting: Setting, campaign: Campaign) -> bool:
    """Whether the rounds or the vector control do anything, in any draw."""
    controlled = any(each.reduction > 0 for each in campaign.vector_control)
    return controlled or bool(rounds_have_effect(setting, campaign).any())


def untreated_draw_count(setting: Setting) -> int:
    """The draws that differ without treatment. Draws of who is reached, or of a drug, share one comparator."""
    numbers = _numbers(setting)
    return _common_length({name: value for name, value in numbers.items() if name not in _REACH}) or 1
