"""The outputs that every engine fills, and the rates and prevalences made from them."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from vivax_jax.community.biology import DETECTED, STATES
from vivax_jax.community.interventions import TESTS
from vivax_jax.scenario.g6pd import LOWEST_SAFE_ACTIVITY

DRUGS = tuple(LOWEST_SAFE_ACTIVITY)
OF_COURSES = ("courses", "successes", "below_threshold")
SCREENING_TESTS = {test: f"{test.removesuffix('_test')}_tests" for test in TESTS}
OF_INTERVENTIONS = (
    "nets_delivered",
    "people_sprayed",
    *SCREENING_TESTS.values(),
    "campaign_treatments",
    "campaign_radical_cures",
    "campaign_cures",
    "cases_followed",
    "reactive_detections",
)
# A year has the mean of each of the first, and the sum of each count. All add up over age bands.
AVERAGED = (*STATES, "hypnozoite_carriers", "broods", "total_parasite_immunity", "total_clinical_immunity", "net_users")
COUNTS = (
    "bite_infections",  # local ones
    "relapses",
    "new_pcr_infections",
    "new_lm_infections",
    "untreated_episodes",
    "treated_bite_infections",
    "treated_relapses",
    "g6pd_tests",  # quantitative ones
    "qualitative_g6pd_tests",
    "imported_infections",
    "courses_without_hypnozoites",
    *(f"{drug}_{part}" for drug in DRUGS for part in OF_COURSES if (drug, part) != ("ideal_drug", "below_threshold")),
    "fallback_courses",
    "fallback_below_threshold",
    *OF_INTERVENTIONS,
    "infectious_bites",
)
TOTALS = (*AVERAGED, *COUNTS)
HIDDEN = ("total_parasite_immunity", "total_clinical_immunity", "infectious_bites")  # shown only as `rates`
# Any other total that an earlier release lacks is of something that it could not simulate.
_ONCE_UNCOUNTED = ("courses_without_hypnozoites", "fallback_below_threshold")
MOSQUITOES = (
    "early_larvae",
    "late_larvae",
    "pupae",
    "susceptible_mosquitoes",
    "exposed_mosquitoes",
    "infectious_mosquitoes",
)
# An introduced infection is caught from a mosquito that an imported one infected. A relapse has its brood's origin.
ORIGINS = ("imported", "introduced", "indigenous")


class Year(NamedTuple):
    """What an engine reports of one year of one replicate."""

    arms: slice  # those whose results these are; a year before the change belongs to all
    replicate: int
    number: int  # 0 for the last before the change
    totals: Float[np.ndarray, "days bands TOTALS"]
    mosquitoes: Float[np.ndarray, "days MOSQUITOES"]  # per person
    origins: Float[np.ndarray, "days ORIGINS"] | None = None  # clinical episodes, if the plan tracks their origins


def yearly_totals(totals: np.ndarray) -> np.ndarray:
    return np.concatenate(
        [totals[..., : len(AVERAGED)].mean(axis=0), totals[..., len(AVERAGED) :].sum(axis=0)], axis=-1
    )


def rates(totals: Any, people: Any) -> dict[str, Any]:
    """Prevalences, and rates per person over the totals' day or year. They may be columns of a table, or arrays."""
    treated = totals["treated_bite_infections"] + totals["treated_relapses"]
    shared = {f"{method}_prevalence": sum(totals[STATES[at]] for at in seen) for method, seen in DETECTED.items()}
    shared |= {
        "hypnozoite_prevalence": totals["hypnozoite_carriers"],
        "clinical_incidence": treated + totals["untreated_episodes"],
        "treated_incidence": treated,
        "eir": totals["infectious_bites"],
        "mean_parasite_immunity": totals["total_parasite_immunity"],
        "mean_clinical_immunity": totals["total_clinical_immunity"],
    }
    return {name: total / people for name, total in shared.items()}


def with_rates(totals: pd.DataFrame) -> pd.DataFrame:
    """The `rates` of each row, before its totals. An empty band has none."""
    totals = totals.reindex(columns=TOTALS).fillna({name: 0 for name in TOTALS if name not in _ONCE_UNCOUNTED})
    people = totals[list(STATES)].sum(axis=1)
    treated = totals["treated_bite_infections"] + totals["treated_relapses"]
    per_person = pd.DataFrame(rates(totals, people.where(people > 0)))
    rest = totals.drop(columns=list(HIDDEN))
    rest.insert(list(rest).index("treated_bite_infections"), "treated_episodes", treated)
    return pd.concat([per_person, people.rename("people"), rest], axis=1)
