"""Estimate transmission from routine counts of cases by month or week, and project it.

Example:
    vivax fit surveillance cases.csv --population 10000 --treated 0.2:0.4 --radical-cure pq_3.5_14d \\
        --reported 0.3:0.6 --scenario tafenoquine radical_cure=tq_5 --scenario nets vector_control=0.3 --out fit
"""

import argparse
import math
from typing import TYPE_CHECKING, Any

import vivax_jax as vx
from vivax_jax.cli import surveillance_options
from vivax_jax.cli.case_options import add_cases, cases_from
from vivax_jax.cli.defaults import default
from vivax_jax.cli.options import add_checkpoint, add_output, add_reading, add_sampler, given, load_efficacies, say

if TYPE_CHECKING:
    import pandas as pd

    from vivax_jax.surveillance import CaseSeries

_FILES = ("summary.csv", "r_c.csv", "periods.csv", "assumptions.csv", "fit.png", "trace.png", "result.nc")
_PLACES_FILES = ("summary.csv", "r_c.csv", "fits.csv", "assumptions.csv", "places.png", "result.nc")
_PROJECTION_FILES = ("projection.csv", "projection_monthly.csv", "projection.png", "projection.nc")
_PASSED_ON = ("year_starts", "seed", "chains", "draws", "warmup", "target_acceptance", "checkpoint")
_COLUMNS = {
    "r_c": ("R_c", 1, ".2f"),
    "relapse_share": ("relapses (% of cases)", 100, ".0f"),
    "imported_share": ("imported (%)", 100, ".0f"),
    "prevalence": ("infected (%)", 100, ".2f"),
    "carrier_share": ("hypnozoites (%)", 100, ".2f"),
}
_MOST_PRINTED = 60
_CHANCE = "chance R_c < 1"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_cases(parser)
    described = "first month of the summary's years (default: {surveillance.fit})"
    parser.add_argument("--year-starts", metavar="MONTH", help=described)
    surveillance_options.add_assumptions(parser)
    surveillance_options.add_projection(parser)
    add_reading(parser)
    add_sampler(parser, "surveillance.fit", only_nuts=True)
    add_checkpoint(parser)
    add_output(parser)


def run(options: argparse.Namespace) -> None:
    from vivax_jax.io.files import check_writable
    from vivax_jax.surveillance.projection import check_projection

    series, surveys = cases_from(options)
    several, projects = len(series.places) > 1, options.project is not None or bool(options.scenario)
    check_writable(
        options.out, _PLACES_FILES if several else _FILES + (_PROJECTION_FILES if projects else ()), options.overwrite
    )
    efficacies = load_efficacies(options.radical_cure_fit)
    chosen, scenarios = surveillance_options.assumptions_from(options), surveillance_options.scenarios_from(options)
    years = default("surveillance.project.years") if options.project is None else options.project
    if projects and several:
        raise vx.InputError("A projection is for one place. Choose it with --place.")
    if projects:
        check_projection(series, years, scenarios, efficacies)
    # The fit's efficacies may be meant for the scenarios alone.
    if not scenarios or any(isinstance(each, str) for each in chosen["radical_cure"].values()):
        chosen["efficacies"] = efficacies
    result = vx.surveillance.fit(series, surveys=surveys, **chosen, **given(options, *_PASSED_ON))
    if several:
        _report_places(options, series, result)
        return
    _report_fit(options, result, projects)
    if projects:  # the fit is on disk by now
        projecting = {"years": years, "scenarios": scenarios, "drift": not options.no_drift, "seed": options.seed}
        _report_projection(options, vx.surveillance.project(result, efficacies=efficacies, **projecting))


def with_intervals(rows: "pd.DataFrame", scale: float, form: str) -> "pd.Series":
    median, lower, upper = ((scale * rows[name]).map(f"{{:{form}}}".format) for name in ("median", "lower", "upper"))
    return median + " (" + lower + " to " + upper + ")"


def chance_in_words(chance: float) -> str:
    """Draws cannot show that anything is certain."""
    if math.isnan(chance):  # of a place that an earlier release's checkpoint holds
        return "unknown"
    if chance < 0.01:
        return "<1%"
    return ">99%" if chance > 0.99 else f"{chance:.0%}"


def by_year(summary: "pd.DataFrame", chances: Any, shown: dict[str, Any] = _COLUMNS) -> "pd.DataFrame":
    """From rows like r_c[2015], to a row for each year and a column for each quantity."""
    import pandas as pd

    columns = {}
    for name, (heading, scale, form) in shown.items():
        if len(rows := summary[summary.index.str.startswith(f"{name}[")]):
            if 0 < (largest := scale * rows["median"].max()) < 0.05:  # or it would be printed as 0.00
                form = f".{1 - math.floor(math.log10(largest))}f" if form == ".2f" else form
            columns[heading] = with_intervals(rows, scale, form).rename(lambda row: row.partition("[")[2][:-1])
    table = pd.DataFrame(columns)
    if chances is not None:
        table.insert(list(table).index("R_c") + 1, _CHANCE, chances.map(chance_in_words))
    return table


def _say_of_importation(options: argparse.Namespace, series: "CaseSeries") -> None:
    counted = series.table.groupby("place")["imported"].count()
    if options.imported_share is not None or not (without := (counted == 0).sum()):
        return
    where = "" if without == len(counted) else f" in {without:,} of the {len(counted):,} places"
    say(
        f"Importation was left at 0{where}. If some cases were caught elsewhere, R_c would be lower, and more likely "
        "to be below 1. Count them in a column 'imported', or give --imported-share."
    )


