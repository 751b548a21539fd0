"""Read all that a plan needs from one TOML file, and refuse it with every mistake before anything is fitted."""

import collections
import datetime
import functools
import inspect
import tomllib
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from vivax_jax._plausibility import warn_of_daily_rates
from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.community import conversion, policy
from vivax_jax.community.interventions import Intervention, days_of_rounds
from vivax_jax.community.policy import CURRENT, Policy
from vivax_jax.community.policy_file import Reader, checked_table, checked_tables, require_known_name, require_unquoted
from vivax_jax.community.results import costs
from vivax_jax.community.setting import Setting, copy_with
from vivax_jax.district import accounts, assumed, prices
from vivax_jax.district import programme_checks as checks
from vivax_jax.district.accounts import Money
from vivax_jax.district.compare import require_no_serology
from vivax_jax.district.frame import model_days, start_date_at
from vivax_jax.errors import InputError, ResultWarning, at, warn, warn_of
from vivax_jax.inference import Posterior
from vivax_jax.io.mistakes import Mistakes
from vivax_jax.io.text import decode, read_bytes
from vivax_jax.io.toml import Keys, faults_of_thousands
from vivax_jax.observations.cases import CaseSeries, read_cases
from vivax_jax.observations.surveys import read_surveys, surveys_of
from vivax_jax.radical_cure.given_draws import read_efficacies
from vivax_jax.scenario.calendar import dates_from
from vivax_jax.scenario.fields import WHOLE_FIELDS
from vivax_jax.scenario.regimens import NO_DRUG

_WHOLE = (*WHOLE_FIELDS, "days", "budget", "doses", "facilities", "fixed_costs", "draws")
_OF_ROUNDS = {"coverage": 0.5, "regimen": NO_DRUG, "test": "pcr", "tested_per_case": 1, "targeting_ratio": 1}


class Programme(NamedTuple):
    options: dict[str, Any]  # those at the top of the file
    series: CaseSeries
    fitting: dict[str, dict[str, Any]]  # by place, the arguments of `fit`
    policies: list[Policy]
    optimising: dict[str, dict[str, Any]]  # by policy, the arguments of `optimise`
    money: Money
    doubts: list[str]


def read_programme(path: Path) -> Programme:
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always", ResultWarning)
        found = _Reader(path).read()
    doubts = list(dict.fromkeys(str(each.message) for each in raised if each.category is ResultWarning))
    warn_of(doubts)
    return found._replace(doubts=doubts)


def start_date_of(series: CaseSeries) -> str:
    """The day after the last count of most places."""
    ends = collections.Counter(series._rows.groupby("place")["end"].max())
    return start_date_at(int(max(ends, key=lambda end: (ends[end], end))))


