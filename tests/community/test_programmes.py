"""Nets, spraying and campaigns, against a plain daily update of everyone, the authors' program and their own rules."""

import jax
import numpy as np
import pytest
from scipy import integrate, stats

import vivax_jax as vx
from benchmarks.programmes_numpy import Programme
from tests.community.cases import BANDS, BUSY, EDGES, PEOPLE, advance, first_year, library_random, simulate, village
from tests.compilation import no_compilation
from validation.programmes import compared
from vivax_jax.community import BedNets, Change, MassTreatment, Policy, ScreenAndTreat, Spraying
from vivax_jax.community.individual.outputs import daily_totals
from vivax_jax.community.individual.year import run_year
from vivax_jax.community.totals import AVERAGED, COUNTS
from vivax_jax.radical_cure import regimen

INDOORS = {"indoor_biting": 0.9, "in_bed_biting": 0.7}
EVERYTHING = [
    BedNets([-15, 30], coverage=[0.5, 0.8], insecticide_half_life=40, retention_half_life=60),
    BedNets([50], coverage=0.7, age_range=(0, 5), killing=0.05, repellency=0.9),
    Spraying([5, 30], coverage=0.6, insecticide_half_life=30, duration=40),
    MassTreatment([-5, 30, 40], coverage=0.3, regimen="tq_7.5", correlation=0.9),
    MassTreatment([10], coverage=1, regimen="none", age_range=(2, 3.5)),
    ScreenAndTreat([20, 60], coverage=0.7, regimen="pq_7_14d", test="serology", recent_days=15),
    ScreenAndTreat([30], coverage=0.9, regimen="pq_7_7d", test="pcr", sensitivity=0.7, specificity=0.9),
    ScreenAndTreat([70], coverage=0.9, regimen="magic_bullet", test="microscopy", correlation=1),
    ScreenAndTreat([0], coverage=0.9, regimen="tq_5", test="rapid_test", sensitivity=0.6, correlation=0),
]


def totals(result, name):
    return result.tree["daily"]["totals"].sel(regimen=name).to_numpy()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("key", "changes"),
    [
        ("pq_7_14d", {"current_regimen": "tq_5", "imported_per_1000_per_year": 300}),
        ("pq_3.5_7d", {"current_regimen": "tq_7.5", "as_published": True}),
        ("tq_5", {"liver_latency": 30, "season": vx.Season.wet("December", "January"), "blood_stage_prophylaxis": 6}),
    ],
)
def test_given_the_same_random_numbers_a_plain_simulation_takes_the_same_path(key, changes):
    setting, course, first, days = village(**BUSY | INDOORS | changes), regimen(key), -20, 120
    year, calendar = first_year(setting, course, first, EVERYTHING)
    plain = Programme(setting, course, EVERYTHING, year.community, first, library_random(year, first, days), year.key)
    ours = advance(year, calendar)[1]
    found = daily_totals(ours, first, setting, [Change([0], regimen=course), *EVERYTHING], year.practice)
    for day in range(days):
        counts, band = plain.step(ours.control.emergence[day]), np.searchsorted(EDGES, plain.day - plain.born, "right")
        assert found[day, :, len(AVERAGED) : -1].sum(axis=0).tolist() == [counts[name] for name in COUNTS[:-1]], day
        np.testing.assert_array_equal(found[day, :, :8], [plain.census(band == each)[:8] for each in range(3)])
        np.testing.assert_array_equal(found[day, :, AVERAGED.index("net_users")], np.bincount(band, plain.net_users, 3))
        bites = plain.infectious * plain.biting * np.bincount(band, plain.relative, 3)
        np.testing.assert_allclose(found[day, :, -1], bites, rtol=1e-4, atol=1e-6)
    unused = [
        name for name, count in zip(COUNTS, found[:days, :, len(AVERAGED) :].sum((0, 1)), strict=True) if not count
    ]
    of_other_practice = {"cases_followed", "reactive_detections", "qualitative_g6pd_tests", "fallback_below_threshold"}
    assert set(unused) <= {"imported_infections", "primaquine_below_threshold", *of_other_practice}

    # The plain village was given our emergence, so the larvae are solved here, for its own eggs and deaths.
    def change(time, state):
        (early, late, pupae, adults), (eggs, death) = state, plain.rates[min(int(time), days - 1)]
        density = (early + late) / np.interp(time, (np.arange(365 * 8) + 0.5) / 8, year.breeding.capacity.ravel())
        return [
            eggs * adults - early / 6.64 - 0.034 * early * (1 + density),
            early / 6.64 - late / 3.72 - 0.035 * late * (1 + 13.25 * density),
            late / 3.72 - pupae / 0.64 - 0.25 * pupae,
            pupae / 1.28 - death * adults,
        ]

    solved = integrate.odeint(change, year.breeding.at_dawn[0], np.arange(days + 1), tfirst=True, hmax=0.1)[1:]
    assert ours.control.larval_response[:days, 2].min() < 0.98
    np.testing.assert_allclose(
        (ours.control.larval_response * year.breeding.at_dawn[np.r_[1:365, 0]])[:days], solved, rtol=3e-3
    )


