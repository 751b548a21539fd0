from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy import stats

import vivax_jax as vx
from tests.printing import assert_fit_to_print
from vivax_jax.io.figures import GREY
from vivax_jax.numerics.kaplan_meier import kaplan_meier
from vivax_jax.scenario.appearance import regimen_styles
from vivax_jax.trials.plots import _greenwood_limits, plot_first_recurrences

RANDOM = np.random.default_rng(0)
TRIAL = pd.DataFrame(
    {
        "id": range(90),
        "site": "A",
        "drug": "CQ",
        "regimen": ["none", "tq_5", "pq_mine"] * 30,
        "episode": 1,
        "time": RANDOM.integers(20, 60, 90),
        "event": RANDOM.random(90) < 0.5,
    }
)


def test_the_limits_of_a_kaplan_meier_curve_are_scipys():
    _, recurred, sizes = kaplan_meier(TRIAL["time"].to_numpy(), TRIAL["event"].to_numpy(float), np.ones(90))
    curve = stats.ecdf(stats.CensoredData.right_censored(TRIAL["time"], ~TRIAL["event"])).cdf
    band, inside = curve.confidence_interval(method="log-log"), (recurred > 0) & (recurred < 1)
    expected = np.array([band.low.probabilities, band.high.probabilities])
    np.testing.assert_allclose(np.array(_greenwood_limits(recurred, sizes))[:, inside], expected[:, inside], atol=1e-4)


def test_arms_are_named_in_words_and_keep_their_colours():
    figure = plot_first_recurrences(SimpleNamespace(table=TRIAL))
    words = assert_fit_to_print(figure, ["pq_mine"])
    for expected in ("CQ alone (n = 30)", "CQ + Tafenoquine 5 mg/kg", "CQ + pq_mine", "95% confidence intervals"):
        assert expected in words
    untreated, _, tafenoquine = (line.get_color() for line in figure.axes[0].lines)
    assert (untreated, tafenoquine) == (GREY, regimen_styles(["tq_5"])["tq_5"]["color"])


def test_the_panels_of_relapses_are_named_in_words():
    table = TRIAL.assign(relapse_probability=0.5, lower=0.4, upper=0.6, genotyped=TRIAL["event"])
    words = assert_fit_to_print(vx.trials.plot_relapse_probabilities(table), ["pq_mine"])
    for expected in ("A: CQ + Tafenoquine 5 mg/kg", "From timing and genetics", "95% credible interval"):
        assert expected in words
