"""Fits to series from the nonlinear equations. Most share one shape, and so one compilation."""

import os
import re
from pathlib import Path

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpyro import handlers
from numpyro.infer.util import log_density
from scipy import linalg, stats

import vivax_jax as vx
from tests.surveillance import plain
from vivax_jax.observations.surveys import surveys_of
from vivax_jax.surveillance.assumptions import Assumptions
from vivax_jax.surveillance.conversion import share_cured
from vivax_jax.surveillance.drift import _deviations
from vivax_jax.surveillance.fit import _target
from vivax_jax.surveillance.layout import lay_out
from vivax_jax.surveillance.model import course

sv, rc, PEOPLE, slow = vx.surveillance, vx.radical_cure, 100_000, pytest.mark.slow
YEARS = [str(year) for year in range(2015, 2021)]


def step(date):
    return 1.05 if date.year < 2018 else 0.75


def local_cases(episodes, seed=0):
    return plain.counted(episodes, PEOPLE, seed).drop(columns="imported")


def fitted(table, **options):
    return sv.fit(sv.read_cases(table), **plain.KNOWN | options)


def medians(posterior, name):
    return posterior.summary().filter(regex=rf"^{name}\[", axis=0)["median"].to_numpy()


@pytest.fixture(scope="module")
def episodes():
    return plain.epidemic(step, plain.months(6))


@pytest.fixture(scope="module")
def posterior(episodes):
    return fitted(local_cases(episodes))


def test_the_density_is_that_of_a_random_walk_and_scipys_distributions():
    """Up to a constant, whatever coordinates the sampler is given."""
    table = plain.counted(plain.epidemic(step, plain.months(2.5), imported=1e-5), PEOPLE, 0).drop(index=7)
    series, given = sv.read_cases(table), plain.KNOWN | dict.fromkeys(("infection_days", "imported_share"))
    assumptions, survey = (
        Assumptions.of(given, 0, np.inf, None),
        pd.DataFrame({"date": ["2015-03"], "tested": 400, "positive": 9}),
    )
    target = _target(*lay_out(series, assumptions, surveys_of(survey, series)), assumptions)
    layout, generator, gaps = target.data.layout, np.random.default_rng(0), []
    for _ in range(3):
        values = {
            name: each * generator.uniform(0.9, 1.1) + generator.normal(0, 0.05, each.shape)
            for name, each in target.start.items()
        }
        found, sd = course(values, target.data), values["trend_sd"]
        force = np.asarray(found.local_force + found.imported_force)
        states = plain.mean_states(layout.first_year @ force, force, layout.days, plain.RATES)
        infected = states[:, :2].sum(axis=1)
        rate, own, size = (
            force * (1 - infected) + states[:, 2] / 72,
            24 + table.index,
            1 / (values["signed_overdispersion"] ** 2 + 1e-6),
        )
        trend = np.log(found.local_force)
        middles = layout.days.cumsum() - layout.days / 2 - layout.days[:24].sum()
        ramps = np.column_stack(
            [np.clip(middles[:, None] / 182.625 - np.arange(5), 0, 1), np.ones(54), layout.harmonics]
        )
        steps = np.linalg.lstsq(ramps, trend)[0][:5]
        expected = (
            stats.nbinom.logpmf(table["cases"], size, size / (size + (0.5 * PEOPLE * rate * layout.days)[own])).sum()
            + stats.binom.logpmf(
                table["imported"], table["cases"], (found.imported_force * (1 - infected) / rate)[np.array(own)]
            ).sum()
            + stats.binom.logpmf(9, 400, infected[26])
            + stats.norm.logpdf(steps, 0, sd).sum()
            - np.log(layout.trend.precision + sd**-2).sum() / 2  # the Jacobian from scores to steps
        )
        trace = handlers.trace(handlers.substitute(target.prior, values)).get_trace(target.data)
        others = sum(site["fn"].log_prob(site["value"]).sum() for name, site in trace.items() if name != "trend_scores")
        gaps.append(float(log_density(target.model, (target.data,), {}, values)[0] - others - expected))
    assert np.ptp(gaps) < 1e-3


