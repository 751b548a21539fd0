"""The response to dose, and the one way in which every model takes a trial's draws."""

from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import vivax_jax as vx
from tests.printing import assert_fit_to_print
from vivax_jax.cli.app import main

cm, rc, sv, tr = vx.community, vx.radical_cure, vx.surveillance, vx.transmission
DRAWS = {"pq_3.5": np.linspace(0.5, 0.9, 100), "tq_5": np.linspace(0.4, 0.8, 100)}
CASES = Path(__file__).parents[1] / "formats" / "1" / "surveillance_fit.nc"


@pytest.fixture(scope="module")
def published():
    return rc.fit_doses(rc.published_doses(), doses=[4.3], efficacies={"pq_3.5": 0.723}, pointwise=True)


def test_the_curve_passes_near_the_groups_that_were_fitted_one_by_one(published):
    found = [float(rc.regimen_for_dose(published, dose).efficacy) for dose in (1.99, 4.89, 6.94, 10.7)]
    np.testing.assert_allclose(found, [0.43, 0.60, 0.85, 0.96], atol=0.11)
    assert published.tree["log_likelihood"].sizes["row"] == 6
    assert published.tree["doses"]["recurred"].to_numpy().tolist() == [57, 79, 4, 0]
    assert_fit_to_print(rc.plot_doses(published))


@pytest.mark.slow
def test_a_known_curve_is_recovered_from_patients_with_doses_of_their_own():
    doses = np.random.default_rng(0).uniform(1, 12, 1500) * (np.arange(1500) >= 400)
    days = np.maximum(28, 45 + 15 * np.log(np.maximum(doses, 0.1) / 5) / np.log(1.5))
    truth = rc.FirstRecurrence(1 / 41, 1 / 700, doses**2 / (doses**2 + 9), days, follow_up_days=240)
    table = pd.DataFrame(np.asarray(truth.sample(jax.random.key(0))), columns=["time", "event"])
    table = table.assign(id=table.index, site="A", arm=np.where(doses > 0, "CQ+TQ", "CQ"), mg_per_kg=doses)
    summary = rc.fit_doses(table).summary()
    for row, value in {"half_dose_mg_per_kg": 3, "hill_exponent": 2, "efficacy[tq_5]": 25 / 34}.items():
        assert summary.loc[row, "lower"] < value < summary.loc[row, "upper"]
    assert np.ptp(summary.loc["efficacy[tq_5]", ["lower", "upper"]].to_numpy()) < 0.15


def test_a_regimen_for_any_dose_is_like_the_published_ones_and_says_when_it_is_beyond_the_data(published):
    courses = [rc.regimen_for_dose(published, dose) for dose in (5, 6, 7.5)]
    assert [float(each.protection_days) for each in courses] == [45, 51.7, 60]
    assert (courses[1].name, courses[1].drug, courses[1].pathway) == ("tq_6", "tafenoquine", "two_tier")
    assert rc.regimens(published)["tq_4.3"].efficacy == rc.regimen_for_dose(published, 4.3).efficacy
    with pytest.warns(vx.ResultWarning, match="outside the 1.99 to 10.7"):
        rc.regimen_for_dose(published, 15)
    with pytest.raises(vx.InputError, match="looks like milligrams"):
        rc.regimen_for_dose(published, 300)


@pytest.mark.parametrize(
    ("doses", "message"),
    [
        ([0, 3.5, 100, 300, 450, 600], "looks like milligrams"),
        ([0, 3.5, None, 4, 5, 6], "row 3.*no mg_per_kg"),
        (None, "mg_per_kg"),
    ],
)
def test_doses_that_cannot_be_right_are_refused(doses, message):
    table = (
        rc.published_doses().assign(mg_per_kg=doses) if doses else rc.published_doses().drop(columns="mg_per_kg")[:3]
    )
    with pytest.raises(vx.InputError, match=message):
        rc.fit_doses(table)


@pytest.mark.filterwarnings("ignore::vivax_jax.ResultWarning")
def test_the_command_writes_a_fit_that_the_community_model_takes_for_any_dose(tmp_path):
    assert main(["fit", "doses", "--doses", "4.3", "--efficacy", "pq_3.5=0.723", "--out", str(tmp_path)]) == 0
    fit = vx.load(tmp_path / "result.nc")
    drawn = efficacies_drawn(["tq_4.3", rc.regimen_for_dose(fit, 5.7)], fit)
    assert drawn["tq_4.3"].nunique() == 30
    assert (drawn["tq_5.7"] > drawn["tq_4.3"]).all()


