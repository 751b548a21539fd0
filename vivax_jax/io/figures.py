"""The page of a figure: its panels, headline, legend and caption. Matplotlib loads only when one is drawn."""

import functools
import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from vivax_jax.io.files import Writer

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which colour-blind readers can tell apart
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#777777"  # of whatever a policy is compared with
LEGEND: dict[str, Any] = {"frameon": False, "fontsize": 9, "title_fontsize": 9}
_HEADLINE_POINTS, _CAPTION_POINTS = 11.5, 8.5


def new_figure(
    rows: int = 1, columns: int = 1, panel: tuple[float, float] = (6.0, 3.8), **options: Any
) -> tuple["Figure", np.ndarray]:
    """A figure outside pyplot, so that it needs no display and is freed with its last reference."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(panel[0] * columns, panel[1] * rows), layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False, **options)
    for axes in grid.flat:
        axes.spines[["top", "right"]].set_visible(False)
        axes.set_prop_cycle(color=COLOURS)
    return figure, grid


def abreast(count: int) -> int:
    """How many of so many like panels stand in a row."""
    return 2 if count == 4 else min(count, 3)


def new_panels(count: int, columns: int, panel: tuple[float, float], **options: Any) -> tuple["Figure", np.ndarray]:
    """A figure, and its panels in reading order. The last row may be short."""
    figure, grid = new_figure(-(-count // columns), columns, panel, **options)
    for axes in grid.flat[count:]:
        axes.remove()
    return figure, grid.ravel()[:count]


def literal(text: object) -> str:
    """Users' text, safe from being read as mathematics."""
    return str(text).replace("$", r"\$")


def _make_taller(figure: "Figure", inches: float) -> None:
    figure.set_figheight(figure.get_figheight() + inches)


@functools.cache
def _letter_width(letter: str) -> float:
    """In ems. To measure whole lines would take much longer."""
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    return text_to_path.get_text_width_height_descent(letter, FontProperties(size=10), False)[0] / 10


def _lines_across(figure: "Figure", text: str, points: float) -> list[str]:
    """Digits and capitals are wider than most letters, so the lines are measured."""
    room = 0.93 * 72 * figure.get_figwidth() / points  # letters are wider at a low resolution
    letters = int(2.1 * room)
    while True:
        lines = textwrap.wrap(literal(text), letters, break_on_hyphens=False)
        if all(sum(map(_letter_width, line)) <= room for line in lines):
            return lines
        letters -= 1


def caption(figure: "Figure", *sentences: str, doubtful: bool = False) -> None:
    """Write beneath the panels, as plain text, and add the height that this takes. Empty sentences are left out.

    Within three lines, say what the intervals hold, and the one assumption without which the figure would mislead.
    """
    warning = "This result is doubtful: see its warnings." if doubtful else ""
    if lines := _lines_across(figure, " ".join(filter(None, (warning, *sentences))), _CAPTION_POINTS):
        figure.supxlabel("\n".join(lines), x=0.01, ha="left", fontsize=_CAPTION_POINTS, color="#333333")
        _make_taller(figure, 1.2 * len(lines) * _CAPTION_POINTS / 72)


def headline(figure: "Figure", answer: str) -> None:
    """Write the answer above all else, as plain text. Call this last, since it fixes the height left for the rest."""
    lines, height = _lines_across(figure, answer, _HEADLINE_POINTS), figure.get_figheight()
    _make_taller(figure, 0.15 + 1.2 * len(lines) * _HEADLINE_POINTS / 72)
    # Matplotlib would put a suptitle and the legend in one place, and makes no room for a legend that has been moved.
    for legend in figure.legends:
        legend.set_bbox_to_anchor((0, 0, 1, height / figure.get_figheight()))
        height -= 0.1 + legend.get_window_extent().height / figure.dpi
    figure.set_layout_engine("constrained", rect=(0, 0, 1, height / figure.get_figheight()))
    figure.text(0.01, 1 - 0.07 / figure.get_figheight(), "\n".join(lines), va="top", fontsize=_HEADLINE_POINTS)


def legend_above(figure: "Figure", keys: Mapping[str, Any], **options: Any) -> None:
    """Name each artist of `keys` above the panels, in as many columns as fit, and add the height that this takes.

    A figure has room there for one legend. Pass users' text through `literal` first.
    """
    room = figure.get_figwidth() - 0.2
    labels = [textwrap.fill(label, int(13 * (room - 0.6))) for label in keys]
    widths = np.array([0.6 + 0.068 * max(map(len, label.split("\n"))) for label in labels])
    fitting = (n for n in range(len(keys), 1, -1) if sum(map(max, np.array_split(widths, n))) <= room)
    rows = -(-len(keys) // next(fitting, 1))
    columns = -(-len(keys) // rows)
    look = LEGEND | {"columnspacing": 1.5} | options
    figure.legend(keys.values(), labels, loc="outside upper center", ncols=columns, **look)
    _make_taller(figure, 0.2 * (rows + ("title" in options) + sum(label.count("\n") for label in labels)))


def png_writer(figure: "Figure") -> Writer:
    return lambda path: figure.savefig(path, dpi=200)
