from tests.printing import assert_fit_to_print
from vivax_jax.io.figures import caption, legend_above, new_figure


def test_a_long_caption_and_legend_fit_the_page_and_leave_the_panel_its_height():
    figure, ((axes,),) = new_figure(panel=(7, 3))
    legend_above(figure, {f"Arm {number} " + "of a trial " * number: axes.plot([0, 1])[0] for number in range(14)})
    caption(figure, "WIDE CAPITALS AND 0,000 " * 20, "Plain words. " * 60)
    assert_fit_to_print(figure)
    assert 2.2 < axes.get_position().height * figure.get_figheight() < 3
