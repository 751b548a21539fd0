"""Lasting changes of regimen, coverage, transmission and importation."""

import dataclasses

import jax
import numpy as np
import pandas as pd
import pytest

import vivax_jax as vx
from tests.community.cases import BUSY, fit_with, simulate, village
from tests.compilation import no_compilation
from vivax_jax._contract import Verdict
from vivax_jax.community import BedNets, Change, MassTreatment, Policy, practice
from vivax_jax.community.plan import checked_plan
from vivax_jax.community.policy import as_arms
from vivax_jax.community.totals import MOSQUITOES

IMPORTING = {"imported_per_1000_per_year": 500}


def changing(name, *changes, regimen=None):
    return Policy(name, regimen, changes)


def totals(result, name):
    return result.tree["daily"]["totals"].sel(regimen=name).to_numpy()


def days_of(result, name):
    return result.daily().query("regimen == @name").set_index("day")


def plan(setting, *policies):
    options = {"seed": 0, "age_bands": None, "daily": False, "comparator": None}
    return checked_plan(setting, as_arms(policies), years=3, burn_in_years=3, replicates=1, **options)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({}, "must change something"),
        ({"transmission": -0.1}, "transmission must be zero or more"),
        ({"importation": [1, np.nan]}, r"importation\[1\] must be zero or more"),
        ({"treatment_coverage": 80}, "from 0 to 1"),
        ({"transmission": [1, 2, 3]}, r"one for each of the days \(2\)"),
        ({"transmission": True}, "must be one number"),
        ({"regimen": "tq5"}, "tq5"),
    ],
)
def test_a_bad_change_is_refused(fields, message):
    with pytest.raises(vx.InputError, match=message):
        Change([0, 365], **fields)


@pytest.mark.parametrize("name", ["treatment_coverage", "transmission", "importation"])
def test_every_number_may_be_traced_and_an_invalid_one_gives_nan(name):
    def read(day, level):
        policy = changing("a", Change([day, 3.5], regimen="tq_5", **{name: [level, 1]}))
        (change,) = policy.interventions
        return Verdict(policy).on(change.days[0] * getattr(change, name)[0])

    np.testing.assert_array_equal(jax.jit(jax.vmap(read, (None, 0)))(10.5, np.array([0.5, -1])), [5.25, np.nan])
    assert jax.grad(read, (0, 1))(10.0, 0.5) == (0.5, 10)
    change = Change(dates=["2027-04-01"], **{name: 0.5})
    assert jax.jit(lambda each: each)(change) == change


def test_the_latest_holds_and_only_separate_factors_multiply():
    past = Change([-100, 0], regimen="pq_7_7d", treatment_coverage=[0.5, 0.6], transmission=0.5)
    setting = village(current_interventions=[past])
    own = Change([10, 50], transmission=[0.2, 1], treatment_coverage=0.7), Change([10], treatment_coverage=0.8)
    (arm,) = as_arms(changing("a", *own, Change([50], regimen="none"), regimen="tq_5"))
    given, days = arm.with_current(setting), [-100, -99, 0, 1, 10, 11, 50, 51]
    assert practice.coverage_on(days, setting, given).tolist() == [0.9, 0.5, 0.5, 0.6, 0.6, 0.8, 0.8, 0.7]
    assert practice.factor_on(days, "transmission", given).tolist() == [1, 0.5, 0.5, 0.5, 0.5, 0.1, 0.1, 0.5]
    courses, which = practice.latest(given, "regimen", setting.current_regimen, days)
    assert [courses[at].name for at in which] == ["none", *["pq_7_7d"] * 2, *["tq_5"] * 4, "none"]


def test_the_comparator_keeps_what_the_past_left_in_force():
    began = village(current_interventions=[Change([-400], regimen="tq_5")])
    assert [arm.name for arm in plan(began, "none").simulated] == ["none", "current"]
    ended = village(current_regimen="tq_5", current_interventions=[Change([-400], regimen="none")])
    assert [arm.name for arm in plan(ended, "none").simulated] == ["none"]
    planned = village(current_interventions=[Change([400], regimen="tq_5")])
    assert plan(planned, "pq_7_7d").simulated[-1].name == "current"


def test_the_target_eir_is_for_the_time_before_the_first_change_that_does_anything():
    idle = Change([-900], regimen="none", treatment_coverage=0.9, transmission=1, importation=0.5)
    for fields in ({"regimen": "tq_5"}, {"treatment_coverage": [0.5]}, {"transmission": 2}):
        assert practice.first_intervention_day(village(current_interventions=[idle, Change([-400], **fields)])) == -400
    assert practice.first_intervention_day(village(current_interventions=[idle], **IMPORTING)) == -900


