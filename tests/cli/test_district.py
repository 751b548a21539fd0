"""The district's commands, and the words and figures that they write. Only the slow test fits."""

import argparse
import re
import shlex
from pathlib import Path

import pandas as pd
import pytest

import vivax_jax as vx
from tests.commands import parsers
from tests.printing import assert_fit_to_print
from vivax_jax.cli import district_compare, district_options, fit_district
from vivax_jax.cli.app import _parser, main

SAVED = Path(__file__).parents[1] / "formats" / "1"
FIT = "fit district cases.csv --population 9000 --treatment-coverage 0.6:0.8 --reported-fraction 0.7 --out out"
NETS = '[[history]]\ntype = "bed_nets"\ncoverage = 0.6\n'


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    months = pd.period_range("2019-01", periods=24, freq="M")
    pd.DataFrame({"date": months, "cases": [9, 12, 17, 14, 8, 6] * 4}).to_csv("cases.csv", index=False)


def test_the_options_become_the_arguments_of_the_fit():
    Path("history.toml").write_text(NETS + "dates = [2019-03-01]")
    words = f"{FIT} --history history.toml --current-regimen pq_3.5_14d --brood-lifetime 300 --wet-season May July"
    chosen = district_options.assumptions_from(_parser().parse_args(words.split()))
    assert chosen["history"] == [vx.community.BedNets(dates=["2019-03-01"], coverage=0.6)]
    assert chosen["treatment_coverage"].icdf(0.975) == pytest.approx(0.8)
    assert (chosen["reported_fraction"], chosen["brood_lifetime"]) == (0.7, 300)
    assert chosen["setting"].current_regimen.name == "pq_3.5_14d"
    assert chosen["setting"].season is not None
    assert "imported_share" not in chosen


@pytest.mark.parametrize(
    ("words", "file", "message"),
    [
        (f"{FIT} --history a.toml", NETS + "days = [-300]", "intervention 1: a history needs dates with their years"),
        (f"{FIT} --history a.toml", NETS + 'dates = ["1-Apr"]', "a history needs dates with their years"),
        (f"{FIT} --imported-share some", "", "--imported-share takes a share"),
        (f"{FIT} --set population=5", "", "Each name in --set"),
        ("district compare {}/district_fit.nc --out out", "", "nothing to compare"),
        ("district compare {}/district_fit.nc --policies a.toml --out out", "[setting]", "'setting' is unknown"),
        ("district forecast {}/district_fits.nc --out out", "", "Choose one with --place"),
        ("district forecast {}/district_fit.nc --place Elsewhere --out out", "", "is not 'Elsewhere'"),
        ("district replay {}/surveillance_fit.nc --out out", "", "is not a district fit"),
        ("district replay out/result.nc --out out --overwrite", "", "the fit's own folder"),
    ],
)
def test_bad_input_is_refused_before_any_run(words, file, message, capsys):
    Path("a.toml").write_text(file)
    assert main([word.format(SAVED) for word in words.split()]) == 2
    assert message in capsys.readouterr().err


def test_every_flag_that_a_message_names_exists():
    own = [parser for parser in parsers(_parser()) if "district" in parser.prog]
    flags = {flag for parser in own for action in parser._actions for flag in action.option_strings}
    source = " ".join(path.read_text() for path in Path(vx.district.__file__).parent.glob("*.py"))
    assert set(re.findall(r"--[a-z][a-z-]+", source)) <= flags


@pytest.mark.parametrize(
    ("command", "name", "answer"),
    [
        (fit_district, "district_fit", "chance R_c < 1"),
        (fit_district, "district_fits", "Each place's last year"),
        (district_compare, "district_comparison", "episodes averted"),
    ],
)
def test_a_report_gives_the_answer_and_then_the_assumptions(command, name, answer, capsys):
    result = vx.load(SAVED / f"{name}.nc")
    command.report(argparse.Namespace(out=Path("out"), overwrite=False), result)
    printed = capsys.readouterr().out
    assert printed.index(answer) < printed.index("Main assumptions") < printed.index("Importation:")
    assert list(pd.read_csv("out/assumptions.csv")["assumption"]) == list(vx.assumptions(result)["assumption"])


def test_the_figures_are_fit_to_print():
    fit, comparison = vx.load(SAVED / "district_fit.nc"), vx.load(SAVED / "district_comparison.nc")
    assert f"{vx.district.by_year(fit)['r_c'].iloc[-1]:.2f} (" in assert_fit_to_print(vx.district.plot_fit(fit))
    assert "Episodes averted" in assert_fit_to_print(comparison.plot())
    assert_fit_to_print(fit.plot_trace(list(fit.summary().index[-5:])))


@pytest.mark.slow
def test_a_saved_fit_is_forecast(capsys):
    assert main(shlex.split(f"district forecast '{SAVED}/district_fit.nc' --months 3 --draws 8 --out out")) == 0
    totals = pd.read_csv("out/draws.csv", index_col="draw").sum(axis=1)
    assert pd.read_csv("out/forecast.csv", index_col="month").loc["total", "median"] == totals.median()
    assert "Future:" in capsys.readouterr().out
