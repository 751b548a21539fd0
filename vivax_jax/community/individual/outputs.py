"""Turn what the kernel records of a year into the totals that every engine reports."""

from collections.abc import Sequence

import numpy as np

from vivax_jax.community.biology import STATES, biting_rate
from vivax_jax.community.individual.census import STOCKS
from vivax_jax.community.individual.infection import Events, Practice
from vivax_jax.community.individual.rounds import RoundCounts
from vivax_jax.community.individual.treatment import TIERS
from vivax_jax.community.individual.year import DailyRecords
from vivax_jax.community.interventions import (
    BedNets,
    DrugCampaign,
    Intervention,
    ReactiveDetection,
    ScreenAndTreat,
    each_round,
)
from vivax_jax.community.practice import latest, searches
from vivax_jax.community.setting import Setting
from vivax_jax.community.totals import COUNTS, OF_COURSES, SCREENING_TESTS, TOTALS
from vivax_jax.scenario.regimens import Regimen


def _of_courses(counts: dict[str, np.ndarray], regimen: Regimen) -> list[tuple[str, np.ndarray]]:
    """The counts whose names depend on the regimen."""
    tiers = zip(TIERS, (regimen, regimen.fallback), strict=True)
    pairs = [
        (f"{course.drug}_{part}", counts[f"{tier}_{part}"]) for tier, course in tiers if course for part in OF_COURSES
    ]
    tests = "qualitative_g6pd_tests" if regimen.pathway == "qualitative" else "g6pd_tests"
    return [(tests, counts["g6pd_tests"]), *(pair for pair in pairs if pair[0] in COUNTS)]


def _of_treated(counts: dict[str, np.ndarray], regimen: Regimen) -> list[tuple[str, np.ndarray]]:
    """By a campaign or a search."""
    return [
        *((name, counts[name]) for name in ("courses_without_hypnozoites", "fallback_below_threshold")),
        ("campaign_treatments", counts["treated"]),
        *(("campaign_radical_cures", counts[f"{tier}_courses"]) for tier in TIERS),
        *(("campaign_cures", counts[f"{tier}_successes"]) for tier in TIERS),
        *_of_courses(counts, regimen),
    ]


def _of_round(counts: dict[str, np.ndarray], held: Intervention) -> list[tuple[str, np.ndarray]]:
    if not isinstance(held, DrugCampaign):
        return [("nets_delivered" if isinstance(held, BedNets) else "people_sprayed", counts["reached"])]
    tests = [(SCREENING_TESTS[held.test], counts["reached"])] if isinstance(held, ScreenAndTreat) else []
    return tests + _of_treated(counts, held.regimen)


def _of_searches(days: DailyRecords, search: ReactiveDetection) -> list[tuple[str, np.ndarray]]:
    """The cases are shared among the age bands as the year's are, and the tests as the people are."""
    followed, counts = (
        days.searches[0][:, None],
        dict(zip(RoundCounts._fields, days.searches[1].swapaxes(0, 1), strict=True)),
    )
    events, people = Events(*days.events.sum(axis=0)), days.stocks[:, : len(STATES)].sum(axis=1)
    cases = events.treated_bite_infections + events.treated_relapses
    return [
        ("cases_followed", followed * cases / max(cases.sum(), 1)),
        (SCREENING_TESTS[search.test], search.tested_per_case * followed * people / people.sum(axis=1, keepdims=True)),
        ("reactive_detections", counts["treated"]),
        *_of_treated(counts, search.regimen),
    ]


def own_eir(days: DailyRecords, setting: Setting, practice: Practice, people: float = 1) -> np.ndarray:
    """The infectious bites that the community's mosquitoes give these people each day, or would if it were free."""
    bites = people * setting.human_blood_index / setting.gonotrophic_cycle * days.adults[:, -1] * practice.transmission
    return bites if days.control is None else bites * (days.control.behaviour.biting_rate / biting_rate(setting))


def daily_totals(
    days: DailyRecords, first_day: int, setting: Setting, given: Sequence[Intervention], practice: Practice
) -> np.ndarray:
    """By day, age band and each of `TOTALS`. `given` is as from `Arm.with_current`."""
    found = {name: np.zeros_like(days.stocks[:, 0]) for name in TOTALS}
    found |= dict(zip(STOCKS, days.stocks.swapaxes(0, 1), strict=True))
    events = dict(zip(Events._fields, days.events.swapaxes(0, 1), strict=True))
    found |= {name: count.copy() for name, count in events.items() if name != "g6pd_tests"}
    found |= {f"total_{kind}_immunity": np.maximum(found[f"{kind}_immunity"], 0) for kind in ("parasite", "clinical")}
    numbers = first_day + np.arange(len(days.stocks))
    courses, which = latest(given, "regimen", setting.current_regimen, numbers)
    for at in np.unique(which):
        for name, count in _of_courses(events, courses[at]):
            found[name] += (which == at)[:, None] * count
    phases, begun = searches(given, numbers)
    for at in np.unique(begun[begun > 0]):
        for name, count in _of_searches(days, phases[at - 1][0]):
            found[name] += (begun == at)[:, None] * count
    for number, (held, day, _) in enumerate(each_round(given)):
        if 0 <= day - first_day < len(numbers):
            for name, count in _of_round(dict(zip(RoundCounts._fields, days.rounds[number], strict=True)), held):
                found[name][day - first_day] += count
    weights = np.maximum(found["exposure"] - found["spared_exposure"], 0)
    own = own_eir(days, setting, practice, setting.population)
    bites = np.where(np.isnan(practice.eir), own, setting.population * practice.eir)[:, None]
    if days.control is not None:
        weights, found["net_users"] = np.maximum(days.control.weights, 0), days.control.net_users
    found["infectious_bites"] = bites * weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-12)
    return np.stack([found[name] for name in TOTALS], axis=-1)
