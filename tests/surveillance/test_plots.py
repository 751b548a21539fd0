from pathlib import Path

import pytest

import vivax_jax as vx
from tests.printing import assert_fit_to_print
from vivax_jax.io.figures import GREY

pytestmark = pytest.mark.filterwarnings("ignore::vivax_jax.ResultWarning")


@pytest.fixture(scope="module")
def posterior():
    return vx.load(Path(__file__).parents[1] / "formats" / "1" / "surveillance_fit.nc")


def test_the_fit_names_its_limits_and_bands(posterior):
    figure = vx.surveillance.plot_fit(posterior)
    assert_fit_to_print(figure)
    assert "95% prediction limits of a count" in [each.get_text() for each in figure.axes[0].get_legend().texts]
    assert "95% credible intervals" in " ".join(figure.get_supxlabel().split())


@pytest.mark.parametrize(("years", "drift", "is_logarithmic"), [(1, False, False), (12, True, True)])
def test_a_projection_shows_its_whole_band_and_says_on_what_scale(posterior, years, drift, is_logarithmic):
    scenarios = {"$new$ drug": {"radical_cure": "tq_5"}}
    posterior = vx.Posterior(posterior.tree.copy(deep=True))
    posterior.tree["last_year"]["yearly_transmission_rate"][:, 0] *= 0.2  # an unsteady past widens the band
    projection = vx.surveillance.project(posterior, years=years, drift=drift, scenarios=scenarios)
    figure = vx.surveillance.plot_projection(projection)
    assert_fit_to_print(figure)
    cases = figure.axes[0]
    assert cases.get_ylim()[1] > projection.table("monthly").xs("current").xs("expected_cases")["upper"].max()
    assert ("logarithmic" in cases.get_ylabel()) == (cases.get_yscale() != "linear") == is_logarithmic
    assert [line.get_color() == GREY for line in cases.lines] == [False, True, False]
    assert "(Tafenoquine 5 mg/kg for" in " ".join(figure.get_supxlabel().split())
