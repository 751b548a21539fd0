"""Results saved by earlier releases. The files are never rewritten: a new format gets a new folder."""

from pathlib import Path

import numpy as np
import pytest

import vivax_jax as vx
from vivax_jax._loading import _KINDS
from vivax_jax.io.results import FORMAT_VERSION

HERE = Path(__file__).parent
# Further files of a kind, with more in them than the first
ALSO = {
    "community_mean_field": vx.community.Simulation,
    "community_programme": vx.community.Simulation,
    "district_fit": vx.Posterior,
    "surveillance_fit": vx.Posterior,
}


@pytest.mark.parametrize("kind", _KINDS)
def test_every_kind_has_a_fixture_in_the_current_format(kind):
    assert (HERE / str(FORMAT_VERSION) / f"{kind}.nc").is_file()


@pytest.mark.parametrize("path", sorted(HERE.glob("*/*.nc")), ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_every_fixture_opens_as_its_own_class(path):
    loaded = vx.load(path)
    assert type(loaded) is {**_KINDS, **ALSO}[path.stem]
    assert len(loaded.summary())
    assert loaded.settings


@pytest.mark.slow
def test_a_posterior_in_format_1():
    loaded = vx.load(HERE / "1/posterior.nc")
    assert set(loaded.tree.children) == {"posterior", "sample_stats", "log_likelihood"}
    assert loaded.summary().loc["mean_dormancy_days", "median"] == pytest.approx(205.48061168633427)
    cohort = vx.cohort.Cohort.from_states(["NNCMNNNCMN"], [5])
    assert len(vx.cohort.relapse_probabilities(loaded, cohort, draws=1)) == 2


def test_an_estimate_in_format_1():
    loaded = vx.load(HERE / "1/estimate.nc")
    assert (loaded.log_likelihood, loaded.aic) == pytest.approx((-5639.253724, 11294.507448), abs=1e-6)
    row = loaded.summary().loc["relapse_log_sd"].tolist()
    assert row == pytest.approx([1.716564, 0.182488, 1.375256, 2.094517, "ok"], abs=1e-6)
    assert loaded.diagnostics() == {"searches": 48, "reached_best": 48, "warnings": []}
    assert vx.washout.fitted_parameters(loaded).washout_log_mean["CHQ"] == pytest.approx(3.481473)


def test_tables_in_format_1():
    loaded = vx.load(HERE / "1/tables.nc")
    assert (loaded.settings["people"], loaded.table("rounds_needed").loc[0.95, "rounds"]) == (1000, 54)
    assert loaded.summary().index.name == "rounds"
    means = 1000 * 0.5 / 365 * 171 * 2.7 * np.exp(-np.array([0, 30, 60]) / 171)
    np.testing.assert_allclose(loaded.summary()["mean_hypnozoites"], means)


def test_a_mean_field_in_format_1():
    loaded = vx.load(HERE / "1/community_mean_field.nc")
    impact = loaded.impact().set_index("calendar_year")
    assert impact["clinical_cases_averted_per_1000_in_year"].tolist() == pytest.approx(
        [0.0, 108.5186, 150.5386], abs=1e-4
    )
    assert impact["adherence"].to_dict() == {2027: 0.57, 2028: 1, 2029: 1}
    assert "interrupted" not in impact
    assert "mean field" in vx.assumptions(loaded).loc["Engine", "assumption"].iloc[0]


def test_a_prepared_cohort_in_format_1():
    loaded = vx.load(HERE / "1/prepared_cohort.nc")
    assert loaded.cohort.states == ("NCMMCMNNNNNN", "NNNNNNNNNMMM", "MMNNNNNCMNNN")
    assert (loaded.cohort.ids, loaded.cohort.ages, loaded.cohort.window_days) == (("a", "b", "c"), (4, 7, 12), 10)
    assert loaded.report()["action"].tolist() == ["note", "note", "warning", "altered", "merged"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::vivax_jax.ResultWarning")
def test_a_surveillance_fit_in_format_1():
    loaded, sv = vx.load(HERE / "1/surveillance_fit.nc"), vx.surveillance
    assert loaded.summary().loc["r_c[2021]", "median"] == pytest.approx(0.8634161)
    assert sv.by_period(loaded).loc["counted_cases", "median"].tolist() == [30, 45, 20] * 8
    monthly = sv.project(loaded, years=1, drift=False).table("monthly")
    assert monthly.loc[("current", "expected_cases", "2022-01-01"), "median"] == pytest.approx(35.7807, rel=1e-4)
    assert len(sv.plot_fit(loaded).axes) == 3


def test_the_fits_of_districts_in_format_1():
    loaded = vx.load(HERE / "1/district_fits.nc")
    assert loaded.table("places")["outcome"].to_dict() == {
        "North": "doubtful",
        "Empty": "doubtful",
        "Crowded": "failed",
    }
    assert loaded.summary().loc[("Empty", "reported_cases[2019]"), "upper"] == pytest.approx(1.622171)
    years = vx.district.by_year(loaded["North"])
    assert years["counted_cases"].to_dict() == {"2019": 139, "latest": 139}
    assert years["r_c"].tolist() == pytest.approx([1.137601, 1.148557])


def test_a_comparison_in_a_district_in_format_1():
    summary = vx.load(HERE / "1/district_comparison.nc").summary()["median"]
    assert summary["current", "reported_cases[2021]"] == pytest.approx(160.791799)
    assert summary["tq_5", "cases_averted[2020-07 to 2020-12]"] == pytest.approx(35.750622)
    assert summary["tq_5", "share_averted"] == pytest.approx(0.562503, abs=1e-6)


def test_a_districts_optimum_allocation_and_plan_in_format_1():
    optimum, allocation, plan = (vx.load(HERE / f"1/district_{name}.nc") for name in ("optimum", "allocation", "plan"))
    assert optimum.policy.interventions[0].dates == ("2020-07-01", "2021-01-30")
    assert optimum.summary().loc["gain", "median"] == pytest.approx(47.535838)
    assert allocation.table("choices")["package"].to_dict() == {"A": "nets", "B": "tested"}
    assert allocation.summary().loc["cases_averted", "mean"] == pytest.approx(630)
    assert plan.summary().loc["cases_averted", "mean"] == pytest.approx(381, abs=0.5)
    assert vx.district.by_year(plan.fits["Quiet"])["counted_cases"].tolist() == [12, 12]
    assert all("Future" in vx.assumptions(each).index for each in (optimum, allocation, plan))


def test_a_district_fit_in_format_1():
    """The tests of `vx.district` run this one on, as they do the others."""
    loaded = vx.load(HERE / "1/district_fit.nc")
    assert loaded.summary().loc["r_c[2019]", "median"] == pytest.approx(1.576586)
    periods = vx.district.by_period(loaded)
    assert periods.loc["2020-04-01", ["cases", "imported", "expected"]].tolist() == pytest.approx([16, 2, 14], abs=0.05)
    history = vx.community.Setting(**loaded.settings["setting"]).current_interventions
    assert [each.days[0] for each in history] == [-852, -259, -181, 243]
