"""Relapse probabilities, recurrence risks and predictive checks."""

import dataclasses

import numpy as np
import pytest

import vivax_jax as vx
from tests.cohort import oracle
from tests.cohort.cases import posterior_at, read_spf66, reference_parameters, small_cohort
from tests.printing import assert_fit_to_print
from vivax_jax.cohort import Cohort, Parameters, predictive_checks, recurrence_risk, relapse_probabilities, simulate
from vivax_jax.cohort.simulate import clinical_events

CHLOROQUINE = {"masked_windows": 1, "bunched_windows": 2}


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{}, {"exposure_shape": 0.5, "batch_shape": 0.5, "infant_exposure": 0.25}])
def test_relapse_probabilities_are_ratios_of_high_precision_likelihoods(changes):
    parameters, cohort = reference_parameters(**changes), small_cohort(["NNCMBBNNNN", "N" * 10, "BEBBNCNNNN"])
    expected = [
        np.exp(oracle.log_likelihood(parameters, cohort, who, episode) - oracle.log_likelihood(parameters, cohort, who))
        for who, count in enumerate(cohort.episodes)
        for episode in range(count)
    ]
    table = relapse_probabilities(parameters, cohort)
    assert list(table.columns) == ["id", "episode", "relapse_probability"]
    assert list(zip(table["id"], table["episode"], strict=True)) == [("1", 1), ("1", 2), ("3", 1), ("3", 2), ("3", 3)]
    np.testing.assert_allclose(table["relapse_probability"], expected, rtol=0, atol=1e-6)
    assert table["relapse_probability"].iloc[-1] == pytest.approx(1), "nobody is bitten in that window"


@pytest.mark.slow
def test_relapse_probabilities_match_labelled_simulation():
    parameters = reference_parameters(bite_rates=[2 / 365, 3 / 365])
    events = clinical_events(parameters, small_cohort(["N" * 10] * 100_000, [5] * 100_000), np.random.default_rng(0))
    either = events.primary | events.relapse
    like_this = either[:, 1] & either[:, 3] & ~either[:, [0, 2, 4]].any(axis=1)
    found = relapse_probabilities(parameters, small_cohort(["NCNCNMMMMM"]))["relapse_probability"].to_numpy()
    simulated = 1 - events.primary[like_this][:, [1, 3]].mean(axis=0)
    assert (np.abs(simulated - found) < 3.5 * np.sqrt(found * (1 - found) / like_this.sum())).all()


@pytest.mark.slow
def test_every_spf66_episode_is_classified(spf66_folder):
    table = relapse_probabilities(reference_parameters(), read_spf66(spf66_folder))
    assert len(table) == 2497
    assert table["relapse_probability"].between(0, 1, inclusive="neither").all()
    expected = {
        "1012X": [0.4459095, 0.9106037, 0.8380941],
        "2068B": [
            *(0.6200238, 0.7310162, 0.8833569, 0.9308996, 0.7826157, 0.8143991),
            *(0.9158412, 0.8256795, 0.8328455, 0.8986980, 0.9800244, 0.8459962),
        ],
    }
    for child, values in expected.items():
        np.testing.assert_allclose(table[table["id"] == child]["relapse_probability"], values, rtol=0, atol=1e-6)


@pytest.mark.slow
def test_risk_is_a_ratio_of_likelihoods_for_days_that_are_not_whole_windows():
    parameters = reference_parameters(infant_exposure=0.25)
    cohort = Cohort.from_states(["NCMN", "NNNN"], [1.85, 9], period_starts=[20], seasonality=[1, 2, 0.2, 0.6])
    table = recurrence_risk(parameters, cohort, [35, 15, 3], protected_days=5)

    def in_five_day_windows(future):
        states = [history + future for history in ("NNBBMMNN", "NNNNNNNN")]
        seasonality = [1, 1, 2, 2, 0.2, 0.2, 0.6, 0.6] + [0.4] * len(future)
        finer = Cohort.from_states(states, [1.85, 9], window_days=5, period_starts=[20], seasonality=seasonality)
        return np.array([oracle.log_likelihood(parameters, finer, person) for person in range(2)])

    expected = [1 - np.exp(in_five_day_windows(future) - in_five_day_windows("")) for future in ("MNNNNNN", "MNN", "M")]
    assert (list(table["id"]), list(table["days"])) == (list("111222"), [35, 15, 3] * 2)
    np.testing.assert_allclose(table["risk"], np.transpose(expected).ravel(), rtol=0, atol=1e-7)


@pytest.mark.slow
def test_a_posterior_gives_the_mean_and_spread_of_its_draws_and_keeps_its_immunity_curve():
    points = [reference_parameters(), reference_parameters(bite_rates=[3e-3, 1e-4], immunity_shape=0.5)]
    posterior, whole = posterior_at(points, small_cohort()), small_cohort(["NNCMBBNNNN"], [12])
    alone = dataclasses.replace(whole, age_range=(12, 12))
    for column, answer in {
        "relapse_probability": relapse_probabilities,
        "risk": lambda source, cohort: recurrence_risk(source, cohort, [10, 60]),
    }.items():
        each, table = np.array([answer(point, whole)[column] for point in points]), answer(posterior, alone)
        expected = [each.mean(axis=0), *np.quantile(each, [0.025, 0.975], axis=0)]
        np.testing.assert_allclose(table[[column, "lower", "upper"]].T, expected, atol=1e-6)


