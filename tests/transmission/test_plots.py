import json
from pathlib import Path

import pytest

import vivax_jax as vx
from tests.printing import assert_fit_to_print
from vivax_jax.transmission.plots import as_percent

FORMAT_1 = Path(__file__).parents[1] / "formats" / "1"


@pytest.mark.parametrize(
    ("kind", "plot", "words"),
    [
        ("timing", "plot_basins", "Burden, days per person"),
        ("trajectory", "plot_prevalence", "Round of mass treatment"),
        ("transmission_simulation", "plot_elimination", "Bands are 95% confidence intervals"),
        ("transmission_simulation", "plot_trajectories", "Campaign, central 50%"),
        ("success_map", "plot_map", "courses of the blood-stage drug"),
    ],
)
def test_each_figure_is_fit_to_print_and_names_its_marks(kind, plot, words):
    figure = getattr(vx.load(FORMAT_1 / f"{kind}.nc"), plot)()
    assert words in assert_fit_to_print(figure)


@pytest.mark.parametrize(
    ("kind", "plot"), [("transmission_simulation", "plot_elimination"), ("success_map", "plot_map")]
)
def test_a_caption_with_the_most_to_say_keeps_to_three_lines(kind, plot):
    result = vx.load(FORMAT_1 / f"{kind}.nc")
    settings = result.settings | {"draws": 1000, "replicates": 1000}
    settings["setting"] |= {"population": [1e5, 1e6], "unreached_fraction": 0.1, "mosquito_births": "branching"}
    result.tree.attrs |= {"settings": json.dumps(settings), "warnings": '["A doubt."]'}
    words = assert_fit_to_print(getattr(result, plot)())
    for expected in ("doubtful", "1,000,000 simulations of about 550,000 people", "90%", "best case", "branching"):
        assert expected in words


def test_a_rare_outcome_is_not_rounded_to_never_nor_a_usual_one_to_always():
    assert [as_percent(chance, 0) for chance in (0, 0.005, 0.3, 0.996, 1)] == ["0%", "<1%", "30%", ">99%", "100%"]
    assert [as_percent(chance) for chance in (0.0002, 0.004, 0.9998)] == ["<0.1%", "0.4%", ">99.9%"]
