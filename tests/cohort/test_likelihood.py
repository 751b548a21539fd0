import dataclasses
import itertools
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax.flatten_util import ravel_pytree

import vivax_jax as vx
from tests.cohort import oracle
from tests.cohort.cases import read_spf66, reference_parameters, small_cohort
from tests.compilation import no_compilation
from vivax_jax.cohort import Cohort, Parameters, layout, log_likelihood, recursion, truncation
from vivax_jax.cohort.data import relative_ages
from vivax_jax.cohort.likelihood import device_layout
from vivax_jax.cohort.timeline import timeline

EXTENSIONS = {
    "plain": {"infant_exposure": 0.25},
    "all": {"exposure_shape": 0.3, "batch_shape": 0.5, "infant_exposure": 0.25},
}


def exact(parameters, cohort):
    return [oracle.log_likelihood(parameters, cohort, person) for person in range(len(cohort))]


@pytest.mark.slow
@pytest.mark.parametrize("extension", EXTENSIONS)
def test_matches_high_precision_inclusion_exclusion(extension):
    parameters, cohort = reference_parameters(**EXTENSIONS[extension]), small_cohort()
    np.testing.assert_allclose(log_likelihood(parameters, cohort), exact(parameters, cohort), rtol=0, atol=1e-7)


@pytest.mark.slow
@given(
    states=st.lists(st.text("NNNMCBE", min_size=10, max_size=10), min_size=1, max_size=2),
    age=st.floats(0.1, 15),
    dormancy=st.floats(60, 1000),
    sporozoites=st.floats(0.1, 10),
    fraction=st.floats(0.05, 1),
    bites=st.lists(st.floats(0.01, 2), min_size=2, max_size=2),
    oldest=st.floats(0.05, 1),
    infant=st.floats(0.05, 1),
)
def test_matches_inclusion_exclusion_for_any_history(
    states, age, dormancy, sporozoites, fraction, bites, oldest, infant
):
    parasite = vx.Hypnozoites(1 / dormancy, sporozoites, fraction)
    parameters = Parameters(parasite, np.array(bites) / 365, oldest, 1.5, infant_exposure=infant)
    cohort = small_cohort(states, [age, 7][: len(states)])
    np.testing.assert_allclose(
        log_likelihood(parameters, cohort, terms=56), exact(parameters, cohort), rtol=0, atol=1e-8
    )


@pytest.mark.slow
def test_probabilities_of_all_short_histories_sum_to_one():
    """Four episodes that may or may not happen, around windows that nobody sees."""
    choices = [("N", "C"), ("M",), ("NNN", "BBE"), ("NN", "BB"), ("MM",), ("N", "C")]
    states = ["".join(parts) for parts in itertools.product(*choices)]
    for extension in EXTENSIONS.values():
        values = log_likelihood(reference_parameters(**extension), small_cohort(states, [1.9] * 16))
        assert np.exp(values).sum() == pytest.approx(1, abs=1e-9)


@pytest.mark.slow
def test_probabilities_of_every_history_of_ten_windows_sum_to_one():
    states = ["".join(letters) for letters in itertools.product("NC", repeat=10)]
    values = log_likelihood(reference_parameters(), small_cohort(states, [6] * 1024), terms=40)
    assert np.exp(values).sum() == pytest.approx(1, abs=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("states", "bites_per_year", "sporozoites", "dormancy", "expected"),
    [
        ("CMN" * 30, 4, 10, 150, -45.47878094690876),
        ("C" * 20, 0.5, 6.9, 171, -19.880297066194476),
        ("NNBBBM" * 8, 2, 6.9, 171, -10.811196355444068),
    ],
)
def test_dense_histories_at_the_length_that_traced_parameters_get(
    states, bites_per_year, sporozoites, dormancy, expected
):
    parameters = Parameters(vx.Hypnozoites(1 / dormancy, sporozoites), bites_per_year / 365)
    assert jax.jit(log_likelihood)(parameters, Cohort.from_states([states], [5]))[0] == pytest.approx(
        expected, abs=1e-5
    )


