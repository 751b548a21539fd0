"""What must hold of any figure that goes into a paper."""

from matplotlib.legend import Legend
from matplotlib.text import Text


def assert_fit_to_print(figure, own_names=()):
    """It fits a page, shows no code key, and has no text cut off or legend over a panel. Returns its words."""
    figure.draw_without_rendering()
    words = " ".join(" ".join(each.get_text() for each in figure.findobj(Text)).split())
    ours = words
    for name in own_names:
        ours = ours.replace(name, "")
    assert not set("_[") & set(ours), words
    width, height = figure.get_size_inches()
    assert width <= 10.01
    used = figure.get_tightbbox()
    assert min(used.x0, used.y0, width - used.x1, height - used.y1) > -0.02
    for legend in figure.findobj(Legend):
        assert not any(legend.get_window_extent().overlaps(axes.bbox) for axes in figure.axes)
    return words