def efficacies_drawn(regimens, efficacies):
    from vivax_jax.community.simulate import make_plan, simulation_defaults

    options = simulation_defaults() | {"efficacies": efficacies, "replicates": 30}
    return make_plan(cm.Setting(), regimens, age_bands=None, **options).efficacies


@pytest.mark.filterwarnings("ignore:'pq_3.5' names no length")
@pytest.mark.parametrize("key", ["pq_3.5", "pq_3.5_14d"])
@pytest.mark.parametrize(
    "given", [DRAWS, pd.DataFrame(DRAWS).add_prefix("efficacy[").add_suffix("]").assign(draw=range(100))]
)
def test_every_model_takes_plain_draws_under_either_key(key, given):
    drawn = efficacies_drawn([key, "tq_5"], given)
    np.testing.assert_allclose(drawn[key] - drawn["tq_5"], 0.1)
    assert drawn[key].nunique() == 30
    setting, efficacy = tr.drug_from_fit(efficacies=given, regimen=key, setting=tr.Setting())
    np.testing.assert_allclose(np.sort(efficacy), DRAWS["pq_3.5"])
    assert setting.blood_only_fraction == pytest.approx(1 - 0.95 * rc.eligibility("pq_3.5_14d"))


@pytest.mark.filterwarnings("ignore::vivax_jax.ResultWarning")
def test_a_projection_keeps_the_draws_of_two_regimens_together_under_both_names():
    fit, scenarios = vx.load(CASES), {key: {"radical_cure": key} for key in ("pq_3.5", "pq_3.5_14d")}
    given = {"pq_3.5": [0.1, 0.9] * 50}
    new, old = (
        sv.project(fit, scenarios=scenarios, **{name: given}).summary() for name in ("efficacies", "radical_cure_fit")
    )
    assert new.equals(old)
    assert new.loc["pq_3.5"].equals(new.loc["pq_3.5_14d"])
    known, row = (
        sv.project(fit, scenarios=scenarios, efficacies={"pq_3.5": 0.5}).summary(),
        ("pq_3.5", "reduction_cumulative", 5),
    )
    assert np.ptp(new.loc[row].to_numpy()) > 2 * np.ptp(known.loc[row].to_numpy())


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"tq_5": [62, 70]}, "from 0 to 1"),
        ({"tq_5": [0.6], "pq": [0.6, 0.7]}, "equally many"),
        ({"tq5": [0.6, 0.7]}, "serves none"),
    ],
)
def test_plain_draws_that_cannot_be_used_are_refused(given, message):
    with pytest.raises(vx.InputError, match=message):
        efficacies_drawn(["tq_5"], given)


def test_a_pooled_key_says_which_course_it_is_taken_for():
    with pytest.warns(vx.ResultWarning, match="taken as 14 days, which 57% complete"):
        assert rc.regimen("pq_7").efficacy == rc.regimen("pq_7_14d").efficacy
    assert rc.regimen("pq", adherence=0.9).efficacy is None


def test_what_would_ignore_a_patients_dose_refuses_a_fit_of_doses(published):
    patients = rc.simulate(rc.Parameters(0.02, 0.002), rc.published_arms().drop(columns="recurred")[3:4])
    for use in (lambda: rc.relapse_probabilities(published, patients), lambda: rc.mass_near_bounds(published)):
        with pytest.raises(vx.InputError, match="would ignore each patient's dose"):
            use()


def test_plain_draws_serve_any_dose_and_a_regimen_of_ones_own():
    def r_0(course, name):
        options = {"treated": 0.5, "reported": 0.5, "radical_cure": course, "efficacies": {name: [0.1, 0.15, 0.2]}}
        return np.ravel(sv.steady_state(100, **options).loc["r_0"])[0]

    mine = rc.regimen("tq_5", name="mine")
    with pytest.warns(vx.ResultWarning, match="that of tq_5 is taken as known"):
        assert r_0("tq_5", "tq5") > 1.1 * r_0("tq_5", "tq_5")
    assert r_0("tq_5", "tq_5") == r_0(rc.regimen("tq_5"), "tq_5") == r_0(mine, "mine") == r_0("tq_4.3", "tq_4.3")
    assert set(efficacies_drawn(["tq_4.3"], {"tq_4.3": [0.5, 0.6]})["tq_4.3"]) == {0.5, 0.6}
    assert set(tr.drug_from_fit({"mine": [0.5, 0.6]}, mine, tr.Setting())[1]) == {0.5, 0.6}
