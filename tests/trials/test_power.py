import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import vivax_jax as vx
from tests.printing import assert_fit_to_print
from vivax_jax.trials.truth import Place, true_curves

rc, power, sample_size = vx.radical_cure, vx.trials.power, vx.trials.sample_size
TRUTH = rc.Parameters(3.8 / 365, 0.5 / 365)
WASHOUT = vx.washout.Parameters(3.4, 0.3, 0.001, 0.03, relapse_log_sd=1.5, relapse_decay=0.01)
Z = stats.norm.ppf(0.975)


def risk(efficacy, protected, day, relapses=3.8 / 365, infections=0.5 / 365):
    """The PvRM, written out again."""
    days, rate = max(day - protected, 0), relapses + 1 / 383
    relapsing = (1 - efficacy) * np.exp(-protected / 383) * relapses / rate
    return 1 - np.exp(-infections * days) * (1 - relapsing + relapsing * np.exp(-rate * days))


def exact_power(sizes, risks, margin=None):
    counts = np.arange(sizes[0] + 1)[:, None], np.arange(sizes[1] + 1)
    first, second = (count / size for count, size in zip(counts, sizes, strict=True))
    if margin is None:
        pooled = (counts[0] + counts[1]) / sum(sizes)
        rejects = np.abs(first - second) > Z * np.sqrt(pooled * (1 - pooled) * (1 / sizes[0] + 1 / sizes[1]))
    else:
        rejects = (
            second - first + Z * np.sqrt(first * (1 - first) / sizes[0] + second * (1 - second) / sizes[1]) < margin
        )
    chances = [
        stats.binom.pmf(np.arange(size + 1), size, np.atleast_1d(own)[:, None])
        for size, own in zip(sizes, risks, strict=True)
    ]
    return np.mean(((chances[0] @ rejects) * chances[1]).sum(axis=1))


def assert_within_error(found, expected, replicates=10_000):
    assert abs(found - expected) < 4 * np.sqrt(expected * (1 - expected) / replicates) + 1 / replicates


@pytest.mark.parametrize("allocation", [1, 2.5])
def test_power_is_the_exact_binomial_sum(allocation):
    summary = power(TRUTH, ["none", "tq_5"], patients=[40, 15, 25], days=[180, 90], allocation=allocation).summary()
    assert summary[["patients", "days"]].to_numpy().tolist() == [[n, day] for n in (40, 15, 25) for day in (180, 90)]
    for row in summary.itertuples():
        risks = risk(0, 28, row.days), risk(0.624, 45, row.days)
        assert (row.risk_control, row.risk_treatment) == pytest.approx(risks)
        assert (row.efficacy_by_risk_ratio, row.true_efficacy) == pytest.approx((1 - risks[1] / risks[0], 0.624))
        assert row.patients_treatment == np.ceil(allocation * row.patients)
        assert_within_error(row.power, exact_power((row.patients, row.patients_treatment), risks))


@pytest.mark.parametrize("test", ["proportions", "log_rank"])
def test_non_inferiority_is_the_exact_binomial_sum(test):
    found = power(TRUTH, ["pq_3.5_14d", "tq_5"], patients=300, margin=0.12, test=test).summary()["power"].item()
    assert_within_error(found, exact_power((300, 300), (risk(0.723 * 0.95, 28, 180), risk(0.624, 45, 180)), 0.12))


@pytest.mark.parametrize("truth", [TRUTH, WASHOUT])
@pytest.mark.parametrize("loss", [0, 0.3])
@pytest.mark.parametrize("test", ["proportions", "log_rank"])
def test_each_test_has_its_size_under_no_effect(truth, test, loss):
    row = power(truth, ["tq_5", "tq_5"], patients=2000, days=120, test=test, loss=loss, allocation=2).summary().iloc[0]
    assert_within_error(row["power"], 0.05)
    assert_within_error(row["wrong_direction"], 0.025)
    assert row["efficacy_by_hazard_ratio"] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("loss", [0, 0.3])
def test_non_inferiority_has_its_size_at_the_margin(loss):
    margin = risk(0, 28, 120) - risk(0.624, 45, 120)
    found = power(TRUTH, ["tq_5", "none"], patients=5000, days=120, margin=margin, loss=loss, alpha=0.1).summary()
    assert_within_error(found["power"].item(), 0.05)


def patients_of(count, seed, loss):
    """Simulated one by one from the model's events: the times and events of both arms."""
    arms = pd.DataFrame({"study": "A", "regimen": ["none", "tq_5"], "enrolled": count, "day": 180})
    table = rc.simulate(TRUTH, arms, seed=seed)
    leaves = np.random.default_rng(seed + 1).geometric(1 - (1 - loss) ** (1 / 180), len(table))
    return np.minimum(table["time"].to_numpy(), leaves), (table["event"] == 1).to_numpy() & (
        table["time"] <= leaves
    ).to_numpy()


