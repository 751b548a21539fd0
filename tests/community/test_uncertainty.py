"""Draws of parameters and efficacies, and one change at a time."""

import dataclasses
import os
import pickle
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import vivax_jax as vx
from tests.community.cases import fit_with, simulate, village
from vivax_jax.community.conversion import efficacies_by_replicate
from vivax_jax.community.sensitivity import plan_cases
from vivax_jax.community.uncertainty import doubts
from vivax_jax.inference.fingerprint import fingerprint
from vivax_jax.radical_cure import regimen

SPREAD = np.linspace(0.1, 0.9, 40)


def test_each_replicate_runs_with_its_own_draws():
    table, fit = (
        pd.DataFrame({"d_LM": [10, 20, 30], "relapse_interval": [30, 60, 90]}),
        fit_with({"tq_5": SPREAD, "pq_3.5": 1 - SPREAD}),
    )
    with pytest.warns(vx.ResultWarning, match="The radical cure fit is doubtful"):
        result = simulate(replicates=3, parameter_draws=table, efficacies=fit)
    draws = result.draws()
    assert sorted(draws["draw"]) == [0, 1, 2]
    np.testing.assert_allclose(draws["efficacy[tq_5]"] + draws["efficacy[pq_3.5_7d]"], 1, err_msg="draws stay joint")
    _, days, interval, own, fallback = draws.iloc[1][
        ["draw", "lm_infection_duration", "relapse_interval", "efficacy[tq_5]", "efficacy[pq_3.5_7d]"]
    ]
    assert [days, interval] == table.iloc[draws["draw"][1]].tolist()
    course = regimen("tq_5", efficacy=own, fallback=regimen("pq_3.5_7d", efficacy=fallback))
    alone = simulate(village(lm_infection_duration=days, relapse_interval=interval), ["none", course], replicates=2)
    second = [each.yearly().query("replicate == 1").reset_index(drop=True) for each in (result, alone)]
    pd.testing.assert_frame_equal(*second, check_exact=True)


def test_a_renamed_regimen_keeps_its_draws_and_what_has_none_is_named():
    fit = fit_with({"tq_5": SPREAD}, fixed_efficacies={"tq_7.5": 0.8})
    copy = regimen(vx.radical_cure.regimens(fit)["tq_5"], name="copy", adherence=0.9)
    courses = [regimen("none"), regimen("tq_5"), copy, regimen("tq_5", name="published"), regimen("tq_7.5")]
    found = efficacies_by_replicate(fit, courses, 5, 0)
    assert found["copy"].equals(found["tq_5"])
    reused, certain, *_ = doubts(fit, courses, pd.DataFrame({"draw": [0, 1, 0, 1, 0]}), found)
    assert "only 2 parameter draws for 5 replicates" in reused
    assert "no draws for published, tq_7.5, whose" in certain


def test_draws_travel_with_a_regimen_and_are_not_found_by_its_median(tmp_path):
    narrow = np.median(SPREAD) + (SPREAD - np.median(SPREAD)) / 2
    fit = fit_with({"tq_5": SPREAD, "tq_7.5": narrow})
    fit.save(tmp_path / "fit.nc")
    fitted = vx.radical_cure.regimens(vx.load(tmp_path / "fit.nc"))["tq_7.5"]
    courses = [
        fitted,
        regimen(fitted, name="renamed"),
        dataclasses.replace(pickle.loads(pickle.dumps(fitted)), name="pickled"),
        regimen(fitted, name="edited", efficacy=0.2),
        regimen("tq_7.5", name="typed", efficacy=np.median(narrow)),
        regimen(vx.radical_cure.regimens(fit_with({"tq_7.5": narrow[::-1]}))["tq_7.5"], name="of another fit"),
    ]
    found = efficacies_by_replicate(fit, courses, 40, 0)
    assert list(found) == ["tq_7.5", "renamed", "pickled"]
    assert all(sorted(draws) == narrow.tolist() for _, draws in found.items())


