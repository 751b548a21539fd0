from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import vivax_jax as vx
from tests.hypnozoites.fits import draws, small_fit
from tests.printing import assert_fit_to_print
from vivax_jax.cli import main
from vivax_jax.hypnozoites.plots import plot_campaign

COMMAND = ["chloroquine", "--people", "100", "--bites-per-year", "0.1"]


@pytest.mark.slow
def test_published_parameters(tmp_path, capsys):
    arguments = [*COMMAND, "--chance", "0.9", "--chance", "0.5", "--out", str(tmp_path)]
    assert main(arguments) == 0
    summary = pd.read_csv(tmp_path / "summary.csv", index_col="rounds")
    assert summary.loc[4, "mean_hypnozoites"] == pytest.approx(6.2704535149343075)
    assert summary.loc[4, "chance_none_left"] == pytest.approx(0.019991650314263292)
    assert summary.loc[4, "carrier_share"] == pytest.approx(1 - 0.019991650314263292**0.01)
    np.testing.assert_array_equal(summary["hypnozoites_p50"] == 0, summary["chance_none_left"] >= 0.5)
    needed = (summary["chance_none_left"] >= 0.9).idxmax()
    assert needed == summary.index[-1]
    printed = capsys.readouterr().out
    assert f"90% chance that none is left: {needed}\n" in printed
    assert printed.startswith("Rounds needed for a")
    assert "exposure shape 1.15" in (tmp_path / "assumptions.csv").read_text()
    result = vx.load(tmp_path / "result.nc")
    pd.testing.assert_frame_equal(result.summary(), summary)
    assert result.table("rounds_needed").loc[0.9, "rounds"] == needed
    assert (tmp_path / "chloroquine.png").read_bytes().startswith(b"\x89PNG")

    assert main(arguments) == 2
    assert "--overwrite" in capsys.readouterr().err


@pytest.mark.slow
def test_a_fit_gives_intervals_and_passes_on_its_doubts(tmp_path, capsys):
    fit = small_fit(draws=20)
    fit.save(tmp_path / "fit.nc")
    options = ["--fit", str(tmp_path / "fit.nc"), "--equal-exposure", "--rounds", "3", "--round-days", "20"]
    assert main([*COMMAND, *options, "--out", str(tmp_path)]) == 0
    rate, left = draws(fit, "activation_rate"), 0.4 * draws(fit, "sporozoites_per_bite")
    none = (1 + left * np.exp(-60 * rate)) ** (-100 * 0.1 / 365 / rate)
    last = pd.read_csv(tmp_path / "summary.csv").iloc[-1]
    np.testing.assert_allclose(last.filter(regex="^chance_none_left"), np.quantile(none, [0.5, 0.025, 0.975]))
    assert last["hypnozoites_p2.5"] < last["hypnozoites_p50"] < last["hypnozoites_p97.5"]
    rounds = np.ceil(np.log(left / (0.95 ** (-rate / (100 * 0.1 / 365)) - 1)) / rate / 20)
    needed = pd.read_csv(tmp_path / "rounds_needed.csv", index_col="chance").loc[0.95]
    np.testing.assert_array_equal(
        needed.filter(like="rounds"), np.quantile(rounds, [0.5, 0.025, 0.975], method="inverted_cdf")
    )
    assert "the same for everyone" in (tmp_path / "assumptions.csv").read_text()
    assert "The fit is doubtful" in capsys.readouterr().err


@pytest.mark.slow
def test_the_answer_has_its_comparator_period_and_assumptions(tmp_path, capsys):
    command = ["chloroquine", "--people", "10", "--force-of-infection-per-year", "0.1", "--equal-exposure"]
    assert main([*command, "--out", str(tmp_path)]) == 0
    none = (1 + 2.7) ** (-10 * 0.1 / 365 * 171)
    summary, needed = (pd.read_csv(tmp_path / name) for name in ("summary.csv", "rounds_needed.csv"))
    np.testing.assert_allclose(summary["untreated_chance_none_left"], none)
    np.testing.assert_allclose(summary["untreated_mean_hypnozoites"], 10 * 0.1 / 365 * 171 * 2.7)
    assert needed.loc[0, ["days", "population"]].tolist() == [30 * needed.loc[0, "rounds"], 10]
    printed, figure = " ".join(capsys.readouterr().out.split()), plot_campaign(vx.load(tmp_path / "result.nc"))
    assert f"With no campaign the chance is {none:.1%}" in printed
    for words in (printed, assert_fit_to_print(figure), (tmp_path / "assumptions.csv").read_text()):
        assert "force of infection (not the EIR) is 0.1" in words
        assert "everyone takes every round" in words.lower()
    assert figure.axes[0].get_yscale() == "log"
    np.testing.assert_allclose(figure.axes[2].lines[1].get_ydata(), none)


def test_a_plan_in_format_1_is_still_drawn():
    figure = plot_campaign(vx.load(Path(__file__).parents[1] / "formats" / "1" / "tables.nc"))
    assert "1,000 people" in assert_fit_to_print(figure)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--round-days", "1"], "round_days is 1 days"),
        (["--bites-per-year", "180"], "bites_per_year is 180 per year"),
        (["--bites-per-year", "0.00137"], "a rate per day, give 0.5."),
    ],
)
def test_a_wrong_unit_gets_one_warning(options, message, tmp_path, capsys):
    assert main([*COMMAND, *options, "--rounds", "3", "--out", str(tmp_path)]) == 0
    (warning,) = capsys.readouterr().err.splitlines()
    assert message in warning


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--people", "0"], "people must be"),
        (["--bites-per-year", "nan"], "bites_per_year must be"),
        (["--chance", "95"], "chance must be above 0 and below 1"),
        (["--exposure-shape", "-1"], "exposure_shape must be"),
        (["--round-days", "0"], "round_days must be"),
        (["--round-days", "0.01"], "too many to list"),
        (["--fit", "missing.nc"], "no such file"),
        (["--fit", "washout.nc"], "not a cohort fit"),
    ],
)
def test_bad_input_writes_nothing(options, message, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if "washout.nc" in options:
        small_fit("washout").save("washout.nc")
    assert main([*COMMAND, *options, "--out", "out"]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
