import pandas as pd
import pytest

import vivax_jax as vx
from vivax_jax.cli import main, mda_options

SMALL = ["mda", "simulate", "--population", "100", "--mosquitoes-per-person", "0.25", "--horizon", "400"]


@pytest.mark.slow
def test_the_command_writes_what_python_returns(tmp_path, capsys):
    arguments = [*SMALL, "--days", "10", "40", "70", "--replicates", "100", "--seed", "3", "--out", str(tmp_path)]
    assert main(arguments) == 0
    setting, campaign = vx.transmission.Setting(0.25, population=100), vx.transmission.Campaign([10, 40, 70])
    expected = vx.transmission.simulate(setting, campaign, replicates=100, seed=3, horizon=400)
    assert 0 < expected.elimination_probability < 1
    assert f"410 {expected.elimination_probability:.1%} (" in " ".join(capsys.readouterr().out.split())
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "summary.csv", index_col=0), expected.summary())
    daily = pd.read_csv(tmp_path / "daily.csv", index_col="day")
    assert daily["blood_stage_median"].tolist() == expected.table("blood_stage")["median"].tolist()
    assert vx.load(tmp_path / "result.nc").settings == expected.settings
    assert all(
        (tmp_path / name).read_bytes().startswith(b"\x89PNG") for name in ("elimination.png", "trajectories.png")
    )
    assert main(arguments) == 2
    assert "already exists" in capsys.readouterr().err


@pytest.mark.slow
def test_the_command_shows_the_comparator_and_what_it_assumed(tmp_path, capsys):
    arguments = [*SMALL, "--days", "10", "40", "--replicates", "100", "--mosquito-births", "branching"]
    assert main([*arguments, "--out", str(tmp_path)]) == 0
    printed, result = " ".join(capsys.readouterr().out.split()), vx.load(tmp_path / "result.nc")
    year = vx.transmission.equilibrium(vx.transmission.Setting(0.25)).iloc[0]
    rates = f"force of infection is {year['bites_per_year']:.3g} and the EIR {2 * year['bites_per_year']:.3g}"
    for words in (rates, "100 people", "a best case", "are branching", "(cumulative)", "campaign untreated"):
        assert words in printed
    daily = pd.read_csv(tmp_path / "daily.csv", index_col="day")
    assert daily["untreated_blood_stage_median"].tolist() == result.table("untreated_blood_stage")["median"].tolist()
    assert pd.read_csv(tmp_path / "yearly.csv")["to_day"].tolist() == [375, 410]
    assert "are branching" in (tmp_path / "assumptions.csv").read_text()


@pytest.mark.slow
def test_a_rate_per_year_gets_one_warning(tmp_path, capsys):
    arguments = ["mda", "simulate", "--days", "10", "--prevalence", "0.3", "--activation-rate", "1.1"]
    assert main([*arguments, "--horizon", "6", "--replicates", "2", "--out", str(tmp_path)]) == 0
    warned = capsys.readouterr().err
    assert warned.count("activation_rate is 1.1 per day") == warned.count("horizon is 6 days") == 1


@pytest.mark.slow
def test_draws_from_a_fit_get_their_own_table_and_explanation(tmp_path, capsys, monkeypatch):
    drugs = {"blood_efficacy": 1, "liver_efficacy": [0.6, 1]}
    monkeypatch.setattr(mda_options, "inputs_from", lambda options: (mda_options._setting(options), drugs))
    assert main([*SMALL, "--days", "10", "40", "--radical-cure-fit", "fit.nc", "--out", str(tmp_path)]) == 0
    assert "128 replicates for each of 2 draws" in capsys.readouterr().out
    draws = pd.read_csv(tmp_path / "draws.csv")
    assert draws["liver_efficacy"].tolist() == [0.6, 1]
    assert draws["elimination"].is_monotonic_increasing


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--days", "30", "10"], "out of order"),
        (["--days", "10", "--liver-efficacy", "90"], "from 0 to 1"),
        (["--days", "10", "--mosquitoes-per-person", "0.1"], "too low to sustain"),
        (["--days", "10", "--prevalence", "1"], "unreachable"),
        (["--days", "10", "--step", "2/3"], "whole fraction"),
    ],
)
def test_bad_input_gets_a_message_and_no_files(arguments, message, tmp_path, capsys):
    assert main(["mda", "simulate", *arguments, "--out", str(tmp_path / "out")]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
