import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import vivax_jax as vx
from vivax_jax.cli import main
from vivax_jax.cli.app import _COMMANDS

VIVAX = [sys.executable, "-m", "vivax_jax"]
FIT_FILES = {"summary.csv", "result.nc", "trace.png", "pairs.png", "assumptions.csv"}

# Median and 95% interval by importance sampling, computed apart from this package
SPF66_POSTERIOR = {
    "mean_dormancy_days": (173.4, 154.7, 195.1),
    "sporozoites_per_bite": (6.7, 5.76, 7.89),
    "hypnozoites_per_bite": (2.68, 2.3, 3.16),
    "bites_per_year[0]": (0.563, 0.495, 0.636),
    "bites_per_year[1]": (0.489, 0.426, 0.556),
    "clinical_probability_oldest": (0.525, 0.311, 0.751),
    "immunity_shape": (2.6, 1.11, 5.23),
}


def written(folder):
    return {path.name for path in folder.iterdir()}


@pytest.mark.slow
def test_the_demo_recovers_its_truth(tmp_path):
    done = subprocess.run([*VIVAX, "demo"], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, ""), "no warnings, and no progress bar in a log"
    assert "truth" in done.stdout
    assert written(tmp_path / "demo") == FIT_FILES | {"windows.csv"}
    summary = pd.read_csv(tmp_path / "demo" / "summary.csv", index_col="quantity")
    standard_errors = np.log(summary["upper"] / summary["lower"]) / 3.92
    assert (np.abs(np.log(summary["median"] / summary["truth"])) < 3.5 * standard_errors).all()
    assert summary.loc["mean_dormancy_days", "upper"] < 300, "the prior reaches 670"
    assert len(vx.cohort.read_windows(tmp_path / "demo" / "windows.csv")) == 200


@pytest.mark.slow
def test_a_short_fit_passes_on_its_options_warns_and_writes_everything(tmp_path, capsys):
    (tmp_path / "windows.csv").write_text("id,age,states\n=a,5,NNCMBBNNNN\nb,9,MNNNNNCMNN\nc,1,NNNNNNNNNN\n")
    (tmp_path / "seasonality.csv").write_text("seasonality\n" + "0.1\n" * 10)
    files = [str(tmp_path / "windows.csv"), "--seasonality", str(tmp_path / "seasonality.csv")]
    options = "--proper-priors --window-days 7 --period-start 28 --hypnozoite-fraction 0.3 --infant-exposure estimate"
    extras = "--seed 4 --chains 2 --draws 10 --warmup 15 --relapses --checks 1 2"
    out = tmp_path / "fit"
    assert main(["fit", "cohort", *files, "--out", str(out), *f"{options} {extras}".split()]) == 0
    printed = capsys.readouterr()
    assert "Warning: The draws of" in printed.err
    assert "Warning: Seasonality averages 0.1" in printed.err
    assert "This fit is doubtful" in printed.out
    assert written(out) == FIT_FILES | {"relapses.csv", "relapses.png", "checks.nc", "checks.png"}
    posterior = vx.load(out / "result.nc")
    expected = {"seed": 4, "window_days": 7, "period_starts": [28], "fixed": {"hypnozoite_fraction": 0.3}}
    assert {name: posterior.settings[name] for name in expected} == expected
    assert posterior.tree["log_likelihood"]["histories"].shape == (2, 10, 3)
    pd.testing.assert_frame_equal(pd.read_csv(out / "summary.csv", index_col="quantity"), posterior.summary())
    assert "infant_exposure" in posterior.summary().index
    assert pd.read_csv(out / "relapses.csv")["id"].tolist() == ["'=a", "'=a", "b"]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("id,age,states\na,5,NXC\n", [], "row 2, column 'states': unknown letter 'X'"),
        ("id,age,states\na,5,NNN\n", [], "no episodes"),
        ("id,age,states\na,5,NNC\n", ["--hypnozoite-fraction", "40"], "hypnozoite_fraction must be"),
        ("id,age,states\na,5,NNC\n", ["--seasonality", "absent.csv"], "Cannot read absent.csv"),
    ],
)
def test_bad_input_exits_with_2_and_leaves_no_output(tmp_path, capsys, text, options, message):
    (tmp_path / "windows.csv").write_text(text)
    assert main(["fit", "cohort", str(tmp_path / "windows.csv"), "--out", str(tmp_path / "fit"), *options]) == 2
    assert message in capsys.readouterr().err
    assert written(tmp_path) == {"windows.csv"}


def test_earlier_results_are_defended_before_any_work(tmp_path, capsys):
    (tmp_path / "result.nc").write_text("earlier")
    assert main(["fit", "cohort", "never-read.csv", "--out", str(tmp_path)]) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert (tmp_path / "result.nc").read_text() == "earlier"


@pytest.mark.parametrize("command", _COMMANDS)
def test_help_has_an_example(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([*command.split(), "--help"])
    assert f"    vivax {command}" in capsys.readouterr().out.partition("Example")[2]


@pytest.mark.slow
def test_the_spf66_fit(spf66_folder, tmp_path, as_installed):
    files = [str(spf66_folder / "windows.csv"), "--seasonality", str(spf66_folder / "seasonality.csv")]
    words = [*VIVAX, "fit", "cohort", *files, "--period-start", "200", "--out", tmp_path]
    assert " 0 divergences" in subprocess.check_output(words, env=as_installed, text=True)
    summary = pd.read_csv(tmp_path / "summary.csv", index_col="quantity")
    assert summary["r_hat"].max() <= 1.01
    assert summary["ess"].min() >= 400
    # Monte Carlo errors of these three quantiles of a normal law, from 600 effective draws here and 3,900 there
    errors = np.array([1.25, 2.67, 2.67]) * np.sqrt(1 / 600 + 1 / 3900)
    for name, expected in SPF66_POSTERIOR.items():
        deviation = np.log(expected[2] / expected[1]) / 3.92
        found = summary.loc[name, ["median", "lower", "upper"]].to_numpy()
        assert (np.abs(np.log(found / expected)) < 3.5 * errors * deviation).all(), name