@pytest.mark.slow
def test_the_original_programs_results():
    table = compared(8, population=PEOPLE, age_bands=BANDS)
    assert len(table) == 55
    assert table["z"].abs().max() <= 4


@pytest.mark.slow
def test_no_coverage_equals_none_and_policies_share_their_random_numbers():
    drugs = {"regimen": "tq_5", "coverage": 0}
    idle = [BedNets([0], coverage=0), Spraying([9], coverage=0), MassTreatment([5, 400], **drugs)]
    idle.append(ScreenAndTreat([5], **drugs, test="serology"))
    nets, mass = BedNets([100], coverage=0.6), MassTreatment([200], coverage=0.5, regimen="tq_5")
    policies = [Policy("idle", None, idle), Policy("nets", None, [nets]), Policy("both", None, [mass, nets])]
    result = simulate(village(**INDOORS), ["none", *policies], years=2, replicates=2)
    np.testing.assert_array_equal(totals(result, "idle"), totals(result, "none"))
    for first, second, day in (("none", "nets", 100), ("nets", "both", 200)):
        pair = totals(result, first), totals(result, second)
        np.testing.assert_array_equal(*(each[:, : 365 + day] for each in pair))
        assert not np.array_equal(*(each[:, 365 + day] for each in pair))
    with no_compilation():
        simulate(village(imported_per_1000_per_year=3), Policy("other", "tq_5", EVERYTHING[1:3]))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The gap between the days")
def test_dispositions_are_correlated_within_a_kind_and_between_kinds():
    """The share of people whom two rounds both reach is that of a normal law in two dimensions."""
    setting, forever = village(mean_lifespan=365_000, max_age=365_000), {"retention_half_life": np.inf}
    twice = Policy("twice", None, [BedNets([0, 1], coverage=0.5, **forever)])
    netted = simulate(setting, twice).daily().set_index("day").loc[2, "net_users"]  # a day's count precedes its round
    # No output says who has both a net and a sprayed house.
    given = [BedNets([0], coverage=0.5, **forever), Spraying([0], coverage=0.3)]
    tools = advance(*first_year(setting, "none", 0, given))[0].tools
    has_net, sprayed = (each.until[:PEOPLE] > 0 for each in tools[:2])
    for people, limit, correlation in (
        (PEOPLE - netted, 0, 0.5),
        ((has_net & sprayed).sum(), stats.norm.ppf(0.3), 0.6 * 0.4**0.5),
    ):
        chance = stats.multivariate_normal(cov=[[1, correlation], [correlation, 1]]).cdf([0, limit])
        assert stats.binomtest(int(people), PEOPLE, chance).pvalue > 1e-3


@pytest.mark.slow
def test_newborns_have_no_net_and_imports_ignore_nets():
    nets = BedNets([0], coverage=1, repellency=1, lasting_repellency=1, killing=0, retention_half_life=np.inf)
    setting = village(indoor_biting=1, in_bed_biting=1, imported_per_1000_per_year=400, mean_lifespan=1000)
    days = simulate(setting, Policy("nets", None, [nets]), years=2, age_bands=[1, 15]).daily(by_age=True)
    infants, *older = days.query("day == 365").itertuples()  # the infants were born after the round
    assert infants.net_users == 0 < infants.people
    assert [band.net_users for band in older] == [band.people for band in older]
    imported = days.query("0 <= day < 365")["imported_infections"].sum()
    assert imported == pytest.approx(0.4 * PEOPLE, rel=0.15)  # a few are lost, since a person has one event a day


@pytest.mark.slow
def test_a_batch_of_years_with_rounds_lowers_for_cuda():
    year, calendar = first_year(village(), "tq_5", -20, EVERYTHING)
    batch = jax.tree.map(lambda each: np.stack([each, each]), year)
    lowered = jax.jit(jax.vmap(run_year, (0, None))).trace(batch, calendar).lower(lowering_platforms=("cuda",))
    assert "callback" not in lowered.as_text()
