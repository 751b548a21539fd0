"""Read the policies that `vivax community --policies` compares, from a TOML file."""

import dataclasses
import datetime
import difflib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import vivax_jax as vx
from vivax_jax._plausibility import DaysOfDates
from vivax_jax.cli.options import REGIMEN_FIELDS, WHOLE_FIELDS
from vivax_jax.cli.toml_file import parse_toml
from vivax_jax.community.interventions import KINDS, Intervention
from vivax_jax.community.plan import require_days_in_run
from vivax_jax.community.policy import CURRENT
from vivax_jax.community.results import costs
from vivax_jax.community.setting import FIELDS, NUMBERS, SEASONALITY
from vivax_jax.errors import at
from vivax_jax.io.text import decode, read_bytes
from vivax_jax.scenario.calendar import days_of, first_year
from vivax_jax.scenario.regimens import Regimen, regimen

_SECTIONS = ("policy", "setting", "regimens", "unit_costs", "comparator", "first_year")
_SEASONS = ("wet_season", "monthly_season", "seasonality", "season")
_MOST_LISTED = 16


def _require_known(what: str, name: Any, known: Collection[str]) -> None:
    if isinstance(name, str) and name in known:
        return
    similar = difflib.get_close_matches(str(name).lower(), known, 1)
    advice = f"Use {', '.join(known)}." if len(known) <= _MOST_LISTED else "Use a field of vx.community.Setting."
    raise vx.InputError(
        f"the {what} {name!r} is unknown. {f'Did you mean {similar[0]!r}? ' if similar else ''}{advice}"
    )


def _table(value: Any, known: Collection[str], needed: Collection[str] = ()) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise vx.InputError(f"this must be a table of keys and values; got {value!r:.80}.")
    for key in value:
        _require_known("key", key, known)
    for key in (key for key in needed if key not in value):
        raise vx.InputError(f"{key} is missing.")
    return dict(value)


def _tables(value: Any, heading: str) -> list[Any]:
    if not isinstance(value, list):
        raise vx.InputError(f"each entry needs the heading [[{heading}]], with two pairs of brackets.")
    return value


def _require_numbers(values: Mapping[str, Any], names: Collection[str]) -> None:
    """In quotes, "0.8" would otherwise pass for a number and "80%" would not."""
    for name in (name for name in values if name in names):
        for each in values[name] if isinstance(values[name], list) else [values[name]]:
            if isinstance(each, bool) or not isinstance(each, int | float):
                raise vx.InputError(f"{name} must be a number, without quotes; got {each!r}.")


def _season(values: dict[str, Any]) -> dict[str, Any]:
    """Take any season out of the values, and return it as fields of a setting."""
    chosen = {name: values.pop(name) for name in _SEASONS if name in values}
    ratio = {name: values.pop(name) for name in ("dry_to_wet_ratio",) if name in values}
    if len(chosen) > 1 or (ratio and "wet_season" not in chosen):
        raise vx.InputError(f"give only one of {', '.join(_SEASONS)}, and dry_to_wet_ratio only with the first.")
    if "wet_season" in chosen:
        if not isinstance(chosen["wet_season"], list) or len(chosen["wet_season"]) != 2:
            raise vx.InputError('wet_season must be its first and last months, like ["May", "October"].')
        return {"season": vx.Season.wet(*chosen["wet_season"], **ratio)}
    if "monthly_season" in chosen:
        return {"season": vx.Season.monthly(chosen["monthly_season"])}
    if "season" in chosen:
        return {
            "season": vx.Season(**_table(chosen["season"], ("dry_season_level", "high_season_fraction", "peak_day")))
        }
    if "seasonality" in chosen:
        _require_known("seasonality", chosen["seasonality"], SEASONALITY)
    return dict(SEASONALITY.get(chosen.get("seasonality", ""), {}))


