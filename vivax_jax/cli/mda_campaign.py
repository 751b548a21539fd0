"""Dates, coverage and vector control, as options of the `vivax mda` commands."""

import argparse
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import vivax_jax as vx
from vivax_jax.cli import season_options
from vivax_jax.cli.options import add_correlation, given

if TYPE_CHECKING:
    from vivax_jax.io.assumptions import Assumption

_Result = TypeVar("_Result", bound="vx.Tables")

FROM_DAY_0 = "from 1 January as day 0 if there is a season, and otherwise from a peak of mosquito births"


def add_days(group: argparse._ArgumentGroup) -> None:
    when = group.add_mutually_exclusive_group(required=True)
    when.add_argument(
        "--days", type=float, nargs="*", metavar="DAY", help=f"of the rounds, {FROM_DAY_0}; none for no rounds"
    )
    described = "or their dates, like 1-Feb or 2027-02-01; one with no year follows the one before it. Needs a season"
    when.add_argument("--dates", nargs="+", metavar="DATE", help=described)


def add_reach(group: argparse._ArgumentGroup, coverage: bool = True) -> None:
    if coverage:
        described = (
            "share of people who take a round, apart from the unreached fraction: one number, or one for each round "
            "(default: everyone, a best case)"
        )
        group.add_argument("--coverage", type=float, nargs="+", metavar="P", help=described)
    add_correlation(group)
    group.add_argument(
        "--vector-control",
        nargs=3,
        action="append",
        metavar=("START", "REDUCTION", "HALF_LIFE"),
        help="from a day or date, prevent this share of local infections, halving in so many days (inf for never); "
        "may be repeated",
    )


def _number_or_none(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None


def _all_dates(options: argparse.Namespace, dates: Sequence[str]) -> list[str]:
    return [*dates, *(start for start, *_ in options.vector_control or () if _number_or_none(start) is None)]


def inputs_from(options: argparse.Namespace, dates: Sequence[str] = ()) -> tuple[list[int], dict[str, Any]]:
    """The days of the rounds' `dates`, and keywords for a `Campaign`. Year 1 is the earliest that any date names."""
    from vivax_jax._plausibility import warn_if_days_are_years
    from vivax_jax.scenario.calendar import days_of, first_year

    every_date = _all_dates(options, dates)
    year_1 = first_year(every_date)
    if every_date and not season_options.has_season(options):
        raise vx.InputError(
            f"The date {every_date[0]!r} needs a season, since day 0 is otherwise not 1 January. Give --wet-season, "
            "--monthly-season or --season-curve, or give days."
        )
    reach: dict[str, Any] = given(options, "correlation") | {"vector_control": []}
    if coverage := getattr(options, "coverage", None):
        reach["coverage"] = coverage if len(coverage) > 1 else coverage[0]
    for start, *rest in options.vector_control or ():
        day, reduction, half_life = map(_number_or_none, (start, *rest))
        if reduction is None or half_life is None:
            raise vx.InputError(
                f"--vector-control needs a start and two numbers, like 1-May 0.5 730; got {' '.join(rest)}."
            )
        if day is None:
            day = days_of([start], year_1)[0]
        else:
            warn_if_days_are_years(day, name="the start of --vector-control")
        reach["vector_control"].append(vx.transmission.VectorControl(day=day, reduction=reduction, half_life=half_life))
    return days_of(dates, year_1), reach


def window_from(options: argparse.Namespace) -> tuple[Any, list[str]]:
    """The window as days, months, dates or "dry"; and its dates, if they name a year and so fix the calendar."""
    from vivax_jax._plausibility import warn_if_days_are_years
    from vivax_jax.scenario.calendar import MONTHS, have_years

    words = options.window
    if words is None:
        return None, []
    if None not in (days := list(map(_number_or_none, words))):
        could_be_months = all(float(word) <= len(MONTHS) for word in words)
        warn_if_days_are_years(days, name="the days of --window", shortest_gap=len(MONTHS) if could_be_months else 0)
        return days, []
    return words, (words if have_years(words) and not options.window_recurs else [])


def in_calendar(
    result: _Result, options: argparse.Namespace, dates: Sequence[str]
) -> "tuple[_Result, list[Assumption]]":
    """If the user's dates name a year, return the result with that among its settings, so that it speaks in years."""
    import json

    from vivax_jax.io.assumptions import minor
    from vivax_jax.scenario.calendar import first_year

    if not (year := first_year(_all_dates(options, dates))):
        return result, []
    tree = result.tree.copy()
    tree.attrs = tree.attrs | {"settings": json.dumps(result.settings | {"start_date": f"{year}-01-01"})}
    wording = "In the tables, year 1 is {year}. Every year has 365 days."
    return type(result)(tree), [minor("Calendar", wording, year=year)]
