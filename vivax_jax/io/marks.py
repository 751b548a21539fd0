"""What every figure draws in its panels: lines with bands, points with bars, titles, legend keys and axes."""

import string
import textwrap
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from vivax_jax.io.figures import LEGEND, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

INK = "#333333"
BAND_ALPHA = 0.2
MARKERS = "osD^vP<>X*"


def shades(count: int) -> list[str]:
    """Colours from dark to light for things that are not regimens, such as chains or lengths of follow-up."""
    from matplotlib import colormaps, colors

    lightest = 0.78 if count > 2 else 0.6
    return [colors.to_hex(each) for each in colormaps["viridis"](np.linspace(0.05, lightest, count))]


def band(axes: "Axes", x: Any, lower: Any, upper: Any, colour: str, alpha: float = BAND_ALPHA, **options: Any) -> Any:
    return axes.fill_between(x, lower, upper, color=colour, alpha=alpha, linewidth=0, **options)


def line_with_band(
    axes: "Axes", x: Any, middle: Any, lower: Any = None, upper: Any = None, *, shade: float = BAND_ALPHA, **style: Any
) -> Any:
    """Draw a line in a `style` of Matplotlib's `plot`, with a band if it has limits. Return its legend key."""
    (line,) = axes.plot(x, middle, **style)
    if lower is None:
        return line
    step = "post" if line.get_drawstyle() == "steps-post" else None
    return band(axes, x, lower, upper, style["color"], shade, step=step), line


def point_with_bar(
    axes: "Axes",
    place: Any,
    middle: Any,
    lower: Any,
    upper: Any,
    *,
    upright: bool = False,
    hollow: Any = False,
    bar: Mapping[str, Any] | None = None,
    **style: Any,
) -> "Line2D":
    """Draw one point or several, and return their legend key. Bars lie along the x axis unless they are `upright`.

    `hollow` is for all the points or for each. `style` has the `color` and any options for the points, and `bar`
    any for the bars.
    """
    (axes.vlines if upright else axes.hlines)(place, lower, upper, style["color"], **{"linewidth": 1.3, **(bar or {})})
    x, y = np.atleast_1d(*((place, middle) if upright else (middle, place)))
    look: dict[str, Any] = {"linestyle": "", "marker": "o", "markersize": 4.5} | style
    (points,) = axes.plot(x, y, **look)
    if (chosen := np.broadcast_to(hollow, x.shape)).any():
        axes.plot(x[chosen], y[chosen], markerfacecolor="white", **look)
    return points


def line_key(colour: str = INK, **style: Any) -> "Line2D":
    from matplotlib.lines import Line2D

    return Line2D([], [], color=colour, **style)


def band_key(colour: str = INK, alpha: float = BAND_ALPHA) -> "Patch":
    from matplotlib.patches import Patch

    return Patch(facecolor=colour, alpha=alpha, linewidth=0)


def in_percent(axis: "Axis") -> None:
    """Write shares as percentages, with only the digits that each needs."""
    axis.set_major_formatter(lambda share, _: f"{np.format_float_positional(100 * share, 10, trim='-')}%")


def wrapped(text: str, letters: int) -> str:
    """Users' text, safe to draw and broken into lines. Its own line breaks are kept."""
    return literal("\n".join(textwrap.fill(line, letters, break_on_hyphens=False) for line in text.split("\n")))


def from_zero(axes: "Axes", least_top: float = 0) -> None:
    """Start the y axis just below 0, so that a curve at 0 is clear of it."""
    highest = max(axes.dataLim.y1, least_top) or 1
    axes.set_ylim(-0.03 * highest, 1.06 * highest)


def label_rows(axes: "Axes", labels: Iterable[str], letters: int = 30) -> None:
    """Name the rows 0, 1, ... from the top. The labels may be users' text, and get two lines at most."""
    names = [literal(textwrap.fill(label, letters, max_lines=2)) for label in labels]
    axes.set_yticks(range(len(names)), names, fontsize=9)
    axes.set_ylim(len(names) - 0.5, -0.5)


def lettered(number: int, title: str) -> str:
    return f"{string.ascii_uppercase[number]}. {title}" if number < len(string.ascii_uppercase) else title


def panel_title(axes: "Axes", text: str, keys: Mapping[str, Any] | None = None) -> None:
    """With `keys`, the panel's own legend stands beneath its title."""
    rows = 0
    if keys:
        columns = len(keys) if len(keys) < 5 else 3
        look = LEGEND | {"borderaxespad": 0.1, "columnspacing": 1.2, "handletextpad": 0.5}
        axes.legend(keys.values(), keys, loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, **look)
        rows = -(-len(keys) // columns)
    axes.set_title(text, loc="left", fontsize=10, pad=6 + 14 * rows)


def legend_beside(axes: "Axes", keys: Mapping[str, Any], title: str) -> None:
    axes.legend(keys.values(), keys, title=title, loc="upper left", bbox_to_anchor=(1, 1), alignment="left", **LEGEND)