@slow
def test_a_step_in_transmission_is_recovered(posterior, episodes):
    assert medians(posterior, "r_c") == pytest.approx([1.05] * 3 + [0.75] * 3, abs=0.06)
    years = episodes.groupby(episodes.index.year)
    assert medians(posterior, "prevalence") == pytest.approx(years["prevalence"].mean().to_numpy(), rel=0.06)
    shares = years["relapses"].sum() / years[["local", "relapses"]].sum().sum(axis=1)
    assert medians(posterior, "relapse_share") == pytest.approx(shares.to_numpy(), abs=0.02)
    assert list(posterior.summary().index[:6]) == [f"r_c[{year}]" for year in YEARS]
    peak = vx.Season.monthly(np.roll(sv.season(posterior).monthly_values, 1)).level(np.arange(365)).argmax()
    assert abs(peak - 182) < 20, "a month before the peak of transmission, which is on 1 July"


@slow
def test_the_chance_that_r_c_is_below_1_follows_the_step_and_names_what_it_rests_on(posterior):
    table = sv.reproduction_numbers(posterior)
    assert list(table.index) == YEARS
    assert (table["chance_below_1"][:2] < 0.2).all()
    assert (table["chance_below_1"][3:] > 0.99).all()
    normal = stats.norm.cdf(1, table["median"], (table["upper"] - table["lower"]) / 3.92)
    assert table["chance_below_1"].to_numpy() == pytest.approx(normal, abs=0.04)
    assert "R_c would be lower" in posterior.settings["assumptions_in_words"]["Cases imported"]


@slow
def test_a_gap_is_filled_and_a_change_of_population_is_no_change_of_transmission(episodes):
    people = np.linspace(PEOPLE, 1.8 * PEOPLE, 72).round()
    table = plain.counted(episodes, people, 0).drop(columns="imported", index=range(17, 20))
    found = fitted(table, year_starts="July")
    assert list(found.settings["years"]) == [*YEARS[:5], "latest"]
    assert medians(found, "r_c")[[0, 1, 3, 4, 5]] == pytest.approx([1.05, 1.05, 0.75, 0.75, 0.75], abs=0.06)
    truth = 0.5 * people[18] * episodes.iloc[18, :3].sum()
    assert sv.by_period(found).loc[("expected_cases", "2016-07-01"), "median"] == pytest.approx(truth, rel=0.1)


@slow
def test_dated_changes_of_treatment_and_reporting():
    rates = plain.RATES | {"treated": lambda date: 0.3 if date.year < 2018 else 0.5}
    episodes = plain.epidemic(step, plain.months(6), rates)
    table = plain.counted(episodes, PEOPLE, 0, np.where(episodes.index < "2016-07", 0.25, 0.5)).drop(columns="imported")
    found = fitted(
        table, treated={"start": 0.3, 2018: 0.5}, reported={"2010-01": 0.1, "2014-06-15": 0.25, "July 2016": 0.5}
    )
    assert medians(found, "r_c") == pytest.approx([1.05] * 3 + [0.75] * 3, abs=0.08)
    assert found.settings["assumptions_in_words"]["Episodes reported"] == "25%; from 2016-07-01, 50%"


@slow
def test_weeks_with_imported_cases_and_surveys_that_reveal_the_reporting():
    episodes = plain.epidemic(lambda date: 0.7, pd.date_range("2015-01-05", periods=158, freq="7D"), imported=2e-5)
    prevalence = episodes["prevalence"]["2016-01":"2016-12"].mean()
    survey = pd.DataFrame(
        {"start": ["2016-01"], "end": "2016-12", "tested": 50_000, "positive": round(50_000 * prevalence)}
    )
    found = fitted(plain.counted(episodes, PEOPLE, 0, reported=0.2), reported="estimate", surveys=survey)
    assert found.summary().loc["reported", "median"] == pytest.approx(0.2, rel=0.06)
    assert medians(found, "r_c") == pytest.approx(0.7, abs=0.07)
    assert medians(found, "imported_per_1000_per_year") == pytest.approx(7.3, rel=0.2)
    assert found.settings["assumptions_in_words"]["Episodes reported"].startswith("estimated as")
    yearly = sv.project(found, years=2, drift=False).summary().loc["current", "cases", 2]
    assert yearly["lower"] < 0.2 * PEOPLE * episodes.iloc[-52:, :3].sum(axis=None) < yearly["upper"]


