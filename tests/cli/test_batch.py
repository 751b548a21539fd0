import pandas as pd
import pytest

import vivax_jax as vx
from tests.inference.studies import STUDIES, quietly
from vivax_jax.cli import main
from vivax_jax.inference.fingerprint.names import recorded_name

STUDY = """
model = "radical-cure"
data = ["sites/*.csv"]
seed = 3
keep_draws = 2
[options]
draws = 150
[cases."=usual$"]
[cases.longer]
prophylaxis_days = { CQ = 35 }
mechanism = "leaky"
"""


@pytest.fixture
def run(tmp_path):
    (tmp_path / "sites").mkdir()
    STUDIES["site 0"].to_csv(tmp_path / "sites" / "north.csv", sep=";")
    (tmp_path / "sites" / "south.csv").write_text("study,regimen\na,none\n")

    def run(text, *words, encoding="utf-8-sig"):
        (tmp_path / "study.toml").write_text(text, encoding)
        return main(["batch", str(tmp_path / "study.toml"), "--out", str(tmp_path / "out"), *map(str, words)])

    return run


def test_a_study_with_a_bad_file_and_a_checkpoint(run, tmp_path, capsys):
    assert run(STUDY, "--checkpoint", tmp_path / "kept") == 0
    assert "2 of 4 fits failed" in capsys.readouterr().err
    names = {"summary.csv", "fits.csv", "draws.csv", "result.nc", "summary.png"}
    assert {path.name for path in (tmp_path / "out").iterdir()} == names
    fits = pd.read_csv(tmp_path / "out" / "fits.csv", index_col=["data", "case"])
    assert "south.csv" in fits.loc[("sites/south", "'=usual$"), "message"]
    trials = quietly(vx.radical_cure.read_trials, STUDIES["site 0"], prophylaxis_days={"CQ": 35})
    seed = int(fits.loc[("sites/north", "longer"), "seed"])
    alone = quietly(vx.radical_cure.fit, trials, seed=seed, draws=150, mechanism="leaky")
    summary = vx.load(tmp_path / "out" / "result.nc").summary()
    assert summary.xs(("sites/north", "longer"))["median"].tolist() == alone.summary()["median"].tolist()

    assert run(STUDY, "--checkpoint", tmp_path / "kept", "--overwrite", encoding="utf-16") == 0
    STUDIES["site 1"].to_csv(tmp_path / "sites" / "north.csv", sep=";")
    assert run(STUDY, "--checkpoint", tmp_path / "kept", "--overwrite") == 2
    assert "made from other data" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("model = cohort", "not valid TOML"),
        (STUDY.replace("radical-cure", "pvrm"), "model must be one of 'cohort'"),
        (STUDY.replace("150", "1.000"), "draws = 1.000 seems to have a mark between its thousands"),
        (STUDY.replace("keep_draws = 2", "keep_draws = 2.000"), "digits alone, such as 2000"),
        (STUDY + "warmup = 1.000", "digits alone, such as 1000"),
        (STUDY.replace("seed", "sead"), "got 'sead'"),
        (STUDY.replace("mechanism", "mechanic"), "Each option in [cases.longer] must be one of"),
        (STUDY.replace("*.csv", "*.tsv"), "no file matches 'sites/*.tsv'"),
        (STUDY.replace("*.csv", "south.csv"), "Every fit failed"),
        ('model = "cohort"\n[data.a]\nwindow_days = 5', "[data.a] needs a line such as file"),
        ('model = "cohort"\n[data.a]\nfile = "sites/north.csv"\nseasonality = "x.csv"', "there is no file 'x.csv'"),
        ('model = "washout"\n[data.a]\nfile = "sites/north.csv"\nmodel = 1\n[cases.b]\nmodel = 2', "model is set both"),
        ('model = "washout"', "data must list the files"),
    ],
)
def test_a_bad_study_is_refused_and_nothing_is_written(run, text, message, tmp_path, capsys):
    assert run(text) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_python_reads_the_same_file_and_its_fit_keeps_the_name_that_checkpoints_hold(tmp_path):
    (tmp_path / "a.csv").touch()
    (tmp_path / "study.toml").write_text('model = "washout"\ndata = "*.csv"\nseed = 3\n[options]\nstarts = 2\n')
    found = vx.read_batch(str(tmp_path / "study.toml"))
    assert recorded_name(found.pop("fit").func) == "vivax_jax.cli.read_and_fit"
    assert found == {"data": {"a": {"file": tmp_path / "a.csv"}}, "cases": {"baseline": {}}, "seed": 3, "starts": 2}