@pytest.mark.slow
def test_log_rank_power_with_losses_is_that_of_patients_simulated_one_by_one():
    times, events = (each.reshape(2, 2000, 25) for each in patients_of(50_000, 0, 0.4))
    trials = (
        [stats.CensoredData.right_censored(times[arm, at], ~events[arm, at]) for arm in (0, 1)] for at in range(2000)
    )
    expected = np.mean([stats.logrank(*arms).pvalue < 0.05 for arms in trials])
    found = power(TRUTH, ["none", "tq_5"], patients=25, test="log_rank", loss=0.4, replicates=50_000).summary()
    assert_within_error(found["power"].item(), expected, 2000)


def test_the_hazard_ratio_is_that_of_cox_regression_in_a_huge_trial():
    times, events = (each.reshape(2, -1) for each in patients_of(200_000, 0, 0.4))
    recurred = np.array([np.bincount(time[event], minlength=181) for time, event in zip(times, events, strict=True)])
    at_risk = np.array([np.bincount(time, minlength=181)[::-1].cumsum()[::-1] for time in times]) - recurred / 2

    def partial_likelihood(slope):
        return recurred.sum(axis=0) @ np.log(at_risk[0] + np.exp(slope) * at_risk[1]) - slope * recurred[1].sum()

    found = power(TRUTH, ["none", "tq_5"], patients=100, loss=0.4, replicates=100).summary()
    error = np.sqrt((1 / recurred.sum(axis=1)).sum())
    assert np.log1p(-found["efficacy_by_hazard_ratio"].item()) == pytest.approx(
        optimize.minimize_scalar(partial_likelihood).x, abs=4 * error
    )


def test_a_washout_truth_is_the_integral_over_its_washout():
    def free(day, protected, initial):
        def after(washout):
            start = max(washout, protected)
            return np.exp(-0.001 * (day - start) - initial * (np.exp(-0.01 * start) - np.exp(-0.01 * day)) / 0.01)

        law = stats.lognorm(0.3, scale=np.exp(3.4))
        return (
            law.sf(day)
            + integrate.quad(lambda washout: law.pdf(washout) * after(washout), 0, day, points=[protected])[0]
        )

    rates = 0.03 * np.exp(1.5 * stats.norm.ppf((np.arange(10) + 0.5) / 10))
    curves = true_curves(WASHOUT, ["pq_3.5_14d", "tq_5"], Place(None, None, None), 100, np.zeros(1, int))
    for arm, (effect, protected) in enumerate([(0.723 * 0.95, 15), (0.624, 45)]):
        expected = effect * free(100, protected, 0) + (1 - effect) * np.mean(
            [free(100, protected, each) for each in rates]
        )
        assert curves.free[100, arm, 0] == pytest.approx(expected, abs=1e-8)
        assert curves.free[protected, arm, 0] == 1


@pytest.fixture(scope="module")
def fit():
    return rc.fit(rc.published_arms(), joint=True)


def test_assurance_is_the_exact_power_averaged_over_the_draws(fit):
    draws = fit.tree["posterior"].sel(site="watson").to_dataset().stack(sample=("chain", "draw"))
    rates = [draws[f"{name}_rate_per_year"].to_numpy() / 365 for name in ("relapse", "infection")]
    first, second = (draws["efficacy"].sel(regimen=name).to_numpy() for name in ("tq_5", "tq_7.5"))
    found = power(fit, ["tq_5", "tq_7.5"], patients=150, site="watson").summary()["power"].item()
    assert_within_error(found, exact_power((150, 150), (risk(first, 45, 180, *rates), risk(second, 60, 180, *rates))))


def test_an_efficacy_that_is_not_the_fits_says_so(fit):
    own = rc.regimen("tq_5", efficacy=0.9)
    result = power(fit, ["none", own], patients=50, site="watson", replicates=100)
    assert result.summary()["true_efficacy"].item() == pytest.approx(0.9)
    assert "not from the fit" in result.table("assumptions").loc["treatment", "assumption"]
    with pytest.raises(vx.InputError, match="Choose one of commons, watson with --site"):
        power(fit, ["none", "tq_5"], patients=50)
    with pytest.raises(vx.InputError, match=r"No size reaches.*the fit gives only a \d+% chance"):
        sample_size(fit, ["pq_3.5", "tq_5"], margin=0.03, site="watson")


