"""A history that is imposed, the start from the mean field, and the origins of episodes."""

import dataclasses

import numpy as np
import pytest
from tqdm.auto import tqdm

import vivax_jax as vx
from tests.community.cases import BANDS, PEOPLE, simulate, village
from vivax_jax.community import BedNets, Change
from vivax_jax.community.forcing import Forcing
from vivax_jax.community.handover import driven_start, starts_from_mean_field
from vivax_jax.community.simulate import make_plan, run_plan
from vivax_jax.community.totals import TOTALS

EVEN = {"exposure_log_sd": 0, "newborn_biting_reduction": 0, "dry_season_level": 1}
EPISODES = ("untreated_episodes", "treated_bite_infections", "treated_relapses")


def plan_of(setting, burn_in_years=2, years=1, replicates=1, **fields):
    plan = make_plan(setting, "current", years, burn_in_years, replicates, 0, BANDS, None, None, True)
    return dataclasses.replace(plan, **fields)


def years_of(plan):
    found = []
    run_plan(plan, tqdm(disable=True), found.append)
    return found


def by_day(years, *names):
    return np.concatenate([year.totals[..., [*map(TOTALS.index, names)]].sum(axis=(1, 2)) for year in years])


def yearly_values(*values):
    return np.repeat(np.array(values, float), 365)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"forcings": []}, "Each of 1 replicates needs a forcing"),
        ({"forcings": [Forcing(*np.ones((3, 730)))]}, "eir needs a value for each of 1,095 days"),
        ({"forcings": [Forcing(*np.full((3, 1095), np.nan))]}, "abundance must be finite"),
        ({"forcings": [Forcing(*-np.ones((3, 1095)))]}, "eir must be finite, and not negative"),
        ({"forcings": [Forcing(*np.ones((3, 1095)))], "method": "mean_field"}, "Only the individual engine"),
        ({"tracks_origins": True, "method": "mean_field"}, "Only the individual engine"),
    ],
)
def test_what_cannot_be_honoured_is_refused(fields, message):
    with pytest.raises(vx.InputError, match=message):
        plan_of(village(), **fields)


@pytest.mark.parametrize(
    "change", [{"current_regimen": "tq_5"}, {"imported_per_1000_per_year": 1}, {"target_eir": 0.1}]
)
def test_the_papers_runs_and_the_usual_one_keep_the_equilibrium(change):
    assert not starts_from_mean_field(village())
    assert starts_from_mean_field(village(**change))
    assert driven_start(plan_of(village(**change, as_published=True)), 0) is None


@pytest.mark.slow
def test_people_get_the_bites_and_the_imports_that_are_imposed_whatever_their_nets():
    given = [BedNets([-700], coverage=0.8), Change([-366], transmission=0.1, importation=0.5)]
    setting = village(current_interventions=given, indoor_biting=0.9, in_bed_biting=0.8, **EVEN)
    forcing = Forcing(yearly_values(1, 2, np.nan) / 365, yearly_values(3, 3, 0), yearly_values(0.2, 0.6, 0) / 365)
    years = years_of(plan_of(setting, forcings=[forcing]))
    np.testing.assert_allclose(by_day(years, "infectious_bites"), PEOPLE * np.nan_to_num(forcing.eir), rtol=1e-9)
    # A newborn cannot be infected at once, and nobody has two events in a day. Together that is under 4%.
    for name, expected in (("bite_infections", [0.5, 1, 0]), ("imported_infections", [0.2, 0.3, 0])):
        found = by_day(years, name).reshape(3, 365)[:, 10:].sum(axis=1)
        np.testing.assert_allclose(found, 0.98 * PEOPLE * np.array(expected) * 355 / 365, rtol=0.1)


@pytest.mark.slow
def test_a_community_carries_on_from_a_fall_that_the_mean_field_drove():
    """The fall is in the abundance alone, so the individual engine is told nothing of it as an intervention."""
    setting = village(dry_season_level=1, imported_per_1000_per_year=2, current_regimen="pq_3.5_14d")
    fallen = dataclasses.replace(setting, current_interventions=[Change([-731], transmission=0.5)])
    expected = simulate(fallen, "current", burn_in_years=4, years=3, age_bands=None, method="mean_field")
    daily = expected.daily()
    adults = daily[[f"{state}_mosquitoes" for state in ("susceptible", "exposed", "infectious")]].sum(axis=1)
    forcing = Forcing(
        daily["eir"].where(daily["day"] < 0).to_numpy(), adults.to_numpy(), np.full(len(daily), 2 / 365e3)
    )
    found = run_plan(plan_of(setting, 4, 3, 8, forcings=[forcing] * 8), tqdm(disable=True)).yearly()
    for name in ("eir", "clinical_incidence"):
        np.testing.assert_allclose(found.groupby("year")[name].mean(), expected.yearly()[name], rtol=0.15)


