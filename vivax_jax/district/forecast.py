"""The counts to come under the current practice."""

import numpy as np
import xarray as xr
from jaxtyping import Int

from vivax_jax._checks import require_count, require_seed, takes_whole_floats
from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.district.frame import Spans
from vivax_jax.district.past import reported
from vivax_jax.district.present import Present
from vivax_jax.district.saved import Fitted
from vivax_jax.inference import Posterior
from vivax_jax.io.calendars import month_of, month_starts
from vivax_jax.observations.likelihoods import noisy_counts
from vivax_jax.observations.periods import label

MOST_YEARS, MOST_DRAWS = 30, 10_000
_NOISE_STREAM = 5


def counts_between(
    fitted: Fitted, edges: np.ndarray, draws: int, seed: int, progress: bool | None = False
) -> Int[np.ndarray, "draws spans"]:
    """`edges` are days since 1970, from the present on."""
    spans = Spans.of(edges[:-1], edges[1:], fitted.present)
    present = Present.of(fitted, draws, int(-(-spans.ends[-1] // DAYS_PER_YEAR)), seed, progress=progress)
    (totals,) = present.under([fitted.setting.current_interventions], spans)
    expected = fitted.population * reported(totals, present.draws.reported_fraction)
    expected *= np.diff(edges) / (spans.ends - spans.starts)
    # The fitted noise is that of one period's count, and a span of several averages it out.
    periods = np.diff(edges).mean() / (fitted.rows["end"] - fitted.rows["start"]).mean()
    noise = fitted.values("overdispersion", present.chosen) / np.sqrt(max(periods, 1))
    generators = (np.random.default_rng([_NOISE_STREAM, seed, each]) for each in range(draws))
    return np.concatenate([noisy_counts(expected[[at]], noise[[at]], each) for at, each in enumerate(generators)])


@takes_whole_floats
def forecast(
    fit: Posterior, *, months: int = 12, draws: int = 400, seed: int = 0, progress: bool | None = None
) -> xr.DataArray:
    """Forecast a district's monthly counts of reported cases under its current practice.

    The mosquitoes keep their fitted season and their level of the last twelve months, and vary around it as they have
    before. If that level is above that of recent years, it falls back. Importation stays as it was in those months.

    Args:
        fit: The result of `vx.district.fit` for one place.
        months: The number of calendar months, from the first that begins after the last count.
        draws: The number of futures, each from one draw of the posterior.
        seed: The seed of the random numbers.
        progress: Whether to show progress. By default it is shown only on a terminal.

    Returns:
        The counts, by `draw` and `month`. They vary with what is unknown of the district, with the mosquitoes to come,
        and with the noise of a count. Months are named like "2009-01".
    """
    fitted = Fitted.of(fit)
    require_count("months", months, most=12 * MOST_YEARS)
    require_count("draws", draws, most=MOST_DRAWS)
    require_seed(seed)
    edges = month_starts(month_of(fitted.present - 1) + 1 + np.arange(months + 1))
    coordinates = {"draw": np.arange(draws), "month": [label(day, "month") for day in edges[:-1]]}
    return xr.DataArray(counts_between(fitted, edges, draws, seed, progress), coordinates, name="reported_cases")
