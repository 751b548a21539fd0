import pytest

from tests.printing import assert_fit_to_print
from vivax_jax.io.figures import caption, headline, legend_above, new_figure
from vivax_jax.io.labels import extremes, rounded, rounded_percent
from vivax_jax.io.marks import line_with_band, point_with_bar


def test_a_long_headline_legend_and_caption_fit_the_page_and_leave_the_panel_its_height():
    figure, ((axes,),) = new_figure(panel=(7, 3))
    legend_above(figure, {f"Arm {number} " + "of a trial " * number: axes.plot([0, 1])[0] for number in range(14)})
    caption(figure, "WIDE CAPITALS AND 0,000 " * 6, "", r"Plain $\words$.", doubtful=True)
    headline(figure, r"A user's $\name$ " * 12)
    assert "This result is doubtful" in assert_fit_to_print(figure)
    assert 2.2 < axes.get_position().height * figure.get_figheight() < 3


def test_a_caption_of_four_lines_is_not_fit_to_print():
    figure, _ = new_figure(panel=(7, 3))
    caption(figure, "Plain words. " * 32)
    with pytest.raises(AssertionError, match="Plain words"):
        assert_fit_to_print(figure)


def test_a_band_steps_with_its_line_and_only_the_chosen_points_are_hollow():
    _, ((axes,),) = new_figure()
    band, _ = line_with_band(axes, [0, 2], [1, 5], [0, 4], [2, 6], color="red", drawstyle="steps-post")
    assert [band.get_paths()[0].contains_point((1.9, y)) for y in (1, 5)] == [True, False]
    point_with_bar(axes, [0, 1], [3, 4], [2, 1], [5, 6], color="red", hollow=[False, True])
    assert axes.collections[-1].get_segments()[1].tolist() == [[1, 1], [6, 1]]
    assert (axes.lines[-1].get_xydata().tolist(), axes.lines[-1].get_markerfacecolor()) == ([[4, 1]], "white")


def test_a_headline_rounds_its_values_and_names_no_winner_of_a_tie():
    assert list(map(rounded, (1234.4, 9.96, 0.0123, -0.0, -12.2))) == ["1,234", "10", "0.012", "0", "-12"]
    assert list(map(rounded_percent, (0.0004, 0.998, 1))) == ["0.04%", ">99%", "100%"]
    assert extremes([("nets", 5), ("drugs", -2), ("both", 3)]) == "from -2 with drugs to 5 with nets"
    assert extremes([("nets", 20.1), ("drugs", 20.2)]) == "20 with each"
