"""Read the policies to compare, with their setting and prices, from a TOML file."""

import dataclasses
import datetime
import difflib
import os
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from vivax_jax._checks import require_choice
from vivax_jax._plausibility import DaysOfDates, warn_of_daily_rates
from vivax_jax.community.conversion import Efficacies, regimens
from vivax_jax.community.interventions import KINDS, Intervention
from vivax_jax.community.plan import require_days_in_run
from vivax_jax.community.policy import CURRENT, Policy
from vivax_jax.community.results import costs
from vivax_jax.community.setting import FIELDS, NUMBERS, SEASONALITY, Setting
from vivax_jax.errors import InputError, at
from vivax_jax.io.text import decode, read_bytes
from vivax_jax.io.toml import parse_toml
from vivax_jax.scenario.calendar import as_start_date, days_from, days_of, first_year
from vivax_jax.scenario.fields import REGIMEN_FIELDS, WHOLE_FIELDS
from vivax_jax.scenario.regimens import WEEKLY, Regimen, regimen
from vivax_jax.scenario.rounds import require_in_order
from vivax_jax.scenario.season import Season

_SECTIONS = ("policy", "setting", "regimens", "unit_costs", "comparator", "first_year")
_SEASONS = ("wet_season", "monthly_season", "seasonality", "season")
_MOST_LISTED = 20
_USE_A_FIELD = "Use a field of vx.community.Setting."


def require_known_name(what: str, name: Any, known: Collection[str], otherwise: str = _USE_A_FIELD) -> None:
    """`otherwise` is the advice where there are too many names to list."""
    if isinstance(name, str) and name in known:
        return
    by_lower = {each.lower(): each for each in known}
    similar = [by_lower[each] for each in difflib.get_close_matches(str(name).lower(), by_lower, 1)]
    advice = f"Use {', '.join(known)}." if len(known) <= _MOST_LISTED else otherwise
    raise InputError(f"the {what} {name!r} is unknown. {f'Did you mean {similar[0]!r}? ' if similar else ''}{advice}")


def checked_table(
    value: Any, known: Collection[str], needed: Collection[str] = (), otherwise: str = _USE_A_FIELD
) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"this must be a table of keys and values; got {value!r:.80}.")
    for key in value:
        require_known_name("key", key, known, otherwise)
    for key in (key for key in needed if key not in value):
        raise InputError(f"{key} is missing.")
    return dict(value)


def checked_tables(value: Any, heading: str) -> list[Any]:
    if not isinstance(value, list):
        raise InputError(f"each entry needs the heading [[{heading}]], with two pairs of brackets.")
    return value


def require_unquoted(values: Mapping[str, Any], names: Collection[str]) -> None:
    """In quotes, "0.8" would otherwise pass for a number and "80%" would not."""
    for name in (name for name in values if name in names):
        for each in values[name] if isinstance(values[name], list) else [values[name]]:
            if isinstance(each, bool) or not isinstance(each, int | float):
                raise InputError(f"{name} must be a number, without quotes; got {each!r}.")


def _season(values: dict[str, Any]) -> dict[str, Any]:
    """Take any season out of the values, and return it as fields of a setting."""
    chosen = {name: values.pop(name) for name in _SEASONS if name in values}
    ratio = {name: values.pop(name) for name in ("dry_to_wet_ratio",) if name in values}
    if len(chosen) > 1 or (ratio and "wet_season" not in chosen):
        raise InputError(f"give only one of {', '.join(_SEASONS)}, and dry_to_wet_ratio only with the first.")
    if "wet_season" in chosen:
        if not isinstance(chosen["wet_season"], list) or len(chosen["wet_season"]) != 2:
            raise InputError('wet_season must be its first and last months, like ["May", "October"].')
        return {"season": Season.wet(*chosen["wet_season"], **ratio)}
    if "monthly_season" in chosen:
        return {"season": Season.monthly(chosen["monthly_season"])}
    if "season" in chosen:
        return {
            "season": Season(
                **checked_table(chosen["season"], ("dry_season_level", "high_season_fraction", "peak_day"))
            )
        }
    if "seasonality" in chosen:
        require_known_name("seasonality", chosen["seasonality"], SEASONALITY)
    return dict(SEASONALITY.get(chosen.get("seasonality", ""), {}))


@dataclasses.dataclass(frozen=True)
class Programme:
    """The content of a policy file, as `read_policies` returns it.

    Attributes:
        setting: The community, from the file's `[setting]` and any fields that were given with it. The file's
            `first_year` is short for a `start_date` of 1 January.
        policies: Each `Policy`, in the order of the file, with days for any dates.
        unit_costs: The prices for a simulation's `summary`, or None if the file has none.
        comparator: The name of the policy that the others are compared with, or None for the current practice.
    """

    setting: Setting
    policies: list[Policy]
    unit_costs: dict[str, float] | None = None
    comparator: str | None = None


