from pathlib import Path

import vivax_jax as vx
from tests.printing import assert_fit_to_print
from vivax_jax.hypnozoites.plots import plot_campaign
from vivax_jax.io.figures import GREY


def test_each_panel_names_its_scale_and_has_a_grey_comparator():
    figure = plot_campaign(vx.load(Path(__file__).parents[1] / "formats" / "1" / "tables.nc"))
    words = assert_fit_to_print(figure)
    assert "No campaign" in words
    assert "Range of 95% of campaigns" in words
    assert [axes.get_yscale() for axes in figure.axes] == ["log", "linear", "linear"]
    assert ["log scale" in axes.get_ylabel() for axes in figure.axes] == [True, False, False]
    assert [axes.lines[1].get_color() for axes in figure.axes] == [GREY] * 3
    foot, top = figure.axes[0].get_ylim()
    assert sum(foot <= tick <= top for tick in figure.axes[0].get_yticks()) >= 2
