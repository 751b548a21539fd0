import dataclasses

import numpy as np
import pytest

import vivax_jax as vx
from vivax_jax.transmission import Campaign, Setting, State
from vivax_jax.transmission.parameters import broadcast_draws, describe, draw_count
from vivax_jax.transmission.strata import strata


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Campaign([300, 30, 30]), r"out of order: round 2 \(day 30\) is not after round 1 \(day 300\)"),
        (lambda: Campaign([10, 20, 20]), "out of order: round 3"),
        (lambda: Campaign([10], blood_efficacy=90), "blood_efficacy must be from 0 to 1; got 90"),
        (lambda: Campaign([10], liver_efficacy=[0.5, -0.1]), r"liver_efficacy\[1\] must be from 0 to 1"),
        (lambda: Campaign([10, np.nan]), r"days\[1\] must be zero or more"),
        (lambda: Campaign(300), "list with one day for each round"),
        (lambda: Campaign([1e5]), "at most 36,500"),
        (lambda: Campaign(30 * np.arange(101)), "at most 100 rounds"),
        (lambda: Setting(0), "mosquitoes_per_person must be positive"),
        (lambda: Setting(population=10.5), "whole number"),
        (lambda: Setting(seasonal_amplitude=1.5), "from 0 to 1"),
        (lambda: Setting(activation_rate=0, hypnozoite_death_rate=[0.1, 0]), "pile up"),
        (lambda: Setting(blood_clearance="person"), "'per_person', 'per_infection'"),
        (lambda: Setting(mosquito_births="fixed"), "'branching', 'regulated'"),
        (lambda: Setting(unreached_fraction=0.6, blood_only_fraction=0.5), "add to at most 1; got 1.1"),
        (lambda: Setting([0.3, 0.4], recovery_rate=[0.1] * 3), "mosquitoes_per_person has 2, recovery_rate has 3"),
        (lambda: Setting([[0.3]]), "one number or a list"),
        (lambda: Setting([]), "one number or a list"),
        (lambda: State(blood_stage=700), "blood_stage must be from 0 to 1"),
        (lambda: State(blood_stage=0.7, liver_only=0.4), "add to at most 1"),
        (lambda: State(past_bite_rate=[0.1, 0.2]), "one number"),
        (lambda: State(day=np.nan), "fixed number"),
        (lambda: draw_count(Setting([0.3, 0.4]), Campaign([1], liver_efficacy=[0.9])), "equally long"),
        (lambda: draw_count(0.38), "must be a vx.transmission.Setting"),
        (lambda: draw_count(Setting(), [300]), "must be a vx.transmission.Campaign"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(vx.InputError, match=message):
        make()


def test_days_are_never_taken_for_draws():
    setting, campaign = Setting([0.3, 0.4]), Campaign([5, 35], liver_efficacy=[0.7, 0.8])
    assert draw_count(Setting(), Campaign([5, 35])) is None
    assert draw_count(setting, campaign) == 2
    setting, campaign = broadcast_draws(setting, campaign, 2)
    assert campaign.days.tolist() == [[5, 35], [5, 35]]
    assert (campaign.blood_efficacy.tolist(), campaign.liver_efficacy.tolist()) == ([0.9, 0.9], [0.7, 0.8])
    assert setting.population.tolist() == [10_000, 10_000]


def test_strata_take_the_drugs_that_they_should():
    campaign = Campaign([1], blood_efficacy=0.8, liver_efficacy=0.7)
    found = strata(Setting(unreached_fraction=0.1, blood_only_fraction=0.25), campaign)
    np.testing.assert_allclose(found, [[0.65, 0.25, 0.1], [0.8, 0.8, 0], [0.7, 0, 0]])
    np.testing.assert_allclose(strata(Setting(), campaign), [[1], [0.8], [0.7]])


def test_a_description_rebuilds_its_setting():
    setting = Setting([0.3, 0.4], unreached_fraction=0.1, blood_clearance="per_infection")
    assert describe(Setting(**describe(setting))) == describe(setting)
    assert describe(dataclasses.replace(setting, population=50))["population"] == 50
