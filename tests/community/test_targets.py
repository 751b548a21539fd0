"""A community runs at the prevalence or the EIR that it is asked for, or says that it does not."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import vivax_jax as vx
from tests.community.cases import BANDS, simulate, village
from vivax_jax.community import SEASONALITY, Setting, eir_for_prevalence
from vivax_jax.community.calibration import Pilots, Target, calibrated
from vivax_jax.community.results.steadiness import drift_doubts, misses_target, strays_from_target


def mosquitoes(years):
    return years[[f"{state}_mosquitoes" for state in ("susceptible", "exposed", "infectious")]].sum(axis=1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("prevalence", "season", "replicates", "tolerance"),
    [(0.08, "moderate", 8, 0.03), (0.08, "high", 8, 0.03), (0.01, "moderate", 16, 0.1)],
)
def test_a_community_runs_at_the_prevalence_asked_for(prevalence, season, replicates, tolerance):
    """Tolerances are about four standard errors. The equilibrium alone gives 7.5%, 6.9% and 0.8%.

    A village is too noisy to tell those from the targets, so these have the default population.
    """
    setting = Setting(**SEASONALITY[season])
    setting = dataclasses.replace(setting, target_eir=eir_for_prevalence(setting, prevalence))
    result = vx.community.simulate(setting, "none", years=1, replicates=replicates, daily=False)
    before = result.summary().loc["none", "mean"]
    assert before["pcr_prevalence_before"] == pytest.approx(prevalence, rel=tolerance)
    assert before["eir_before"] == pytest.approx(setting.target_eir, rel=tolerance)


@pytest.mark.slow
def test_an_eir_far_from_the_equilibriums_is_reached_unless_the_paper_is_followed():
    far = {"relapse_clinical_factor": 0.25, "relapse_lm_factor": 0.25, "treatment_coverage": 0, **SEASONALITY["high"]}
    options = {"regimens": "none", "burn_in_years": 12, "years": 2, "replicates": 4, "daily": False}
    ours, papers = (simulate(village(**far, as_published=slips), **options) for slips in (False, ["drifting_eir"]))
    assert ours.summary().loc[("none", "eir_before"), "mean"] == pytest.approx(1, rel=0.1)
    with pytest.warns(vx.ResultWarning, match="its target was 1. As in the authors' program"):
        assert papers.summary().loc[("none", "eir_before"), "mean"] < 0.7
    for result, first_fixed_year in ((ours, 0), (papers, -4)):
        fixed = mosquitoes(result.yearly().query(f"replicate == 0 and year >= {first_fixed_year}"))
        np.testing.assert_allclose(fixed, fixed.iloc[0], rtol=1e-6, err_msg="a policy must not be compensated for")


def test_a_burn_in_too_short_to_reach_the_eir_says_so():
    with pytest.warns(vx.ResultWarning, match="its target was 10. The burn-in is too short"):
        simulate(village(target_eir=10, **SEASONALITY["high"]), "none", replicates=6).summary()


@pytest.mark.slow
def test_a_prevalence_that_dies_out_says_so():
    eir, (doubt,) = calibrated(village(), Target.of_prevalence(0.0002), Pilots(burn_in_years=4, age_bands=BANDS))
    assert "3,990 people cannot be relied on to keep a PCR prevalence of 0.02%: malaria died out" in doubt
    assert 0 < eir < 0.01


def test_a_miss_is_one_that_matters_and_that_chance_does_not_explain():
    random = np.random.default_rng(0)
    assert np.mean([misses_target(random.normal(1, 0.3, 8), 1) for _ in range(500)]) < 0.03
    assert misses_target(random.normal(0.8, 0.08, 8), 1)
    assert not misses_target(random.normal(0.99, 0.001, 8), 1)
    assert not misses_target(np.array([0.5]), 1)


def test_a_wide_scatter_does_not_excuse_a_median_far_from_the_target():
    scattered = np.array([0.1, 0.2, 0.3, 0.4, 4.0])
    assert not misses_target(scattered, 1)
    assert strays_from_target(scattered, 1)


@pytest.mark.parametrize(
    ("start", "end", "people", "drifts"),
    [
        ([19, 20, 18, 19], [96, 90, 99, 96], 15_000, True),
        ([19, 20, 18, 19], [2, 20, 18, 300], 15_000, True),
        ([100, 100, 100, 100], [60, 60, 60, 60], 15_000, True),
        ([100, 110, 90, 100], [120, 95, 80, 130], 15_000, False),
        ([1, 2, 1, 3], [4, 0, 5, 1], 1000, False),  # a handful of imported cases
    ],
)
def test_drift_is_a_large_change_that_small_counts_do_not_explain(start, end, people, drifts):
    table = pd.DataFrame({"year": np.repeat([0, 1], 4), "replicate": [0, 1, 2, 3] * 2})
    assert bool(drift_doubts(table.assign(clinical_incidence=np.r_[start, end] / 1000), people)) == drifts


@pytest.mark.slow
def test_a_comparator_that_drifts_says_so_with_its_own_numbers():
    """Twenty infections a year are too few to be steady."""
    result = simulate(village(target_eir=0.01), "tq_5", burn_in_years=4, years=8, replicates=6, daily=False)
    start = 1000 * result.yearly().query("year == 0")["clinical_incidence"].median()
    with pytest.warns(vx.ResultWarning, match=f"not steady under unchanged practice. Its median was {start:.3g} "):
        result.impact()
    with pytest.warns(vx.ResultWarning) as caught:
        result.summary()
    assert sum("not steady" in str(each.message) for each in caught) == 1
