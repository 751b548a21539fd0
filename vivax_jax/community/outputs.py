"""What is kept of each day, and the rates and prevalences made from it."""

import numpy as np
import pandas as pd

from vivax_jax.community.census import STOCKS
from vivax_jax.community.constants import STATES
from vivax_jax.community.equilibrium import DETECTED
from vivax_jax.community.infection import Events
from vivax_jax.community.setting import Setting
from vivax_jax.community.treatment import DRUGS
from vivax_jax.community.year import DailyRecords
from vivax_jax.scenario.regimens import Regimen

_TIERS, _PARTS = ("first_choice", "fallback"), ("courses", "successes", "below_threshold")
# A year has the mean of each of the first, and the sum of each count. All add up over age bands.
AVERAGED = (*STATES, "hypnozoite_carriers", "broods", "total_parasite_immunity", "total_clinical_immunity")
COUNTS = (
    *(name for name in Events._fields if not name.startswith(_TIERS)),
    *(f"{drug}_{part}" for drug in DRUGS for part in _PARTS if (drug, part) != ("ideal_drug", "below_threshold")),
    "fallback_courses",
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


def daily_totals(days: DailyRecords, setting: Setting, regimen: Regimen) -> np.ndarray:
    """By day, age band and each of `TOTALS`."""
    found = dict(zip(STOCKS, days.stocks.swapaxes(0, 1), strict=True))
    found |= dict(zip(Events._fields, days.events.swapaxes(0, 1), strict=True))
    found |= {f"total_{kind}_immunity": np.maximum(found[f"{kind}_immunity"], 0) for kind in ("parasite", "clinical")}
    tiers = {tier: course for tier, course in zip(_TIERS, (regimen, regimen.fallback), strict=True) if course}
    for drug in DRUGS:
        for part in _PARTS:
            given = [found[f"{tier}_{part}"] for tier, course in tiers.items() if course.drug == drug]
            found[f"{drug}_{part}"] = sum(given, np.zeros_like(found["broods"]))
    weights = np.maximum(found["exposure"] - found["spared_exposure"], 0)
    bites = setting.population * setting.human_blood_index / setting.gonotrophic_cycle * days.adults[:, -1:]
    found["infectious_bites"] = bites * weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-12)
    return np.stack([found[name] for name in TOTALS], axis=-1)


def yearly_totals(totals: np.ndarray) -> np.ndarray:
    return np.concatenate(
        [totals[..., : len(AVERAGED)].mean(axis=0), totals[..., len(AVERAGED) :].sum(axis=0)], axis=-1
    )


def with_rates(totals: pd.DataFrame) -> pd.DataFrame:
    """Prevalences, and rates per person over a row's day or year, before the totals. An empty band has none."""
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
