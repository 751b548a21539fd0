import pandas as pd
import pytest

import vivax_jax as vx
from vivax_jax.cli import main

FILES = {
    "assumptions.csv",
    "summary.csv",
    "result.nc",
    "trace.png",
    "pairs.png",
    "fit.png",
    "bounds.csv",
    "exclusions.csv",
}


def run(out, *words):
    return main(["fit", "radical-cure", *map(str, words), "--out", str(out)])


def test_without_a_file_it_reproduces_the_paper(tmp_path, capsys):
    (tmp_path / "sensitivity.csv").touch()
    assert run(tmp_path, "--operational", 365 / 41, 1) == 0
    printed = capsys.readouterr()
    assert printed.err == ""
    assert "The efficacy of pq_7 is fixed at 0.977" in printed.out
    assert "With chloroquine alone it is 0.885" in printed.out.replace("\n", " ")
    assert "Left from an earlier run, and not about this one: sensitivity.csv\n" in printed.out
    assert {path.name for path in tmp_path.iterdir()} == FILES | {"regimens.csv", "regimens.png", "sensitivity.csv"}
    medians = pd.read_csv(tmp_path / "summary.csv", index_col="quantity")["median"]
    assert medians[:3].tolist() == pytest.approx([0.722, 0.624, 0.872], abs=0.007)
    regimens = pd.read_csv(tmp_path / "regimens.csv", index_col="regimen")
    assert regimens.loc["tq_5", "efficacy"] == pytest.approx(medians["efficacy[tq_5]"])
    assert regimens.loc["pq_7_14d", "incidence_operational"] == pytest.approx(0.616147, abs=1e-6)
    assert run(tmp_path) == 2, "nothing is overwritten unasked"


def test_a_file_of_patients_with_options(tmp_path, capsys):
    rows = ["a,=s,AL,0,,1,10,1", "b,=s,AL,0,,1,40,1", "c,=s,AL,1,$mine$,1,90,0", "d,=s,AL,1,pq_7,1,70,1"]
    rows.append("e,=s,AL,1,tq_5,1,99,0")
    (tmp_path / "trial.csv").write_text("\n".join(["id,site,drug,radical_cure,regimen,episode,time,event", *rows]))
    options = "--regimen $mine$=tq_5 --prophylaxis AL=12 --efficacy pq_7=0.9 --mechanism leaky --joint --draws 20"
    options += " --poor-metaboliser-fraction 0.1 --carriage-days 300 --max-rate-per-year 15 --seed 3"
    assert run(tmp_path / "fit", tmp_path / "trial.csv", *options.split()) == 0
    printed = capsys.readouterr()
    assert "Kept 4 of 5 patients" in printed.out
    assert "barely identify efficacy[$mine$]" in printed.err
    assert "1 of 3 recurrences fell during prophylaxis" in printed.err
    assert "'=s,5,1,0,0,4,2" in (tmp_path / "fit" / "exclusions.csv").read_text()
    expected = {
        "prophylaxis_days": {"AL": 12},
        "fixed_efficacies": {"pq_7": 0.9},
        "mechanism": "leaky",
        "joint": True,
        "poor_metaboliser_fraction": 0.1,
        "carriage_days": 300,
        "max_rate": 15 / 365,
        "seed": 3,
    }
    settings = vx.load(tmp_path / "fit" / "result.nc").settings
    assert {name: settings[name] for name in expected} == expected


@pytest.mark.slow
def test_daily_rates_given_as_yearly_ones_warn_once_each(tmp_path, capsys):
    assert run(tmp_path, "--operational", 0.0244, 0.00274, "--max-rate-per-year", 0.041, "--draws", 100) == 0
    printed = capsys.readouterr().err
    assert printed.count("If you meant a rate per day, give 8.91") == 1
    assert printed.count("If you meant a rate per day, give 15") == 1


@pytest.mark.parametrize(
    ("row", "options", "message"),
    [
        ("a,tq_5,10,11,180", "", "arms.csv, row 3, column 'recurred'"),
        ("a,tq_6,10,1,180", "", "arms.csv, row 3, column 'regimen'"),
        ("watson,tq_5,10,1,180", "--with-published", "'watson' is in two tables"),
        ("a,tq_5,10,1,180", "--operational -1 1", "--operational[0] must be zero or more"),
        ("a,tq_5,10,1,180", "--regimen mine=tq_6", "regimen must be one of"),
        ("a,tq_5,10,1,180", "--max-rate-per-year 400", "--max-rate-per-year must be at most 365"),
    ],
)
def test_bad_input_is_named_and_writes_nothing(tmp_path, capsys, row, options, message):
    (tmp_path / "arms.csv").write_text(f"study,regimen,enrolled,recurred,day\na,none,10,5,180\n{row}\n")
    assert run(tmp_path / "fit", tmp_path / "arms.csv", *options.split()) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "fit").exists()