class PolicyFile:
    """Its `setting` holds fields of `vx.community.Setting`, to which the command's options may add."""

    def __init__(
        self, path: Path, known: Mapping[str, Regimen], years: int, burn_in_years: int, has_season: bool
    ) -> None:
        self.path, self._regimens, self._years = path, dict(known), years
        text = decode(read_bytes(path), str(path), None)
        with at(str(path)):
            content = _table(parse_toml(text, (*WHOLE_FIELDS, "days", "first_year")), _SECTIONS)
            self.first_year = content.get("first_year")
            if self.first_year is not None and type(self.first_year) is not int:
                raise vx.InputError(f"first_year must be a year, such as 2027; got {self.first_year!r}.")
            if not (policies := _tables(content.get("policy", []), "policy")):
                raise vx.InputError("there is no policy. Begin each with the line [[policy]].")
        self._read_regimens(content.get("regimens", {}))
        with at(f"{path}, [setting]"):
            self.setting = _table(content.get("setting", {}), (*FIELDS, *_SEASONS, "dry_to_wet_ratio"))
            _require_numbers(self.setting, NUMBERS)
            self.setting |= _season(self.setting)
            if "current_regimen" in self.setting:
                self.setting["current_regimen"] = self._regimen(self.setting["current_regimen"])
        self._is_dated = has_season or "season" in self.setting
        if "current_interventions" in self.setting:
            listed, place = self.setting["current_interventions"], f"{path}, [setting]"
            current = self._interventions(listed, place, "setting.current_interventions", burn_in_years)
            self.setting["current_interventions"] = current
        self.policies: list[vx.community.Policy] = []
        for number, each in enumerate(policies, 1):
            self.policies.append(self._policy(each, number))
        with at(f"{path}, [unit_costs]"):
            prices = _table(content.get("unit_costs", {}), costs.ITEMS)
            _require_numbers(prices, prices)
            self.unit_costs = costs.checked_prices(prices) if prices else None
        self.comparator = content.get("comparator")

    def _regimen(self, name: Any) -> Regimen:
        _require_known("regimen", name, self._regimens)
        return self._regimens[name]

    def _read_regimens(self, tables: Any) -> None:
        with at(f"{self.path}, [regimens]"):
            tables = _table(tables, tables)
        for name, table in tables.items():
            with at(f"{self.path}, [regimens.{name}]"):
                if name in (*self._regimens, CURRENT):
                    raise vx.InputError("this name is taken. Give your own regimen a name of its own.")
                fields = _table(table, ("like", *REGIMEN_FIELDS), needed=["like"])
                _require_numbers(fields, REGIMEN_FIELDS)
                self._regimens[name] = regimen(self._regimen(fields.pop("like")), name=name, **fields)

    def _days(self, dates: Any) -> list[int]:
        if not isinstance(dates, list) or not all(isinstance(each, str | datetime.date) for each in dates):
            raise vx.InputError(f'dates must be a list, like [2027-04-01] or ["1-Apr"]; got {dates!r}.')
        if not self._is_dated:
            raise vx.InputError("dates need a season, since day 0 is otherwise not 1 January. Give one, or give days.")
        dates = list(map(str, dates))
        if self.first_year is None and first_year(dates) is not None:
            raise vx.InputError(
                "a date with a year needs first_year at the top of the file: the year that day 0 begins."
            )
        return DaysOfDates(days_of(dates, self.first_year))

    def _intervention(self, table: Any) -> Intervention:
        kind = _table(table, table, needed=["type"])["type"]
        _require_known("type", kind, KINDS)
        fields = dataclasses.fields(KINDS[kind])
        needed = [each.name for each in fields if each.default is dataclasses.MISSING]
        values = _table(table, ("type", "dates", *(each.name for each in fields)))
        if "dates" in values:
            if "days" in values:
                raise vx.InputError("give days or dates, not both.")
            values["days"] = self._days(values.pop("dates"))
        del values["type"]
        _require_numbers(_table(values, values, needed), set(values) - {"regimen", "test"})
        if "regimen" in values:
            values["regimen"] = self._regimen(values["regimen"])
        return KINDS[kind](**values)

    def _interventions(self, listed: Any, place: str, heading: str, burn_in_years: int | None) -> list[Intervention]:
        with at(place):
            tables = _tables(listed, heading)
        found = []
        for number, table in enumerate(tables, 1):
            with at(f"{place}, intervention {number}"):
                found.append(self._intervention(table))
        require_days_in_run(found, place, self._years, burn_in_years)
        return found

    def _policy(self, table: Any, number: int) -> "vx.community.Policy":
        name = table.get("name") if isinstance(table, dict) else None
        place = f"{self.path}, policy {number}" + (f" ({name!r})" if name is not None else "")
        with at(place):
            values = _table(table, ("name", "regimen", "interventions"), needed=["name"])
            for earlier in (other for other, each in enumerate(self.policies, 1) if each.name == name):
                raise vx.InputError(f"policy {earlier} has the same name. Rename one.")
            course = self._regimen(values["regimen"]) if "regimen" in values else None
        own = self._interventions(values.get("interventions", []), place, "policy.interventions", None)
        with at(place):
            return vx.community.Policy(values["name"], course, own)
