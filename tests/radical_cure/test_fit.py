"""Fits. Most have one shape (one site, two efficacies, eight rows), so they share one compiled sampler."""

import warnings

import numpy as np
import pandas as pd
import pytest

import vivax_jax as vx
from tests.compilation import no_compilation
from tests.printing import assert_fit_to_print
from tests.radical_cure.posteriors import LEVELS, assert_quantiles

rc = vx.radical_cure
ARMS = rc.published_arms()
SHORT = {"draws": 100}

STEPWISE = {
    "efficacy[pq_3.5]": (0.722315, 0.679736, 0.763121),
    "efficacy[tq_5]": (0.623834, 0.490041, 0.76602),
    "efficacy[tq_7.5]": (0.87234, 0.614383, 0.992281),
    "relapse_rate_per_year[commons]": (2.2837, 2.0769, 2.5052),
    "relapse_rate_per_year[watson]": (3.7843, 2.6995, 4.9884),
    "infection_rate_per_year[commons]": (0.1186, 0.0918, 0.1477),
    "infection_rate_per_year[watson]": (0.2946, 0.0412, 0.6254),
    "relapse_share[commons]": (0.950629, 0.936284, 0.963059),
    "relapse_share[watson]": (0.927979, 0.822276, 0.990987),
}
LEAKY = {
    "efficacy[pq_3.5]": (0.790113, 0.753242, 0.823501),
    "efficacy[tq_5]": (0.688715, 0.560606, 0.807164),
    "efficacy[tq_7.5]": (0.88733, 0.657941, 0.992293),
}
JOINT = {
    "efficacy[pq_7]": (0.976999, 0.93497, 0.995485),
    "efficacy[pq_3.5]": (0.720124, 0.67214, 0.764755),
    "efficacy[tq_5]": (0.622437, 0.486632, 0.768449),
    "efficacy[tq_7.5]": (0.871045, 0.612319, 0.992199),
    "infection_rate_per_year[commons]": (0.1172, 0.0609, 0.1556),
}


@pytest.fixture(scope="module")
def published():
    return rc.fit(ARMS)


def doubts(table, **options):
    with pytest.warns(vx.ResultWarning) as caught:
        posterior = rc.fit(table, **SHORT, **options)
    assert [str(each.message) for each in caught] == posterior.diagnostics()["warnings"]
    return " ".join(posterior.diagnostics()["warnings"])


def test_the_step_by_step_fit(published):
    assert list(published.summary().index) == list(STEPWISE)
    assert_quantiles(published, STEPWISE)
    rates = published.tree["posterior"]["relapse_rate_per_year"].to_numpy().reshape(-1, 2)
    assert abs(np.corrcoef(rates.T)[0, 1]) < 0.05, "the steps are independent"


def test_the_leaky_fit_compiles_nothing_new(published):
    with no_compilation():
        leaky = rc.fit(ARMS, mechanism="leaky", seed=1)
    assert_quantiles(leaky, LEAKY)


@pytest.mark.slow
def test_the_joint_fit():
    posterior = rc.fit(ARMS, joint=True)
    assert_quantiles(posterior, JOINT)
    assert rc.regimens(posterior)["pq_7_14d"].efficacy == 0.991


def test_a_saved_fit_carries_its_efficacies_into_the_regimens(published, tmp_path):
    published.save(tmp_path / "fit.nc")
    loaded = vx.load(tmp_path / "fit.nc")
    medians, fitted = published.summary()["median"], rc.regimens(loaded)
    assert list(fitted) == list(rc.regimens())
    assert fitted["tq_5"].efficacy == pytest.approx(medians["efficacy[tq_5]"])
    assert (
        fitted["tq_5"].fallback.efficacy == fitted["pq_3.5_14d"].efficacy == pytest.approx(medians["efficacy[pq_3.5]"])
    )
    assert rc.mass_near_bounds(loaded).loc["efficacy[tq_7.5]", "near_upper"] == np.mean(
        published.tree["posterior"]["efficacy"].sel(regimen="tq_7.5").to_numpy() > 0.98
    )


def test_the_fitted_curves_pass_through_the_counts(published):
    figure = rc.plot_fit(published, ARMS)
    curves = [line.get_ydata() for axes in figure.axes for line in axes.lines if len(line.get_ydata()) > 2]
    risks = ARMS["recurred"] / ARMS["enrolled"]
    errors = np.array([curve[-1] for curve in curves]) / 100 - risks
    assert (np.abs(errors) < np.sqrt(risks * (1 - risks) / ARMS["enrolled"])).all()
    words = assert_fit_to_print(figure)
    for expected in ("Watson et al. 2022", "Tafenoquine 7.5 mg/kg", "95% credible intervals", "95% confidence"):
        assert expected in words
    assert "Efficacy against hypnozoites (0 to 1): Tafenoquine 5 mg/kg" in assert_fit_to_print(published.plot_trace())
    with pytest.raises(vx.InputError, match="not the data of this fit"):
        rc.plot_fit(published, ARMS[:3])


