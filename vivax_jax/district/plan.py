"""From a programme's file to a dated, costed plan."""

import os
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from vivax_jax.community import policy
from vivax_jax.community.policy import CURRENT, Policy
from vivax_jax.district import allocation, assumptions, influence, plan_tables
from vivax_jax.district.allocate import NO_CASES, accounts_of, attributes_of, money_doubts, of_places
from vivax_jax.district.allocation import Allocation
from vivax_jax.district.brief import page
from vivax_jax.district.compare import LEFT_TO_CHANCE
from vivax_jax.district.comparison import Comparison
from vivax_jax.district.individuals import DISAGREES
from vivax_jax.district.optimise import Optimum
from vivax_jax.district.places import Fits
from vivax_jax.district.programme_file import Programme, read_programme
from vivax_jax.district.saved import FIT_IS_DOUBTFUL, Fitted
from vivax_jax.district.steps import Steps
from vivax_jax.district.tables import by_period
from vivax_jax.errors import InputError, warn_of
from vivax_jax.io import assumptions as stated
from vivax_jax.io.checkpoints import Folder
from vivax_jax.io.files import Writer, csv_writer, write_files
from vivax_jax.io.results import tables_tree

KIND = "district_plan"
UNNAMED = "the district"
TABLES = (
    *("summary", "actions", "choices", "options", "packages", "frontier", "dropped", "commodities"),
    *("commodities_by_place", "yearly", "timing", "elimination", "check", "influence", "prices", "places", "periods"),
)
FILES = ("brief.html", *(f"{name}.csv" for name in (*TABLES, "assumptions")), "result.nc")

_EXAMPLE = ("programme.toml", "cases.csv", "LICENSE.txt")
_INDIVIDUAL_DRAWS, _MANY_PEOPLE = (40, 20), 100_000  # the first up to so many in all, and the second for more


