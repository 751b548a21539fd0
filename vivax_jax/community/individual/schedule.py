"""A run's interventions as tables of one size, so that other days and coverages need no new compilation."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.community.biology import LM, PCR, STATES
from vivax_jax.community.individual.people import NEVER, NEVER_INFECTED
from vivax_jax.community.individual.treatment import CourseRow, course_table
from vivax_jax.community.interventions import BedNets, DrugCampaign, Intervention, ScreenAndTreat, Spraying, each_round
from vivax_jax.community.setting import Setting, has_slip
from vivax_jax.errors import InputError
from vivax_jax.scenario.regimens import Regimen

MOST_ROUNDS = 512
# Each has its own lifelong disposition to be reached. Rapid tests share microscopy's.
NETS, SPRAYING, MASS_TREATMENT, MICROSCOPY, PCR_SCREENING, SEROLOGY = range(6)
PATIENTS_PROPHYLAXES = 5  # chloroquine alone, and then the first choice and the fallback up to day 0 and after it

_PROPHYLAXES = 64
_SCREENING = {"microscopy": MICROSCOPY, "rapid_test": MICROSCOPY, "pcr": PCR_SCREENING, "serology": SEROLOGY}


class Rounds(NamedTuple):
    """One round, or a table of them. The current interventions come first, so they keep their rows in every policy."""

    day: Any = NEVER
    kind: Any = NETS
    youngest: Any = 0  # ages in days; the oldest is no longer eligible
    oldest: Any = NEVER
    threshold: Any = -math.inf  # a person is reached if their standard normal score is below this
    correlation: Any = 0.0
    # Nets and spraying
    lasting_repellency: Any = 0.0
    waning_repellency: Any = 0.0
    killing: Any = 0.0
    waning_rate: Any = 0.0  # per day
    mean_life: Any = 0.0  # of a net; the whole life of a coat of spray
    # Drugs
    chance_by_state: Any = (0.0,) * len(STATES)  # of being treated, once reached
    chance_if_recent: Any = 0.0
    recent_days: Any = -1
    courses: Any = ((0.0,) * len(CourseRow._fields),) * 3
    prophylaxes: Any = (0, 0, 0)  # the row of `prophylaxis_rates` for each course


def age_in_days(years: float) -> int:
    return math.ceil(round(min(years * DAYS_PER_YEAR, NEVER), 6))


def _tool(tool: BedNets | Spraying) -> dict[str, Any]:
    if isinstance(tool, BedNets):
        kind, lasting, life = NETS, tool.lasting_repellency, tool.retention_half_life / math.log(2)
    else:
        kind, lasting, life = SPRAYING, 0.0, tool.duration
    return {
        "kind": kind,
        "lasting_repellency": lasting,
        "waning_repellency": tool.repellency - lasting,
        "killing": tool.killing,
        "waning_rate": math.log(2) / tool.insecticide_half_life,
        "mean_life": min(life, 1e30),
    }


def _who_is_treated(campaign: DrugCampaign) -> dict[str, Any]:
    states = np.arange(len(STATES))
    if not isinstance(campaign, ScreenAndTreat):
        return {"kind": MASS_TREATMENT, "chance_by_state": np.ones(len(states))}
    kind, false_positive = _SCREENING[campaign.test], 1 - campaign.specificity
    if kind == SEROLOGY:
        recent = {
            "chance_if_recent": campaign.sensitivity,
            "recent_days": int(min(campaign.recent_days, NEVER_INFECTED - 1)),
        }
        return {"kind": kind, "chance_by_state": np.where(states > LM, 1, false_positive), **recent}
    sought = (states >= (PCR if kind == PCR_SCREENING else LM)) & (states < len(STATES) - 1)
    return {"kind": kind, "chance_by_state": np.where(sought, campaign.sensitivity, false_positive)}


def patients_courses(setting: Setting, after: Regimen) -> tuple[np.ndarray, np.ndarray]:
    """The course tables up to day 0 and after it, and for both the rate of leaving each kind of prophylaxis."""
    tables = np.stack([course_table(each, setting) for each in (setting.current_regimen, after)])
    by_course = CourseRow(*np.moveaxis(tables, -1, 0)).prophylaxis_rate
    if has_slip(setting, "prophylaxis_for_all"):
        return tables, np.repeat(by_course[:, :1], PATIENTS_PROPHYLAXES, axis=1)
    return tables, np.tile(np.append(by_course[0], by_course[1, 1:]), (2, 1))


def schedule(given: Sequence[Intervention], setting: Setting, rates: np.ndarray) -> tuple[Rounds, np.ndarray]:
    """The table of rounds, and the `rates` of `patients_courses` with those of the campaigns added."""
    added: dict[float, int] = {}

    def fields_of(each: Any) -> dict[str, Any]:
        youngest, oldest = map(age_in_days, each.age_range or (0, math.inf))
        fields: dict[str, Any] = {"youngest": youngest, "oldest": oldest, "correlation": each.correlation}
        if isinstance(each, BedNets | Spraying):
            return fields | _tool(each)
        assert isinstance(each, DrugCampaign)
        fields |= _who_is_treated(each) | {"courses": course_table(each.regimen, setting)}
        if has_slip(setting, "prophylaxis_for_all"):
            return fields
        own = CourseRow(*fields["courses"].T).prophylaxis_rate[1:]
        return fields | {
            "prophylaxes": (0, *(added.setdefault(rate, PATIENTS_PROPHYLAXES + len(added)) for rate in own))
        }

    shared = {id(each): fields_of(each) for each in given}
    rows = [Rounds(day=day, threshold=ndtri(share), **shared[id(each)]) for each, day, share in each_round(given)]
    if (spare := _PROPHYLAXES - PATIENTS_PROPHYLAXES - len(added)) < 0:
        raise InputError(f"A policy's campaigns may have at most {len(added) + spare} different protection_days.")
    blank = Rounds._make(np.asarray(each) for each in Rounds())
    columns = zip(*rows, *[blank] * (MOST_ROUNDS - len(rows)), strict=True)
    table = Rounds._make(
        np.array(column, np.int32 if kind.dtype.kind == "i" else np.float32)
        for column, kind in zip(columns, blank, strict=True)
    )
    return table, np.hstack([rates, np.tile([*added, *[0] * spare], (2, 1))]).astype(np.float32)