def test_the_size_found_has_the_power_and_a_tenth_fewer_have_not(tmp_path):
    result = sample_size(TRUTH, ["tq_5", "tq_7.5"], power=0.8, days=[120, 365], allocation=2)
    for row in result.summary().itertuples():
        risks = risk(0.624, 45, row.days), risk(0.875, 60, row.days)
        assert row.power >= 0.8
        assert_within_error(exact_power((row.patients, 2 * row.patients), risks), 0.8)
        assert exact_power((fewer := int(0.9 * row.patients), 2 * fewer), risks) < 0.79
    result.save(tmp_path / "size.nc")
    figure = vx.trials.plot_power(vx.load(tmp_path / "size.nc"))
    words, legend = assert_fit_to_print(figure), figure.axes[0].get_legend()
    answer = f"{result.summary()['patients'][0]} with 120 days of follow-up"
    for expected in ("Target of 80%", "Control: Tafenoquine 5 mg/kg", "95% intervals", "eligible and adherent", answer):
        assert expected in words
    assert legend.get_texts()[0].get_text() == f"120 days: {result.summary()['patients'][0]} patients"


def test_a_row_depends_on_the_seed_and_its_own_design_alone():
    def of(patients, days, seed=0):
        return power(
            TRUTH, ["none", "tq_5"], patients=patients, days=days, loss=0.1, replicates=700, seed=seed
        ).summary()

    assert of([60, 30], [365, 90]).iloc[-1].equals(of(30.0, 90.0).iloc[0].rename(3))
    assert of(30, 90)["power"].item() != of(30, 90, seed=1)["power"].item()


def test_the_smallest_size_is_not_passed_off_as_the_answer():
    with pytest.warns(vx.ResultWarning, match="smallest size that is tried"):
        sample_size(rc.Parameters(0.03, 0), ["none", "pq_7_14d"])


def test_reinfection_hides_efficacy():
    truths = [rc.Parameters(3.8 / 365, infections / 365) for infections in (0, 1, 10)]
    found = pd.concat([power(each, ["none", "pq_7_7d"], patients=30, days=90).summary() for each in truths])
    assert found["efficacy_by_risk_ratio"].iloc[0] == pytest.approx(0.963 * 0.95)
    assert (found[["power", "efficacy_by_risk_ratio", "efficacy_by_hazard_ratio"]].diff()[1:] < 0).all(axis=None)
    assert found["true_efficacy"].nunique() == 1


@pytest.mark.parametrize(
    ("regimens", "options", "message"),
    [(["tq_5", "none"], {}, "find none worse than tq_5"), (["tq_5", "tq_7.5"], {"margin": 0.2}, "rejects too often")],
)
def test_a_flattering_power_is_doubted(regimens, options, message):
    with pytest.warns(vx.ResultWarning, match=message):
        power(TRUTH, regimens, patients=15, **options)


@pytest.mark.parametrize(
    ("regimens", "options", "message"),
    [
        (["tq_5", "tq_5"], {}, "No size reaches.*the same risk.*--margin"),
        (["tq_5", "none"], {"margin": 0.1}, r"No size reaches.*exceeds that with tq_5 by 0\.3"),
        (["tq_5", rc.regimen("tq_5", efficacy=0.6241)], {"replicates": 500}, "No size up to 1,000,000"),
        (["none", "tq5"], {}, "'tq5' is an unknown regimen"),
        (["none", "pq"], {}, "'pq' has no efficacy"),
        ("tq_5", {}, "Give two regimens"),
        (["none", "tq_5"], {"power": 90}, "power must be above 0 and below 1"),
        (["none", "tq_5"], {"power": 1}, "power must be above 0 and below 1"),
        (["none", "tq_5"], {"days": 26}, "Nobody in either arm can have a recurrence by day 26"),
        (["none", "tq_5"], {"loss": 10}, "loss must be from 0 to 1"),
        (["none", "tq_5"], {"loss": [0.1, 0.2]}, "one for each length of follow-up"),
        (["none", "tq_5"], {"margin": 10}, "margin, a difference in risk"),
        (["none", "tq_5"], {"alpha": 0.95}, "alpha is the level"),
        (["none", "tq_5"], {"drug": "AL"}, "prophylaxis after 'AL' are unknown"),
        (["none", "tq_5"], {"test": "cox"}, "test must be one of"),
    ],
)
def test_bad_designs(regimens, options, message):
    with pytest.raises(vx.InputError, match=message):
        sample_size(TRUTH, regimens, **options)


def test_chloroquine_is_not_assumed_in_silence_after_a_fit_without_it():
    arms = rc.published_arms().query("study == 'commons'").assign(drug="DP")
    fit, design = rc.fit(arms, efficacies={"pq_7": 0.977}), {"patients": 50, "replicates": 1000}
    with pytest.warns(vx.ResultWarning, match="taken to give chloroquine, but the fit's patients had DP"):
        vx.trials.power(fit, ["none", "pq_3.5"], **design)
    stated = vx.trials.power(fit, ["none", "pq_3.5"], drug="DP", **design).table("assumptions")["assumption"]
    assert "(DP) protects for 42 days" in stated["truth"]
