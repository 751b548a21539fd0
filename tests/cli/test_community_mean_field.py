import re

import pytest

import vivax_jax as vx
from vivax_jax.cli import main


def run(out, words):
    return main(["community", "--regimens", "tq_5", "--years", "3", *words.split(), "--out", str(out)])


@pytest.mark.slow
def test_the_mean_field_matches_a_prevalence_and_says_nothing_of_chance(tmp_path, capsys):
    assert run(tmp_path, "--method mean-field --prevalence 0.05 --replicates 20 --seed 3 --sensitivity adherence") == 0
    printed = capsys.readouterr()
    text = " ".join(printed.out.split())
    assert not printed.err
    assert "--replicates and --seed changed nothing" in text
    assert "so they have no interval" in text
    assert not re.search(r"Interruption|Median|\d replicates|one replicate", text)
    before = vx.load(tmp_path / "result.nc").yearly().query("year == 0")
    assert before["pcr_prevalence"].to_numpy() == pytest.approx(0.05, rel=1e-6)
    assert vx.load(tmp_path / "sensitivity.nc").settings["method"] == "mean_field"


@pytest.mark.parametrize(
    ("words", "message"),
    [("--resolution 2", "Give --method mean_field"), ("--method mean_field --as-published", "drifting_eir")],
)
def test_what_an_engine_cannot_use_is_refused(tmp_path, capsys, words, message):
    assert run(tmp_path, words) != 0
    assert message in " ".join(capsys.readouterr().err.split())
