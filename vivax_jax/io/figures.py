"""The look shared by all figures. Matplotlib loads only when one is drawn."""

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from vivax_jax.io.files import Writer

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which colour-blind readers can tell apart
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")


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


def caption(figure: "Figure", text: str) -> None:
    figure.supxlabel(textwrap.fill(text, int(15 * figure.get_figwidth())), x=0.01, ha="left", fontsize=8.5)


def png_writer(figure: "Figure") -> Writer:
    return lambda path: figure.savefig(path, dpi=130)
