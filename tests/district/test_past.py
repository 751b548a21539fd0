"""Runs that are driven by their cases, against runs in which people infect their own mosquitoes."""

import dataclasses

import jax
import numpy as np
import pytest

import vivax_jax as vx
from tests.district.cases import SHARES, first_draws, past_of, plain, with_history
from vivax_jax.community.mean_field.run import Drive
from vivax_jax.community.setting import copy_with
from vivax_jax.district import assumed
from vivax_jax.district.compare import _months
from vivax_jax.district.emulator import Windows
from vivax_jax.district.future import freely
from vivax_jax.district.model import draw_at
from vivax_jax.district.past import run_past
from vivax_jax.district.present import Present
from vivax_jax.district.problem import problem_of

pytestmark = pytest.mark.slow
cm = vx.community
FEW = 1e-9  # cases per person per day


def reported(totals, draws):
    return draws.reported_fraction[:, None] * (totals["treated_bite_infections"] + totals["treated_relapses"])


def free_past(draws, past, drive, district):
    spans = district.frame.counts.spans
    totals = freely(draws, past.first, drive, district.tables, district.layout, spans)
    return reported(totals, draws) / (spans.ends - spans.starts)


def with_other_history(*history):
    """It has the shape of the saved one."""
    fitted = with_history()
    return fitted._replace(setting=copy_with(fitted.setting, current_interventions=history))


def test_a_driven_run_has_the_cases_that_it_was_given():
    district, draws = plain().district(), first_draws(plain(), 2)
    observed, windows = past_of(draws, district).observed, Windows.of(district.frame)
    np.testing.assert_allclose(observed.local, windows(draws.local_cases.T).T, rtol=0.03)
    np.testing.assert_allclose(observed.imported, windows(draws.imported_cases.T).T, rtol=0.01)


@pytest.mark.parametrize("fitted", [plain, with_history])
def test_a_free_run_with_the_mosquitoes_that_a_driven_one_implies_repeats_it(fitted):
    district, draws = fitted().district(), first_draws(fitted(), 4)
    past = past_of(draws, district)
    np.testing.assert_allclose(free_past(draws, past, past.drive, district), past.observed.cases, rtol=1e-3)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"newborn_biting_reduction": 0.0},
        {"treatment_delay": 4.0, "blood_stage_drug": "DP", "long_latency_share": 0.7},
    ],
    ids=str,
)
def test_r_c_is_1_where_a_few_cases_sustain_themselves(changes):
    district = plain()._replace(setting=copy_with(plain().setting, **changes)).district()
    known = {"treatment_coverage": np.array([0.2, 0.6, 0.9]), "relapse_interval": 41, "brood_lifetime": 383}
    draws = first_draws(plain(), 3, local_cases=FEW, imported_cases=0, past_eir=1e-6, **known)
    for _ in range(3):  # until the past is that steady state too
        yearly = past_of(draws, district).yearly
        draws = draws._replace(past_eir=yearly["eir"][:, -1])
    np.testing.assert_allclose(yearly["r_c"], 1, atol=0.02)


def test_free_runs_grow_where_r_c_is_above_1_and_fade_where_it_is_below():
    district = plain().district()
    rising = FEW * np.exp(district.frame.nodes / 365)
    draws = first_draws(plain(), 4, local_cases=rising, imported_cases=0, past_eir=1e-6)
    past = past_of(draws, district)
    courses = zip(past.drive.times, past.drive.abundance, strict=True)
    last_year = np.array([np.interp(np.arange(-365, 0), *each) for each in courses])
    assert (past.yearly["r_c"][:, -1] > 1.2).all()
    threshold = last_year.mean(axis=1) / past.yearly["r_c"][:, -1]
    for r_c in (0.95, 1.05):
        drive = past.drive._replace(abundance=0 * past.drive.abundance + r_c * threshold[:, None])
        cases = free_past(draws, past, drive, district)
        np.testing.assert_array_equal(np.sign(cases[:, -1] - cases[:, -4]), np.sign(r_c - 1))


@pytest.mark.parametrize(("day", "tolerance"), [(-1, 0.01), (-8, 0.02)])
def test_stopping_at_the_present_and_going_on_is_one_unbroken_run(day, tolerance):
    """On day -8 the stop cuts short the campaign's second step. That costs 1.3%, or half as much at resolution 2."""
    fitted = with_other_history(
        cm.BedNets([-20, 200], coverage=0.6),
        cm.MassTreatment([day], coverage=0.7, regimen="tq_5"),
        cm.Change([-100], regimen="pq_7_7d", transmission=0.8, importation=0.5),
    )
    present, district, spans = Present.of(fitted, 4, 1, 0), fitted.district(), _months(0, 365, fitted.present)[1]
    (resumed,) = present.under([fitted.setting.current_interventions], spans)
    drive = Drive(*(np.hstack(each) for each in zip(present.past.drive[:3], present.ahead[:3], strict=True)))
    layout = dataclasses.replace(district.layout, years=1)
    unbroken = freely(present.draws, present.past.first, drive, district.tables, layout, spans)
    found, expected = (reported(each, present.draws) for each in (resumed, unbroken))
    np.testing.assert_allclose(found, expected, rtol=0.05)
    np.testing.assert_allclose(found.sum(axis=1), expected.sum(axis=1), rtol=tolerance)
    np.testing.assert_allclose(resumed["nets_delivered"], unbroken["nets_delivered"], atol=1e-9)


def test_imports_that_a_change_stopped_are_still_known_for_a_replay_without_it():
    def importation(factor):
        others = cm.BedNets([-20, 200], coverage=0.6), cm.MassTreatment([-9], coverage=0.7, regimen="tq_5")
        fitted = with_other_history(*others, cm.Change([-100], importation=factor))
        return past_of(first_draws(fitted), fitted.district()).drive.importation[0, -10:]

    np.testing.assert_allclose(importation(0), importation(1e-6), rtol=1e-4)


def test_the_past_lowers_for_cuda_under_vmap():
    traced = jax.jit(jax.vmap(run_past, (0, None))).trace(first_draws(with_history(), 3), with_history().district())
    assert traced.out_info.observed.local.shape == (3, 24)
    assert "callback" not in traced.lower(lowering_platforms=("cuda",)).as_text()


def test_an_assumed_share_of_imported_cases_holds_after_a_change_in_care():
    setting = copy_with(plain().setting, current_interventions=[cm.Change([-500], treatment_coverage=0.35)])
    district = plain()._replace(setting=setting).district()
    values = assumed.assumed_values(SHARES | {"imported_share": 0.1}, cm.Setting(), False)
    efficacies = assumed.trial_efficacies(None, cm.Setting(), 0)[0]
    problem, start = problem_of(district, values, efficacies, None, 0, is_yearly=False)
    imported = past_of(jax.tree.map(lambda each: each[None], draw_at(start, problem)[0]), district).observed.imported
    usual = district.frame.usual_incidence()[-12:].mean()
    np.testing.assert_allclose([imported[0, :6].mean(), imported[0, -12:].mean()], 0.1 * usual, rtol=0.1)
