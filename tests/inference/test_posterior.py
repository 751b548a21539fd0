import warnings

import numpy as np
import pytest
from scipy.signal import lfilter

import vivax_jax as vx
from vivax_jax.inference.diagnostics import convergence
from vivax_jax.inference.posterior import assemble

with warnings.catch_warnings():
    warnings.simplefilter("ignore", FutureWarning)
    import arviz

NOISE = np.random.default_rng(0).standard_normal((4, 1000))
STICKY = lfilter([1], [1, -0.95], NOISE)


def posterior_of(draws, diverging=0, cut_short=0):
    first = np.arange(draws.size).reshape(draws.shape)
    return assemble(
        "test",
        parameters={"raw": draws},
        quantities={"x": draws, "rate": np.stack([draws + 1, draws + 2], axis=-1)},
        headline=["x", "rate"],
        labels={"rate": ("site", ["$a_$", "b/c"])},
        statistics={"diverging": first < diverging, "reached_max_tree_depth": first < cut_short},
        groups={},
        settings={"seed": 5, "draws": None},
        input_hash="abc",
    )


@pytest.mark.parametrize("draws", [NOISE, NOISE.round(1), np.exp(STICKY), NOISE * np.array([[1], [1], [1], [3]])])
def test_diagnostics_match_arviz(draws):
    ess, r_hat = convergence(draws)
    assert r_hat == pytest.approx(float(arviz.rhat(draws)), abs=1e-6)
    assert ess == pytest.approx(float(arviz.ess(draws)), rel=0.05)


def test_summary_has_a_row_per_element():
    summary = posterior_of(NOISE).summary()
    assert (summary.index.name, *summary.index) == ("quantity", "x", "rate[$a_$]", "rate[b/c]")
    assert list(summary.columns) == ["median", "lower", "upper", "ess", "r_hat"]
    np.testing.assert_allclose(summary.loc["rate[b/c]"][:3], [2, 0.04, 3.96], atol=0.1)
    assert posterior_of(NOISE).summary(0.5).loc["x", "upper"] == pytest.approx(0.674, abs=0.05)


@pytest.mark.parametrize(
    ("posterior", "phrase"),
    [
        (lambda: posterior_of(NOISE + np.arange(4)[:, None]), "The chains disagree"),
        (lambda: posterior_of(STICKY), "worth only"),
        (lambda: posterior_of(0 * NOISE), "never moved"),
        (lambda: posterior_of(NOISE, diverging=3), "3 of 4000 draws diverged"),
        (lambda: posterior_of(NOISE, cut_short=2), "2 of 4000 draws hit"),
    ],
)
def test_each_fault_gets_a_plain_warning(posterior, phrase):
    assert any(phrase in warning for warning in posterior().diagnostics()["warnings"])


def test_good_draws_get_no_warning():
    assert posterior_of(NOISE).diagnostics()["warnings"] == []


def test_a_saved_posterior_comes_back_whole_and_opens_in_arviz(tmp_path):
    posterior = posterior_of(NOISE, diverging=1)
    posterior.save(tmp_path / "fit.nc")
    loaded = vx.load(tmp_path / "fit.nc")
    assert loaded.tree.identical(posterior.tree)
    assert loaded.summary().equals(posterior.summary())
    assert (loaded.settings, loaded.diagnostics()) == ({"seed": 5, "draws": None}, posterior.diagnostics())
    np.testing.assert_array_equal(arviz.from_netcdf(tmp_path / "fit.nc")["posterior"]["x"], NOISE)
    with pytest.raises(vx.InputError, match="already exists"):
        posterior.save(tmp_path / "fit.nc")


def test_figures_draw_any_label(tmp_path):
    posterior = posterior_of(NOISE[:, :50], diverging=2)
    trace, pairs = posterior.plot_trace(["x", "rate[$a_$]"]), posterior.plot_pairs()
    assert (len(trace.axes), len(pairs.axes)) == (4, 6)
    for figure in (trace, pairs):
        figure.savefig(tmp_path / "figure.png", dpi=30)
    with pytest.raises(vx.InputError, match="Choose quantities from"):
        posterior.plot_trace(["y"])
