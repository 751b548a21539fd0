"""The groups of people who share the mosquitoes, and how a round of partial coverage regroups them.

People may have both drugs, the blood-stage drug only, or neither. With partial coverage, each of the first two groups
has a stratum for every record of attendance (see `scenario.coverage`). A round first moves people to their new records,
and then doses the strata whose record ends with attending.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from vivax_jax.scenario.coverage import Attendance
from vivax_jax.transmission.parameters import Campaign, Setting

_TRACE = 1e-30  # of a flow, so that an empty stratum still holds a possible state


class Strata(NamedTuple):
    """Their shares of all people before the first round, and what each round gives them."""

    share: Float[Array, " strata"]
    blood_efficacy: Float[Array, " strata"]
    liver_efficacy: Float[Array, " strata"]


class Regrouping(NamedTuple):
    """`Attendance` for all the strata. Flows are shares of a group, and the unreached always miss."""

    flows: Float[Array, "*rounds 2 strata"]
    destination: Int[Array, "2 strata"]

    def of_round(self, number: Array) -> "Regrouping":
        return Regrouping(self.flows[number], self.destination)

    def attending(self) -> Float[Array, " strata"]:
        """The chance that a member of each stratum attends."""
        return self.flows[1] / (self.flows.sum(axis=0) + _TRACE)

    def routes(self) -> Float[Array, "2 after before"]:
        """1 where those who miss, or attend, go from one stratum to another."""
        return (self.destination[:, None] == np.arange(self.flows.shape[-1])[:, None]).astype(float)

    def mixing(self) -> Float[Array, "after before"]:
        """The share of each new stratum that came from each old one."""
        arrivals = (self.routes() * (self.flows[:, None] + _TRACE)).sum(axis=0)
        return arrivals / arrivals.sum(axis=1, keepdims=True)

    def moved(self, shares: Float[Array, " strata"]) -> Float[Array, " strata"]:
        """The strata's shares of all people after the round, from those before."""
        attending, (missed, attended) = self.attending(), self.routes()
        return missed @ (shares * (1 - attending)) + attended @ (shares * attending)


def strata(setting: Setting, campaign: Campaign, attendance: Attendance | None = None) -> Strata:
    """For one draw. A group whose fraction is None is left out, and costs nothing."""
    others = [(setting.blood_only_fraction, campaign.blood_efficacy, 0.0), (setting.unreached_fraction, 0.0, 0.0)]
    rows: list[tuple[Any, ...]] = [row for row in others if row[0] is not None]
    rows.insert(0, (1.0 - sum(row[0] for row in rows), campaign.blood_efficacy, campaign.liver_efficacy))
    groups = Strata(*(jnp.array(column, float) for column in zip(*rows, strict=True)))
    if attendance is None:
        return groups
    group, record = group_of_strata(setting, attendance), _record_of_strata(setting, attendance)
    dosed = attendance.attended_last[record]
    return Strata(groups.share[group] * (record == 0), *(efficacy[group] * dosed for efficacy in groups[1:]))


def _sizes(setting: Setting, attendance: Attendance | None) -> list[int]:
    records = 1 if attendance is None else attendance.attended_last.shape[-1]
    return [records] * (1 + (setting.blood_only_fraction is not None)) + [1] * (setting.unreached_fraction is not None)


def group_of_strata(setting: Setting, attendance: Attendance | None) -> Int[np.ndarray, " strata"]:
    sizes = _sizes(setting, attendance)
    return np.repeat(np.arange(len(sizes)), sizes)


def _record_of_strata(setting: Setting, attendance: Attendance) -> Int[np.ndarray, " strata"]:
    return np.concatenate([np.arange(size) for size in _sizes(setting, attendance)])


def regrouping(setting: Setting, attendance: Attendance) -> Regrouping:
    record = _record_of_strata(setting, attendance)
    unreached = np.array(_sizes(setting, attendance))[group_of_strata(setting, attendance)] == 1
    flows = jnp.where(unreached, np.array([[1.0], [0.0]]), attendance.flows[..., record])
    following = jnp.where(unreached, 0, attendance.next_record[..., record])
    return Regrouping(flows, np.arange(len(record)) - record + following)
