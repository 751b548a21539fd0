"""What is kept of each day, and the rates and prevalences made from it."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from vivax_jax.community.equilibrium import DETECTED
from vivax_jax.community.individual.census import STOCKS
from vivax_jax.community.individual.constants import STATES
from vivax_jax.community.individual.infection import Events
from vivax_jax.community.individual.rounds import RoundCounts
from vivax_jax.community.individual.schedule import each_round
from vivax_jax.community.individual.treatment import DRUGS
from vivax_jax.community.individual.year import DailyRecords
from vivax_jax.community.interventions import TESTS, BedNets, DrugCampaign, Intervention, ScreenAndTreat
from vivax_jax.community.setting import Setting
from vivax_jax.scenario.regimens import Regimen

_TIERS, _PARTS = ("first_choice", "fallback"), ("courses", "successes", "below_threshold")
SCREENING_TESTS = {test: f"{test.removesuffix('_test')}_tests" for test in TESTS}
OF_INTERVENTIONS = (
    "nets_delivered",
    "people_sprayed",
    *SCREENING_TESTS.values(),
    "campaign_treatments",
    "campaign_radical_cures",
    "campaign_cures",
)
# A year has the mean of each of the first, and the sum of each count. All add up over age bands.
AVERAGED = (*STATES, "hypnozoite_carriers", "broods", "total_parasite_immunity", "total_clinical_immunity", "net_users")
COUNTS = (
    *(name for name in Events._fields if not name.startswith(_TIERS)),
    *(f"{drug}_{part}" for drug in DRUGS for part in _PARTS if (drug, part) != ("ideal_drug", "below_threshold")),
    "fallback_courses",
    *OF_INTERVENTIONS,
    "infectious_bites",
)
TOTALS = (*AVERAGED, *COUNTS)
MOSQUITOES = (
    "early_larvae",
    "late_larvae",
    "pupae",
    "susceptible_mosquitoes",
    "exposed_mosquitoes",
    "infectious_mosquitoes",
)


def _by_drug(counts: dict[str, np.ndarray], regimen: Regimen) -> list[tuple[str, np.ndarray]]:
    tiers = zip(_TIERS, (regimen, regimen.fallback), strict=True)
    pairs = [(f"{course.drug}_{part}", counts[f"{tier}_{part}"]) for tier, course in tiers if course for part in _PARTS]
    return [pair for pair in pairs if pair[0] in COUNTS]


def _of_round(counts: dict[str, np.ndarray], held: Intervention) -> list[tuple[str, np.ndarray]]:
    if not isinstance(held, DrugCampaign):
        return [("nets_delivered" if isinstance(held, BedNets) else "people_sprayed", counts["reached"])]
    return [
        *([(SCREENING_TESTS[held.test], counts["reached"])] if isinstance(held, ScreenAndTreat) else []),
        *((name, counts[name]) for name in ("g6pd_tests", "courses_without_hypnozoites")),
        ("campaign_treatments", counts["treated"]),
        *(("campaign_radical_cures", counts[f"{tier}_courses"]) for tier in _TIERS),
        *(("campaign_cures", counts[f"{tier}_successes"]) for tier in _TIERS),
        *_by_drug(counts, held.regimen),
    ]


def daily_totals(
    days: DailyRecords, first_day: int, setting: Setting, regimen: Regimen, interventions: Sequence[Intervention]
) -> np.ndarray:
    """By day, age band and each of `TOTALS`. Patients get `regimen` after day 0."""
    found = {name: np.zeros_like(days.stocks[:, 0]) for name in TOTALS}
    found |= dict(zip(STOCKS, days.stocks.swapaxes(0, 1), strict=True))
    found |= dict(zip(Events._fields, days.events.swapaxes(0, 1).copy(), strict=True))
    found |= {f"total_{kind}_immunity": np.maximum(found[f"{kind}_immunity"], 0) for kind in ("parasite", "clinical")}
    changed = first_day + np.arange(len(days.stocks))[:, None] > 0
    for course, in_use in ((setting.current_regimen, ~changed), (regimen, changed)):
        for name, count in _by_drug(found, course):
            found[name] += in_use * count
    for number, (held, day, _) in enumerate(each_round(interventions)):
        if 0 <= day - first_day < len(changed):
            for name, count in _of_round(dict(zip(RoundCounts._fields, days.rounds[number], strict=True)), held):
                found[name][day - first_day] += count
    weights = np.maximum(found["exposure"] - found["spared_exposure"], 0)
    bites = setting.population * setting.human_blood_index / setting.gonotrophic_cycle * days.adults[:, -1:]
    if days.control is not None:
        weights, found["net_users"] = np.maximum(days.control.weights, 0), days.control.net_users
        bites *= days.control.behaviour.biting_rate[:, None] / (setting.human_blood_index / setting.gonotrophic_cycle)
    found["infectious_bites"] = bites * weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-12)
    return np.stack([found[name] for name in TOTALS], axis=-1)


def yearly_totals(totals: np.ndarray) -> np.ndarray:
    return np.concatenate(
        [totals[..., : len(AVERAGED)].mean(axis=0), totals[..., len(AVERAGED) :].sum(axis=0)], axis=-1
    )


def with_rates(totals: pd.DataFrame) -> pd.DataFrame:
    """Prevalences, and rates per person over a row's day or year, before the totals. An empty band has none."""
    # An earlier release had no interventions or importation, and did not count the courses without hypnozoites.
    totals = totals.reindex(columns=TOTALS).fillna(
        {name: 0 for name in TOTALS if name != "courses_without_hypnozoites"}
    )
    people = totals[list(STATES)].sum(axis=1)
    treated = totals["treated_bite_infections"] + totals["treated_relapses"]
    shared = {
        f"{method}_prevalence": totals[[STATES[at] for at in seen]].sum(axis=1) for method, seen in DETECTED.items()
    }
    shared |= {
        "hypnozoite_prevalence": totals["hypnozoite_carriers"],
        "clinical_incidence": treated + totals["untreated_episodes"],
        "treated_incidence": treated,
        "eir": totals["infectious_bites"],
        "mean_parasite_immunity": totals["total_parasite_immunity"],
        "mean_clinical_immunity": totals["total_clinical_immunity"],
    }
    rates = pd.DataFrame(shared).div(people.where(people > 0), axis=0)
    rest = totals.drop(columns=["total_parasite_immunity", "total_clinical_immunity", "infectious_bites"])
    rest.insert(list(rest).index("treated_bite_infections"), "treated_episodes", treated)
    return pd.concat([rates, people.rename("people"), rest], axis=1)
