"""Checked trial data, with the days of prophylaxis that decide which patients count."""

import dataclasses
import functools
import hashlib
import json
from collections.abc import Mapping

import jax
import numpy as np
import pandas as pd

from vivax_jax._checks import require_non_negative
from vivax_jax._plausibility import computed_values
from vivax_jax.errors import InputError
from vivax_jax.io.genetics import read_genetics, weights_of
from vivax_jax.io.reading import Reading
from vivax_jax.io.recurrence_slips import Outcomes, slips
from vivax_jax.io.tables import Source
from vivax_jax.radical_cure.dosing import ANY_DOSE, DOSE, tafenoquine_days
from vivax_jax.radical_cure.parameters import warn_of_prophylaxis
from vivax_jax.scenario.regimens import Regimen, record, regimen

_ALIASES = {"CHQ": "CQ", "CHLOROQUINE": "CQ", "DHA-PPQ": "DP", "ARTESUNATE": "AS"}


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Trials:
    """Checked trial data with their regimens and days of prophylaxis, as `read_trials` returns them."""

    # A row per patient or arm: site, regimen, drug, by_arm, enrolled, recurred, day, id and place
    _rows: pd.DataFrame
    _regimens: dict[str, Regimen]
    _drug_days: dict[str, float]
    _intervals: pd.DataFrame  # the id, episode and event of every episode, to which genetics may refer
    _readings: tuple[Reading, ...] = ()

    @property
    def readings(self) -> list[Reading]:
        """What the reader understood of each table: its totals, and the columns used and ignored."""
        return list(self._readings)

    @property
    def table(self) -> pd.DataFrame:
        """A row for each patient's first episode or for each arm, in the order of `log_likelihood`.

        It has the `id`, `site`, `regimen` and `drug`, the patients `enrolled` and `recurred` by the `day`, the
        `prophylaxis_days`, and any `mg_per_kg`. A row is `kept` if its follow-up outlasted prophylaxis.
        """
        return rows(self).drop(columns=["place", "by_arm"])

    @property
    def sites(self) -> list[str]:
        """The names of the sites and studies, in order of appearance. Each has its own rates."""
        return self._rows["site"].unique().tolist()

    @property
    def regimens(self) -> dict[str, Regimen]:
        """The regimens in the data by name, in order of appearance."""
        return dict(self._regimens)

    def exclusions(self) -> pd.DataFrame:
        """Count the patients who are left out because their follow-up ended during prophylaxis.

        The model gives no chance to a recurrence up to and on the last day of prophylaxis.

        Returns:
            A table with a row for each site. Its `patients` are those left out (`events_before_last_day`,
            `events_on_last_day` and `censored`) and the `patients_kept`, of whom `events_kept` had a recurrence.
        """
        return self._exclusions.copy()

    @functools.cached_property
    def _rows_with_prophylaxis(self) -> pd.DataFrame:
        table = self._rows
        own = {name: float(course.protection_days) for name, course in self._regimens.items()}
        days = np.maximum(table["drug"].map(self._drug_days), table["regimen"].map(own))
        if DOSE in table and own.get(ANY_DOSE) == 0:
            days = np.maximum(days, tafenoquine_days(table[DOSE]) * (table["regimen"] == ANY_DOSE))
        return table.assign(prophylaxis_days=days, kept=table["day"] > days)

    @functools.cached_property
    def _exclusions(self) -> pd.DataFrame:
        table = rows(self)
        free, kept = table["enrolled"] - table["recurred"], table["kept"]
        on_last_day = table["day"] == table["prophylaxis_days"]
        counts = {
            "patients": table["enrolled"],
            "events_before_last_day": table["recurred"] * (~kept & ~on_last_day),
            "events_on_last_day": table["recurred"] * on_last_day,
            "censored": free * ~kept,
            "patients_kept": table["enrolled"] * kept,
            "events_kept": table["recurred"] * kept,
        }
        return pd.DataFrame(counts).groupby(table["site"], sort=False).sum()

    @property
    def _digest(self) -> str:
        """Of the data and of what is assumed about their drugs."""
        assumed = [[record(course, with_drug=False) for course in self._regimens.values()], self._drug_days]
        return hashlib.sha256(json.dumps([digest(self), assumed], default=float).encode()).hexdigest()

    def __repr__(self) -> str:
        patients, events = self._rows[["enrolled", "recurred"]].sum()
        return (
            f"Trials({patients:,} patients, {events:,} first recurrences; sites {', '.join(self.sites)}; "
            f"regimens {', '.join(self._regimens)})"
        )


def with_prophylaxis(trials: Trials, days: Mapping[str, float]) -> Trials:
    """Names that are not in the data are passed over."""
    courses, drug_days = trials.regimens, dict(trials._drug_days)
    for name, value in days.items():
        require_non_negative(f"prophylaxis_days[{name!r}]", value)
        warn_of_prophylaxis(f"prophylaxis_days[{name!r}]", value)
        if drug_key(name) in drug_days:
            drug_days[drug_key(name)] = float(value)
        elif name in courses:
            with computed_values():
                courses[name] = regimen(courses[name], protection_days=value)
    changed = dataclasses.replace(trials, _regimens=courses, _drug_days=drug_days)
    for row in rows(changed).query("by_arm and recurred > 0 and not kept").itertuples():
        raise InputError(
            f"{row.place}: there are recurrences by day {row.day:g}, but the model allows none in the "
            f"{row.prophylaxis_days:g} days of prophylaxis. If that is weeks or months, give it in days. Otherwise "
            "give counts at a later day, or shorten the prophylaxis with --prophylaxis (prophylaxis_days in "
            "read_trials)."
        )
    return changed


def rows(trials: Trials) -> pd.DataFrame:
    """With each row's `prophylaxis_days`, and whether it is `kept`. Callers share it, and must not change it."""
    return trials._rows_with_prophylaxis


def with_genetics(trials: Trials, source: Source) -> tuple[pd.DataFrame, dict[str, int]]:
    """The `rows` with their genetic weights, and how many of the genotyped recurrences are used."""
    if trials._intervals.empty:
        raise InputError("Genetics need a table of recurrences by patient, and these are counts by arm.")
    genetics, table = read_genetics(source, trials._intervals), rows(trials)
    table = table.join(weights_of(table.assign(episode=1), genetics))
    first, used = int(table["genotyped"].sum()), int((table["genotyped"] & table["kept"]).sum())
    return table, {"used": used, "during_prophylaxis": first - used, "later_episodes": len(genetics) - first}


def patient_slips(table: pd.DataFrame, courses: Mapping[str, Regimen]) -> list[str]:
    """The likely mistakes in the patients among these `rows`, those left out during prophylaxis included."""
    patients = ~table["by_arm"].to_numpy()
    if not patients.any():
        return []
    treats = {name: course.pathway != "none" for name, course in courses.items()}
    cured = np.array([treats[name] for name in table["regimen"].to_numpy()])
    numbers = (table[name].to_numpy(float) for name in ("day", "recurred", "enrolled"))
    return slips(Outcomes(table["site"].to_numpy(str), cured, *numbers).where(patients))


def drug_days(trials: Trials) -> dict[str, float]:
    return dict(trials._drug_days)


def digest(trials: Trials) -> str:
    return hashlib.sha256(trials._rows.drop(columns=["id", "place"]).to_csv(lineterminator="\n").encode()).hexdigest()


def drug_key(label: str) -> str:
    key = str(label).upper()
    return _ALIASES.get(key, key)
