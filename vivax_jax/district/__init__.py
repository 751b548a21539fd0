"""A real place: the community model fitted to its own records, and carried on through policies."""

from vivax_jax.district.backtest import backtest
from vivax_jax.district.compare import compare, replay
from vivax_jax.district.comparison import Comparison
from vivax_jax.district.fit import fit
from vivax_jax.district.forecast import forecast
from vivax_jax.district.places import Fits
from vivax_jax.district.plots import plot_backtest, plot_fit, plot_forecast
from vivax_jax.district.tables import by_period, by_year

__all__ = [
    "Comparison",
    "Fits",
    "backtest",
    "by_period",
    "by_year",
    "compare",
    "fit",
    "forecast",
    "plot_backtest",
    "plot_fit",
    "plot_forecast",
    "replay",
]