@pytest.mark.slow
def test_under_radical_cure_the_first_year_is_already_the_steady_one():
    """From the equilibrium under chloroquine, people are too immune for decades, and have a tenth fewer episodes."""
    setting = village(target_eir=5, current_regimen="pq_3.5_14d")
    found = simulate(setting, "current", years=4, replicates=6).yearly().groupby("year").mean(numeric_only=True)
    assert found.loc[0, "eir"] == pytest.approx(5)
    for name in ("eir", "clinical_incidence", "pcr_prevalence", "hypnozoite_prevalence", "mean_clinical_immunity"):
        np.testing.assert_allclose(found[name], found.loc[4, name], rtol=0.07, err_msg=name)


@pytest.mark.slow
@pytest.mark.parametrize(
    "extreme",
    [
        {"target_eir": 1000},
        {"maternal_immunity_fraction": 1, "maternal_immunity_duration": 3000},
        {"target_eir": 3, "dry_season_level": 0.001, "high_season_fraction": 0.05},
    ],
)
def test_the_target_is_kept_where_the_mean_field_fails_or_is_rough(extreme):
    setting = village(current_regimen="pq_3.5_14d", **extreme)
    found = simulate(setting, "current", burn_in_years=8, years=3, replicates=3, daily=False).yearly()
    assert found.query("year > 0")["eir"].mean() == pytest.approx(setting.target_eir, rel=0.1)


@pytest.mark.slow
def test_the_mosquitoes_make_up_for_who_lives_in_a_community_and_not_for_its_luck():
    """Fewer than ten infections a year say nothing, so another history of the same people gives the same number."""
    plan = plan_of(village(target_eir=0.002, dry_season_level=1), 4, replicates=12)
    forcing = driven_start(plan, 0)[1]
    luckier = forcing._replace(importation=forcing.eir[0] / 2 * ~np.isnan(forcing.eir))

    def numbers(plan):
        after = sorted((year.replicate, year.mosquitoes[-1, 3:].sum()) for year in years_of(plan) if year.number == 1)
        return np.array(after)[:, 1] / forcing.abundance[0]

    own = numbers(plan)
    np.testing.assert_allclose(numbers(dataclasses.replace(plan, forcings=[luckier] * 12)), own, rtol=0.01)
    assert 0.08 < np.log(own).std() < 0.35  # the mean square of 3,990 exposures has a relative SD of 0.18
    assert np.mean(1 / own) == pytest.approx(1, abs=0.15)


@pytest.mark.slow
def test_where_all_are_bitten_alike_the_origins_follow_the_hazards():
    """A quarter of infections are imported, so they infect a quarter of the mosquitoes."""
    setting = village(target_eir=0.6, imported_per_1000_per_year=100, **EVEN)
    plan = plan_of(setting, 4, replicates=2)
    plain, tracked = years_of(plan), years_of(dataclasses.replace(plan, tracks_origins=True))
    for one, other in zip(plain, tracked, strict=True):
        assert one.origins is None
        np.testing.assert_array_equal(by_day([one], *EPISODES), other.origins.sum(axis=1))
    counts = sum(year.origins.sum(axis=0) for year in tracked)
    np.testing.assert_allclose(counts / counts.sum(), [1 / 4, 3 / 16, 9 / 16], atol=0.02)


@pytest.mark.slow
def test_a_chain_that_imports_begin_is_first_imported_then_introduced_and_then_indigenous():
    """The first people have next to no malaria, and imports arrive only in the first 30 days after day 0."""
    days = np.arange(-730, 365)
    forcing = Forcing(np.where(days < 0, 0, np.nan), 20.0 * (days >= 0), 0.005 * ((days >= 0) & (days < 30)))
    setting = village(target_eir=1e-4, brood_lifetime=60, **EVEN)
    *before, after = years_of(plan_of(setting, forcings=[forcing], tracks_origins=True))
    assert not before[-1].origins.any()
    # From one episode to the next are a day, 8 days in the mosquito and 10 in the liver.
    first_days = np.argmax(after.origins > 0, axis=0)
    assert first_days[0] == 0
    assert (np.diff(first_days) >= 18).all()
    assert (np.diff(first_days) < 30).all()
    assert after.origins[60:, 0].sum() > 0, "imported broods relapse"
