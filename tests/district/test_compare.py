"""Forecasts, policies and replays, from saved fits."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import vivax_jax as vx
from tests.district.cases import COUNTS, plain, series, with_history
from vivax_jax.district.individuals import elimination

cm, dt = vx.community, vx.district
pytestmark = pytest.mark.filterwarnings("ignore:The fit is doubtful:vivax_jax.ResultWarning")  # it has few draws
NOBODY = cm.Policy(
    "nobody",
    interventions=[
        cm.BedNets(dates=["2020-09-01"], coverage=0.0),
        cm.MassTreatment(dates=["2020-10-01"], coverage=0.0, regimen="tq_5"),
    ],
)


@pytest.mark.slow
def test_a_forecast_goes_on_from_the_counts_and_its_draws_depend_on_the_seed_and_their_number_alone():
    many, few, other = (dt.forecast(plain().posterior, draws=n, seed=seed) for n, seed in ((40, 0), (4, 0), (4, 1)))
    assert list(many.indexes["month"]) == list(pd.period_range("2020-07", "2021-06", freq="M").astype(str))
    assert many.sum("month").median() == pytest.approx(sum(COUNTS[12:]), rel=0.25)
    np.testing.assert_array_equal(many[:4], few)
    assert (few != other).any()


@pytest.mark.slow
def test_a_policy_that_reaches_nobody_averts_nothing():
    found = dt.compare(plain().posterior, [NOBODY, "tq_5"], years=1, draws=4).draws()
    np.testing.assert_allclose(found.loc["nobody", "share_averted"], 0, atol=1e-3)
    assert (found.loc["tq_5", "share_averted"] > 0.05).all()
    np.testing.assert_allclose(found["reported_cases"], 0.7 * 0.8 * found["clinical_cases"], rtol=1e-6)
    parts = ["clinical_cases[2020-07 to 2020-12]", "clinical_cases[2021-01 to 2021-06]"]
    np.testing.assert_allclose(found[parts].sum(axis=1), found["clinical_cases"])


@pytest.mark.slow
def test_a_replay_repeats_the_fit_from_the_month_of_what_it_leaves_out():
    fit = with_history().posterior
    campaign = cm.MassTreatment(dates=["2019-10-15"], coverage=0.4, regimen="pq_3.5_14d")
    cases = dt.replay(fit, without=[campaign], draws=40).tree["monthly"]["reported_cases"]
    real, without = cases.sel(policy="as it was"), cases.sel(policy="without")
    days = np.where(real["month"] == "2020-02", 29 / 28, 1)
    np.testing.assert_allclose(days * real.median("draw"), dt.by_period(fit)["expected"][-len(days) :], rtol=2e-3)
    assert real.indexes["month"][0] == "2019-10"
    assert (without > real).sel(month=slice("2019-11", None)).all()


@pytest.mark.slow
def test_the_individual_engine_goes_on_from_the_same_present():
    found, expected = (
        dt.compare(plain().posterior, [], years=1, draws=8, method=method).draws()
        for method in ("individual", "mean_field")
    )
    gaps = found["clinical_cases"] - expected["clinical_cases"]
    assert abs(gaps.mean()) < min(4 * gaps.sem(), 0.25 * expected["clinical_cases"].mean())
    assert found.filter(like="no_").sum().to_dict() == {
        "no_local_case[2020]": 0,
        "no_indigenous_case_in_3_years[2020]": 0,
    }


def test_a_year_is_free_of_cases_only_if_the_records_and_the_replicate_both_have_none():
    rows = series([0] * 22 + [1, 2], first="2018-07", imported=[0] * 22 + [1, 2])._rows
    origins = xr.DataArray(np.zeros((8, 3)), {"year": np.arange(2018, 2026)}, ("year", "origin"))
    origins[:, 0], origins.loc[2022, 1], origins.loc[2025, 2] = 5, 1, 1  # imported, introduced and indigenous

    def free_years(rows):
        found = elimination(origins, rows).sel(year=slice(2020, None))
        return [each["year"][each == 1].to_numpy().tolist() for each in found.values()]

    assert free_years(rows) == [[2020, 2021, 2023, 2024], [2020, 2021, 2022, 2023, 2024]]
    assert free_years(rows.assign(imported=np.nan)) == [[2021, 2023, 2024], [2023, 2024]]
