"""The brief's pictures. They are as narrow as a phone, and hold no user's text, which the page sets itself."""

import base64
import io
from typing import TYPE_CHECKING, Any

import pandas as pd

from vivax_jax.io.figures import COLOURS, GREY, new_figure
from vivax_jax.io.marks import from_zero, line_with_band
from vivax_jax.surveillance.plots import label_dates

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WIDTH = 4.2


def _embedded(figure: "Figure") -> str:
    figure.savefig(content := io.BytesIO(), format="png", dpi=190, metadata={"Software": None})
    return f"data:image/png;base64,{base64.b64encode(content.getbuffer()).decode()}"


def _with_commas(axis: Any) -> None:
    axis.set_major_formatter(lambda value, _: f"{value:,.10g}")


def of_fit(periods: pd.DataFrame, unit: str) -> str:
    figure, ((axes,),) = new_figure(1, 1, (_WIDTH, 2.1))
    dates = pd.to_datetime(periods.index)
    line_with_band(
        axes, dates, *(periods[name] for name in ("expected", "predicted_lower", "predicted_upper")), color=COLOURS[0]
    )
    axes.plot(dates, periods["cases"], ".", color="black", markersize=3)
    axes.set_ylabel(f"Cases a {unit}")
    from_zero(axes, 2)
    axes.locator_params(axis="y", integer=True, nbins=5)
    _with_commas(axes.yaxis)
    label_dates(axes, 6)
    return _embedded(figure)


def of_frontier(frontier: pd.DataFrame, budget: float | None) -> str:
    figure, ((axes,),) = new_figure(1, 1, (_WIDTH, 2.7))
    levels = (frontier[f"cases_averted{end}"] for end in ("", "_lower", "_upper"))
    line_with_band(axes, frontier.index, *levels, color=COLOURS[0], marker=".", drawstyle="steps-post")
    from_zero(axes)
    if budget is not None and budget <= frontier.index[-1]:
        axes.axvline(budget, color=GREY, linestyle="--", linewidth=1)
    axes.set(xlabel="Budget", ylabel="Episodes averted")
    axes.locator_params(nbins=4)
    _with_commas(axes.xaxis)
    _with_commas(axes.yaxis)
    return _embedded(figure)
