from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import vivax_jax as vx
from tests.printing import assert_fit_to_print
from vivax_jax.inference import plots
from vivax_jax.io.figures import COLOURS
from vivax_jax.io.labels import quantity_labels
from vivax_jax.scenario.appearance import regimen_label
from vivax_jax.scenario.regimens import NO_DRUG, POOLED, PUBLISHED_KEYS
from vivax_jax.surveillance.assumptions import MANAGEMENT
from vivax_jax.surveillance.quantities import YEARLY
from vivax_jax.washout.model import RATE_NAMES, SCALES

SAVED = Path(__file__).parents[1] / "formats" / "1"


def label(name, *others):
    return quantity_labels([name], [name, *others])[name]


@pytest.mark.parametrize("file", ["posterior.nc", "surveillance_fit.nc"])
def test_every_quantity_of_a_saved_fit_is_named_in_words(file):
    posterior = vx.load(SAVED / file)
    rows = posterior._rows(posterior.tree["posterior"].data_vars)
    assert not [name for name, words in posterior._labels(rows).items() if words == name]
    assert_fit_to_print(posterior.plot_trace(list(rows)[:3]))
    assert_fit_to_print(posterior.plot_pairs(list(rows)[:3]))


def test_the_other_quantities_are_named_in_words():
    optional = ("exposure_shape", "batch_shape", "infant_exposure", "assumed_imported_share", "infection_days")
    for name in (*SCALES, *RATE_NAMES.values(), *YEARLY, *MANAGEMENT, *optional):
        assert label(name) != name
    assert label("reported_from_2019-01-07") == "Share of episodes reported: from 2019-01-07"
    assert label("my_own[a_b]") == "my_own[a_b]"


def test_a_label_says_what_its_element_is():
    for key in {*PUBLISHED_KEYS, *POOLED, "tq", "my_own"} - {NO_DRUG}:
        assert label(f"efficacy[{key}]").endswith(f": {regimen_label(key)}")
    assert label("bites_per_year[0]") == "Force of infection (per year)"
    assert label("bites_per_year[0]", "bites_per_year[1]").endswith(": first period")
    assert label("infection_rate[3]").endswith("(per day): Site 3")
    assert label("relapse_share[2015]", "r_c[2015]") == "Share of cases that are relapses: 2015"
    assert label("relapse_share[north_1]") == "Share of carriers' recurrences that are relapses: north_1"


def test_each_chain_has_a_colour_that_is_no_regimens():
    figure = plots.trace({"x": np.random.default_rng(0).random((12, 20))}, {"x": "Share"})
    assert "12 chains" in assert_fit_to_print(figure)
    assert len({line.get_color().upper() for line in figure.axes[0].lines} - set(COLOURS)) == 12


def test_thinning_the_pairs_keeps_every_divergent_draw():
    x, diverging = np.arange(12_000.0).reshape(2, -1), np.zeros((2, 6000), bool)
    diverging[0, [1, 2]] = True
    figure = plots.pairs({"x": x, "fixed": 0 * x}, {"x": "Days", "fixed": "Rate"}, diverging)
    assert "Posterior draws (1 in 3) Divergent draws (2)" in assert_fit_to_print(figure)
    assert figure.axes[1].lines[1].get_xdata().tolist() == [1, 2]


def test_a_batch_says_what_its_intervals_are():
    words = assert_fit_to_print(vx.load(SAVED / "batch.nc").plot_summary())
    assert "Tafenoquine 5 mg/kg" in words
    assert "95% credible intervals" in words
    rows = pd.MultiIndex.from_product([["a district with a long name " * 3], list("abcdefghi"), ["x"]])
    summary = pd.DataFrame({"estimate": 1, "lower": 0, "upper": 2, "outcome": "ok"}, rows)
    figure = plots.intervals(summary.rename_axis(["data", "case", "quantity"]), {"x": "Rate"})
    assert "95% confidence intervals" in assert_fit_to_print(figure)
    assert len({key.get_color() for key in figure.legends[0].legend_handles}) == 9
