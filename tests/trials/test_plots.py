from types import SimpleNamespace

import numpy as np
import pandas as pd

import vivax_jax as vx
from tests.printing import assert_fit_to_print
from vivax_jax.io.figures import GREY
from vivax_jax.scenario.appearance import regimen_styles
from vivax_jax.trials.plots import plot_first_recurrences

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