def test_carried_draws_change_neither_equality_nor_structure_nor_fingerprint():
    fitted = vx.radical_cure.regimens(fit_with({"tq_5": SPREAD}))["tq_5"]
    typed = regimen("tq_5", efficacy=np.median(SPREAD))
    assert fitted == typed
    assert jax.tree.structure(fitted) == jax.tree.structure(typed)
    assert fingerprint(fitted) == fingerprint(typed)
    assert "_draws" not in fingerprint(fitted)


def test_a_fit_serves_regimens_as_it_does_in_radical_cure():
    courses = [regimen(key) for key in ("none", "pq_3.5_14d", "pq_7_7d", "tq_7.5")]
    fit = fit_with({"pq_3.5": SPREAD}, fixed_efficacies={"pq_7": 0.977, "tq_7.5": 0.8})
    found = efficacies_by_replicate(fit, courses, 50, 0)
    assert list(found) == ["pq_3.5_14d", "pq_3.5_7d", "tq_7.5"]
    assert sorted(found["pq_3.5_7d"][:40]) == SPREAD.tolist()
    assert (found["tq_7.5"] == 0.8).all()
    pd.testing.assert_frame_equal(efficacies_by_replicate(fit, courses, 7, 0), found[:7])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (lambda: {"efficacies": fit_with({"tq_5": SPREAD}, mechanism="leaky")}, "leaky"),
        (lambda: {"efficacies": fit_with({"pq": SPREAD})}, "serves none"),
        (lambda: {"efficacies": fit_with({"tq_5": SPREAD}), "regimens": regimen("tq_5", efficacy=0.2)}, "rename it"),
        (lambda: {"efficacies": [0.5, 0.6]}, "vx.radical_cure.fit"),
        (lambda: {"parameter_draws": pd.DataFrame({"sig_hat": [1]})}, "'sig_hat', which is no parameter"),
        (lambda: {"parameter_draws": pd.DataFrame({"P_MI": [0.2, 1.5]})}, "row 2, column 'P_MI'.*from 0 to 1"),
        (lambda: {"parameter_draws": pd.DataFrame({"d_PCR_max": [5]})}, "draw 1.*may not be above"),
        (
            lambda: {"parameter_draws": pd.DataFrame({"sig_het": [1.2]}), "setting": village(exposure_log_sd=1)},
            "both set",
        ),
    ],
)
def test_draws_that_do_not_fit_are_refused(options, message):
    with pytest.raises(vx.InputError, match=message):
        simulate(**options())


def test_the_public_draws_have_the_default_medians():
    path = Path(os.environ.get("VIVAX_DATA", ""), "pvibm", "posterior_draws.csv")
    if "VIVAX_DATA" not in os.environ or not path.is_file():
        pytest.skip("needs the public posterior draws: set VIVAX_DATA to the folder that holds pvibm/")
    draws = vx.community.read_parameter_draws(path)
    assert draws.shape == (1000, 17)
    assert draws.median().to_dict() == pytest.approx(
        {name: getattr(village(), name) for name in draws}, rel=2e-3, abs=5e-4
    )


def test_the_published_cases_change_one_thing_each():
    plans = plan_cases(village(max_broods=2), ["tq_5", "pq_7_14d"], None, {})
    assert len(plans) == 1 + 38
    none, tafenoquine, primaquine = (arm.regimen for arm in plans["adherence", "0.2/0.1"].arms)
    assert [float(each.adherence) for each in (tafenoquine, tafenoquine.fallback, primaquine)] == [1, 0.2, 0.1]
    assert none.name == "none"
    assert plans["seasonality", "high"].setting == village(
        max_broods=2, dry_season_level=0.05, high_season_fraction=0.25
    )
    assert plans["relapse_lm_factor", "0.5"].setting == village(max_broods=2, relapse_lm_factor=0.5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vary": {"coverage": [0.5]}}, "Each name in vary"),
        ({"vary": {"treatment_coverage": 0.5}}, "list of one or more"),
        ({"vary": {"treatment_coverage": [0.5, 2]}}, "from 0 to 1"),
        ({"vary": {"target_eir": [1, 1.0]}}, "twice"),
        ({"daily": True}, "Each option"),
    ],
)
def test_bad_cases_are_refused_before_any_is_run(options, message):
    with pytest.raises(vx.InputError, match=message):
        vx.community.sensitivity(village(), **options)
