from pathlib import Path

import pytest

import vivax_jax as vx
from tests.printing import assert_fit_to_print
from vivax_jax.io.figures import GREY
from vivax_jax.io.results import tables_tree

pytestmark = pytest.mark.filterwarnings("ignore::vivax_jax.ResultWarning")


@pytest.fixture(scope="module")
def posterior():
    return vx.load(Path(__file__).parents[1] / "formats" / "1" / "surveillance_fit.nc")


def test_the_fit_names_its_limits_and_bands(posterior):
    figure = vx.surveillance.plot_fit(posterior)
    latest = "in 2021: {:.2f} ({:.2f} to {:.2f})".format(
        *posterior.summary().loc["r_c[2021]", ["median", "lower", "upper"]]
    )
    assert latest in assert_fit_to_print(figure)
    assert "95% prediction limits of a count" in [each.get_text() for each in figure.axes[0].get_legend().texts]
    assert "95% credible intervals" in " ".join(figure.get_supxlabel().split())


@pytest.mark.parametrize(("years", "drift", "is_logarithmic"), [(1, False, False), (12, True, True)])
def test_a_projection_shows_its_whole_band_and_says_on_what_scale(posterior, years, drift, is_logarithmic):
    scenarios = {"$new$ drug": {"radical_cure": "tq_5"}}
    posterior = vx.Posterior(posterior.tree.copy(deep=True))
    posterior.tree["last_year"]["yearly_transmission_rate"][:, 0] *= 0.2  # an unsteady past widens the band
    projection = vx.surveillance.project(posterior, years=years, drift=drift, scenarios=scenarios)
    figure = vx.surveillance.plot_projection(projection)
    words = assert_fit_to_print(figure)
    cases = figure.axes[0]
    assert cases.get_ylim()[1] > projection.table("monthly").xs("current").xs("expected_cases")["upper"].max()
    assert ("logarithmic" in cases.get_ylabel()) == (cases.get_yscale() != "linear") == is_logarithmic
    assert [line.get_color() == GREY for line in cases.lines] == [False, True, False]
    averted = projection.summary().loc[("$new$ drug", "reduction_cumulative", years), "median"]
    assert rf"{100 * averted:.2g}% with \$new\$ drug, against current practice" in words
    assert "This result is doubtful" in words


def test_a_point_at_100_percent_is_whole_beside_a_long_bar(posterior):
    projection = vx.surveillance.project(posterior, years=1, scenarios={"less care": {"treated": 0.0}})
    edited = projection.summary().assign(median=1.0, lower=-20.0, upper=1.0)
    projection.tree["summary"] = tables_tree({"summary": edited}, {})["summary"]
    figure = vx.surveillance.plot_projection(projection)
    assert_fit_to_print(figure)
    assert figure.axes[1].lines[0].get_window_extent().x1 < figure.axes[1].bbox.x1
