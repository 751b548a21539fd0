import numpy as np
import pytest
from scipy import interpolate, optimize, stats

import vivax_jax as vx
from tests.cohort.records.clinic import one_child, simulated
from vivax_jax.cohort.records import prepare, read_records
from vivax_jax.cohort.records.heterogeneity import heterogeneity
from vivax_jax.cohort.records.incidence import bootstrap_interval
from vivax_jax.cohort.records.seasonality import seasonality, smoothing_spline
from vivax_jax.cohort.records.survival import survival_table
from vivax_jax.errors import warn_of
from vivax_jax.io.report import Report


def season(day):
    return 1 + 0.8 * np.sin(2 * np.pi * day / 300)


@pytest.fixture(scope="module")
def study():
    records = read_records(**simulated(people=3000, falciparum_rate=lambda day: 2 / 365 * season(day)))
    return prepare(records, period_starts=[150], seasonality_df=6, age_breaks=[5, 30], replicates=200)


def test_simulated_rates_and_season_are_recovered(study):
    by_age = study.table("incidence_by_age").loc["vivax"]
    assert list(by_age.index) == ["0 to <5", "5 to <30", "all"]
    # The 16th day after treatment is at risk but never simulated, which costs 1%; sampling adds 2% a deviation.
    assert by_age.loc["all", "episodes_per_year"] == pytest.approx(1.5, rel=0.06)
    assert by_age["episodes"].iloc[:2].sum() == by_age.loc["all", "episodes"]
    truth = season(np.arange(1, 31) * 10.0)
    np.testing.assert_allclose(study.cohort.seasonality[2:-2], (truth / truth[:15].mean())[2:-2], atol=0.12)
    assert np.mean(study.cohort.seasonality[:15]) == pytest.approx(1)


def test_a_saved_result_gives_the_same_cohort(study, tmp_path):
    study.save(tmp_path / "result.nc")
    loaded = vx.load(tmp_path / "result.nc")
    assert loaded.cohort == study.cohort
    for name in study.tree.children:
        assert loaded.table(name).equals(study.table(name))


def test_spline_matches_scipy_at_the_same_trace():
    random = np.random.default_rng(0)
    x, y = np.cumsum(random.uniform(0.5, 2, 20)), random.normal(size=20)

    def trace(log_penalty):
        return sum(interpolate.make_smoothing_spline(x, unit, lam=np.exp(log_penalty))(x) @ unit for unit in np.eye(20))

    expected = interpolate.make_smoothing_spline(x, y, lam=np.exp(optimize.brentq(lambda at: trace(at) - 7, -3, 5)))
    inside = np.linspace(x[0], x[-1], 50)
    np.testing.assert_allclose(smoothing_spline(x, y, 7, inside), expected(inside), atol=1e-8)
    np.testing.assert_allclose(
        smoothing_spline(x, y, 7, x[-1:] + 3), expected(x[-1]) + 3 * expected(x[-1], 1), atol=1e-8
    )
    np.testing.assert_allclose(smoothing_spline(x, y, 2, inside), np.polyval(np.polyfit(x, y, 1), inside), atol=1e-8)


@pytest.mark.parametrize(
    ("episodes", "days", "warning"),
    [
        (np.r_[np.full(10, 100.0), np.zeros(20)], np.full(30, 1e3), "raised to 1% of the mean"),
        (np.ones(30), np.full(30, 1e3), "may be mostly noise"),
        (np.r_[np.full(20, 50.0), np.zeros(10)], np.r_[np.full(20, 1e3), np.zeros(10)], "almost nobody at risk"),
        (np.full(6, 50.0), np.full(6, 1e3), "too few windows"),
    ],
)
def test_doubtful_seasonality_is_positive_and_says_so(episodes, days, warning):
    report = Report()
    factors, _ = seasonality(episodes, days, 10, len(days), None, report)
    assert factors.min() > 0
    assert factors.mean() == pytest.approx(1)
    with pytest.warns(vx.ResultWarning, match=warning):
        warn_of(report.doubts())


def test_bootstrap_matches_scipy_and_follows_the_seed():
    random = np.random.default_rng(0)
    years = random.uniform(0.5, 2, (400, 1))
    counts = random.poisson(years * random.gamma(1, size=(400, 1)))
    expected = stats.bootstrap(
        (counts[:, 0], years[:, 0]),
        lambda a, b, axis: a.sum(axis) / b.sum(axis),
        paired=True,
        method="percentile",
        random_state=random,
    )
    limits = bootstrap_interval(counts, years, 10_000, 1)
    # Each limit has a Monte Carlo error of 0.027 standard errors.
    np.testing.assert_allclose(limits[:, 0], expected.confidence_interval, atol=0.15 * expected.standard_error)
    assert (limits == bootstrap_interval(counts, years, 10_000, 1)).all()
    assert (limits != bootstrap_interval(counts, years, 10_000, 2)).all()


