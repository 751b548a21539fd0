"""The files in tables/ are invented. In weak_cure.csv primaquine clears 30%, and the washout is 30 days."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import vivax_jax as vx
from tests.compilation import no_compilation
from tests.washout.cases import ARMS, TRUTH, parameters, public_trial, quietly, simulated_table
from vivax_jax.washout.model import SCALES, specify
from vivax_jax.washout.parameters import risk_scores
from vivax_jax.washout.table_checks import estimate_doubts, recurred_by, table_slips, ways_to_identify

TABLES = Path(__file__).with_name("tables")
OPTIONS = {"model": 4, "episodes": 2, "relapse_by_site": False, "infection_by_site": True, "risk_groups": 10}


def specified(table, **options):
    return specify(vx.washout.read_recurrences(table), **OPTIONS | {"window_days": 1, "visits": None} | options)


def slips(table, **options):
    return " ".join(table_slips(specified(table, **options)))


def doubts_at(table, options=None, **changes):
    """What would be said of a fit that ended at these parameters."""
    specification, values = specified(table, **options or {}), TRUTH | changes
    position = [SCALES[name].coordinate(values[name]) for name, _ in specification.slots]
    return " ".join(estimate_doubts(specification, np.array(position)))


def first_episodes():
    return simulated_table().query("episode == 1")


@pytest.mark.slow
def test_weak_cure_is_named_by_both_fits_and_stays_with_the_result(tmp_path):
    trial = vx.washout.read_recurrences(TABLES / "weak_cure.csv")
    with pytest.warns(vx.ResultWarning, match="contradicts perfect radical cure.*fit radical-cure.*252 days"):
        estimate = vx.washout.maximum_likelihood(trial, model=1)
    assert (estimate.summary()["status"] == "ok").all()
    estimate.save(tmp_path / "fit.nc")
    assert "contradicts perfect" in vx.load(tmp_path / "fit.nc").diagnostics()["warnings"][0]
    posterior = quietly(vx.washout.fit, trial, model=1, chains=2, draws=50, warmup=50)
    assert "contradicts perfect" in posterior.diagnostics()["warnings"][0]


@pytest.mark.slow
def test_weeks_are_named_and_the_remedy_ends_the_warning():
    table = pd.read_csv(TABLES / "weeks.csv")
    estimate = quietly(vx.washout.maximum_likelihood, vx.washout.read_recurrences(table), model=1, starts=4)
    assert "look like weeks" in estimate.diagnostics()["warnings"][0]
    assert slips(table.assign(time=7 * table["time"])) == ""


@pytest.mark.parametrize(("days", "unit"), [(7, "weeks"), (30.4, "months"), (365, "years")])
def test_each_unit_is_told_from_the_others(days, unit):
    assert f"The times look like {unit}" in slips(simulated_table().assign(time=lambda rows: rows["time"] / days))


def test_the_one_site_in_weeks_is_named():
    table = first_episodes()
    other = table.assign(id=-table["id"], site="B", time=table["time"] / 7)
    assert "The times at B look like weeks" in slips(pd.concat([table, other]))


@pytest.mark.parametrize("days", [28, 42, 63])
@pytest.mark.parametrize("relapse_rate", [0.02, 0.5])
def test_a_short_trial_in_days_is_no_slip(days, relapse_rate):
    truth = parameters(washout_log_mean=2.9, relapse_rate=relapse_rate, relapse_log_sd=0)
    for arms in (ARMS, ARMS[:1]):
        assert slips(vx.washout.simulate(truth, arms, days=days)) == ""


def test_reversed_events_are_named_by_the_fit_or_with_later_episodes_by_the_reader():
    def reverse(table):
        return table.assign(event=1 - table["event"])

    found = slips(reverse(first_episodes()))
    assert "event column looks reversed" in found
    assert "swapped" not in found
    with pytest.raises(vx.InputError, match="event column looks reversed"):
        vx.washout.read_recurrences(reverse(simulated_table()))


def test_swapped_arms_are_named():
    assert "arms look swapped" in slips(first_episodes().assign(radical_cure=lambda rows: 1 - rows["radical_cure"]))


def test_times_from_enrolment_matter_only_if_later_episodes_are_fitted():
    table = simulated_table().assign(time=lambda rows: rows.groupby("id")["time"].cumsum())
    assert "counted from enrolment" in slips(table.sample(frac=1, random_state=0))
    assert slips(table, episodes=1) == ""


def test_times_from_enrolment_are_seen_without_any_second_recurrence():
    rows = [(at, 1, 40 + at, 1) for at in range(8)] + [(at, 1, 180, 0) for at in range(8, 20)]

    def with_second_intervals(length):
        table = pd.DataFrame(rows + [(at, 2, length(at), 0) for at in range(8)])
        return table.set_axis(["id", "episode", "time", "event"], axis=1).assign(site="A", drug="CQ", radical_cure=0)

    assert "counted from enrolment" in slips(with_second_intervals(lambda at: 180))
    assert slips(with_second_intervals(lambda at: 140 - at)) == ""


def test_options_in_another_unit_are_named():
    assert "Give the visits in days" in slips(simulated_table(), visits=[1, 2, 4, 8, 26])
    assert "If you meant years, give 7" in slips(simulated_table(), window_days=7 / 365)
    assert slips(simulated_table(), visits=np.arange(7, 183, 7)) == ""


def test_a_misfit_gets_advice_that_fits_the_table():
    table = first_episodes()
    assert doubts_at(table) == ""
    assert "fit model 4" not in doubts_at(table, relapse_rate=0.01)
    alone = doubts_at(table.query("radical_cure == 0"), {"model": 2}, relapse_rate=0.01)
    assert "misses its data: at A, after CQ without radical cure" in alone
    assert "fit model 4" in alone
    assert "radical-cure" not in alone
    assert "--relapse-by-site" not in alone
    two_sites = table.assign(site=np.where(table["id"] % 2, "A", "B"))
    assert "Add --relapse-by-site" in doubts_at(two_sites, relapse_rate=0.01)
    assert "--pool-infection" in doubts_at(two_sites, {"infection_by_site": False}, infection_rate=0.0001)


def test_advice_on_identification_fits_the_table():
    table = first_episodes()
    assert "every patient had radical cure" in ways_to_identify(specified(table.query("radical_cure == 1")))
    found = ways_to_identify(specified(table.query("radical_cure == 0"), model=1))
    assert "sum of its two rates" in found
    assert "simpler" not in found
    assert "pool" not in found


def test_an_implausible_washout_is_not_blamed_on_a_cure_that_holds():
    found = doubts_at(first_episodes(), washout_log_mean=np.log(317))
    assert "median of 317 days" in found
    assert "contradicts" not in found


@pytest.mark.parametrize("changes", [{}, {"relapse_decay": 0.0}, {"washout_log_mean": -10.0, "washout_log_sd": 26.0}])
def test_the_curves_of_the_check_are_the_models(changes):
    days = np.array([10.0, 30, 45, 200])
    expected = 1 - vx.washout.recurrence_free(parameters(**changes), days).mean(axis=0)
    found = recurred_by(np.array([list((TRUTH | changes).values())]), risk_scores(10), days)
    np.testing.assert_allclose(found, expected, atol=0.003)


def test_the_checks_compile_nothing():
    with no_compilation():
        doubts_at(first_episodes()[:123], relapse_rate=0.001)


def test_the_shared_checks_load_neither_scipy_stats_nor_matplotlib():
    code = "import sys, vivax_jax.io.recurrence_slips, vivax_jax.numerics.kaplan_meier; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"scipy.stats", "matplotlib"} & set(loaded)


@pytest.mark.slow
def test_the_png_villages_do_not_share_a_relapse_rate():
    """In village 5 every child without primaquine who was still followed had recurred by day 70."""
    trial = public_trial("png")
    with pytest.warns(vx.ResultWarning, match="misses its data: at 5.*100%.*Add --relapse-by-site"):
        shared = vx.washout.maximum_likelihood(trial, model=2)
    by_site = quietly(vx.washout.maximum_likelihood, trial, model=2, relapse_by_site=True)
    assert by_site.aic < shared.aic - 10
    assert not any("misses" in doubt or "contradicts" in doubt for doubt in by_site.diagnostics()["warnings"])