def test_what_was_probably_meant_otherwise_is_doubted():
    def doubts(*changes, past=(), regimen=None):
        return plan(village(current_interventions=past), changing("a", *changes, regimen=regimen)).doubts(None)

    assert not doubts(Change([0, 365], transmission=[0.5, 1]), Change([0], treatment_coverage=1))
    (doubt,) = doubts(Change([365], transmission=1), past=[Change([-30], transmission=0.5)])
    assert "on day 365 restores nothing" in doubt
    assert "stays at 0.5" in doubt
    (doubt,) = doubts(Change([0], importation=0.5))
    assert "imports no infections" in doubt
    planned = [Change([365], regimen="pq_7_7d")]
    (doubt,) = doubts(past=planned, regimen="tq_5")
    assert "lasts only up to day 365" in doubt
    assert not doubts(Change([365], regimen="tq_5"), past=planned, regimen="tq_5")
    (doubt,) = practice.replaced_doubts(village(current_interventions=planned), ["current_regimen", "target_eir"])
    assert "current_regimen hold only up to day 365" in doubt
    with pytest.warns(UserWarning, match="If you meant a percentage, give 0.7"):
        Change([0, 365], transmission=[70, 1])


def test_a_policy_file_has_changes_and_names_their_faults(tmp_path):
    def read(*lines):
        heading = ["first_year = 2027", "[[policy]]", "name = 'a'", "[[policy.interventions]]", "type = 'change'"]
        (tmp_path / "p.toml").write_text("\n".join([*heading, "dates = [2027-01-31, 2028-01-01]", *lines]))
        return vx.community.read_policies(tmp_path / "p.toml").policies[0].interventions

    assert read("regimen = 'tq_5'", "transmission = [0.5, 1]") == (
        Change([30, 365], regimen="tq_5", transmission=[0.5, 1]),
    )
    faults = {"coverage = 0.8": "treatment_coverage", "transmission = '0.5'": "without quotes", "": "change something"}
    for line, message in faults.items():
        with pytest.raises(vx.InputError, match=rf"policy 1 \('a'\), intervention 1: .*{message}"):
            read(line)


@pytest.mark.slow
@pytest.mark.parametrize("slips", [False, True])
def test_a_regimen_is_a_change_on_day_0_and_an_idle_change_does_nothing(slips):
    setting = village(**BUSY, current_regimen="pq_7_14d", as_published=slips, blood_stage_prophylaxis=6)
    idle = {"regimen": "pq_7_14d", "treatment_coverage": 0.6, "transmission": 1}
    policies = [changing("idle", Change([9], **idle))]
    policies += [changing("switch", Change([0], regimen="tq_5"))]
    plain = simulate(setting, ["current", "tq_5"], burn_in_years=3)
    found = simulate(
        dataclasses.replace(setting, current_interventions=[Change([-800], **idle)]), policies, burn_in_years=3
    )
    np.testing.assert_array_equal(totals(found, "idle"), totals(plain, "current"))
    np.testing.assert_array_equal(totals(found, "switch"), totals(plain, "tq_5"))
    pd.testing.assert_frame_equal(
        *(
            each.yearly().query("regimen == @name").drop(columns="regimen")
            for each, name in ((found, "switch"), (plain, "tq_5"))
        )
    )


@pytest.mark.slow
def test_each_field_does_what_it_says_from_the_next_day():
    policies = [
        changing("no bites", Change([100, 200], transmission=[0, 1])),
        changing("fewer bites", Change([100], transmission=0.5), Change([100], transmission=0.6)),
        changing("fewer imports", Change([0, 300], importation=[0.5, 0])),
        changing("less care", Change([0, 300], treatment_coverage=[0.3, 0])),
        changing("phased", Change([100], regimen="pq_7_14d"), Change([200], regimen="magic_bullet")),
    ]
    result = simulate(village(**BUSY | IMPORTING | {"target_eir": 10}), ["current", *policies])
    usual, none, fewer, imports, care, phased = (days_of(result, name) for name in result.daily()["regimen"].unique())

    assert none.loc[101:200, "eir"].max() == none.loc[111:210, "bite_infections"].max() == 0
    assert none.loc[[110, 211], "bite_infections"].min() > 0
    scaled = ["eir", *MOSQUITOES]  # people take a latency to differ
    np.testing.assert_allclose(fewer.loc[101:110, scaled], 0.3 * usual.loc[101:110, scaled], rtol=1e-6)
    np.testing.assert_array_equal(fewer.loc[:100, scaled], usual.loc[:100, scaled])
    bitten = [each.loc[111:120, "bite_infections"].sum() for each in (fewer, usual)]
    assert bitten[0] / bitten[1] == pytest.approx(0.3, abs=0.08)

    imported = [each.loc[1:300, "imported_infections"].sum() for each in (imports, usual)]
    assert imported[0] / imported[1] == pytest.approx(0.5, abs=0.05)
    assert imports.loc[301:, "imported_infections"].max() == 0

    treated, untreated = care.loc[1:300, ["treated_episodes", "untreated_episodes"]].sum()
    assert treated / (treated + untreated) == pytest.approx(0.3, abs=0.02)
    assert care.loc[301:, "treated_episodes"].max() == 0 < care.loc[300, "treated_episodes"]

    for column, span in {"primaquine_courses": (101, 200), "ideal_drug_courses": (201, 364)}.items():
        given = phased.index[phased[column] > 0]
        assert (given.min(), given.max()) == span


