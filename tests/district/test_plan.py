"""The command `vivax plan`, from a file to a brief, through an interruption and an edit."""

from pathlib import Path

import pandas as pd
import pytest

import vivax_jax as vx
from tests.district import cases
from vivax_jax.cli import main
from vivax_jax.district import sampling, steps
from vivax_jax.district.plan import FILES

ODD_PLACE, ODD_POLICY = "<img src=x onerror=alert(1)> & Sons", "=1+1 </td><script>$x$"
PROGRAMME = f"""\
title = "<b>Plan</b> {{{{ 7 * 7 }}}}"
years = 2
draws = 20
individual_draws = 2
budget = 30000
facilities = 2
currency = "S/"
[cases]
file = "cases.csv"
[fit]
treatment_coverage = [0.6, 0.8]
reported_fraction = 0.8
draws = 10
warmup = 30
[[policy]]
name = "{ODD_POLICY}"
regimen = "pq_7_14d"
[[policy]]
name = "rounds"
regimen = "pq_7_14d"
interventions = [{{ type = "mass_treatment", dates = [2020-08-01, 2020-12-01], coverage = 0.7, regimen = "pq_7_14d" }}]
[unit_costs]
campaign_treatment = 2
g6pd_test = 1
primaquine_course = 0.5
treated_episode = 8
[fixed_costs]
g6pd_test = 100
"""


def write_inputs():
    counts = {ODD_PLACE: cases.COUNTS, "Quiet": [2, 1, 0, 1] * 6, "Free": [0] * 24, "Late": cases.COUNTS[:12]}
    pd.concat(cases.table(own, place=name) for name, own in counts.items()).to_csv("cases.csv", index=False)
    Path("programme.toml").write_text(PROGRAMME)


def fail(*_, **__):
    raise AssertionError("This was done already.")


def interrupt(*_, **__):
    raise KeyboardInterrupt


def test_nothing_is_run_or_written_for_a_faulty_file(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sampling, "sample", fail)
    write_inputs()
    Path("programme.toml").write_text(PROGRAMME.replace("0.7, regimen", "70, regimen").replace("years", "year"))
    assert main(["plan", "programme.toml", "--out", "out"]) == 2
    assert "has 2 mistakes" in capsys.readouterr().err
    assert not Path("out").exists()


@pytest.mark.slow
def test_a_plan_resumes_marks_its_places_and_is_not_worked_out_again_for_new_prices(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_inputs()
    command = ["plan", "programme.toml", "--out", "out"]
    with monkeypatch.context() as patch:
        patch.setattr(steps, "compared", interrupt)
        assert main(command) == 130
    assert "Give the same command again" in capsys.readouterr().err
    monkeypatch.setattr(sampling, "sample", fail)
    assert main(command) == 0
    printed, result = capsys.readouterr(), vx.load("out/result.nc")
    assert {path.name for path in Path("out").iterdir()} == {*FILES, "work"}
    assert result.table("places")["outcome"].tolist() == ["doubtful", "doubtful", "no cases", "failed"]
    assert "Late is left out of the plan. Its counts end before 2019-07-01" in printed.err
    assert result.table("choices")["package"].to_dict() == {ODD_PLACE: "rounds", "Quiet": ODD_POLICY, "Free": "current"}
    assert "Mass treatment on 1 August 2020, reaching 70%" in printed.out
    assert result.table("actions").loc[ODD_PLACE].index.tolist() == ["2020-07-01", "2020-08-01", "2020-12-01"]
    assert pd.read_csv("out/choices.csv")["package"][1] == f"'{ODD_POLICY}"

    with pytest.warns(vx.ResultWarning):
        alone = vx.district.compare(result.fits["Quiet"], ["pq_7_14d"], years=2, draws=20).summary()["mean"]
    assert result.table("choices").loc["Quiet", "cases_averted"] == pytest.approx(
        alone["pq_7_14d", "cases_averted"], rel=1e-6
    )
    assert result.table("yearly")["cases_averted"].sum() == pytest.approx(result.summary().loc["cases_averted", "mean"])

    monkeypatch.setattr(steps, "compared", fail)
    Path("programme.toml").write_text(PROGRAMME.replace("g6pd_test = 100", "g6pd_test = 150"))
    assert main(command) == 2
    assert main([*command, "--overwrite"]) == 0
    costs = [each.summary().loc["extra_cost", "mean"] for each in (result, vx.load("out/result.nc"))]
    assert costs[1] - costs[0] == pytest.approx(2 * 2 * 50)
