"""The choice of rounds: its constraints against enumeration, and its answers against `compare`."""

import itertools
import warnings

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

import vivax_jax as vx
from tests.district import cases
from vivax_jax.community.mean_field.inputs import schedule_of
from vivax_jax.community.policy import Arm, as_arms
from vivax_jax.district.freedom import Chain, Choice, Freedom, within_limit
from vivax_jax.district.present import Present
from vivax_jax.district.schedules import CASES, COST, Schedules, _with_rows

cm, dt = vx.community, vx.district
PRICES = {"campaign_treatment": 2, "g6pd_test": 1, "primaquine_course": 0.5, "treated_episode": 8}
RUN = {"years": 2, "draws": 12, "unit_costs": PRICES}
pytestmark = pytest.mark.filterwarnings("ignore:The fit is doubtful")


def rounds(dates=("2021-03-01", "2021-04-01"), coverage=0.7, name="rounds"):
    return cm.Policy(name, interventions=[cm.MassTreatment(dates=dates, coverage=coverage, regimen="pq_7_14d")])


def freedom(policy, setting=None, **options):
    setting = setting or cases.plain().setting
    usual = {"vary": ["dates"], "only": None, "window": None, "months": None, "minimum_gap": 30}
    return Freedom(as_arms(policy)[0].known(setting.start_date), setting, 2, **usual | options)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.lists(st.booleans(), min_size=14, max_size=14),
    st.lists(st.floats(-5, 20), min_size=1, max_size=3),
    st.integers(1, 5),
)
def test_the_nearest_allowed_days_are_those_of_enumeration(is_open, wanted, gap):
    chain = Chain("spraying", np.arange(len(wanted)), gap, np.array(is_open))
    allowed = [
        each for each in itertools.combinations(np.flatnonzero(is_open), len(wanted)) if (np.diff(each) >= gap).all()
    ]
    if not allowed:
        with pytest.raises(vx.InputError, match="no room"):
            chain.nearest(np.array(wanted))
        return
    assert tuple(found := chain.nearest(np.array(wanted))) in allowed
    assert ((found - wanted) ** 2).sum() == pytest.approx(((np.array(allowed) - wanted) ** 2).sum(axis=1).min())


@pytest.mark.parametrize("seed", range(5))
def test_the_nearest_affordable_coverage_is_that_of_a_general_solver(seed):
    random = np.random.default_rng(seed)
    wanted, slopes = random.uniform(-0.2, 1.3, 4), random.uniform(0.2, 3, 4)
    limit = {"type": "ineq", "fun": lambda x: 1 - slopes @ x}
    plain = optimize.minimize(
        lambda x: ((x - wanted) ** 2).sum(), np.zeros(4), bounds=[(0, 0.9)] * 4, constraints=limit, tol=1e-12
    )
    assert within_limit(wanted, 0.9, 1e5 * slopes, 1e5) == pytest.approx(plain.x, abs=1e-5)


def test_a_choice_reaches_the_rows_that_the_same_policy_has_when_it_is_typed():
    """With every kind of intervention, on top of a history."""
    search = {"tested_per_case": 10, "targeting_ratio": 3, "test": "pcr", "regimen": "pq_7_14d"}
    given = [
        cm.Spraying([20, 300], coverage=0.5),
        cm.MassTreatment([50, 90], coverage=[0.6, 0.7], regimen="tq_5", age_range=(15, 99)),
        cm.ReactiveDetection([100], coverage=0.8, **search),
        cm.BedNets([10], coverage=0.4),
        cm.Change([200], treatment_coverage=0.9),
        cm.MassTreatment([50], coverage=0.3, regimen="pq_7_14d", age_range=(0, 15)),
        cm.ScreenAndTreat([400], coverage=0.2, test="pcr", regimen="none"),
    ]
    setting, kinds = cases.with_history().setting, [each.kind for each in given]
    free = freedom(cm.Policy("all", "tq_5", given), setting, vary=["dates", "coverage"], only=kinds)
    assert [len(each) for each in free.given] == [8, 8]  # two rounds share a day, and a change has no coverage
    choice = Choice(free.given.days + 7 * np.arange(8), np.linspace(0.1, 0.8, 8))
    typed = Arm("all", free.arm.regimen, tuple(free.interventions(choice)))
    assert typed.interventions[1].dates[0] == typed.interventions[5].dates[0]
    found = _with_rows(schedule_of(setting, free.arm.with_current(setting)), free.rows(choice))
    jax.tree.map(np.testing.assert_array_equal, found, schedule_of(setting, typed.with_current(setting)))


