import pandas as pd
import pytest

import vivax_jax as vx
from tests.cohort.records.clinic import simulated
from vivax_jax.cli import main


def command(folder, *options):
    return main(["prepare", "cohort", str(folder), "--out", str(folder / "out"), *options])


@pytest.fixture
def clinic(tmp_path):
    (tmp_path / "people.csv").write_text("who,age,enrolment,withdrawal\n=1+1,4,01/02/2020,01/05/2020\n")
    (tmp_path / "consultations.csv").write_text("who,date,vivax,drug\n=1+1,03/03/2020,1,CQ\n=1+1,04/03/2020,1,CQ\n")
    return tmp_path


def test_the_files_are_the_input_of_a_fit(tmp_path, capsys):
    for name, table in simulated().items():
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    assert command(tmp_path, "--window-days", "15", "--period-start", "150", "--seed", "3") == 0
    out = tmp_path / "out"
    assert "--window-days 15 --period-start 150" in capsys.readouterr().out
    saved = vx.load(out / "result.nc")
    read = vx.cohort.read_windows(
        out / "windows.csv", seasonality=out / "seasonality.csv", window_days=15, period_starts=[150]
    )
    assert read == saved.cohort
    assert saved.settings["seed"] == 3
    assert list(pd.read_csv(out / "windows.csv")) == ["id", "age", "states", "follow_up"]
    for name in ("incidence_by_age", "incidence_by_window", "heterogeneity", "vivax_after_falciparum"):
        assert (out / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert len(pd.read_csv(out / f"{name}.csv")) == len(saved.table(name))
    assert command(tmp_path) == 2
    assert "already exists" in capsys.readouterr().err


def test_a_study_without_falciparum(clinic, capsys):
    assert command(clinic, "--column", "id=who", "--date-order", "day-first") == 0
    assert "Seasonality is 1 in every window" in capsys.readouterr().err
    cohort = vx.cohort.read_windows(clinic / "out/windows.csv", seasonality=clinic / "out/seasonality.csv")
    assert (cohort.ids, cohort.states, set(cohort.seasonality)) == (("=1+1",), ("NNNCMNNNN",), {1.0})
    assert "consultations.csv,3,'=1+1,merged," in (clinic / "out/report.csv").read_text()
    assert not (clinic / "out/heterogeneity.png").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--column", "id=who"], "people.csv, row 2, column 'enrolment': day and month cannot be told apart"),
        (["--column", "id"], "--column takes NAME=HEADER"),
        (["--column", "id=who", "--date-order", "day-first", "--windows", "0"], "windows must be a whole number"),
    ],
)
def test_bad_input_writes_nothing(clinic, capsys, options, message):
    assert command(clinic, *options) == 2
    assert message in capsys.readouterr().err
    assert not (clinic / "out").exists()