def test_heterogeneity_matches_importance_sampling():
    random = np.random.default_rng(0)
    years = random.choice([0.5, 1.0, 2.0], 40)
    counts = random.poisson(years * random.gamma(1.5, size=40)).astype(float)
    summary, frequencies = heterogeneity(counts, years, Report())
    rates, shapes = random.uniform(0.3, 5, (100_000, 1)), random.lognormal(0.5, 1, (100_000, 1))
    weights = np.exp(stats.nbinom.logpmf(counts, shapes, shapes / (shapes + rates * years)).sum(axis=1))
    for name, draws in {"falciparum_episodes_per_year": rates, "exposure_shape": shapes}.items():
        expected = np.quantile(draws[:, 0], [0.5, 0.025, 0.975], weights=weights, method="inverted_cdf")
        np.testing.assert_allclose(summary.loc[name], expected, rtol=0.03)
    rate, shape = summary["median"].iloc[:2]
    exposures = np.sort(random.gamma(shape, size=200_000))
    assert summary.loc["share_in_top_fifth", "median"] == pytest.approx(
        exposures[-40_000:].sum() / exposures.sum(), abs=0.005
    )
    fitted = stats.nbinom.pmf(frequencies.index.to_numpy()[:, None], shape, shape / (shape + rate * years)).sum(axis=1)
    np.testing.assert_allclose(frequencies["negative_binomial"], fitted)


def test_heterogeneity_of_one_person_is_doubtful():
    report = Report()
    heterogeneity(np.ones(1), np.ones(1), report)
    with pytest.warns(vx.ResultWarning, match="too few falciparum"):
        warn_of(report.doubts())


def test_kaplan_meier_matches_scipy():
    random = np.random.default_rng(0)
    days, seen = np.r_[random.integers(1, 30, 80), 1, 40].astype(float), np.r_[random.random(80) < 0.6, True, False]
    expected = stats.ecdf(stats.CensoredData.right_censored(days, ~seen)).sf
    limits, curve = expected.confidence_interval(method="log-log"), survival_table(days, seen).iloc[1:]
    for column, values in {"vivax_free": expected, "lower": limits.low, "upper": limits.high}.items():
        np.testing.assert_allclose(curve[column], values.probabilities)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("days", "seen", "rows"),
    [
        ([3, 3, 3, 8, 9], [1, 1, 0, 1, 0], [(0, 5, 0, 0, 1), (3, 5, 2, 1, 0.6), (8, 2, 1, 0, 0.3), (9, 1, 0, 1, 0.3)]),
        ([0, 2, 5, 7], [0, 0, 1, 1], [(0, 4, 0, 1, 1), (2, 3, 0, 1, 1), (5, 2, 1, 0, 0.5), (7, 1, 1, 0, 0)]),
        ([4, 6], [1, 1], [(0, 2, 0, 0, 1), (4, 2, 1, 0, 0.5), (6, 1, 1, 0, 0)]),
        ([4], [0], [(0, 1, 0, 0, 1), (4, 1, 0, 1, 1)]),
        ([0], [0], [(0, 1, 0, 1, 1)]),
    ],
)
def test_the_survival_table_matches_small_cases_and_greenwoods_formula(days, seen, rows):
    table = survival_table(np.array(days, float), np.array(seen, bool)).reset_index()
    assert list(table) == ["day", "at_risk", "vivax", "censored", "vivax_free", "lower", "upper"]
    np.testing.assert_allclose(table.iloc[:, :5], rows)
    _, at_risk, events, _, free = np.transpose(rows)
    with np.errstate(divide="ignore", invalid="ignore"):
        error = np.sqrt(np.cumsum(events / (at_risk * (at_risk - events)))) / -np.log(free)
    for column, level in {"lower": 0.975, "upper": 0.025}.items():
        limit = free ** np.exp(stats.norm.ppf(level) * error)
        np.testing.assert_allclose(table[column], np.where((free > 0) & (free < 1), limit, np.nan))


def test_spells_run_to_the_next_vivax_or_to_withdrawal():
    prepared = one_child([(5, "f", "AS"), (12, "f", "AS+MF"), (70, "vf", "AS"), (100, "f", "AS")])
    steps = prepared.table("vivax_after_falciparum")[["at_risk", "vivax", "censored"]].query("day > 0")
    assert dict(zip(steps.index, steps.to_numpy().tolist(), strict=True)) == {
        ("artesunate", 20): [2, 0, 1],
        ("artesunate", 65): [1, 1, 0],
        ("artesunate+mefloquine", 58): [1, 1, 0],
    }
