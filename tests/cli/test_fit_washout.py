from pathlib import Path

import pandas as pd
import pytest

import vivax_jax as vx
from tests.washout.cases import simulated_fit, simulated_table
from vivax_jax.cli import main


@pytest.fixture
def run(tmp_path):
    def run(*options, table=None):
        (simulated_table() if table is None else table).to_csv(tmp_path / "trial.csv", index=False)
        return main(["fit", "washout", str(tmp_path / "trial.csv"), "--out", str(tmp_path / "fit"), *options])

    return run


@pytest.mark.slow
def test_the_best_model_is_reported_and_saved(run, tmp_path, capsys):
    table = simulated_table().assign(site="=$A$1")
    (tmp_path / "fit").mkdir()
    (tmp_path / "fit" / "trace.png").touch()
    assert run("--model", "4", "--model", "3", "--bootstrap", "5", table=table) == 0
    printed, folder = capsys.readouterr(), tmp_path / "fit"
    assert "Model 4, which has the lowest AIC" in printed.out
    assert "Left from an earlier run, and not about this one: trace.png\n" in printed.out
    assert printed.err.count("5 bootstrap refits give only rough") == 1
    summary = pd.read_csv(folder / "summary.csv")
    assert summary.columns[0] == "quantity"
    assert summary["estimate"].tolist() == pytest.approx(simulated_fit(4).summary()["estimate"].tolist())
    assert len(vx.load(folder / "result.nc").table("bootstrap")) == 5
    assert pd.read_csv(folder / "comparison.csv")["model"].tolist() == [3, 4]
    assert len(pd.read_csv(folder / "estimates.csv")) == 5 + 6
    assert pd.read_csv(folder / "shares.csv")["site"].tolist() == ["'=$A$1"] * 2
    shares = pd.read_csv(folder / "shares.csv")
    assert shares["recurrences_without_radical_cure"].tolist() == [shares["recurrences_per_patient"][0]] * 2
    counts = table.groupby("radical_cure")["event"].sum()
    assert shares["observed_per_year"].tolist() == pytest.approx((counts / [500, 300] * 365 / 180).tolist())
    assert shares["follow_up_days"].tolist() == [365] * 2
    assert (folder / "fit.png").read_bytes().startswith(b"\x89PNG")
    assert run() == 2
    assert "already exists" in capsys.readouterr().err


def test_a_table_that_contradicts_every_model_is_reported_once(run, capsys):
    table = pd.read_csv(Path(__file__).parents[1] / "washout" / "tables" / "weak_cure.csv")
    assert run("--model", "1", "--model", "2", table=table) == 0
    printed = capsys.readouterr()
    assert printed.err.count("contradicts perfect radical cure") == 1
    assert "Models 1, 2: The table contradicts" in printed.err
    assert "This fit is doubtful" in printed.out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--draws", "100"], "Add --nuts"),
        (["--nuts", "--draws", "1"], "draws must be"),
        (["--bootstrap", "-1"], "--bootstrap must be"),
        (["--episodes", "0"], "episodes must be"),
        (["--episodes", "all", "--window-days", "7", "--visits", "7", "14"], "not both"),
    ],
)
def test_bad_options_write_nothing(run, tmp_path, capsys, options, message):
    assert run(*options) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "fit").exists()


def test_a_bad_row_is_named(run, capsys):
    assert run(table=simulated_table().drop(index=0)) == 2
    assert "row 2, column 'episode'" in capsys.readouterr().err
