import pandas as pd
import pytest

import vivax_jax as vx
from tests.radical_cure.test_stated_rates import NO_REINFECTION
from tests.trials.test_causes import WASHOUT, genotyped, pvrm_trial
from tests.trials.test_visits import VISITS
from vivax_jax.cli import main

RATES = ["--relapse-rate-per-year", 3.8, "--infection-rate-per-year", 0.5]


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda command, *words: main([*command.split(), *map(str, words), "--out", "out", "--overwrite"])


def test_visits_become_a_table_that_the_fits_read(run, tmp_path, capsys):
    (tmp_path / "visits.csv").write_text(VISITS.replace("B2", "=B2"))
    assert run("prepare trial visits.csv --constant site=$x$") == 0
    assert "Entries in report.csv: 1 merged." in capsys.readouterr().out
    assert "'=B2" in (tmp_path / "out/recurrences.csv").read_text()
    table = vx.washout.read_recurrences("out/recurrences.csv").table
    assert table[["id", "site", "time"]].to_numpy().tolist() == [
        ["A1", "$x$", 70],
        ["A1", "$x$", 110],
        ["=B2", "$x$", 90],
    ]
    assert vx.load("out/result.nc").table("report")["row"].tolist() == [3]


def test_power_and_size_are_those_of_the_functions(run, capsys):
    truth = vx.radical_cure.Parameters(3.8 / 365, 0.5 / 365, {"pq": 0.8})
    assert (
        run(
            "trial power --regimens none pq --efficacy pq=0.8 --patients 20 30 --days 90 180 "
            "--loss 0.1 0.2 --test log_rank",
            *RATES,
        )
        == 0
    )
    expected = vx.trials.power(
        truth, ["none", "pq"], patients=[20, 30], days=[90, 180], loss=[0.1, 0.2], test="log_rank"
    )
    pd.testing.assert_frame_equal(pd.read_csv("out/summary.csv"), expected.summary(), check_dtype=False)
    assert "10% by day 90; 20% by day 180" in " ".join(capsys.readouterr().out.split())
    assert run("trial size --regimens tq_5 tq_5 --margin 0.1 --power 0.8", *RATES) == 0
    needed = vx.trials.sample_size(truth, ["tq_5", "tq_5"], margin=0.1, power=0.8).summary()["patients"].item()
    assert f"180 days of follow-up: {needed} on tq_5" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["none", "tq_5"], "Give --fit, or both"),
        (["none", "tq_5", "--fit", "result.nc", *RATES], "comes from the fit"),
        (["none", "tq_5", "--efficacy", "tq_7.5=0.9", *RATES], "Each name in --efficacy"),
        (["none", "tafenoquine", *RATES], "unknown regimen"),
        (["none", "none", *RATES], "No size reaches"),
    ],
)
def test_bad_designs_write_nothing(run, tmp_path, capsys, words, message):
    assert run("trial size --regimens", *words) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_rates_are_stated_per_year(run, capsys):
    NO_REINFECTION.to_csv("arms.csv", index=False)
    assert run("fit radical-cure arms.csv --infection-rate-per-year base=0.1 --relapse-rate-per-year 9.99:10.01") == 0
    assert "infection_rate_per_year[base] is fixed at 0.1." in capsys.readouterr().out
    found = vx.load("out/result.nc").summary().loc["relapse_rate_per_year[base]"]
    assert [found["lower"], found["upper"]] == pytest.approx([9.99, 10.01], abs=0.001)


@pytest.mark.slow
def test_an_owners_table_is_fitted_with_genetics_and_then_sizes_a_trial(run, capsys):
    trial = pvrm_trial(300, 0)
    own = {"subject": trial["id"], "group": trial["radical_cure"], "status": trial["event"] + 1, "time": trial["time"]}
    pd.DataFrame(own).to_csv("trial.csv", index=False)
    genotyped(trial, 1).to_csv("genetics.csv", index=False)
    mapping = "--column id=subject --column event=status --event-code 2 --column arm=group --arm 0=CQ --arm 1=CQ+PQ"
    assert run(f"fit radical-cure trial.csv {mapping} --constant site=A --genetics genetics.csv --relapses") == 0
    printed = capsys.readouterr().out
    assert f"Genetics: They are used for {trial['event'].sum()} first recurrences" in printed
    assert (
        " ".join(printed.split()).count("Pv3Rs is assumed to have run with its default, flat prior") == 2
    )  # the fit, and --relapses
    assert vx.load("out/result.nc").settings["genetic_prior"] == "flat (assumed)"
    assert vx.load("out/result.nc").summary().equals(vx.radical_cure.fit(trial, genetics="genetics.csv").summary())
    prior, relapses = pd.read_csv("out/pv3rs_prior.csv"), pd.read_csv("out/relapses.csv")
    assert prior["L"].equals(relapses["timing_probability"])
    assert run("trial size --regimens none pq --fit out/result.nc") == 0
    assert "90% assurance" in capsys.readouterr().out


@pytest.mark.slow
def test_a_washout_fit_classifies_every_episode(run):
    arms = pd.DataFrame({"site": "A", "drug": "CQ", "radical_cure": [0, 1], "patients": 200})
    trial = vx.washout.simulate(WASHOUT, arms, seed=0)
    trial.rename(columns={"id": "subject"}).to_csv("trial.csv", index=False)
    assert run("fit washout trial.csv --column id=subject --model 2 --relapses") == 0
    assert len(pd.read_csv("out/relapses.csv")) == trial["event"].sum()


@pytest.mark.parametrize("command", ["trial size", "trial power --patients 50"])
def test_the_advice_for_a_missing_efficacy_can_be_followed(command, run, capsys):
    assert run(command, "--regimens", "none", "pq_3.5", *RATES) == 2
    assert "Add --efficacy pq_3.5=X" in capsys.readouterr().err
    assert run(command, "--regimens", "none", "pq_3.5", *RATES, "--efficacy", "pq_3.5=0.7") == 0
    assert vx.load("out/result.nc").summary()["true_efficacy"].item() == pytest.approx(0.7 * 0.95)