def _report_fit(options: argparse.Namespace, posterior: "vx.Posterior", projects: bool) -> None:
    from vivax_jax.cli import output
    from vivax_jax.io.assumptions import printed, table
    from vivax_jax.io.figures import png_writer
    from vivax_jax.io.files import csv_writer
    from vivax_jax.surveillance import assumptions

    summary, settings, r_c = posterior.summary(), posterior.settings, vx.surveillance.reproduction_numbers(posterior)
    title = f"By whole years from {settings['year_starts']} (--year-starts), with 95% intervals."
    if "latest" in settings["years"]:
        title += " The series ends within a year, and latest is its last twelve months."
    say(title)
    output.print_table(by_year(summary, r_c["chance_below_1"]))
    output.print_fit(summary[~summary.index.str.contains("[", regex=False)], posterior)
    say(
        "R_c counts the infections that one causes, its relapses' included, under that year's treatment. Below 1, "
        "local transmission dies down."
    )
    print()
    records = assumptions.listed(posterior)
    print(printed(records), end="\n\n")
    stated = table(records + assumptions.of_projection(not options.no_drift) if projects else records)
    tables = map(csv_writer, (summary, r_c, vx.surveillance.by_period(posterior), stated))
    traced = [*summary.filter(like="r_c[", axis=0).index[-6:], "trend_sd", "overdispersion"]
    figures = map(png_writer, (vx.surveillance.plot_fit(posterior), posterior.plot_trace(traced)))
    files = dict(zip(_FILES, (*tables, *figures, posterior.save), strict=True))
    output.write(options, files, others=_PLACES_FILES + (_PROJECTION_FILES if not projects else ()))


def _report_projection(options: argparse.Namespace, projection: "vx.Tables") -> None:
    import pandas as pd

    from vivax_jax.cli import output
    from vivax_jax.io.assumptions import printed
    from vivax_jax.io.figures import png_writer
    from vivax_jax.io.files import csv_writer
    from vivax_jax.io.reading import counted
    from vivax_jax.surveillance import assumptions

    summary, years = projection.summary(), projection.settings["years"]

    def column(quantity: str, year: int, scale: float = 1, form: str = ",.0f") -> Any:
        return with_intervals(summary.xs((quantity, year), level=("quantity", "year")), scale, form)

    print(f"\nReported cases in the {counted(years, 'years')} from {projection.table('monthly').index[0][-1]}:")
    columns = {f"in year {year}": column("cases", year) for year in (1, years)}
    columns |= {"averted in all": column("cases_averted_cumulative", years)}
    output.print_table(pd.DataFrame(columns | {"averted (%)": column("reduction_cumulative", years, 100)}))
    for name, text in projection.table("scenarios")["changes"].items():
        say(f"  {name}: {text}.")
    print("", printed(assumptions.of_projection(projection.settings["drift"])), sep="\n", end="\n\n")
    tables = map(csv_writer, (summary, projection.table("monthly")))
    writers = *tables, png_writer(vx.surveillance.plot_projection(projection)), projection.save
    output.write(options, dict(zip(_PROJECTION_FILES, writers, strict=True)))


def _report_places(options: argparse.Namespace, series: "CaseSeries", batch: "vx.Batch") -> None:
    import pandas as pd

    from vivax_jax.cli import output
    from vivax_jax.io.assumptions import table
    from vivax_jax.io.figures import png_writer
    from vivax_jax.io.files import csv_writer
    from vivax_jax.surveillance import assumptions

    def by_place(rows: pd.DataFrame) -> pd.DataFrame:
        return rows.droplevel("case").rename_axis(index={"data": "place"})

    summary, fits = by_place(batch.summary()), by_place(batch.table("fits"))
    if (places := fits.index[fits["outcome"] != "failed"]).empty:
        raise vx.InputError(f"No place could be fitted. For {fits.index[0]}: {fits['message'].iloc[0]}")
    r_c = by_place(vx.surveillance.reproduction_numbers(batch))
    files = {"summary.csv": csv_writer(summary), "r_c.csv": csv_writer(r_c), "fits.csv": csv_writer(fits)}
    fitted = {place: by_year(summary.loc[place], r_c.loc[place, "chance_below_1"]) for place in places}
    last = pd.concat({place: own.tail(1).reset_index(names="year") for place, own in fitted.items()}).droplevel(1)
    print(f"\nEach place's last year, with 95% intervals; {batch}:")
    shown = last.iloc[:, :4].reindex(fits.index).join(fits["outcome"]).fillna("")
    output.print_table(shown.head(_MOST_PRINTED))
    say(
        "summary.csv and r_c.csv have every place and year, and fits.csv says why a fit is doubtful or failed. All "
        "places have the same assumptions, and do not infect one another. Use --place for one's figures and "
        "projections."
    )
    _say_of_importation(options, series)
    if r_c["chance_below_1"].isna().any():
        say(
            "Places whose chance is unknown come from an earlier release's checkpoint, and were not checked against "
            "their priors or for late reports. To have that, fit again without the checkpoint."
        )
    if "assumptions" in batch.tree.children:
        words = by_place(batch.table("assumptions"))["assumption"]
        stated = {place: table(assumptions.from_words(words[place].to_dict())) for place in words.index.unique("place")}
        files["assumptions.csv"] = csv_writer(pd.concat(stated, names=["place"]))
    year = last["year"].mode()[0]
    figure = batch.plot_summary([f"{name}[{year}]" for name in ("r_c", "relapse_share", "prevalence")])
    files |= {"result.nc": batch.save, "places.png": png_writer(figure)}
    output.write(options, files, others=_FILES + _PROJECTION_FILES)
