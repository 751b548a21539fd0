"""Colours, legend keys and axis formats for the figures of fitted models."""

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from vivax_jax.io.figures import literal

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


def panel_title(axes: "Axes", text: str) -> None:
    axes.set_title(text, loc="left", fontsize=10)