@slow
def test_late_weeks_are_named():
    episodes = plain.epidemic(lambda date: 0.7, pd.date_range("2015-01-05", periods=158, freq="7D"), imported=2e-5)
    completeness = np.r_[np.ones(153), 0.6, 0.5, 0.3, 0.1]
    table = plain.counted(episodes, PEOPLE, 0, reported=0.2 * completeness)
    survey = pd.DataFrame({"start": ["2016-01"], "end": "2016-12", "tested": 50_000})
    survey["positive"] = round(50_000 * episodes.loc["2016", "prevalence"].mean())
    with pytest.warns(vx.ResultWarning) as caught:
        fitted(table, reported="estimate", surveys=survey, draws=50)
    assert re.match("The last [3-6] weeks have .* late reports", str(caught[0].message))


@slow
def test_a_stated_share_of_imported_cases_gives_the_steady_state():
    episodes = plain.epidemic(lambda date: 0.7, plain.months(6), imported=2e-5, amplitude=0)
    share = episodes["imported"].sum() / episodes.iloc[:, :3].sum(axis=None)
    found = fitted(local_cases(episodes), imported_share=share)
    assert medians(found, "imported_share") == pytest.approx(share, rel=0.05)
    assert medians(found, "r_c") == pytest.approx(0.7, abs=0.05)


@slow
def test_uncertain_rates_widen_the_share_of_relapses(posterior, episodes):
    default = sv.fit(sv.read_cases(local_cases(episodes)), **plain.ASSUMED)
    known, uncertain = (each.summary().loc["relapse_share[2016]"] for each in (posterior, default))
    assert uncertain["upper"] - uncertain["lower"] > 4 * (known["upper"] - known["lower"])
    assert uncertain["lower"] < known["median"] < uncertain["upper"]


@slow
@pytest.mark.parametrize(
    ("factors", "message"),
    [
        (np.where(np.arange(72) == 30, 0, 1), "badly: there are 0 cases in the month of 2017-07"),
        (np.where(np.arange(72) % 14 < 7, 1, 4), "fits this series badly"),
        (np.tile([0, 0, 3], 24), "fits this series badly"),
    ],
)
def test_a_series_that_fits_badly_says_so(episodes, factors, message):
    table = local_cases(episodes)
    with pytest.warns(vx.ResultWarning) as caught:
        found = fitted(table.assign(cases=table["cases"] * factors))
    assert any(message in str(each.message) for each in caught)
    with pytest.warns(vx.ResultWarning, match="this projection is doubtful"):
        sv.project(found)


@slow
def test_a_survey_that_contradicts_the_share_reported_is_named_first(episodes):
    survey = pd.DataFrame({"start": ["2016-01"], "end": "2016-12", "tested": 3000, "positive": 600})
    with pytest.warns(vx.ResultWarning) as caught:
        fitted(local_cases(episodes), surveys=survey)
    said = re.search(r"survey of 2016-01, which found 20.0% infected where they imply (.*?)%", str(caught[0].message))
    assert float(said[1]) == pytest.approx(100 * episodes.loc["2016", "prevalence"].mean(), rel=0.3)


@slow
def test_a_survey_by_microscopy_gives_the_same_fit_with_a_warning(episodes):
    positive = round(3000 * episodes.loc["2016", "prevalence"].mean())
    survey = pd.DataFrame({"start": ["2016-01"], "end": "2016-12", "tested": 3000, "positive": positive})
    with pytest.warns(vx.ResultWarning, match="row 1: the survey is by microscopy"):
        found = fitted(local_cases(episodes), surveys=survey.assign(test="slide"))
    pd.testing.assert_frame_equal(found.summary(), fitted(local_cases(episodes), surveys=survey).summary())


