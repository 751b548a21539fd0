"""Fit the community model to a district's own counts of cases, and to any surveys.

Example:
    vivax fit district cases.csv --population 46507 --treatment-coverage 0.6:0.8 --reported-fraction 0.5:0.9 \\
        --current-regimen pq_3.5_14d --out fit
"""

import argparse
from typing import TYPE_CHECKING

import vivax_jax as vx
from vivax_jax.cli import district_options, fit_surveillance
from vivax_jax.cli.case_options import cases_from
from vivax_jax.cli.options import SAMPLER, add_checkpoint, add_output, add_sampler, given, say

if TYPE_CHECKING:
    import pandas as pd

_FILES = ("summary.csv", "yearly.csv", "periods.csv", "assumptions.csv", "result.nc")
_OF_ONE, _OF_SEVERAL = ("fit.png", "trace.png"), ("places.csv",)
_COLUMNS = {
    "reported_cases": ("expected", 1, ",.0f"),
    "r_c": ("R_c", 1, ".2f"),
    "pcr_prevalence": ("PCR prevalence (%)", 100, ".2g"),
    "relapse_share": ("relapses (% of cases)", 100, ".0f"),
}
_MOST_PRINTED = 60


def add_arguments(parser: argparse.ArgumentParser) -> None:
    district_options.add_records(parser)
    add_sampler(parser, "district.fit")
    add_checkpoint(parser)
    add_output(parser)


def run(options: argparse.Namespace) -> None:
    from vivax_jax.io.files import check_writable

    series, surveys = cases_from(options)
    check_writable(options.out, _FILES + (_OF_SEVERAL if len(series.places) > 1 else _OF_ONE), options.overwrite)
    chosen = district_options.assumptions_from(options) | given(options, *SAMPLER, "checkpoint")
    report(options, vx.district.fit(series, surveys=surveys, **chosen))


def _by_year(fit: "vx.Posterior") -> "pd.DataFrame":
    yearly = vx.district.by_year(fit)
    table = fit_surveillance.by_year(fit.summary(), yearly.get("chance_r_c_below_1"), _COLUMNS)
    table.insert(0, "cases", yearly["counted_cases"].map("{:,.0f}".format, "ignore").fillna("missing"))
    return table


def report(options: argparse.Namespace, result: "vx.Posterior | vx.district.Fits") -> None:
    import pandas as pd

    from vivax_jax.cli import output
    from vivax_jax.district import assumptions
    from vivax_jax.io.figures import png_writer
    from vivax_jax.io.files import csv_writer

    dt, summary = vx.district, result.summary()
    if isinstance(result, dt.Fits):
        fits, places = {place: result[place] for place in result}, result.table("places")
        tables = [
            pd.concat({place: make(fit) for place, fit in fits.items()}, names=["place"])
            for make in (dt.by_year, dt.by_period)
        ]
        last = pd.concat({place: _by_year(fit).tail(1).reset_index(names="year") for place, fit in fits.items()})
        print(f"\nEach place's last year, with 95% intervals; {result}:")
        shown = last.droplevel(1).filter(regex="^(year|cases|expected)|R_c").reindex(places.index)
        output.print_table(shown.join(places["outcome"]).fillna("").head(_MOST_PRINTED))
        say("yearly.csv has every place and year, and places.csv says why a fit is doubtful or failed.")
        files = {"places.csv": csv_writer(places)}
    else:
        tables = [dt.by_year(result), dt.by_period(result)]
        latest = " The last twelve months are 'latest'." if "latest" in tables[0].index else ""
        print(f"\nReported cases and transmission by calendar year, with 95% intervals.{latest}")
        output.print_table(_by_year(result))
        output.print_fit(summary[~summary.index.str.contains("[", regex=False)], result)
        files = {"fit.png": png_writer(dt.plot_fit(result)), "trace.png": png_writer(result.plot_trace())}
    if "r_c" in tables[0]:
        say(
            "R_c counts the infections that one causes, its relapses' included, under that year's mosquitoes, practice "
            "and immunity. Below 1, local transmission dies down."
        )
    print()
    stated = output.state(assumptions.listed(result))
    writers = *map(csv_writer, (summary, *tables)), *stated.values(), result.save
    output.write(options, dict(zip(_FILES, writers, strict=True)) | files, others=_OF_ONE + _OF_SEVERAL)
