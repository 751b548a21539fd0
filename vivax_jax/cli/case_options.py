"""The options that describe a table of cases and a table of surveys."""

import argparse
from pathlib import Path

import vivax_jax as vx
from vivax_jax.cli.options import given, pairs, ungrouped_number, whole_number
from vivax_jax.cli.table_options import add_calendar, add_shaping, shaping_arguments

_PASSED_ON = ("population", "gaps", "blank", "start", "end", "leave_out_last", "week_system")


def add_cases(parser: argparse.ArgumentParser) -> None:
    data = parser.add_argument_group("data")
    described = "table of date (or year, or year with month or week) and cases; optionally place, imported, population"
    data.add_argument("cases", type=Path, help=described)
    described = "people at risk, if the table has no such column"
    data.add_argument("--population", type=ungrouped_number, metavar="N", help=described)
    data.add_argument("--place", metavar="NAME", help="fit only this one of the table's places, in full")
    data.add_argument("--start", metavar="DATE", help="first year, month or week to keep, such as 2018 or 2018-04")
    data.add_argument("--end", metavar="DATE", help="last one to keep; with --gaps zero it may be after the last row")
    described = "leave out the last periods, whose reports are still coming in"
    data.add_argument("--leave-out-last", type=whole_number, metavar="N", help=described)

    table = parser.add_argument_group("your table of cases, if it is not in the plain form")
    add_shaping(table, rows="add the rows of one place and period, or count them as one patient each")
    table.add_argument("--gaps", choices=("zero", "missing"), help="what a period with no count means")
    described = "what an empty cell means in the imported cases, or in a part of a sum (default: as --gaps)"
    table.add_argument("--blank", choices=("zero", "missing"), help=described)
    add_calendar(table)
    table.add_argument("--week-system", choices=("iso", "cdc"), help="whether numbered weeks start on Monday or Sunday")
    described = "when one of the table's years starts, such as 2020=2019-07"
    table.add_argument("--fiscal-year", metavar="YEAR=START", help=described)
    table.add_argument("--not-cumulative", action="store_true", help="accept counts that hardly ever fall")

    surveys = parser.add_argument_group("surveys")
    described = "table of date (or start and end), tested and positive, and perhaps test and ages"
    surveys.add_argument("--surveys", type=Path, metavar="FILE", help=described)
    add_shaping(surveys, rows="add the rows of one place and date, or count them as one person each", prefix="survey-")
    add_calendar(surveys, "survey-")


def cases_from(options: argparse.Namespace) -> tuple["vx.surveillance.CaseSeries", "vx.surveillance.Surveys | None"]:
    from vivax_jax._checks import require_choice

    chosen = shaping_arguments(options) | given(options, *_PASSED_ON)
    if options.fiscal_year is not None:
        chosen["fiscal_year"] = pairs("--fiscal-year", "YEAR=START, such as 2020=2019-07", [options.fiscal_year])
    series = vx.surveillance.read_cases(options.cases, refuse_cumulative=not options.not_cumulative, **chosen)
    if options.place is not None:
        require_choice("--place", options.place, series.places)
        series = series.places[options.place]
    print(series.reading, flush=True)
    if options.surveys is None:
        return series, None
    chosen = shaping_arguments(options, "survey-")
    if options.surveys != options.cases and len(options.sheet or ()) < 2:  # a lone sheet is that of the cases
        chosen.pop("sheet", None)
    surveys = vx.surveillance.read_surveys(options.surveys, **chosen)
    print(surveys.reading, flush=True)
    return series, surveys