@slow
def test_places_are_fitted_as_a_batch_in_which_one_may_fail(episodes):
    table = local_cases(episodes)
    places = pd.concat(
        [table.assign(place="long"), table[12:].assign(place="short"), table.assign(place="none", cases=0)]
    )
    with pytest.warns(vx.ResultWarning, match="1 of 3 fits failed.*no cases at all"):
        batch = fitted(places)
    assert batch.table("fits")["outcome"].tolist() == ["ok", "ok", "failed"]
    assert batch.summary().xs("r_c[2019]", level="quantity")["median"].to_numpy() == pytest.approx(0.75, abs=0.06)
    chances = sv.reproduction_numbers(batch)["chance_below_1"].droplevel("case")
    assert list(chances.index) == [("long", year) for year in YEARS] + [("short", year) for year in YEARS[1:]]
    assert chances["long", "2016"] < 0.2 < 0.99 < chances["short", "2019"]
    assert batch.table("assumptions")["assumption"].str.contains("R_c would be lower").sum() == 2


@slow
def test_a_projection_follows_the_equations_on(posterior, tmp_path):
    posterior.save(tmp_path / "fit.nc")
    rounds = {"dates": "2021-01", "coverage": 1, "radical_cure": 1}
    scenarios = {
        "nets": {"vector_control": 0.4},
        "care": {"treated": 0.6},
        "$topped$": {"local_transmission": False},
        "everyone": {"mass_treatment": rounds},
        "nobody": {"mass_treatment": rounds | {"coverage": 0}, "vector_control": 0},
        "tafenoquine": {"radical_cure": "tq_5"},
    }
    projection = sv.project(vx.load(tmp_path / "fit.nc"), years=2, scenarios=scenarios, drift=False)
    monthly, summary = projection.table("monthly").xs("expected_cases", level="quantity"), projection.summary()
    treats_more = plain.RATES | {"treated": lambda date: 0.3 if date.year < 2021 else 0.6}
    per_rate = plain.r_c_per_rate(**plain.RATES | {"treated": 0.6}) / plain.r_c_per_rate(**plain.RATES)
    for name, factor, rates in (
        ("current", 1, plain.RATES),
        ("nets", 0.6, plain.RATES),
        ("$topped$", 0, plain.RATES),
        ("care", per_rate, treats_more),
    ):
        truth = plain.epidemic(
            lambda date, factor=factor: step(date) * (factor if date.year > 2020 else 1), plain.months(8), rates
        )
        assert monthly.loc[name, "median"].sum() == pytest.approx(
            0.5 * PEOPLE * truth.iloc[72:, :3].sum(axis=None), rel=0.12
        )
    assert summary.xs("nobody").equals(summary.xs("current"))
    assert summary.loc[("everyone", "reduction_cumulative", 2), "lower"] == 1
    assert 0 < summary.loc[("tafenoquine", "reduction_cumulative", 2), "lower"] < 0.2
    drifting = sv.project(posterior, years=2).summary().loc["current", "cases", 2]
    assert (
        drifting["lower"]
        < summary.loc[("current", "cases", 2), "lower"]
        < summary.loc[("current", "cases", 2), "upper"]
        < drifting["upper"]
    )
    sv.plot_projection(projection).savefig(tmp_path / "projection.png")
    for changes, message in (
        ({"nets": 0.3}, "Each change must be one of"),
        ({"mass_treatment": rounds | {"dates": ["2030-01"]}}, "outside the projection"),
    ):
        with pytest.raises(vx.InputError, match=f"In the scenario 'x'.*{message}"):
            sv.project(posterior, scenarios={"x": changes})


@slow
def test_with_drift_a_decline_goes_on_in_its_season(posterior):
    projected = sv.project(posterior, years=3).table("monthly").xs("current").xs("expected_cases")
    truth = 0.5 * PEOPLE * plain.epidemic(step, plain.months(9)).iloc[72:, :3].sum(axis=1).to_numpy()
    assert projected["median"].to_numpy() == pytest.approx(truth, rel=0.2)
    assert ((projected["lower"] < truth) & (truth < projected["upper"])).all()