@pytest.mark.slow
def test_each_regimen_protects_for_its_own_time_however_many_came_before():
    def lasting(days):
        return vx.radical_cure.regimen("magic_bullet", name=f"for {days}", protection_days=days)

    changes = [Change([30 * at], regimen=lasting(days)) for at, days in enumerate([31, 32, 33, 34, 35, 36, 90])]
    campaign = MassTreatment([20], coverage=0.2, regimen=lasting(50))
    setting = village(**BUSY | IMPORTING | {"mean_lifespan": 8000, "max_age": 29_000, "blood_stage_efficacy": 1})
    result = simulate(setting, [changing("phased", campaign, *changes), lasting(90)], years=3)
    late = result.daily().query("day >= 600").groupby("regimen")[["protected", "treated_episodes"]].sum()
    days = late["protected"] / late["treated_episodes"]
    assert days["phased"] == pytest.approx(days["for 90"], rel=0.03)
    assert days["phased"] == pytest.approx(90, rel=0.1)


@pytest.mark.slow
def test_a_change_long_ago_is_like_a_place_that_always_had_it():
    # Without local transmission or immunity, a community soon forgets its past.
    common = {"target_eir": 1e-4, "brood_lifetime": 60, "clinical_probability_half_immunity": 1e6}
    common |= {"lm_probability_half_immunity": 1e6, "pcr_duration_half_immunity": 1e6}
    change = Change([-1000], regimen="tq_5", treatment_coverage=0.5, importation=2, transmission=0)
    past = village(**common | IMPORTING, current_interventions=[change])
    always = village(**common, current_regimen="tq_5", treatment_coverage=0.5, imported_per_1000_per_year=1000)
    always = dataclasses.replace(always, current_interventions=[Change([-1000], transmission=0)])
    found, expected = (simulate(each, "current", burn_in_years=3).yearly().iloc[-1] for each in (past, always))
    for column in ("treated_episodes", "tafenoquine_courses", "pcr_prevalence", "imported_infections"):
        assert found[column] == pytest.approx(expected[column], rel=0.05)
    assumed = ["treatment_coverage", "efficacy", "adherence", "imported_per_1000_per_year"]
    assert found[assumed].tolist() == expected[assumed].tolist()


@pytest.mark.slow
def test_the_mosquitoes_are_not_adjusted_to_undo_a_past_change():
    setting = village(target_eir=10, current_interventions=[Change([-731], transmission=0.3)])
    eirs = simulate(setting, "current", burn_in_years=8).yearly().set_index("year")["eir"]
    assert eirs[-3] == pytest.approx(10, rel=0.15)
    assert 2 < eirs[0] < 4


@pytest.mark.slow
def test_other_changes_compile_nothing():
    simulate(village(), [changing("a", BedNets([0], coverage=0.5))])
    with no_compilation():
        simulate(village(), [changing("a", Change(range(0, 365, 30), regimen="tq_5", transmission=0.5))])


@pytest.mark.slow
def test_a_result_says_what_was_in_force_and_is_saved_whole(tmp_path):
    setting = village(**IMPORTING, start_date="2027-01-01", current_interventions=[Change([-200], regimen="pq_7_7d")])
    change = Change(dates=["2028-01-01"], regimen="tq_5", treatment_coverage=0.5, importation=0.2)
    policy = changing("phased", change, Change([0, 365], transmission=[0.5, 1]))
    fit = fit_with({"tq_5": np.zeros(4), "pq_7_7d": np.full(4, 0.6)})
    with pytest.warns(vx.ResultWarning):
        simulate(setting, ["current", policy], years=2, efficacies=fit).save(tmp_path / "result.nc")
    result = vx.load(tmp_path / "result.nc")
    years = result.yearly().set_index(["regimen", "year"])
    assumed = years[["efficacy", "treatment_coverage", "imported_per_1000_per_year"]]
    assert assumed.loc["phased"].to_numpy().tolist() == [[0.6, 0.9, 500], [0.6, 0.9, 500], [0, 0.5, 100]]
    assert assumed.loc["current", 2].tolist() == [0.6, 0.9, 500]
    assert years.loc[("phased", 2), "tafenoquine_successes"] == 0 < years.loc[("phased", 2), "tafenoquine_courses"]

    with pytest.warns(vx.ResultWarning) as warned:
        result.impact(unit_costs={"treated_episode": 1})
    assert any("'phased' lowers transmission by a change, which has no price" in str(each.message) for each in warned)

    words = " ".join(vx.assumptions(result)["assumption"])
    assert "patients get tq_5 and treatment reaches 50% of clinical episodes and importation is multiplied" in words
    assert "transmission is multiplied by 0.5 then 1" in words
    assert "where nets act" not in words
    caption = " ".join(result.plot_transmission().get_supxlabel().split())
    assert "reaches 50% to 90% of clinical episodes; changes multiply transmission by 0.5 and importation" in caption
    assert result.plot_averted().texts[-1].get_text().startswith("Clinical episodes averted")
