"""The backtest's cuts, rules and scores, against sums by hand."""

import numpy as np
import pandas as pd
import pytest

import vivax_jax as vx
from tests.district.cases import COUNTS, SHARES, day, series
from vivax_jax.district.backtest import MODEL, NAIVE, RULES, _cuts, _of_draws, _scores


def test_the_simple_rules():
    found = {name: rule(np.arange(24.0), 12, 14).tolist() for name, rule in RULES.items()}
    assert found[NAIVE] == [*range(12, 24), 12, 13]
    assert found["mean of the last 12 months"] == [17.5] * 14
    assert found["mean of the last 3 months"] == [22] * 14


def test_the_recent_level_carries_on_a_season_and_halves_its_weights_in_two_months():
    rule, season = RULES["recent level times season"], 100 * np.exp(np.sin(np.arange(66) * np.pi / 6))
    np.testing.assert_allclose(rule(season[:54], 12, 12), season[54:], rtol=0.02)
    assert rule(np.repeat([10.0, 30.0], [46, 2]), 12, 12).mean() == pytest.approx(20, rel=0.05)


def test_the_crps_is_its_definition():
    generator = np.random.default_rng(0)
    draws, counted = generator.poisson(6, (50, 3)), np.array([0, 6, 20])
    logs = np.log1p(draws)
    expected = np.abs(logs - np.log1p(counted)).mean(axis=0) - np.abs(logs[:, None] - logs).mean(axis=(0, 1)) / 2
    np.testing.assert_allclose(_of_draws(draws, counted, generator)["crps"], expected)


@pytest.mark.parametrize("mean", [0, 0.3, 50])
def test_a_true_forecast_covers_four_counts_in_five_even_among_zeros(mean):
    generator = np.random.default_rng(0)
    counts = generator.poisson(mean, (200, 4000))
    covered = _of_draws(counts[1:], counts[0], generator)["coverage_80"]
    assert covered.mean() == pytest.approx(0.8, abs=4 * np.sqrt(0.16 / 4000))


def test_the_scores_of_two_cuts():
    forecasts = pd.DataFrame(
        {
            "place": "",
            "cut": np.repeat(["a", "b"], 4),
            "rule": [MODEL, MODEL, NAIVE, NAIVE] * 2,
            "cases": [3, 5, 3, 5, 0, np.nan, 0, np.nan],
            "forecast": [4, 5, 0, 9, 1, 50, 0, 0],
            "crps": 0.1,
            "coverage_80": [1, 0, np.nan, np.nan, 1, 0, np.nan, np.nan],
        }
    )
    summary, cuts = _scores(forecasts)
    assert cuts["relative_error"].tolist() == [2 / 8, 1, 2, 1]
    expected = {"relative_error": 0.5**0.5, "error": 0.75, "coverage_80": 0.75, "coverage_80_with_cases": 0.5}
    assert summary.loc[MODEL, list(expected)].to_dict() == pytest.approx(expected)
    assert summary.loc[MODEL, "log_error"] == pytest.approx((np.log(5 / 4) / 2 + np.log(2)) / 2)


@pytest.mark.filterwarnings("ignore::vivax_jax.ResultWarning")
def test_a_cut_sees_only_its_past_and_one_that_no_fit_would_take_is_passed_over():
    found = list(_cuts(series([5, None, *COUNTS, *COUNTS, *COUNTS[:10]], first="2015-01"), 24, 12, 12, 6))
    assert [later["start"].iloc[0] for _, later in found] == [day("2018-01-01"), day("2019-01-01")]
    for known, later in found:
        assert (len(known._rows), len(later), known._rows["end"].iloc[-1]) == (24, 12, later["start"].iloc[0])


def test_a_history_in_days_is_refused_since_it_would_move_with_the_cut():
    with pytest.raises(vx.InputError, match="needs dates"):
        vx.district.backtest(series(), **SHARES, history=[vx.community.BedNets([-400], coverage=0.5)])
