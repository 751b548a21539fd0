"""People who were enrolled because they were ill, or long after the study began."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.cohort.entry import MODEL_DOES_NOT_HOLD, more_than_chance
from vivax_jax.cohort.records.follow_up import FollowUp
from vivax_jax.io.report import Report

CHOICES = ("auto", "exclude", "count")

_NEAR_DAYS = 3  # diagnosis and consent may be a few days apart


class Counted(NamedTuple):
    """The time and the episodes that make up incidence."""

    follow_up: FollowUp
    visits: pd.DataFrame
    enrolled_ill: bool
    left_out: int


def for_incidence(follow_up: FollowUp, visits: pd.DataFrame, choice: str, report: Report) -> Counted:
    """An episode that brought someone into the study did not arise in their time at risk, which begins after it."""
    delay = visits["day"] - follow_up.limits(visits)[0]
    near, episode = delay.abs() <= _NEAR_DAYS, visits["vivax"] | visits["falciparum"]
    ill = visits.loc[near & (visits["for_vivax"] | visits["for_falciparum"]), "id"].nunique()
    people, later = follow_up.people, int((episode & ~near).sum())
    days = max((people["withdrawal"] - people["enrolment"]).clip(lower=0).sum(), 1)
    enrolled_ill = more_than_chance(ill, len(people), later, (later + 0.5) / days * (2 * _NEAR_DAYS + 1))

    exclude = choice == "exclude" or (choice == "auto" and enrolled_ill)
    enrolling = visits[near & episode & exclude].drop_duplicates("id")
    report.add_all(enrolling, "dropped", "The enrolling episode: left out of incidence, but kept in the history.")
    if enrolled_ill:
        outcome = (
            "Those episodes are left out of incidence and seasonality, so the rates are of recurrence in patients, not "
            "of malaria in the population (--enrolling-episode count, or enrolling_episode='count', keeps them)."
            if exclude
            else "Those on or after the day of enrolment are counted, as you asked, which overstates incidence."
        )
        report.note(
            f"{ill:,} of {len(people):,} people had an episode within {_NEAR_DAYS} days of enrolment, so they seem to "
            f"have been enrolled while ill. {outcome} {MODEL_DOES_NOT_HOLD}",
            doubtful=True,
        )
    kept = ~visits.index.isin(enrolling.index)
    starts = people["enrolment"].to_numpy().copy()
    starts[follow_up.person(enrolling)] = enrolling["day"]
    return Counted(
        replace(follow_up, people=people.assign(enrolment=starts)),
        visits.assign(vivax=visits["vivax"] & kept, falciparum=visits["falciparum"] & kept),
        enrolled_ill,
        len(enrolling),
    )


def report_late_entry(people: pd.DataFrame, report: Report) -> None:
    """The model reads each age as the age on day 0, and has everyone bitten from birth."""
    years = people["enrolment"] / DAYS_PER_YEAR
    late = int((years > np.clip(people["age"], 0.25, 1)).sum())
    if late > 0.1 * len(people):
        report.note(
            f"{late:,} of {len(people):,} people were enrolled over a year after day 0, or born after it. The cohort "
            "model takes each age as the age on day 0, and so makes them older than they are. For a fit, give the ages "
            "on day 0 in the windows, and leave out anyone born later. The incidence is not affected.",
            doubtful=True,
        )
