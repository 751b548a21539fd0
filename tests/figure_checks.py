"""What every figure must satisfy."""

import itertools
import re

from matplotlib.text import Text

_CODE_KEY = re.compile(r"[a-z\d]_[a-z\d]")


def assert_fit_to_print(figure):
    """It fits a page's width, nothing is cut off or overlaps a panel, and no label is a code key."""
    figure.draw_without_rendering()
    assert figure.get_figwidth() <= 10
    boxes = [each.get_tightbbox() for each in (*figure.axes, *figure.legends, *figure.texts)]
    page = figure.bbox.padded(2)
    assert all(page.contains(*box.min) and page.contains(*box.max) for box in boxes)
    assert not any(one.padded(-2).overlaps(other.padded(-2)) for one, other in itertools.combinations(boxes, 2))
    assert not [text for each in figure.findobj(Text) if _CODE_KEY.search(text := each.get_text())]