def read_policies(
    path: str | os.PathLike[str], *, setting: Mapping[str, Any] | None = None, efficacies: Efficacies | None = None
) -> Programme:
    """Read the TOML file of policies that `vivax community --policies` takes.

    Args:
        path: The path of the file. It has a `[[policy]]` for each policy, and perhaps a `[setting]`, `[regimens]` of
            your own and `[unit_costs]`.
        setting: More fields of the `Setting`, by name, such as the `setting` of a place from
            `vx.surveillance.hand_over`. A field may not be both here and in the file.
        efficacies: The result of `vx.radical_cure.fit` or `fit_doses`, whose regimens the file may then name. Give it
            to `simulate` too.

    Returns:
        The programme, whose `setting`, `policies` and `comparator` are arguments of `simulate`.

    Examples:
        >>> from pathlib import Path
        >>> import vivax_jax as vx
        >>> lines = ["[setting]", "population = 5000", "[[policy]]", "name = 'tafenoquine'", "regimen = 'tq_5'"]
        >>> _ = Path("programme.toml").write_text(chr(10).join(lines))
        >>> programme = vx.community.read_policies("programme.toml")
        >>> programme.setting.population, [policy.name for policy in programme.policies]
        (5000, ['tafenoquine'])
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be that of a TOML file; got a {type(path).__name__}.")
    if setting is not None and not isinstance(setting, Mapping):
        raise InputError(f"setting must be fields by name, like {{'population': 5000}}; got {setting!r}.")
    for name in setting or ():
        require_choice("Each name in setting", name, FIELDS)
    return Reader(Path(path).expanduser(), regimens(efficacies)).programme(dict(setting or {}))


def read_history(path: Path, known: Mapping[str, Regimen]) -> list[Intervention]:
    """The `[[history]]` of a place. It keeps its dates, since day 0 follows a last count that is not yet known."""
    return Reader(path.expanduser(), known).history()


def read_for_fit(path: Path, start_date: str, known: Mapping[str, Regimen]) -> Programme:
    """A fitted place has its own setting and comparator, so the file may give neither."""
    sections = [name for name in _SECTIONS if name not in ("setting", "comparator")]
    return Reader(path.expanduser(), known).programme({"start_date": start_date}, sections)


def require_rounds_in_run(programme: Programme, path: Path, years: int, burn_in_years: int) -> None:
    """Refuse what `simulate` would, but name the place in the file."""
    current, start_date = programme.setting.current_interventions, programme.setting.start_date
    require_days_in_run(current, f"{path}, [setting]", years, burn_in_years, start_date)
    for number, each in enumerate(programme.policies, 1):
        require_days_in_run(each.interventions, f"{path}, policy {number} ({each.name!r})", years, None, start_date)


class Reader:
    """It remembers what the file's later parts refer to: the regimens, the calendar and the earlier policies."""

    def __init__(self, path: Path, known: Mapping[str, Regimen]) -> None:
        self.path, self._regimens = path, dict(known)
        self.policies: list[Policy] = []
        self._start_date: str | None = None
        self._has_season = self._keeps_dates = False

    def _content(self, sections: Collection[str], needed: Collection[str] = ()) -> dict[str, Any]:
        text = decode(read_bytes(self.path), str(self.path), None)
        with at(str(self.path)):
            return checked_table(parse_toml(text, (*WHOLE_FIELDS, "days", "first_year")), sections, needed)

    def history(self) -> list[Intervention]:
        content, self._keeps_dates = self._content(("history", "regimens"), ["history"]), True
        self._read_regimens(content.get("regimens", {}))
        return self._interventions(content["history"], str(self.path), "history")

    def programme(self, given: dict[str, Any], sections: Collection[str] = _SECTIONS) -> Programme:
        content = self._content(sections)
        with at(str(self.path)):
            year_1, comparator = content.get("first_year"), content.get("comparator")
            if year_1 is not None and (type(year_1) is not int or not 1000 <= year_1 <= 9999):
                raise InputError(f"first_year must be a year, such as 2027; got {year_1!r}.")
            if not (policies := checked_tables(content.get("policy", []), "policy")):
                raise InputError("there is no policy. Begin each with the line [[policy]].")
        self._read_regimens(content.get("regimens", {}))
        setting = self._setting(content.get("setting", {}), given, year_1)
        for number, each in enumerate(policies, 1):
            self.policies.append(self._policy(each, number))
        with at(f"{self.path}, [unit_costs]"):
            prices = checked_table(content.get("unit_costs", {}), costs.ITEMS)
            require_unquoted(prices, prices)
            unit_costs = costs.checked_prices(prices) if prices else None
        return Programme(setting, self.policies, unit_costs, comparator)

    def _setting_fields(self, table: Any) -> dict[str, Any]:
        own = checked_table(table, (*FIELDS, *_SEASONS, "dry_to_wet_ratio"))
        require_unquoted(own, NUMBERS)
        own |= _season(own)
        return own | ({"current_regimen": self._regimen(own["current_regimen"])} if "current_regimen" in own else {})

    def _setting(self, table: Any, given: dict[str, Any], year_1: int | None) -> Setting:
        place = f"{self.path}, [setting]"
        with at(place):
            own = self._setting_fields(table)
            start_date = own.get("start_date", given.get("start_date"))
            self._start_date = None if start_date is None else as_start_date(start_date)
            if year_1 is not None and self._start_date not in (None, f"{year_1}-01-01"):
                raise InputError(f"day 0 cannot be both 1 January of first_year and {start_date}. Leave one out.")
            if year_1 is not None and self._start_date is None:
                own["start_date"] = self._start_date = f"{year_1}-01-01"
        self._has_season = "season" in own or given.get("season") is not None
        if "current_interventions" in own:
            listed = own["current_interventions"]
            own["current_interventions"] = self._interventions(listed, place, "setting.current_interventions")
        if not own:
            return Setting(**given)
        with at(f"{place} with the options" if given else place):
            if twice := [name for name in own if name in given]:
                raise InputError(f"{twice[0]} is given twice, here and by an option. Leave one out.")
            setting = Setting(**given, **own)
        warn_of_daily_rates(own, has_imports=setting.imported_per_1000_per_year > 0)
        return setting

    def _regimen(self, name: Any) -> Regimen:
        require_known_name("regimen", name, self._regimens)
        return self._regimens[name]

    def _read_regimens(self, tables: Any) -> None:
        with at(f"{self.path}, [regimens]"):
            tables = checked_table(tables, tables)
        for name, table in tables.items():
            with at(f"{self.path}, [regimens.{name}]"):
                self._regimens[name] = self._own_regimen(name, table)

    def _own_regimen(self, name: str, table: Any) -> Regimen:
        if name in (*self._regimens, CURRENT):
            raise InputError("this name is taken. Give your own regimen a name of its own.")
        fields = checked_table(table, ("like", *REGIMEN_FIELDS, "pathway", "fallback"), needed=["like"])
        require_unquoted(fields, REGIMEN_FIELDS)
        if fields.get("fallback") == WEEKLY:
            raise InputError(f'give the fallback a table of its own first, with like = "{WEEKLY}" and an adherence.')
        if "fallback" in fields:
            fields["fallback"] = self._regimen(fields["fallback"])
        elif fields.get("pathway", "two_tier") != "two_tier":
            fields["fallback"] = None
        like = fields.pop("like")
        return regimen(like if like == WEEKLY else self._regimen(like), name=name, **fields)

    def _days(self, dates: Any) -> list[int]:
        if not isinstance(dates, list) or not all(isinstance(each, str | datetime.date) for each in dates):
            raise InputError(f'dates must be a list, like [2027-04-01] or ["1-Apr"]; got {dates!r}.')
        dates = list(map(str, dates))
        if self._start_date is not None:
            require_in_order(days := days_from(self._start_date, dates), dates)
            return DaysOfDates(days)
        if first_year(dates) is not None:
            raise InputError("a date with a year needs first_year at the top of the file, or a start_date.")
        if not self._has_season:
            raise InputError("dates need a season or a start_date, to say when day 0 is. Give one, or give days.")
        return DaysOfDates(days_of(dates))

    def _intervention(self, table: Any) -> Intervention:
        kind = checked_table(table, table, needed=["type"])["type"]
        require_known_name("type", kind, KINDS)
        fields = dataclasses.fields(KINDS[kind])
        needed = [each.name for each in fields if each.default is dataclasses.MISSING]
        values = checked_table(table, ("type", *(each.name for each in fields)))
        if "dates" in values and "days" in values:
            raise InputError("give days or dates, not both.")
        if self._keeps_dates:
            dates = values.get("dates")
            if not isinstance(dates, list) or not dates or any(first_year([str(each)]) is None for each in dates):
                raise InputError("a history needs dates with their years, like dates = [2006-03-01].")
            values["dates"] = list(map(str, dates))
        elif "dates" in values:
            values["days"] = self._days(values.pop("dates"))
        elif "days" not in values:
            raise InputError("days is missing.")
        del values["type"]
        require_unquoted(
            checked_table(values, values, needed), set(values) - {"regimen", "blood_stage_drug", "test", "dates"}
        )
        if "regimen" in values:
            values["regimen"] = self._regimen(values["regimen"])
        return KINDS[kind](**values)

    def _interventions(self, listed: Any, place: str, heading: str) -> list[Intervention]:
        with at(place):
            tables = checked_tables(listed, heading)
        found = []
        for number, table in enumerate(tables, 1):
            with at(f"{place}, intervention {number}"):
                found.append(self._intervention(table))
        return found

    def _policy(self, table: Any, number: int) -> Policy:
        name = table.get("name") if isinstance(table, dict) else None
        place = f"{self.path}, policy {number}" + (f" ({name!r})" if name is not None else "")
        with at(place):
            values = checked_table(table, ("name", "regimen", "interventions"), needed=["name"])
            for earlier in (other for other, each in enumerate(self.policies, 1) if each.name == name):
                raise InputError(f"policy {earlier} has the same name. Rename one.")
            course = self._regimen(values["regimen"]) if "regimen" in values else None
        own = self._interventions(values.get("interventions", []), place, "policy.interventions")
        with at(place):
            return Policy(values["name"], course, own)