class Plan(Allocation):
    """The result of `vx.district.plan`. It has the tables of an `Allocation`, and these.

    - `actions` has what to do in each place, by date.
    - `yearly` has all places' clinical episodes by year, with the plan and without.
    - `timing` has what choosing a package's rounds gained, and what is lost if they are late.
    - `elimination` has the chances of no local case, and of three years with none indigenous, by the individual engine.
    - `check` has the episodes by each engine, over the same draws.
    - `influence` has how far each uncertain assumption moves one package's lead over another, the most first.
    - `prices` has the places whose package changes if one price is halved or doubled.
    - `places` has each place's `outcome`, which is "ok", "doubtful", "no cases" or "failed", and why.
    - `periods` has the counts beside the fit, as from `by_period`.

    Attributes:
        tree: The `xarray.DataTree` that holds the tables, and under `fitted` the fits.
    """

    @property
    def fits(self) -> Fits:
        """Each place's fit, for `compare`, `forecast` and the rest. A place without a name has the key ""."""
        tree = self.tree.children["fitted"].copy()
        tree.name = None
        return Fits(tree)

    def brief(self) -> str:
        """Write the plan up for a programme's manager.

        Returns:
            One page of HTML, which needs no other file and no network.
        """
        return page.html(self, assumptions.listed(self))

    def write(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write `brief.html`, each table as a CSV file, and the whole result as `result.nc`.

        Args:
            folder: The folder for the files, which is made if it is not there.
            overwrite: Whether to replace files that are already there. By default that is refused.
        """
        tables = [*map(self.table, TABLES), stated.table(assumptions.listed(self))]
        writers: list[Writer] = [
            lambda path: path.write_text(self.brief(), "utf-8"),
            *map(csv_writer, tables),
            self.save,
        ]
        write_files(Path(folder).expanduser(), dict(zip(FILES, writers, strict=True)), overwrite)


def write_example(folder: str | os.PathLike[str]) -> Path:
    """Write an example of a programme's file, with the counts of French Guiana that it names.

    Those are from Lambert et al., under the MIT licence, which is written too. The shares and prices are illustrative.
    A file that is already there and differs is never replaced.

    Args:
        folder: The folder for the files, which is made if it is not there.

    Returns:
        The path of `programme.toml`, for `plan`.
    """
    folder, source = Path(folder).expanduser(), resources.files("vivax_jax.district") / "example"
    contents = {name: (source / name).read_bytes() for name in _EXAMPLE}
    for path in (folder / name for name in _EXAMPLE):
        if path.is_file() and path.read_bytes() != contents[path.name]:
            raise InputError(
                f"{path} differs from the example's, and is kept. To run your own version, give "
                f"`vivax plan {folder / _EXAMPLE[0]}`. For the example, choose another folder."
            )
    writers: dict[str, Any] = {name: lambda path: path.write_bytes(contents[path.name]) for name in contents}
    write_files(folder, writers, overwrite=True)
    return folder / _EXAMPLE[0]


class _Place(NamedTuple):
    key: str  # its name in the table of cases
    fitted: Fitted
    policies: dict[str, Policy]
    optima: dict[str, Optimum]
    comparison: Comparison
    doubts: list[str]


def _carried_on(key: str, fitted: Fitted, programme: Programme, steps: Steps) -> _Place:
    policies = {each.name: each for each in programme.policies}
    optima, doubts = {}, []
    for name in programme.optimising:
        try:
            optima[name] = steps.optimum(key, fitted, policies[name])
        except InputError as error:
            doubts.append(f"The rounds of {name!r} are left as they were given. {error}")
    policies |= {name: each.policy for name, each in optima.items()}
    comparison = steps.comparison(key, fitted, list(policies.values()))
    known = comparison.warnings
    doubts += [f"On {name!r}: {each}" for name, own in optima.items() for each in own.warnings if each not in known]
    return _Place(key, fitted, policies, optima, comparison, doubts)


def plan(path: str | os.PathLike[str], *, checkpoint: Folder = None, progress: bool | None = None) -> Plan:
    """Carry a programme's file through to a plan, as `vivax plan` does.

    It fits each place, chooses the rounds of the policies that ask for that, compares the policies, shares the budget,
    and checks the chosen plan in the individual engine. A place that cannot be fitted is marked and left out.

    Args:
        path: The path of the TOML file. `write_example` gives one to edit.
        checkpoint: A folder that keeps the work. A later call does only what an interruption or an edit has left to
            do, so new policies or prices need no new fit.
        progress: Whether to say what is being done. By default that is said only on a terminal.

    Returns:
        The plan. Its `write` makes the brief and the tables.

    Raises:
        InputError: The file has mistakes. The message lists them all, with their lines.
    """
    for name, given in {"path": path, "checkpoint": checkpoint or ""}.items():
        if not isinstance(given, str | os.PathLike):
            raise InputError(f"{name} must be a path; got a {type(given).__name__}.")
    return planned(
        read_programme(Path(path).expanduser()), Path(checkpoint).expanduser() if checkpoint else None, progress
    )


def planned(programme: Programme, folder: Path | None, progress: bool | None) -> Plan:
    options, steps = programme.options, Steps(programme, folder, progress)
    fits, places = steps.fits(), dict[str, _Place]()
    outcomes = fits.table("places").rename(index={"": UNNAMED})
    for key, name in ((key, key or UNNAMED) for key in fits):
        try:
            if (fitted := Fitted.of(fits[key])).rows["cases"].any():
                places[name] = _carried_on(key, fitted, programme, steps)
            else:
                outcomes.loc[name] = "no cases", NO_CASES
        except InputError as error:
            outcomes.loc[name] = "failed", str(error)
    if not places and len(failed := outcomes.query("outcome == 'failed'")):
        raise InputError(f"No place could be planned for. For {failed.index[0]}: {failed['message'].iloc[0]}")

    money = programme.money._replace(
        facilities={key or UNNAMED: each for key, each in programme.money.facilities.items()}
    )
    runs: Any = {name: lambda each=each: each.comparison for name, each in places.items()}
    accounts, settings, doubts = accounts_of(runs, money, False)
    tables, chosen = allocation.tables(accounts, options["budget"])
    packages, checks = tables["choices"]["package"], {}
    draws = (
        options["individual_draws"]
        or _INDIVIDUAL_DRAWS[sum(each.fitted.population for each in places.values()) > _MANY_PEOPLE]
    )
    for name, each in places.items():
        doubts[name] += each.doubts
        try:
            given = [] if packages[name] == CURRENT else [each.policies[packages[name]]]
            checks[name] = steps.comparison(each.key, each.fitted, given, min(draws, options["draws"]))
            doubts[name] += checks[name].warnings
        except InputError as error:
            doubts[name] += [f"The plan could not be checked in the individual engine. {error}"]
        # The table of places has the fit's doubts, and the check has just given the chances.
        doubts[name] = [
            own
            for own in dict.fromkeys(doubts[name])
            if not (own.startswith(FIT_IS_DOUBTFUL) or own.endswith(LEFT_TO_CHANCE))
        ]

    unrun = list(outcomes.query("outcome == 'no cases'").index)
    choices = allocation.with_unchanged(tables["choices"], unrun)
    tables |= {
        "choices": choices.loc[[name for name in outcomes.index if name in choices.index]],
        "actions": plan_tables.actions(settings, packages),
        "yearly": plan_tables.yearly(accounts, chosen),
        "timing": plan_tables.timing(
            {(name, key): own for name, each in places.items() for key, own in each.optima.items()}
        ),
        "elimination": plan_tables.elimination(checks),
        "check": plan_tables.check(checks, {name: each.comparison for name, each in places.items()}),
        "influence": influence.of_assumptions(accounts),
        "prices": influence.of_prices(accounts, chosen, options["budget"]),
        "places": outcomes,
        "periods": pd.concat(
            {key or UNNAMED: by_period(fits[key]).rename(index=lambda day: f"{day:%Y-%m-%d}") for key in fits},
            names=["place"],
        ),
    }
    of_money = money_doubts(accounts, policy.as_arms(programme.policies), money)
    found = [*programme.doubts, *of_money, *of_places(doubts)]
    words = {"doubtful": "The fit of {} is doubtful.", "failed": "{} is left out of the plan."}
    marked = [
        f"{words[outcome].format(name)} {why}" for name, (outcome, why) in outcomes.iterrows() if outcome in words
    ]
    warn_of(found[len(programme.doubts) :] + marked)
    more = {name: options[name] for name in ("title", "note", "currency", "draws", "seed", "years")}
    more["cautions"] = of_money + [each for each in of_places(doubts) if DISAGREES in each]
    attributes = attributes_of(KIND, accounts, money, options["budget"], settings, found + marked, **more)
    tree = tables_tree({name: tables[name] for name in TABLES}, attributes)
    tree["fitted"] = fits.tree
    return Plan(tree)
