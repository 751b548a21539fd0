"""Values computed independently at the published parameters; those for chloroquine in 60-digit arithmetic."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import vivax_jax as vx
from vivax_jax import hypnozoites

PARASITE = vx.Hypnozoites(1 / 171, 6.9, 0.4)
ROUNDED = vx.Hypnozoites(1 / 171, 2.7 / 0.4, 0.4)
RATES = np.array([0.5, 2]) / 365

check = partial(np.testing.assert_allclose, rtol=1e-6)


def test_one_bite():
    gap, outcomes = hypnozoites.relapse_gap(PARASITE), hypnozoites.bite_outcomes(PARASITE)
    check(gap.coefficient_of_variation, 1.409781410292209)
    check(gap.mean_days, 82.05639192598129)
    check(outcomes.primary, 0.8054474708171206)
    check(outcomes.relapse_without_primary, 0.06797025070186674)
    check(outcomes.two_or_more_given_any, 0.7897926205224886)
    check(hypnozoites.relapse_within(PARASITE, 14), 0.17828181792135578)


def test_detectable_relapses():
    check(
        hypnozoites.detectable_relapses(PARASITE, 8),
        [
            1,
            0.7340425531914893,
            0.5303243542767614,
            0.37684540475216305,
            0.26319690441174554,
            0.18054331965904255,
            0.12154728052629206,
            0.08025009204214192,
            0.051921731050964086,
        ],
    )


def test_successive_recurrences():
    check(hypnozoites.next_recurrence_within(PARASITE, RATES, 28), [0.37769965702955133, 0.5553943354597853])
    check(hypnozoites.different_batch_probability(PARASITE, RATES, 28), [0.24691695563340055, 0.5648737668951345])


def test_carriage_and_clearance():
    check(hypnozoites.carrier_share(PARASITE, RATES), [0.26672949361841536, 0.7108941573456617])
    check(hypnozoites.days_to_clearance(PARASITE, RATES), [414.2581377992985, 665.6761577656098])


def test_serology():
    found = hypnozoites.serology(PARASITE, RATES, window_days=270)
    check(found.specificity, [0.7239413409263064, 0.27467144451993586])
    check(found.sensitivity, [0.900113121667151, 0.9758292871979127])
    check(found.positive_predictive_value, [0.5425536609523103, 0.7678826080508461])
    check(found.false_omission_rate, [0.047790795692673416, 0.17789081447123734])


@pytest.mark.parametrize(
    ("individuals", "expected"),
    [(False, [0.9181931942450176, 0.7946649705217801]), (True, [0.8927147913378398, 0.7522360285691455])],
)
def test_serology_with_uneven_exposure(individuals, expected):
    check(hypnozoites.serology(PARASITE, RATES[0], exposure_shape=1.15, mean_of_individuals=individuals)[:2], expected)


def test_share_of_bites():
    check(
        hypnozoites.top_bite_share([0.245, 1.15, 2.485, 9.1]),
        [0.7998550628563381, 0.49973222276724816, 0.4000341725972127, 0.30016647430750454],
    )


@pytest.mark.parametrize(
    ("people", "bites_per_year", "rounds", "mean", "chances"),
    [
        (1, 0.5, 0, 0.6324657534246576, {0: 0.7620875909143, 1: 0.10285744614665511, 5: 0.01183353657276965}),
        (1, 0.5, 4, 0.3135226757467154, {0: 0.8323257170818542, 1: 0.09513223700874972, 5: 0.004374649229763576}),
        (100, 0.1, 4, 6.2704535149343075, {0: 0.019991650314263292, 5: 0.11236132814568445, 20: 0.0017415297795522634}),
        (1000, 0.05, 12, 7.704293905255809, {0: 0.001304983729777588, 3: 0.04728623200870383, 10: 0.08300774827167562}),
    ],
)
def test_chloroquine(people, bites_per_year, rounds, mean, chances):
    setting = {"bite_rate": bites_per_year / 365, "people": people, "exposure_shape": 1.15}
    after = hypnozoites.chloroquine(ROUNDED, rounds=rounds, **setting)
    pmf = hypnozoites.reservoir_pmf(ROUNDED, max_count=20, days_without_bites=30 * rounds, **setting)
    check(after.mean_hypnozoites, mean)
    check(after.chance_none_left, chances[0])
    check(np.asarray(pmf)[list(chances)], list(chances.values()))


def test_chloroquine_where_the_chance_of_none_underflows():
    after = hypnozoites.chloroquine(ROUNDED, 0.5 / 365, 4, people=100_000, exposure_shape=1.15)
    check(after.mean_hypnozoites, 31352.26757467154)
    check(after.log_chance_none_left, -18353.142789469322)


@pytest.mark.filterwarnings("ignore:bite_rate is .* implausibly")
@given(st.floats(-2, 4), st.floats(0.01, 50))
def test_mean_of_individual_specificities_has_the_papers_closed_form(log_shape, bites_per_year):
    shape, rate = 10**log_shape, np.float64(bites_per_year / 365)
    found = hypnozoites.serology(PARASITE, rate, exposure_shape=shape, mean_of_individuals=True)
    check(found.specificity, (1 + rate / shape * 270 * 6.9 / 7.9) ** -shape)