@pytest.mark.slow
def test_concrete_parameters_get_as_many_terms_as_they_need():
    parameters = Parameters(vx.Hypnozoites(1 / 60, 40), [3 / 365, 2 / 365])
    cohort = small_cohort(["CCNCCMCCBB", "BBBBBBBBBN"])
    default, expected = truncation.default_terms(cohort), exact(parameters, cohort)
    assert np.abs(log_likelihood(parameters, cohort, terms=default) - np.array(expected)).max() > 1e-3
    np.testing.assert_allclose(log_likelihood(parameters, cohort), expected, rtol=0, atol=1e-7)
    enough = vx.cohort.series_terms(parameters, cohort)
    np.testing.assert_allclose(log_likelihood(parameters, cohort, terms=enough), expected, rtol=0, atol=2e-6)


def test_a_series_that_does_not_converge_says_so(monkeypatch):
    monkeypatch.setattr(truncation, "SERIES_LENGTHS", (12, 16, 20))
    with pytest.warns(vx.ResultWarning, match="had not converged"):
        log_likelihood(Parameters(vx.Hypnozoites(1 / 30, 200), [0.05, 0.05]), small_cohort())


@pytest.mark.slow
def test_long_histories_do_not_underflow():
    """Without hypnozoites, windows are independent."""
    parameters = Parameters(vx.Hypnozoites(1 / 171, 4, hypnozoite_fraction=0), 1e-4)
    hazard = 1e-4 * 10 * 4 / 5
    value = log_likelihood(parameters, Cohort.from_states(["CN" * 200], [5]), terms=4)[0]
    assert value == pytest.approx(200 * (np.log(-np.expm1(-hazard)) - hazard), rel=1e-11)
    assert np.exp(value) == 0


def test_an_impossible_history_gives_minus_infinity_and_spoils_no_other():
    values = log_likelihood(reference_parameters(bite_rates=[0, 0]), small_cohort())
    np.testing.assert_array_equal(values, [-np.inf, 0, -np.inf, -np.inf, 0, -np.inf, -np.inf])


@pytest.mark.slow
def test_blocks_keep_people_in_order(monkeypatch):
    cohort = small_cohort()
    whole = log_likelihood(reference_parameters(), cohort, terms=20)
    monkeypatch.setattr(layout, "_BLOCK_SPANS", 30)
    split = device_layout.__wrapped__(cohort)
    assert len(split.row) == 3
    np.testing.assert_allclose(recursion.log_likelihoods(reference_parameters(), split, 20)[:7], whole, atol=1e-13)


def on_log_scale(parameters, cohort, weights):
    point, unravel = ravel_pytree(parameters)
    return np.log(point), lambda logs: weights @ log_likelihood(unravel(jnp.exp(logs)), cohort, terms=20)


@pytest.mark.slow
@pytest.mark.parametrize("extension", EXTENSIONS)
def test_gradient_matches_finite_differences(extension):
    logs, function = on_log_scale(reference_parameters(**EXTENSIONS[extension]), small_cohort(), np.arange(1.0, 8))
    differences = [(function(logs + step) - function(logs - step)) / 2e-5 for step in 1e-5 * np.eye(len(logs))]
    np.testing.assert_allclose(jax.jit(jax.grad(function))(logs), differences, rtol=1e-6, atol=1e-7)


@pytest.mark.slow
def test_second_derivatives_match_finite_differences():
    logs, function = on_log_scale(reference_parameters(infant_exposure=0.25), small_cohort(), np.arange(1.0, 8))
    gradient, direction = jax.jit(jax.grad(function)), np.linspace(-1, 1, len(logs))
    difference = (gradient(logs + 1e-5 * direction) - gradient(logs - 1e-5 * direction)) / 2e-5
    found = jax.jit(lambda at: jax.jvp(jax.grad(function), (at,), (direction,))[1])(logs)
    np.testing.assert_allclose(found, difference, rtol=1e-6, atol=1e-7)


@pytest.mark.slow
def test_vmap_gives_each_set_of_parameters_its_own_values():
    cohort, sets = small_cohort(), [reference_parameters(), reference_parameters(bite_rates=[1e-3, 1e-4])]
    found = jax.vmap(log_likelihood, (0, None))(jax.tree.map(lambda *values: jnp.stack(values), *sets), cohort)
    np.testing.assert_allclose(found, [exact(each, cohort) for each in sets], rtol=0, atol=1e-5)


def test_concrete_parameters_work_inside_a_callers_jit():
    parameters, cohort = reference_parameters(), small_cohort()
    found = jax.jit(lambda scale: scale * log_likelihood(parameters, cohort))(2.0)
    np.testing.assert_array_equal(found, 2 * log_likelihood(parameters, cohort))


