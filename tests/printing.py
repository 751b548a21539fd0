"""What must hold of any figure that goes into a paper."""

import itertools

from matplotlib.legend import Legend
from matplotlib.text import Text


def assert_fit_to_print(figure, own_names=()):
    """It fits a page, shows no code key, has a short caption and nothing cut off or overlapping. Returns its words."""
    figure.draw_without_rendering()
    words = " ".join(" ".join(each.get_text() for each in figure.findobj(Text)).split())
    ours = words.replace("$R_c$", "")  # typeset, and so not a key
    for name in own_names:
        ours = ours.replace(name, "")
    assert not set("_[") & set(ours), words
    assert len(figure.get_supxlabel().splitlines()) <= 3, figure.get_supxlabel()
    assert figure.get_figwidth() <= 10.01
    drawn = [each for each in (*figure.axes, *figure.legends, *figure.texts) if each.get_visible()]
    boxes = [each.get_tightbbox() for each in drawn if getattr(each, "axison", True)]
    page = figure.bbox.padded(2)
    assert all(page.contains(*box.min) and page.contains(*box.max) for box in boxes)
    assert not any(one.padded(-2).overlaps(other.padded(-2)) for one, other in itertools.combinations(boxes, 2))
    for legend in figure.findobj(Legend):
        assert not any(legend.get_window_extent().overlaps(axes.bbox) for axes in figure.axes)
    return words