def test_rounds_keep_to_their_months_and_clear_of_the_current_ones():
    setting = cm.Setting(
        start_date="2027-01-01", current_interventions=[cm.MassTreatment([-5], coverage=0.5, regimen="none")]
    )
    free = freedom(rounds(["2027-01-01", "2027-03-01"]), setting, months=["January", "Jun"])
    (found,) = free.interventions(free.given._replace(days=free.nearest(free.given.days)))
    assert found.dates == ("2027-01-26", "2027-06-01")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vary": ["days"]}, "Each entry of vary"),
        ({"vary": []}, "vary is empty"),
        ({"only": "bed_nets"}, "Each entry of only"),
        ({"window": ("2019-01-01", "2021-01-01")}, "1 July 2020 to 30 June 2022"),
        ({"window": ("2021-06-01", "2021-01-01")}, "in order"),
        ({"window": "2021-06-01"}, "first and last dates"),
        ({"window": ("2021-01-01", "2021-01-20")}, "no room for 2"),
        ({"window": ("2021-01-01", "2021-04-20"), "months": ["July"]}, "no room"),
        ({"months": ["Smarch"]}, "not a month"),
        ({"minimum_gap": 2}, "from 7 to 3,650 days"),
        ({"minimum_gap": {"bed_nets": 700}}, "no entry for mass_treatment"),
        ({"budget": 100}, "Add 'coverage' to vary"),
        ({"vary": "coverage"}, "give one limit"),
        ({"vary": "coverage", "budget": 1, "doses": 1}, "give one limit"),
        ({"vary": "coverage", "budget": 1}, "campaign_treatment needs a price"),
        ({"vary": "coverage", "doses": 1, "maximum_coverage": 90}, "maximum_coverage must be from 0 to 1"),
        ({"policy": "tq_5"}, "must be one vx.community.Policy"),
        ({"policy": cm.Policy("switch", "tq_5")}, "has no intervention"),
        (
            {"policy": cm.Policy("a", None, [cm.BedNets([0], coverage=0.5)]), "vary": "coverage", "doses": 9},
            "Give a budget",
        ),
    ],
)
def test_bad_questions_are_refused_before_any_run(options, message):
    with pytest.raises(vx.InputError, match=message):
        dt.optimise(cases.plain().posterior, **{"policy": rounds(), "years": 2} | options)


def compared(policies):
    with warnings.catch_warnings(action="ignore", category=vx.ResultWarning):
        return dt.compare(cases.plain().posterior, policies, **RUN).summary()["mean"].unstack()


@pytest.mark.slow
def test_the_slopes_are_those_of_differences():
    free = freedom(rounds(), vary=["dates", "coverage"])
    present = Present.of(cases.plain(), 2, 2, 0, free.arm.interventions)
    runs, draws = Schedules(present, free, {name: float(each) for name, each in PRICES.items()}), np.arange(2)
    flat, steps = np.concatenate(free.given), 1e-4 * np.eye(4)
    up, down = (
        runs.outcomes([Choice(*np.split(flat + each, 2)) for each in own], draws).mean(axis=1)
        for own in (steps, -steps)
    )
    for outcome in (CASES, COST):
        assert np.concatenate(runs.slopes(free.given, draws, outcome)) == pytest.approx(
            (up - down)[:, outcome] / 2e-4, rel=1e-4
        )


@pytest.mark.slow
def test_the_dates_match_a_monthly_grid_and_the_gain_is_that_of_compare():
    best = dt.optimise(cases.plain().posterior, rounds(), window=("2020-07-01", "2021-04-30"), minimum_gap=28, **RUN)
    months = pd.date_range("2020-07-01", "2021-04-01", freq="MS").strftime("%Y-%m-%d")
    grid = [rounds(pair, name=str(pair)) for pair in itertools.combinations(months, 2)]
    (found,) = best.policy.interventions
    late = rounds([str(np.datetime64(date) + 30) for date in found.dates], name="late")
    means, summary = compared([best.policy, rounds(name="given"), late, *grid]), best.summary()["mean"]
    averted = means["cases_averted"]
    # Twelve draws have their own best dates, which a search on other draws cannot know.
    assert averted["rounds"] >= 0.98 * averted[[each.name for each in grid]].max()
    assert averted["rounds"] > 1.2 * averted["given"]
    assert summary["gain"] == pytest.approx(averted["rounds"] - averted["given"], rel=1e-6)
    assert summary["extra_cost"] == pytest.approx(means.loc["rounds", "extra_cost"], rel=1e-6)
    lost = best.table("flatness").loc[("all", 30), "share_lost"]
    assert lost == pytest.approx(1 - averted["late"] / averted["rounds"], abs=0.01)
    assert "Future" in vx.assumptions(best).index


@pytest.mark.slow
@pytest.mark.parametrize(
    ("limit", "quantity", "most"), [("doses", "campaign_treatments", 5000), ("budget", "extra_cost", 15000)]
)
def test_coverage_keeps_its_limit_and_matches_a_grid_that_does(limit, quantity, most):
    dates = ["2020-08-01", "2021-05-01"]
    best = dt.optimise(cases.plain().posterior, rounds(dates), vary=["coverage"], **{limit: most}, **RUN)
    grid = [rounds(dates, pair, str(pair)) for pair in itertools.product(np.arange(0.1, 0.95, 0.2), repeat=2)]
    means = compared([best.policy, *grid])
    assert 0.98 * most < means.loc["rounds", quantity] <= most * (1 + 1e-9)
    assert means.loc["rounds", "cases_averted"] >= 0.99 * means.loc[means[quantity] <= most, "cases_averted"].max()
    assert list(best.table("rounds")["date"]) == dates