class _Reader(Reader):
    """A faulty value gives way to a stand-in, so that what follows can still be checked."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, conversion.regimens(None))
        text = decode(read_bytes(path), str(path), None)
        self._mistakes = Mistakes(path, text, checks.DEFAULTS)
        with at(str(path)):
            for keys, fault in faults_of_thousands(text, _WHOLE):
                self._mistakes.add(keys, fault)
        self._file = tomllib.loads(text)

    def _section(self, name: str, build: Callable[[Any], Any], stand_ins: Any = None) -> Any:
        return self._mistakes.mended((name,), self._file.get(name, {}), build, stand_ins)

    def _entries(self, keys: Keys, listed: Any) -> list[tuple[Keys, Any]]:
        heading = ".".join(key for key in keys if isinstance(key, str))
        found = self._mistakes.checked(keys, lambda: checked_tables(listed, heading))
        return [((*keys, number), each) for number, each in enumerate(found or ())]

    def _beside(self, name: Any) -> Path:
        if not isinstance(name, str):
            raise InputError(f'a file is given by its path in quotes, like "cases.csv"; got {name!r}.')
        return self.path.parent / Path(name).expanduser()

    def _records(self, name: str, read: Callable[..., Any]) -> Any:
        """A table's options are those of its reader."""
        before, known = len(self._mistakes), ["file", *list(inspect.signature(read).parameters)[1:]]
        table = self._section(
            name, lambda table: checked_table(table, known, ["file"], f"Use file, or an option of {read.__name__}.")
        )
        if len(self._mistakes) > before:
            return None
        own = {key: str(each) if isinstance(each, datetime.date) else each for key, each in table.items()}
        return self._mistakes.checked((name,), lambda: read(self._beside(own.pop("file")), **own), table)

    def _trial(self, name: Any) -> Posterior:
        trial = read_efficacies(self._beside(name))
        self._regimens = conversion.regimens(trial)
        return trial

    def _district(self, table: dict[str, Any]) -> Setting:
        for name, home in {"population": "[cases]", "current_interventions": "[[history]]"}.items():
            if name in table:
                raise InputError(f"{name} has no use here. Give it in {home}.")
        setting = assumed.checked_setting(Setting(**(fields := self._setting_fields(table))))
        warn_of_daily_rates(fields, has_imports=setting.imported_per_1000_per_year > 0)
        return setting

    def _rounds(self, keys: Keys, table: Any, build: Callable[[Any], Any]) -> Any:
        """The stand-ins for faulty dates are as many, since the coverage may be given for each."""
        given = table.get("dates", table.get("days")) if isinstance(table, dict) else None
        days = [14 * number for number in range(max(len(given), 1) if isinstance(given, list) else 1)]
        dates = list(map(str, dates_from(str(self._start_date), days)))
        return self._mistakes.mended(keys, table, build, _OF_ROUNDS | {"dates": dates, "days": days})

    def _history(
        self, series: CaseSeries | None, setting: Setting, years: int | None
    ) -> list[tuple[Any, Intervention]]:
        """Each entry with its places, or None if it is of all."""

        def one(table: dict[str, Any]) -> tuple[Any, Intervention]:
            places = table.pop("places", None)
            if places is not None and not (isinstance(places, list) and places):
                raise InputError(f'places must be a list of names, like ["North"]; got {places!r}.')
            for place in places if places and series else ():
                with at("places"):
                    checks.require_place(place, series.places)  # type: ignore[union-attr]
            each = self._intervention(table)
            require_no_serology(setting, [each])
            if years is not None and days_of_rounds(each, self._start_date)[-1] >= DAYS_PER_YEAR * years:
                raise InputError(f"dates must end within the plan's {years} years from {self._start_date}.")
            if series is not None:
                first = model_days(series._rows["start"].min(), int(series._rows["end"].max()))
                assumed.at_present(setting, [each], start_date_of(series), 1000, float(first), ())
            return places, each

        self._keeps_dates = True
        entries = self._entries(("history",), self._file.get("history", []))
        found = [self._rounds(keys, table, one) for keys, table in entries]
        self._keeps_dates = False
        return [each for each in found if each is not None]

    def _package(self, keys: Keys, table: Any, setting: Setting, years: int | None) -> dict[str, Any] | None:
        """It adds the policy, and returns any options for `optimise`. Without `years`, the period is not known."""

        def head(table: dict[str, Any]) -> Policy:
            values = checked_table(table, ("name", "regimen", "interventions", "optimise"), ["name"])
            if values["name"] in (CURRENT, *(each.name for each in self.policies)):
                raise InputError(f"the name {values['name']!r} is taken, by an earlier policy or the current practice.")
            if not (values.get("regimen") or values.get("interventions")) and len(self._mistakes) == before:
                raise InputError("this policy does nothing. Give it a regimen, or some [[policy.interventions]].")
            return Policy(values["name"], self._regimen(values["regimen"]) if "regimen" in values else None)

        def one(table: dict[str, Any]) -> Intervention:
            if not table.keys() & {"days", "dates"}:
                raise InputError("dates is missing.")
            each = self._intervention(table)
            require_no_serology(setting, [each])
            if years is not None:
                with at("dates" if "dates" in table else "days"):
                    checks.require_in_period(each, years, str(self._start_date))
            return each

        before = len(self._mistakes)
        named = self._mistakes.mended(keys, table, head, {"name": f"policy {keys[-1] + 1}"})  # type: ignore[operator]
        entries = self._entries(
            (*keys, "interventions"), table.get("interventions", []) if isinstance(table, dict) else []
        )
        given = [self._rounds(own, each, one) for own, each in entries]
        if named is None or not (
            whole := self._mistakes.checked(keys, lambda: Policy(named.name, named.regimen, list(filter(None, given))))
        ):
            return None
        self.policies.append(whole)
        if "optimise" not in table:
            return None
        keys = (*keys, "optimise")
        options = self._mistakes.mended(
            keys, table["optimise"], functools.partial(checked_table, known=checks.OPTIMISING)
        )
        if years is not None and len(self._mistakes) == before:
            place = copy_with(setting, start_date=self._start_date)
            check = functools.partial(checks.require_optimisable, whole, place, years)
            self._mistakes.mended(
                keys, options, check, {"budget": 0, "doses": 0, "vary": list(checks.usual_vary(options))}
            )
        return options

    def read(self) -> Programme:
        mistakes = self._mistakes
        options = mistakes.mended((), self._file, checks.top_options) or checks.DEFAULTS
        if "cases" not in self._file:
            mistakes.add((), 'there is no table of cases. Add the lines [cases] and file = "cases.csv".')
        series = self._records("cases", read_cases) if "cases" in self._file else None
        self._start_date = "2000-01-01" if series is None else start_date_of(series)
        surveys = self._records("surveys", read_surveys) if "surveys" in self._file else None
        if series and surveys:
            mistakes.checked(("surveys",), lambda: surveys_of(surveys, series, in_full=True))
        if "fit" not in self._file:
            mistakes.add((), "there is no [fit], which needs the treatment_coverage and the reported_fraction.")
        shares = dict.fromkeys(assumed.SHARES[:2], 0.5)
        fitting = (self._section("fit", checks.fit_options, shares) if "fit" in self._file else None) or shares
        if name := fitting.pop("radical_cure_fit", None):
            fitting["efficacies"] = mistakes.checked(("fit", "radical_cure_fit"), lambda: self._trial(name))
        for name, table in (self._section("regimens", dict) or {}).items():
            own = mistakes.mended(
                ("regimens", name), table, functools.partial(self._own_regimen, name), {"like": "pq_7_14d"}
            )
            self._regimens.setdefault(name, own or self._regimens[NO_DRUG])
        setting = self._section("setting", self._district) or Setting()
        years = None if series is None or mistakes.touch("years") else options["years"]
        history, own_options = self._history(series, setting, years), self._places(series)

        optimising, entries = {}, self._entries(("policy",), self._file.get("policy", []))
        if self._file.get("policy", []) == []:
            mistakes.add((), "there is no policy. Begin each with the line [[policy]].")
        for keys, table in entries:
            if (own := self._package(keys, table, setting, years)) is not None:
                optimising[self.policies[-1].name] = own

        by_place = {}
        for place in series.places if series else ():
            own = {name: each for name, each in own_options.get(place, {}).items() if name != "facilities"}
            past = [each for places, each in history if places is None or place in places]
            by_place[place] = fitting | own | {"setting": setting, "history": past, "surveys": surveys}
            keys = ("places", place) if own else ("fit",)
            mistakes.checked(keys, functools.partial(checks.require_fittable, series, by_place[place]), own or fitting)
        facilities = {place: own_options.get(place, {}).get("facilities", options["facilities"]) for place in by_place}
        money = self._money(facilities, options["discount_rate"])
        mistakes.refuse()
        assert series is not None
        ends = series._rows.groupby("place", sort=False)["end"].max()
        if others := [place for place, end in ends.items() if start_date_at(int(end)) != self._start_date]:
            warn(f"The counts of {', '.join(others)} do not end with those of most places, and so will be left out.")
        return Programme(
            {name: options[name] for name in checks.DEFAULTS}, series, by_place, self.policies, optimising, money, []
        )

    def _places(self, series: CaseSeries | None) -> dict[str, dict[str, Any]]:
        found = {}
        for place, table in (self._section("places", dict) or {}).items():
            if series is not None:
                self._mistakes.checked(("places", place), functools.partial(checks.require_place, place, series.places))
            found[place] = (
                self._mistakes.mended(("places", place), table, checks.place_options, {"facilities": 0}) or {}
            )
        return found

    def _money(self, facilities: dict[str, Any], rate: float) -> Money:
        def fixed(table: dict[str, Any]) -> dict[str, float]:
            require_unquoted(table, table)
            for name, price in table.items():
                require_known_name(
                    "name",
                    name,
                    [*costs.ITEMS, *(each.name for each in self.policies)],
                    "Use that of a policy, or an item of [unit_costs].",
                )
                accounts.require_fixed_cost(name, price, [name])
            return table

        stand_ins = dict.fromkeys(costs.ITEMS, 0)
        unit_costs, fixed_costs = (
            self._section("unit_costs", checks.unit_costs, stand_ins),
            self._section("fixed_costs", fixed),
        )
        known = (unit_costs or {}) | {item: 0 for item in costs.ITEMS if self._mistakes.touch(item)}
        for request in (
            [] if self._mistakes.touch("unit_costs") else prices.unpriced(policy.as_arms(self.policies), known)
        ):
            self._mistakes.add(("unit_costs",), request)
        if (
            any((fixed_costs or {}).values())
            and not self._mistakes.touch("facilities")
            and (without := [place for place, each in facilities.items() if each is None])
        ):
            where = f", or in [places] for {', '.join(without)}" if any(without) else ""
            self._mistakes.add(
                ("fixed_costs",), f"these are for each facility. Give facilities at the top of the file{where}."
            )
        return Money(unit_costs, fixed_costs, {place: each or 0 for place, each in facilities.items()}, float(rate))