def test_patients_then_counts_match_integration_on_a_grid():
    groups = [(0, 35, 1, 30), (0, 60, 1, 25), (0, 100, 1, 12), (0, 300, 0, 20)]
    groups += [(1, 40, 1, 8), (1, 70, 1, 6), (1, 150, 1, 9), (1, 300, 0, 70)]
    edges = np.linspace(0, 1, 301)
    relapse, infection = np.arange(0.05, 15, 0.1) / 365, np.arange(0.01, 1.5, 0.02) / 365
    efficacy, relapse, infection = np.ix_((edges[1:] + edges[:-1]) / 2, relapse, infection)

    def free(treated, day):
        exits = relapse + 1 / 383
        relapsing = (1 - 0.95 * treated * efficacy) * np.exp(-28 / 383) * relapse / exits
        return np.exp(-infection * (day - 28)) * (1 - relapsing + relapsing * np.exp(-exits * (day - 28)))

    density = sum(
        count * np.log(free(treated, day - 1) - free(treated, day) if event else free(treated, day))
        for treated, day, event, count in groups
    )
    below = np.r_[0, np.exp(density - density.max()).sum(axis=(1, 2)).cumsum()]

    patients = pd.DataFrame(groups, columns=["radical_cure", "time", "event", "count"])
    patients = patients.loc[patients.index.repeat(patients["count"])].assign(site="a", drug="CQ", episode=1)
    patients = patients.assign(id=range(len(patients)), regimen=np.where(patients["radical_cure"], "pq_3.5", ""))
    with pytest.warns(vx.ResultWarning, match=r"relapse_rate_per_year\[a\] is near the prior's bound"):
        posterior = rc.fit([ARMS[3:], patients])
    assert [step["regimens"] for step in posterior.settings["steps"]] == [["pq_3.5"], ["tq_5", "tq_7.5"]]
    assert_quantiles(posterior, {"efficacy[pq_3.5]": np.interp(LEVELS, below / below[-1], edges)})


def test_three_arms_cannot_identify_four_parameters():
    found = doubts(ARMS[:3], efficacies={"pq_7": "estimate"})
    assert "cannot identify relapse_rate_per_year[commons], infection_rate_per_year[commons], efficacy[pq_3.5]" in found


def test_an_arm_followed_only_during_prophylaxis_identifies_nothing():
    arms = ARMS.copy()
    arms.loc[6, ["recurred", "day"]] = 0, 50
    assert "cannot identify efficacy[tq_7.5]:" in doubts(arms)


def test_a_tiny_arm_and_an_arm_without_recurrences():
    arms = ARMS.copy()
    arms.loc[5:, ["enrolled", "recurred"]] = [[3, 1], [3000, 0]]
    found = doubts(arms)
    assert "barely identify efficacy[tq_5]" in found
    assert "of efficacy[tq_7.5] is near its bound of 1" in found


def test_a_rate_cut_off_by_its_prior():
    arms = ARMS.copy()
    arms.loc[3:, "recurred"] = [170, 90, 150, 10]
    assert "relapse_rate_per_year[watson] is near the prior's bound of 15 a year" in doubts(arms)


@pytest.mark.slow
def test_sensitivity_cases_are_the_fits_they_name(tmp_path):
    with pytest.warns(vx.ResultWarning, match="12 of 12 cases are doubtful"):
        rc.sensitivity(ARMS, draws=10).save(tmp_path / "cases.nc")
    result = vx.load(tmp_path / "cases.nc")
    summary = result.summary()
    days = {"CQ": (14, 42), "tq_5": (31, 59), "tq_7.5": (46, 74)}
    assert list(summary.index.unique("case")) == [
        "baseline",
        "mechanism=leaky",
        "poor_metaboliser_fraction=0",
        "poor_metaboliser_fraction=0.1",
        "carriage_days=283",
        "carriage_days=483",
        *(f"prophylaxis_days[{name}]={value}" for name, values in days.items() for value in values),
    ]
    with warnings.catch_warnings(action="ignore", category=vx.ResultWarning):
        carriage = rc.fit(ARMS, carriage_days=283, draws=10)
        prophylaxis = rc.fit(rc.read_trials(ARMS, prophylaxis_days={"tq_5": 59}), draws=10)
    for case, posterior in {"carriage_days=283": carriage, "prophylaxis_days[tq_5]=59": prophylaxis}.items():
        np.testing.assert_array_equal(summary.loc[case, "median"], posterior.summary()["median"])
    assert summary["median"].xs("efficacy[tq_5]", level="quantity").is_unique
    words = assert_fit_to_print(rc.plot_sensitivity(result))
    assert "Tafenoquine 5 mg/kg protects for 59 days" in words
    assert "A hollow point is from a doubtful fit." in words
