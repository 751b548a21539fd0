"""The look shared by all figures. Matplotlib loads only when one is drawn."""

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
_CAPTION_POINTS, _LEGEND_POINTS = 8.5, 9
_CAPTION_LETTERS_PER_INCH = 15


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


def literal(text: object) -> str:
    """Users' text, safe from being read as mathematics."""
    return str(text).replace("$", r"\$")


def _make_taller(figure: "Figure", inches: float) -> None:
    figure.set_figheight(figure.get_figheight() + inches)


@functools.cache
def _letter_points(letter: str) -> float:
    """Its width in a caption. To measure whole lines would take much longer."""
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    return text_to_path.get_text_width_height_descent(letter, FontProperties(size=_CAPTION_POINTS), False)[0]


def caption(figure: "Figure", *paragraphs: str) -> None:
    """Write beneath the panels, and add the height that this takes. Pass users' text through `literal` first."""
    room = 0.96 * 72 * figure.get_figwidth()
    indent = "    " if sum(map(bool, paragraphs)) > 1 else ""

    def wrapped(text: str, letters: int) -> list[str]:
        """Digits and capitals are wider than most letters, so the lines are measured."""
        lines = textwrap.wrap(text, letters, subsequent_indent=indent)
        widest = max((sum(map(_letter_points, line)) for line in lines), default=0)
        return lines if widest <= room else wrapped(text, int(letters * room / widest))

    lines = [
        line for each in paragraphs for line in wrapped(each, int(_CAPTION_LETTERS_PER_INCH * figure.get_figwidth()))
    ]
    figure.supxlabel("\n".join(lines), x=0.01, ha="left", fontsize=_CAPTION_POINTS, color="#333333")
    _make_taller(figure, 1.2 * len(lines) * _CAPTION_POINTS / 72)


def legend_above(figure: "Figure", keys: Mapping[str, Any], **options: Any) -> None:
    """Name each artist of `keys` above the panels, in as many columns as fit, and add the height that this takes.

    A figure has room there for one legend and no `suptitle`. Pass users' text through `literal` first.
    """
    room = figure.get_figwidth() - 0.2
    labels = [textwrap.fill(label, int(13 * (room - 0.6))) for label in keys]
    widths = np.array([0.6 + 0.068 * max(map(len, label.split("\n"))) for label in labels])
    fitting = (n for n in range(len(keys), 1, -1) if sum(map(max, np.array_split(widths, n))) <= room)
    rows = -(-len(keys) // next(fitting, 1))
    columns = -(-len(keys) // rows)
    look = {"frameon": False, "fontsize": _LEGEND_POINTS, "columnspacing": 1.5} | options
    figure.legend(keys.values(), labels, loc="outside upper center", ncols=columns, **look)
    _make_taller(figure, 0.2 * (rows + ("title" in options) + sum(label.count("\n") for label in labels)))


def png_writer(figure: "Figure") -> Writer:
    return lambda path: figure.savefig(path, dpi=200)