def test_new_values_and_similar_cohorts_do_not_recompile():
    log_likelihood(reference_parameters(), small_cohort(), terms=20)
    others = reference_parameters(bite_rates=[0.01, 0.02], immunity_shape=3)
    with no_compilation():
        log_likelihood(others, small_cohort(["NNNNCNNNNN"]), terms=20)


@pytest.mark.parametrize("extension", EXTENSIONS)
def test_value_and_gradient_lower_for_cuda(extension):
    function = jax.jit(jax.value_and_grad(lambda parameters: log_likelihood(parameters, small_cohort()).sum()))
    lowered = function.trace(reference_parameters(**EXTENSIONS[extension])).lower(lowering_platforms=("cuda",))
    assert "callback" not in lowered.as_text()


@pytest.mark.slow
def test_every_spf66_child_matches_an_independent_computation(spf66_folder):
    expected, cohort = pd.read_csv(Path(__file__).with_name("spf66_log_likelihoods.csv")), read_spf66(spf66_folder)
    assert list(cohort.ids) == list(expected["id"])
    np.testing.assert_array_equal(cohort.episodes, expected["episodes"])
    for evaluate in (log_likelihood, jax.jit(log_likelihood)):
        np.testing.assert_allclose(
            evaluate(reference_parameters(), cohort), expected["log_likelihood"], rtol=0, atol=1e-5
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"exposure_shape": 2.485}, -9416.331572662995),
        ({"batch_shape": 0.5}, -9429.575030055152),
        ({"infant_exposure": 0.25}, -9416.848182577189),
    ],
)
def test_spf66_extensions_match_an_independent_computation(spf66_folder, changes, expected):
    values = jax.jit(log_likelihood)(reference_parameters(**changes), read_spf66(spf66_folder))
    assert values.sum() == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: vx.Hypnozoites(-1, 7), "activation_rate must be positive and finite; got -1"),
        (lambda: vx.Hypnozoites(0.01, np.nan), "sporozoites_per_bite must be positive"),
        (lambda: vx.Hypnozoites(0.01, 7, 1.2), "hypnozoite_fraction must be from 0 to 1; got 1.2"),
        (lambda: vx.Hypnozoites(0.01, "seven"), "got 'seven'"),
        (lambda: reference_parameters(batch_shape=0), "batch_shape must be positive"),
        (lambda: reference_parameters(bite_rates=[0.1, -2]), r"bite_rates\[1\] must be zero or more"),
        (lambda: reference_parameters(clinical_probability_oldest=40), "clinical_probability_oldest must be from 0"),
        (lambda: reference_parameters(exposure_shape=np.inf), "exposure_shape must be positive and finite"),
        (lambda: dataclasses.replace(reference_parameters(), parasite=7), "parasite must be a vx.Hypnozoites"),
        (lambda: log_likelihood(reference_parameters(bite_rates=0.1), small_cohort()), "1 values but the cohort has 2"),
        (lambda: log_likelihood(reference_parameters(immunity_shape=[1, 2]), small_cohort()), "use jax.vmap"),
        (lambda: log_likelihood(reference_parameters(), small_cohort(), terms=1), "terms must be a whole number"),
        (lambda: log_likelihood(reference_parameters(), "windows.csv"), "cohort must be a vx.cohort.Cohort"),
    ],
)
def test_bad_parameters_are_refused(make, message):
    with pytest.raises(vx.InputError, match=message):
        make()


@pytest.mark.slow
def test_coarse_layouts_of_unlike_cohorts_have_one_shape_and_the_same_likelihoods():
    rates = (0.2 / 365, 0.8 / 365)
    design = small_cohort(["N" * 10] * 25, np.linspace(1, 15, 25).tolist())
    cohorts = [vx.cohort.simulate(reference_parameters(bite_rates=[rate] * 2), design, seed=0) for rate in rates]
    layouts = [layout.lay_out(timeline(each), relative_ages(each), coarse=True) for each in cohorts]
    assert jax.tree.map(np.shape, layouts[0]) == jax.tree.map(np.shape, layouts[1])
    for cohort, coarse in zip(cohorts, layouts, strict=True):
        found = recursion.log_likelihoods(reference_parameters(), coarse, 20)
        np.testing.assert_allclose(found[:25], log_likelihood(reference_parameters(), cohort, terms=20), atol=1e-12)
        assert not found[25:].any()
