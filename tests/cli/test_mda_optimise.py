import pandas as pd
import pytest

import vivax_jax as vx
from tests.hypnozoites.fits import small_fit
from tests.transmission.cases import efficacy_fit
from vivax_jax.cli import main

COMMAND = ["mda", "optimise", "--rounds", "2", "--starts", "2"]


@pytest.mark.slow
def test_fits_to_a_schedule(tmp_path, capsys):
    small_fit().save(tmp_path / "cohort.nc")
    efficacy_fit().save(tmp_path / "cure.nc")
    fits = ["--cohort-fit", tmp_path / "cohort.nc", "--radical-cure-fit", tmp_path / "cure.nc", "--regimen", "pq"]
    place = ["--prevalence", 0.3, "--recovery-rate", "1/50", "--window", 200, 260, "--minimum-gap", 60]
    arguments = [*COMMAND, *map(str, [*fits, *place, "--draws", 2, "--out", tmp_path])]
    assert main(arguments) == 0
    printed = " ".join(capsys.readouterr().out.split())
    for words in ("none die here", "chance that it kills each hypnozoite"):
        assert words in (tmp_path / "assumptions.csv").read_text()
    assert printed.startswith("The schedule with the least burden in the 2190 days from its first round.")
    for words in ("30.0% of people", "its prophylaxis is left out", "--days 200 260`"):
        assert words in printed
    for words in ("87.4% of all people also get radical cure", "cumulative over the 2190 days", "% 30% lowest"):
        assert words in printed
    result = vx.load(tmp_path / "result.nc")
    pd.testing.assert_frame_equal(result.summary(), pd.read_csv(tmp_path / "summary.csv", index_col="round"))
    setting = vx.transmission.Setting(**result.settings["setting"])
    assert (setting.recovery_rate, setting.hypnozoite_death_rate) == (0.02, 0)
    assert setting.blood_only_fraction == pytest.approx(1 - 0.95 * vx.radical_cure.eligibility("pq_3.5_14d"))
    assert (
        result.campaign.liver_efficacy.tolist()
        == vx.transmission.drug_from_fit(efficacy_fit(), "pq", setting, draws=2)[1].tolist()
    )
    assert vx.transmission.burden(setting, result.campaign).mean() == pytest.approx(result.burden)
    assert pd.read_csv(tmp_path / "daily.csv")["day"].iloc[-1] == 2390
    for name in ("schedule.png", "basins.png"):
        assert (tmp_path / name).read_bytes().startswith(b"\x89PNG")
    assert main(arguments) == 2
    assert "--overwrite" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--mosquitoes-per-person 0.1", "too low to sustain transmission"),
        ("--prevalence 40", "unreachable"),
        ("--liver-efficacy 90", "liver_efficacy must be from 0 to 1"),
        ("--window 10 15", "the window has 5"),
        ("--cohort-fit fit.nc", "needs --prevalence"),
        ("--cohort-fit fit.nc --prevalence 0.3 --activation-rate 1/100", "leave out --activation-rate"),
        ("--radical-cure-fit missing.nc", "no such file"),
        ("--regimen pq", "is for --radical-cure-fit"),
        ("--draws 5", "is for --cohort-fit"),
    ],
)
def test_bad_options_write_nothing(options, message, tmp_path, capsys):
    assert main([*COMMAND, *options.split(), "--out", str(tmp_path / "out")]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