def test_risk_from_part_of_a_fitted_study_uses_its_later_seasons_and_periods():
    parameters, study = reference_parameters(), small_cohort(["NCMNNNNMMM", "NCMMMMMMMM"], [5, 5])
    so_far = Cohort.from_states(["NCM"], [5], seasonality=study.seasonality[:3])
    quiet, unknown = (oracle.log_likelihood(parameters, study, person) for person in range(2))
    risk = recurrence_risk(posterior_at([parameters], study), so_far, 40)["risk"].item()
    assert risk == pytest.approx(1 - np.exp(quiet - unknown), abs=1e-7)


def test_assumptions_that_cannot_hold_get_a_warning():
    with pytest.warns(vx.ResultWarning, match="age_range"):
        simulate(reference_parameters(bite_rates=1e-3), Cohort.from_states(["NN"], [15]), seed=0)
    with pytest.warns(vx.ResultWarning, match="1 bunched runs end more than 3 windows"):
        predictive_checks(reference_parameters(), small_cohort(["CMBBMNNNBB"]), follow_up_windows=[], **CHLOROQUINE)


@pytest.mark.slow
def test_a_posterior_is_not_applied_silently_to_a_different_study():
    posterior, cohort = posterior_at([reference_parameters()], small_cohort()), small_cohort()
    with pytest.raises(vx.InputError, match=r"The fit has period_starts=\[40.0\]"):
        relapse_probabilities(posterior, dataclasses.replace(cohort, period_starts=()))
    with pytest.raises(vx.InputError, match="covers ages 0 to 15"):
        relapse_probabilities(posterior, Cohort.from_states(["NC"], [30]))
    with pytest.warns(vx.ResultWarning, match="seasonality is not the fit's"):
        relapse_probabilities(posterior, dataclasses.replace(cohort, seasonality=(1,) * 10))


def test_bad_questions_are_refused():
    with pytest.raises(vx.InputError, match="history of '1' is impossible"):
        relapse_probabilities(reference_parameters(bite_rates=[0, 0]), small_cohort())
    with pytest.raises(vx.InputError, match=r"days\[1\] must be positive"):
        recurrence_risk(reference_parameters(), small_cohort(), [10, -1])
    with pytest.raises(vx.InputError, match="seasonality must be one number"):
        recurrence_risk(reference_parameters(), small_cohort(), 10, seasonality=[1, 2])
    with pytest.raises(vx.InputError, match="nothing to check"):
        predictive_checks(reference_parameters(), small_cohort(["M" * 10]), **CHLOROQUINE)
    with pytest.raises(vx.InputError, match="follow_up_windows must be a whole number"):
        predictive_checks(reference_parameters(), small_cohort(), follow_up_windows=[2.5], **CHLOROQUINE)


@pytest.mark.slow
def test_checks_pass_the_true_model_and_expose_a_wrong_one(tmp_path):
    truth = Parameters(vx.Hypnozoites(1 / 171, 6.9), 1 / 365, 0.4, 1.5)
    gaps = ["N" * 12, "MMNNNNNMNNNN", "NNNNNNNNMMMM"]
    design = Cohort.from_states(gaps * 500, [2 + person % 14 for person in range(1500)])
    cohort = simulate(truth, design, seed=0, masked_windows=1, bunched_windows=2)
    cohort = dataclasses.replace(cohort, follow_up=design.states)

    def scores(checks, name):
        table = checks.table(name)
        return (table["observed"] - table["median"]) / (table["upper"] - table["lower"]) * 3.92

    right = predictive_checks(truth, cohort, follow_up_windows=[2, 4], **CHLOROQUINE)
    wrong = predictive_checks(
        dataclasses.replace(truth, bite_rates=0.6 / 365), cohort, follow_up_windows=[2, 4], **CHLOROQUINE
    )
    assert right.summary()["rows"].to_dict() == {"by_window": 12, "by_age": 14, "follow_up": 20}
    for name in right.summary().index:
        assert np.abs(scores(right, name)).max() < 3.5
        assert scores(wrong, name).mean() > 2
    assert (wrong.summary()["outside_interval"] > wrong.summary()["rows"] / 2).all()
    right.save(tmp_path / "checks.nc")
    figure = vx.cohort.plot_checks(vx.load(tmp_path / "checks.nc"))
    assert len(figure.axes) == 3
    assert "Range of 95% of the simulations" in assert_fit_to_print(figure)


def test_figures_draw_any_label(tmp_path):
    cohort = dataclasses.replace(small_cohort(["NNCMBBNNNN", "NNNNNNNNNN"]), ids=("$x_$", "_b"))
    relapses = relapse_probabilities(reference_parameters(), cohort)
    risk = vx.cohort.plot_recurrence_risk(recurrence_risk(reference_parameters(), cohort, [10, 30]))
    assert [text.get_text() for text in risk.legends[0].get_texts()] == [r"\$x_\$", "_b"]
    for figure in (risk, vx.cohort.plot_relapse_probabilities(relapses, cohort)):
        figure.savefig(tmp_path / "figure.png", dpi=30)
    with pytest.raises(vx.InputError, match="does not match"):
        vx.cohort.plot_relapse_probabilities(relapses, small_cohort())
