"""A real place: the community model fitted to its own records, and carried on through policies."""

from vivax_jax.district.allocate import allocate
from vivax_jax.district.allocation import Allocation
from vivax_jax.district.backtest import backtest
from vivax_jax.district.compare import compare, replay
from vivax_jax.district.comparison import Comparison
from vivax_jax.district.fit import fit
from vivax_jax.district.forecast import forecast
from vivax_jax.district.optimise import Optimum, optimise
from vivax_jax.district.places import Fits
from vivax_jax.district.plan import Plan, plan, write_example
from vivax_jax.district.plots import plot_backtest, plot_fit, plot_forecast
from vivax_jax.district.prices import published_prices
from vivax_jax.district.tables import by_period, by_year

__all__ = [
    "Allocation",
    "Comparison",
    "Fits",
    "Optimum",
    "Plan",
    "allocate",
    "backtest",
    "by_period",
    "by_year",
    "compare",
    "fit",
    "forecast",
    "optimise",
    "plan",
    "plot_backtest",
    "plot_fit",
    "plot_forecast",
    "published_prices",
    "replay",
    "write_example",
]
