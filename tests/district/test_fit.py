"""Whole fits. They all have one shape, so that they are compiled once."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import vivax_jax as vx
from tests.district.cases import COUNTS, SHARES, series, table
from vivax_jax.district import sampling

cm, dt, sv = vx.community, vx.district, vx.surveillance
OPTIONS = SHARES | {"imported_share": 0, "draws": 40}
pytestmark = pytest.mark.filterwarnings("ignore::vivax_jax.ResultWarning")  # so few draws are imprecise


@pytest.mark.slow
def test_a_fit_recovers_a_community_that_ran_freely():
    """The truth comes from the usual simulation, with its own season and mosquitoes and no drive."""
    people, known = 200_000, {"current_regimen": "pq_3.5_14d", "imported_per_1000_per_year": 1}
    truth = cm.predict(cm.Setting(target_eir=0.1, treatment_coverage=0.7, dry_season_level=0.4, **known), years=2)
    truth = jax.tree.map(np.asarray, truth)
    months = pd.date_range("2021-01-01", "2022-12-31").to_period("M")

    def daily(name):
        return pd.Series(np.interp(np.arange(730), truth.days + 2, getattr(truth, name)), months)

    expected = 0.8 * people * daily("treated_incidence").groupby(level=0).sum() / 365
    cases = series(np.random.default_rng(0).poisson(expected), first="2021-01", population=people)
    fit = dt.fit(cases, setting=cm.Setting(**known), **SHARES, draws=40)
    means = {name: daily(name)[365:].mean() for name in ("eir", "pcr_prevalence", "hypnozoite_prevalence")}
    means["clinical_cases"] = people * daily("clinical_incidence")[365:].mean()
    for name, value in means.items():
        logs = np.log(fit.tree["posterior"][name].sel(year="2022").to_numpy())
        assert abs(np.median(logs) - np.log(value)) < min(3 * logs.std(), 0.25), name
    assert dt.by_year(fit)["counted_cases"].sum() == cases.table["cases"].sum()


@pytest.mark.slow
def test_places_keep_their_own_draws_and_a_checkpoint_gives_them_back(tmp_path, monkeypatch):
    places = {"North": table(first="2021-01"), "Empty": table([0] * 24, "2021-01")}
    places["Crowded"] = table(first="2021-01", population=100)

    def fit(*names):
        cases = sv.read_cases(pd.concat([places[name].assign(place=name) for name in names]))
        return dt.fit(cases, **OPTIONS, checkpoint=tmp_path)

    fits = fit("North", "Empty", "Crowded")
    assert (list(fits), fits.table("places").loc["Crowded", "outcome"]) == (["North", "Empty"], "failed")
    empty = fits["Empty"].summary()
    assert 0.5 < empty.loc["reported_cases[2022]", "upper"] < 3.7  # a Poisson count of 0 allows 3.7 in all
    assert not empty.index.str.startswith("r_c").any()
    with pytest.raises(vx.InputError, match="has had no case"):
        dt.compare(fits["Empty"], ["tq_5"])

    monkeypatch.setattr(sampling, "sample", lambda *_: pytest.fail("It was fitted again."))
    again = fit("Empty", "North")
    for place in fits:
        assert again[place].tree["posterior"].to_dataset().equals(fits[place].tree["posterior"].to_dataset())


@pytest.mark.slow
def test_a_backtest_sets_each_forecast_beside_the_count_that_followed():
    later = [20, None, 11]
    found = dt.backtest(series(COUNTS + later, first="2021-01"), months=3, window_years=2, **OPTIONS)
    forecasts = found.table("forecasts").droplevel(["place", "cut"])
    assert forecasts.loc["model"].index.tolist() == ["2023-01", "2023-02", "2023-03"]
    np.testing.assert_array_equal(forecasts.loc["model", "cases"], np.array(later, float))
    assert forecasts.loc["model", "forecast"].between(min(COUNTS), max(COUNTS)).all()
    assert found.summary().loc["same period last year", "error"] == (8 + 2) / 2


def test_resampling_turns_a_poor_emulators_draws_into_the_posteriors():
    generator, posterior, emulated = np.random.default_rng(0), stats.norm(1, 0.5), stats.norm(0, 1.5)
    draws = emulated.rvs((4, 20_000), generator)
    log_ratios = np.where(draws < -3, -np.inf, posterior.logpdf(draws) - emulated.logpdf(draws))
    kept = np.take_along_axis(draws, sampling._resampled(log_ratios, generator), axis=1).ravel()
    assert stats.kstest(kept, posterior.cdf).statistic < 2 / np.sqrt(sampling._share_kept(log_ratios) * kept.size)
