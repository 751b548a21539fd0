import numpy as np
import pytest
from scipy import special

from tests.hypnozoites.fits import small_fit
from vivax_jax.hypnozoites import chloroquine_campaign

OPTIONS = {"bites_per_year": 0.5, "people": 3, "exposure_shape": 1.15, "round_days": 60, "chances": [0.5], "rounds": 12}


@pytest.mark.parametrize("correlation", [0, 0.5, 1])
def test_escapes_match_simulated_people(correlation):
    table = chloroquine_campaign(**OPTIONS, coverage=0.7, correlation=correlation).summary()
    random, people = np.random.default_rng(0), 300_000
    bitten = np.repeat(np.arange(people), random.poisson(0.5 * 8 * random.gamma(1.15, 1 / 1.15, people)))
    batches = random.geometric(1 / 3.7, len(bitten)) - 1
    days = random.exponential(171, batches.sum()) - np.repeat(random.uniform(0, 8 * 365, len(bitten)), batches)
    hosts, rounds = np.repeat(bitten, batches)[days > 0], (days[days > 0] // 60).astype(int)
    scores = correlation**0.5 * random.normal(size=(people, 1)) + (1 - correlation) ** 0.5 * random.normal(
        size=(people, 12)
    )
    missed = (scores > special.ndtri(0.7))[hosts, np.minimum(rounds, 11)]
    for last in (0, 3, 12):
        chance = 1 - len(np.unique(hosts[missed | (rounds >= last)])) / people
        assert table.loc[last, "chance_none_escapes"] ** (1 / 3) == pytest.approx(chance, abs=4 * 0.5 / people**0.5)
        assert table.loc[last, "missed_relapses"] == pytest.approx(
            3 * np.sum(missed & (rounds < last)) / people, rel=0.04
        )


def test_with_nearly_everyone_covered_only_those_left_escape():
    table = chloroquine_campaign(small_fit(), **OPTIONS, coverage=1 - 1e-9).summary()
    np.testing.assert_allclose(table["chance_none_escapes"], table["chance_none_left"], rtol=0.02)
    assert (table["chance_none_escapes_lower"] < table["chance_none_escapes_upper"]).all()
