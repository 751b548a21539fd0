"""The kernel, against a plain daily update of everyone and against the laws of its demography."""

import jax
import numpy as np
import pytest
from scipy import stats

from benchmarks.community_numpy import Village
from tests.community.cases import BUSY, EDGES, PEOPLE, advance, first_year, library_random, simulate, village
from vivax_jax.community import SLIPS, Change, equilibrium
from vivax_jax.community.individual.outputs import daily_totals
from vivax_jax.community.individual.people import Traits, from_columns
from vivax_jax.community.individual.year import run_year
from vivax_jax.community.totals import AVERAGED, COUNTS
from vivax_jax.radical_cure import regimen


@pytest.mark.parametrize(
    ("key", "changes"),
    [
        ("tq_5", {}),
        ("tq_7.5", {"as_published": True}),
        ("tq_5", {"as_published": SLIPS[::2], "liver_latency": 1, "sporogony_duration": 60}),
        ("pq_7_7d", {"as_published": SLIPS[1:3], "liver_latency": 30}),
        ("pq_3.5_14d", {"blood_stage_prophylaxis": 6, "current_regimen": "tq_5"}),
        ("magic_bullet", {"target_eir": 300}),
    ],
)
def test_given_the_same_random_numbers_a_plain_simulation_takes_the_same_path(key, changes):
    setting, course, first, days = village(**BUSY | changes), regimen(key), -20, 120
    year, calendar = first_year(setting, course, first)
    random = library_random(year, first, days)
    plain, ours = Village(setting, course, year.community, first, random), advance(year, calendar)[1]
    totals = daily_totals(ours, first, setting, [Change([0], regimen=course)], year.practice)
    for day in range(days):
        counts, band = (
            plain.step(year.breeding.emergence[day]),
            np.searchsorted(EDGES, plain.day - plain.born, side="right"),
        )
        assert totals[day, :, len(AVERAGED) : -1].sum(axis=0).tolist() == [counts[name] for name in COUNTS[:-1]], day
        levels = np.array([plain.census(band == each) for each in range(3)])
        np.testing.assert_array_equal(totals[day, :, :8], levels[:, :8])
        np.testing.assert_allclose(totals[day, :, 8:10], levels[:, 8:], rtol=1e-4, atol=1e-3)
        bites = plain.infectious / 6 * np.bincount(band, plain.relative, 3)
        np.testing.assert_allclose(totals[day, :, -1], bites, rtol=1e-4, atol=1e-6)
    assert totals[:days, :, len(AVERAGED) + COUNTS.index("treated_relapses")].sum() > 100


def assert_share(happened, chance):
    assert abs(np.mean(happened) - chance) < 4 * np.sqrt(chance * (1 - chance) / len(happened))


def test_the_first_day_is_drawn_from_the_equilibrium():
    setting = village(target_eir=10)
    first, expected = simulate(setting, "none").daily().iloc[0], equilibrium(setting)
    shares = expected.iloc[2:8].to_dict() | {"hypnozoite_carriers": expected["hypnozoite_prevalence"]}
    for name, share in shares.items():
        assert_share(np.arange(PEOPLE) < first[name], share)


@pytest.mark.parametrize("years", [0, 8])
def test_ages_exposures_and_pregnancies_follow_their_laws(years):
    """Before any birth, and when everyone was born in the simulation."""
    lives = {"mean_lifespan": 3000, "max_age": 2900, "pregnancy_min_age": 365, "pregnancy_max_age": 2900}
    setting = village(target_eir=0.1, pregnancy_duration=30, pregnant_fraction=0.3, max_relative_exposure=5, **lives)
    year, calendar = first_year(setting, first_day=0)
    for number in range(years):
        year = year._replace(community=advance(year, calendar._replace(first_day=np.int32(365 * number)))[0])
    traits, day = jax.device_get(from_columns(Traits, year.community.traits[:PEOPLE].T)), 365 * years - 1
    age, score = day - traits.born, np.log(traits.exposure) / 1.536 + 1.536 / 2
    assert stats.kstest(age, stats.truncexpon(2900 / 3000, scale=3000).cdf).pvalue > 1e-3
    assert stats.kstest(score, stats.truncnorm(-np.inf, np.log(5) / 1.536 + 1.536 / 2).cdf).pvalue > 1e-3
    assert_share(traits.female, 0.5)
    assert_share(traits.poor_metaboliser, 0.05)
    pregnant = traits.conceives <= day
    assert_share(pregnant[(traits.female > 0) & (age > 500)], 0.3)
    assert not pregnant[(traits.female == 0) | (age <= 365)].any()


def test_a_batch_of_years_lowers_for_cuda():
    year, calendar = first_year(village())
    batch = jax.tree.map(lambda each: np.stack([each, each]), year)
    lowered = jax.jit(jax.vmap(run_year, (0, None))).trace(batch, calendar).lower(lowering_platforms=("cuda",))
    assert "callback" not in lowered.as_text()
