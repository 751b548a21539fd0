import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import vivax_jax as vx
from vivax_jax.transmission import Campaign, Setting, history, within_host_terms
from vivax_jax.transmission.within_host_table import _along_history

DAYS = np.arange(300)
BITE_RATES = 0.01 * (1 + np.sin(DAYS / 20)) * (DAYS < 250)


def simulated_people(setting, campaign, day, people, random):
    """Each person's infections and hypnozoites on `day`, from every bite, hypnozoite and dose."""
    activation, death, recovery = map(
        float, (setting.activation_rate, setting.hypnozoite_death_rate, setting.recovery_rate)
    )
    rates, rounds = BITE_RATES[:day], np.asarray(campaign.days)
    person = np.repeat(np.arange(people), random.poisson(rates.sum(), people))
    bitten = random.choice(day, len(person), p=rates / rates.sum()) + random.random(len(person))

    def spared(since, until, efficacy):
        doses = ((since[:, None] < rounds) & (rounds < until[:, None])).sum(axis=1)
        return random.random(len(since)) < (1 - float(efficacy)) ** doses

    def ongoing(began):
        lasting = (began < day) & (began + random.exponential(1 / recovery, len(began)) > day)
        return lasting & spared(began, np.full(len(began), day), campaign.blood_efficacy)

    batch = random.geometric(1 / (1 + float(setting.hypnozoites_per_bite)), len(person)) - 1
    host, laid = np.repeat(person, batch), np.repeat(bitten, batch)
    left = laid + random.exponential(1 / (activation + death), len(host))
    alive = spared(laid, np.minimum(left, day), campaign.liver_efficacy)
    relapsing = alive & (random.random(len(host)) < activation / (activation + death)) & ongoing(left)
    infections = np.bincount(person, ongoing(bitten), people) + np.bincount(host, relapsing, people)
    return infections, np.bincount(host, alive & (left > day), people)


@pytest.mark.parametrize(
    ("rates", "day"), [({}, 160), ({"activation_rate": 1 / 100, "hypnozoite_death_rate": 1 / 150}, 300)]
)
def test_terms_and_dose_match_simulated_people(rates, day):
    setting, random = Setting(**rates), np.random.default_rng(day)
    campaign = Campaign([100.5, 160, 230], blood_efficacy=0.6, liver_efficacy=0.5)
    infections, hypnozoites = simulated_people(setting, campaign, day, 40_000, random)
    ill, carriers = infections > 0, (infections == 0) & (hypnozoites > 0)
    cured, emptied = random.random(len(ill)) < 0.6, random.random(len(ill)) < 0.5**hypnozoites
    samples = {
        "no_blood_stage": ~ill,
        "no_parasites": ~ill & ~carriers,
        "no_hypnozoites": (hypnozoites == 0)[ill],
        "single_without_hypnozoites": ((infections == 1) & (hypnozoites == 0))[ill],
        "single_with_hypnozoites": ((infections == 1) & (hypnozoites > 0))[ill],
        "one_hypnozoite": (hypnozoites == 1)[carriers],
        "mean_hypnozoites": hypnozoites[carriers],
        "blood_to_susceptible": (cured & emptied)[ill],
        "blood_to_liver": (cured & ~emptied)[ill],
        "liver_to_susceptible": emptied[carriers],
    }
    found = within_host_terms(setting, BITE_RATES, campaign).loc[day]
    assert list(found.index) == list(samples)
    for name, sample in samples.items():
        assert abs(found[name] - sample.mean()) < 4 * sample.std() / np.sqrt(len(sample)), name


@given(st.floats(0, 1), st.floats(0, 1), st.floats(0, 0.3), st.floats(0, 40), st.floats(1e-3, 0.05))
def test_terms_are_chances(blood, liver, scale, batch, activation):
    setting = Setting(hypnozoites_per_bite=batch, activation_rate=activation)
    campaign = Campaign([0, 50, 50.5], blood_efficacy=blood, liver_efficacy=liver)
    table = within_host_terms(setting, scale * BITE_RATES[:90], campaign)
    chances = table.drop(columns="mean_hypnozoites")
    assert ((chances >= 0) & (chances <= 1)).all(axis=None)
    assert (table["mean_hypnozoites"] >= 1).all()
    assert (table["no_parasites"] <= table["no_blood_stage"]).all()
    assert (table["single_without_hypnozoites"] <= table["no_hypnozoites"] + 1e-12).all()


@pytest.mark.filterwarnings("ignore:The gap between the rounds")
def test_with_nobody_to_condition_on_terms_are_those_of_a_first_bite():
    table = within_host_terms(Setting(), np.full(9, 0.01), Campaign([5, 5.000001], blood_efficacy=1, liver_efficacy=1))
    np.testing.assert_allclose(table.loc[0], table.loc[5.000001], rtol=1e-5)
    assert table.loc[0, "mean_hypnozoites"] == pytest.approx(9.5)


def test_a_constant_past_is_a_steady_state():
    """Without deaths or doses the liver of M/M/∞ is negative binomial: no hypnozoites with chance (1 + ν)^(−λ/α)."""
    table = within_host_terms(Setting(hypnozoite_death_rate=0), np.full(400, 0.002), past_bite_rate=0.002)
    np.testing.assert_allclose(table.loc[400], table.loc[0], rtol=1e-6)
    row = table.loc[0]
    none = row["no_parasites"] + (1 - row["no_blood_stage"]) * row["no_hypnozoites"]
    assert none == pytest.approx(9.5 ** (-0.002 * 332), rel=1e-7)


def test_weights_of_a_wave_integrate_an_exponential():
    setting, frequencies = Setting(), np.array([0, 0.02, 0.3])
    found = history.wave_weights(setting, frequencies) @ np.exp(-0.011 * np.asarray(history.ages(setting)))
    np.testing.assert_allclose(found, 1 / (0.011 + 1j * frequencies), rtol=1e-7)


def test_it_lowers_for_cuda():
    arguments = Setting(), (0.9, 0.9), 0.0, np.ones(8), np.ones(8), np.zeros(8, bool)
    assert "while" in _along_history.trace(*arguments).lower(lowering_platforms=("cuda",)).as_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((Setting(), 0.01), "a rate for each"),
        ((Setting(), [0.01, -1]), r"bite_rates\[1\]"),
        ((Setting(), [0.01], Campaign([5])), "after the 1 days"),
        ((Setting([0.3, 0.4]), [0.01]), "once for each draw"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(vx.InputError, match=message):
        within_host_terms(*arguments)
