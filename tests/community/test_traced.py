"""Settings, interventions and policies under `jit`, `vmap` and `grad`, and gradients through the biology."""

import dataclasses
import json
import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import vivax_jax as vx
from vivax_jax._contract import Verdict
from vivax_jax.community import BedNets, MassTreatment, Policy, ScreenAndTreat, Setting, Spraying, biology
from vivax_jax.community.setting import NUMBERS, known_setting, record
from vivax_jax.inference.fingerprint import fingerprint, sha256

IMMUNITIES = np.array([0, 5, 20, 1e4])


def place():
    nets = BedNets(dates=["2025-03-01"], coverage=0.6, retention_half_life=np.inf)
    practice = {"current_regimen": "pq_3.5_14d", "current_interventions": [nets], "start_date": "2027-01-01"}
    return Setting(target_eir=2, indoor_biting=0.5, season=vx.Season.wet("May", "Oct"), **practice)


def programme():
    rounds = [
        Spraying([50], coverage=0.5, age_range=(5, np.inf)),
        MassTreatment([100, 160], coverage=[0.8, 0.6], regimen="pq_7_14d"),
        ScreenAndTreat([250], coverage=0.6, regimen="tq_5", test="serology"),
    ]
    return Policy("all", "tq_5", rounds)


@pytest.mark.parametrize("make", [place, programme])
def test_what_is_built_in_or_passed_through_a_transformation_is_the_same(make):
    for found in (jax.jit(make)(), jax.jit(lambda each: each)(make())):
        assert found == make()
        assert found != dataclasses.replace(make(), **({"target_eir": 3} if make is place else {"interventions": []}))


def test_a_returned_setting_can_be_hashed_shown_saved_and_solved():
    found, expected = jax.jit(lambda eir: Setting(target_eir=eir, max_broods=1))(2), Setting(target_eir=2, max_broods=1)
    assert (hash(found), repr(found)) == (hash(expected), "Setting(target_eir=2.0, max_broods=1)")
    assert json.dumps(record(found)) == json.dumps(record(expected))
    assert {type(getattr(known_setting(found), name)) for name in NUMBERS} == {float, type(None)}


def test_plain_ones_are_as_release_2_showed_and_fingerprinted_them():
    nets = BedNets([0, 1095], coverage=[0.8, 1])
    assert repr(nets) == (
        "BedNets(days=(0, 1095), coverage=(0.8, 1.0), correlation=0.5, age_range=None, repellency=0.6, "
        "lasting_repellency=0.2, killing=0.3, insecticide_half_life=912.5, retention_half_life=1095.0)"
    )
    assert len({nets, BedNets(np.array([0.0, 1095]), coverage=(0.8, 1)), BedNets([0], coverage=0.8)}) == 2
    setting = Setting(current_interventions=[nets])
    assert sha256(fingerprint(setting)).startswith("4f1896631bcd2966")
    assert fingerprint(dataclasses.replace(setting, start_date="2027-01-01")) != fingerprint(setting)


def test_a_batch_is_built_and_mapped_over_again_and_other_values_are_not_traced_afresh():
    def build(day, share):
        return Setting(treatment_coverage=share), Policy("nets", None, [BedNets([day, 3.5], coverage=share)])

    traces = []

    @jax.jit
    def read(setting, policy):
        traces.append(repr((setting, policy)))
        return setting.treatment_coverage * policy.interventions[0].coverage * policy.interventions[0].days[0]

    batch = jax.vmap(build)(np.array([10.0, 20.5]), np.array([0.5, 1.0]))
    np.testing.assert_array_equal(jax.vmap(read)(*batch), [2.5, 20.5])
    plain = [(Setting(target_eir=day), Policy("a", None, [BedNets([day], coverage=0.5)])) for day in (10, 20)]
    assert [float(read(*each)) for each in plain] == [4.5, 9]
    assert len(traces) == 2
    slopes = jax.grad(read, argnums=(0, 1))(*plain[0])
    assert (slopes[0].treatment_coverage, slopes[1].interventions[0].days.tolist()) == (5, [0.45])


# One value beyond each kind of range and rule, written out from the documentation
INVALID = [
    {"target_eir": 2000},
    {"treatment_coverage": 1.2},
    {"relapse_interval": 0},
    {"pcr_duration_full_immunity": 60},
    {"in_bed_biting": 0.3},
    {"dry_season_level": 0.5},
    {"peak_day": 400},
    {"reading": 0.9},
    {"day": np.inf},
    {"coverage": -0.1},
    {"killing": 0.5},
    {"lasting_repellency": 0.7},
    {"duration": 0},
    {"oldest": 4},
    {"sensitivity": 1.5},
    {"adherence": 1.5},
]
USUAL = {name: getattr(Setting, name) for change in INVALID for name in change if name in NUMBERS}
USUAL |= {"peak_day": 100, "reading": 1, "day": 30, "coverage": 0.5, "killing": 0.3, "lasting_repellency": 0.2}
USUAL |= {"duration": np.inf, "oldest": 15, "sensitivity": 0.8, "adherence": 0.5}