@slow
@pytest.mark.filterwarnings("ignore:The (model fits|fit has warnings):vivax_jax.ResultWarning")
def test_an_outbreak_in_the_last_year_is_not_projected_to_fill_the_population():
    table = local_cases(plain.epidemic(lambda date: 1.0 if date.year < 2020 else 2.0, plain.months(6)))
    found, nets = fitted(table), {"nets": {"vector_control": 0.3}}
    summary = sv.project(found, years=10, scenarios=nets).summary()
    assert summary.xs("current").xs("cases")["upper"].max() < PEOPLE
    r_c = summary.xs("r_c", level="quantity")["median"]
    assert r_c["current", 10] == pytest.approx(1, abs=0.2)
    assert (r_c["nets"] / r_c["current"]).to_numpy() == pytest.approx(0.7), "the ceiling must not offset a scenario"
    with pytest.warns(vx.ResultWarning) as caught:
        unbounded = sv.project(found, years=10, drift=False).summary()
    assert unbounded.xs("current").xs("cases")["upper"].max() > PEOPLE
    assert "no immunity" in str(caught[-1].message)


@pytest.mark.parametrize("correlation", [0.2, 0.7])
def test_deviations_become_as_large_and_as_lasting_as_the_past_ones(correlation):
    generator = np.random.default_rng(0)
    past = generator.multivariate_normal(np.zeros(60), 0.3**2 * linalg.toeplitz(correlation ** np.arange(60)), 2000).T
    yearly = np.log(np.exp(_deviations(past, 360, generator)).reshape(30, 12, -1).mean(axis=1))
    assert yearly[0].std() < yearly[10:].std() == pytest.approx(0.3, rel=0.05)
    assert yearly[-1].std() == pytest.approx(0.3, rel=0.07)
    assert np.corrcoef(yearly[10:-1].ravel(), yearly[11:].ravel())[0, 1] == pytest.approx(correlation, abs=0.05)
    assert np.median(yearly) == pytest.approx(0, abs=0.015)


@slow
@pytest.mark.filterwarnings("ignore::vivax_jax.ResultWarning")
def test_huaquillas_is_projected_within_its_population_and_near_what_followed():
    path = Path(os.environ.get("VIVAX_DATA", ""), "el_oro", "cases.csv")
    if "VIVAX_DATA" not in os.environ or not path.is_file():
        pytest.skip("needs the El Oro data: set VIVAX_DATA to the folder that holds el_oro/")
    table = pd.read_csv(path).query("place == 'Huaquillas' and '2003' < date < '2010'").drop(columns="houses_irs")
    found = sv.fit(sv.read_cases(table[:72]), **plain.ASSUMED)
    cases = sv.project(found).summary().xs("current").xs("cases")
    assert cases["upper"].max() < 10 * table["cases"][60:72].sum()
    assert cases.loc[1, "lower"] < table["cases"][72:].sum() < cases.loc[1, "upper"]


def test_a_regimen_cures_its_effectiveness_in_routine_care():
    table = rc.compare_regimens(rc.Parameters(0.01, 0.001))
    for name, expected in table["effectiveness_operational"].items():
        assert share_cured(name, None)[0] == pytest.approx(expected)
    fit = rc.fit(rc.published_arms())
    prior, median = share_cured("tq_5", fit)[0], rc.compare_regimens(rc.Parameters(0.01, 0.001), rc.regimens(fit))
    assert isinstance(prior, dist.Beta)
    assert float(prior.mean) == pytest.approx(median.loc["tq_5", "effectiveness_operational"], abs=0.005)
    assert float(prior.variance) ** 0.5 == pytest.approx(
        0.751 * fit.tree["posterior"]["efficacy"].sel(regimen="tq_5").std().item(), rel=0.03
    )


@slow
def test_french_guiana_gives_the_medians_of_an_independent_fit():
    path = Path(os.environ.get("VIVAX_DATA", ""), "french_guiana", "cases.csv")
    if "VIVAX_DATA" not in os.environ or not path.is_file():
        pytest.skip("needs the public French Guiana data: set VIVAX_DATA to the folder that holds french_guiana/")
    series = sv.read_cases(path, population=10_000)
    found = sv.fit(series, **plain.KNOWN | {"radical_cure": 0.3, "reported": 0.69}, year_starts="April")
    assert medians(found, "r_c") == pytest.approx([0.90, 0.92, 1.03, 1.03, 0.69, 0.85], abs=0.05)
