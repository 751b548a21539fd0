import numpy as np
import pandas as pd
import pytest

import vivax_jax as vx
from tests.community.cases import PEOPLE, fit_with
from vivax_jax.cli import main

FILES = {"summary.csv", "yearly.csv", "result.nc", "transmission.png", "cases.png", "averted.png", "courses.png"}


def run(out, words):
    brief = f"--population {PEOPLE} --age-bands 5 15 --years 1 --burn-in-years 1 --replicates 2"
    return main(["community", *brief.split(), *words.split(), "--out", str(out)])


def test_a_run_with_every_input(tmp_path, capsys):
    (tmp_path / "draws.csv").write_text("sig_het,u_par\n1.5,40\n1.6,44\n")
    fit_with({"tq_5": np.linspace(0.5, 0.7, 20)}).save(tmp_path / "fit.nc")
    words = (
        "--prevalence 0.0952019 --seasonality high --as-published short_latency --set season_peak_day=100 --seed 2 "
        "--regimens tq_5 =mine=pq_7_14d,adherence=0.95 --daily --sensitivity adherence "
        f"--parameter-draws {tmp_path / 'draws.csv'} --radical-cure-fit {tmp_path / 'fit.nc'}"
    )
    out = tmp_path / "out"
    assert run(out, words) == 0
    printed = capsys.readouterr()
    assert "no draws for =mine" in printed.err
    assert "the parameter draws; the fitted efficacy of tq_5" in printed.out
    tables = {"yearly_by_age.csv", "daily.csv", "daily_by_age.csv", "draws.csv"}
    assert {path.name for path in out.iterdir()} == FILES | tables | {
        f"sensitivity.{end}" for end in ("csv", "nc", "png")
    }

    result = vx.load(out / "result.nc")
    setting, courses = result.settings["setting"], result.settings["regimens"]
    assert setting["target_eir"] == pytest.approx(1, rel=1e-5)
    assert [setting[name] for name in ("as_published", "season_peak_day", "dry_season_level")] == [
        ["short_latency"],
        100,
        0.05,
    ]
    assert [(each["name"], each["adherence"]) for each in courses] == [("none", 1), ("tq_5", 1), ("=mine", 0.95)]
    summary = pd.read_csv(out / "summary.csv", index_col=["regimen", "quantity"])
    np.testing.assert_allclose(summary, result.summary())
    assert "'=mine" in summary.index

    varied = vx.load(out / "sensitivity.nc").summary()["median"].xs("pcr_reduction", level="quantity").unstack()
    baseline = result.summary().loc[("tq_5", "pcr_reduction"), "median"]  # summed over age bands, so rounded otherwise
    assert varied.loc[("adherence", "0.67/0.57"), "tq_5"] == pytest.approx(baseline, rel=1e-12)
    assert varied.loc[("adherence", "0.2/0.1"), "=mine"] < varied.loc[("adherence", "0.9/0.8"), "=mine"]
    assert run(out, words) == 2, "nothing is overwritten unasked"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--treatment-coverage 90", "treatment_coverage must be from 0 to 1"),
        ("--regimens tq_6", "regimen must be one of"),
        ("--regimens mine=tq_5,efficacy=2", "efficacy must be from 0 to 1"),
        ("--prevalence 0.99 --set max_broods=2", "out of reach"),
        ("--replicates 100000 --years 200", "GB of memory"),
        ("--set relapse_rate=1", "Each name in --set"),
        ("--target-eir 2 --set target_eir=3", "given twice"),
        ("--sensitivity colour", "Each name in vary"),
        ("--parameter-draws absent.csv", "absent.csv"),
    ],
)
def test_bad_input_is_named_and_writes_nothing(tmp_path, capsys, words, message):
    assert run(tmp_path / "out", words) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