def checked_kernel(numbers):
    readings = [[numbers["reading"], 0, 0], [0, 1, 0], [0, 0, 1]]
    own = {name: value for name, value in numbers.items() if name in NUMBERS}
    spraying = Spraying([10], coverage=0.5, duration=numbers["duration"], age_range=(5, numbers["oldest"]))
    season = vx.Season(peak_day=numbers["peak_day"])
    setting = Setting(**own, season=season, g6pd_test_readings=readings, current_interventions=[spraying])
    effects = {name: numbers[name] for name in ("killing", "lasting_repellency")}
    nets = BedNets([numbers["day"], 900], coverage=[numbers["coverage"], 1], **effects)
    course = vx.radical_cure.regimen("pq_7_14d", adherence=numbers["adherence"])
    screening = ScreenAndTreat([5], coverage=1, regimen=course, test="pcr", sensitivity=numbers["sensitivity"])
    return Verdict(setting, Policy("a", None, [nets, screening])).on(setting.treatment_coverage * nets.coverage[0])


def test_a_value_that_is_refused_when_known_gives_nan_when_traced():
    invalid = [*INVALID, *({name: np.nan} for name in USUAL)]
    for change in invalid:
        with pytest.raises(vx.InputError):
            checked_kernel(USUAL | change)
    points = [USUAL | change for change in [{}, {"day": 1000.5}, *invalid]]  # traced days may be in any order
    batch = {name: np.array([point[name] for point in points], float) for name in USUAL}
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(checked_kernel)))(batch)
    np.testing.assert_array_equal([values[:2], slopes["coverage"][:2]], [[0.45, 0.45], [0.9, 0.9]])
    assert np.isnan([values[2:], *(each[2:] for each in slopes.values())]).all()


def test_the_individual_engine_refuses_what_is_traced_or_has_been_made_invalid():
    cm = vx.community
    for run in (
        lambda x: cm.simulate(Setting(target_eir=x)),
        lambda x: cm.simulate(Setting(), Policy("a", None, [BedNets([0], coverage=x)])),
        lambda x: cm.simulate(Setting(), vx.radical_cure.regimen("tq_5", efficacy=x)),
        lambda x: cm.eir_for_incidence(Setting(treatment_coverage=x), 50),
        lambda x: cm.sensitivity(Setting(treatment_coverage=x)),
    ):
        with pytest.raises(vx.InputError, match=r"need plain numbers, and cannot run under jax\.jit"):
            jax.grad(run)(0.5)
    with pytest.raises(vx.InputError, match="population is a count, and cannot be traced"):
        jax.jit(lambda people: Setting(population=people))(100)
    with pytest.raises(vx.InputError, match="treatment_coverage must be from 0 to 1"):
        cm.simulate(jax.tree.map(lambda each: 2 * each, Setting()))
    between_days = jax.jit(lambda day: Policy("a", None, [BedNets([day], coverage=0.5)]))(10.5)
    with pytest.raises(vx.InputError, match=r"Policy 'a', intervention 1 .bed_nets.: days must be a list of whole"):
        cm.simulate(Setting(), between_days)


def all_formulas(setting):
    feeding, repelled = biology.feeding_attempts(setting, net=(0.6, 0.3), spray=(0.5, 0.4))
    return [
        *(formula(setting, IMMUNITIES) for formula in (biology.lm_probability, biology.clinical_probability)),
        *(formula(setting, np.array([0.0, 100])) for formula in (biology.biting_reduction, biology.maternal_share)),
        *(formula(setting) for formula in (biology.infectivities, biology.g6pd_shares, biology.biting_rate)),
        biology.progression_rates(setting, IMMUNITIES),
        biology.behaviour_under_control(setting, feeding=feeding, repelled=repelled),
        biology.larval_equilibrium(setting),
    ]


def in_jax(setting):
    return jnp.concatenate([jnp.ravel(each) for each in jax.tree.leaves(all_formulas(setting))])


def test_gradients_through_the_biology_are_those_of_differences_in_numpy():
    setting = Setting(indoor_biting=0.5)

    def in_numpy(name, factor):
        changed = types.SimpleNamespace(**vars(setting) | {name: getattr(setting, name) * factor})
        leaves = jax.tree.leaves(all_formulas(changed))
        assert not any(isinstance(each, jax.Array) for each in leaves)
        return np.concatenate([np.ravel(each) for each in leaves])

    values, slopes = jax.jit(lambda each: (in_jax(each), jax.jacrev(in_jax)(each)))(setting)
    np.testing.assert_allclose(values, in_numpy("target_eir", 1), rtol=1e-12)
    given = [name for name in NUMBERS if getattr(setting, name) is not None]
    for name in given:
        expected = (in_numpy(name, 1 + 1e-6) - in_numpy(name, 1 - 1e-6)) / 2e-6
        found = getattr(slopes, name) * getattr(setting, name)
        np.testing.assert_allclose(found / values, expected / values, rtol=1e-6, atol=1e-8, err_msg=name)
    assert sum(np.any(getattr(slopes, name)) for name in given) > 40


def test_the_hill_functions_have_their_published_values_and_a_slope_in_immunity():
    setting = Setting()
    expected = 0.011 + (0.927 - 0.011) / (1 + (IMMUNITIES / 18.78) ** 3.368)
    np.testing.assert_allclose(biology.lm_probability(setting, IMMUNITIES), expected, rtol=1e-13)
    slopes = jax.jit(jax.vmap(jax.grad(lambda each: biology.lm_probability(setting, each))))(np.array([0, 18.78]))
    np.testing.assert_allclose(slopes, [0, -(0.927 - 0.011) * 3.368 / (4 * 18.78)], rtol=1e-13)
