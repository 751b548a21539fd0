"""Carry a fit forward, as things are and under other scenarios."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from jax import lax
from jaxtyping import Array, Float

from vivax_jax._checks import require_choice, require_count, require_seed, takes_whole_floats
from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.errors import warn_of
from vivax_jax.inference import Posterior
from vivax_jax.inference.draws import LEVELS, interval, spaced_indices, total_draws
from vivax_jax.io.results import Tables, provenance, tables_tree
from vivax_jax.parallel.mapping import for_one
from vivax_jax.surveillance import equations
from vivax_jax.surveillance.data import CaseSeries
from vivax_jax.surveillance.equations import Rates
from vivax_jax.surveillance.periods import label
from vivax_jax.surveillance.results import months_from, noisy_counts, require_fit
from vivax_jax.surveillance.scenarios import CURRENT, Scenario, as_scenarios, switches

_DRAWS = 1000
_MOST_YEARS = 30
_USUAL_DRIFT = 0.15  # the yearly SD of a walk in ln λ that counts as one more of the past changes, which are few


class _Run(NamedTuple):
    """The draws are on the last axis, after any of states or months."""

    state: Any
    rates: Rates
    transmission_rate: Any
    imported: Any
    mass_radical_cure: Any
    mass_coverage: Any  # by month alone


def _months(run: _Run, days: Float[Array, " months"]) -> Float[Array, "months 3 draws"]:
    """Each month's mean rates of new infections and of relapses, and its prevalence."""

    def month(state: Array, inputs: tuple[Array, ...]) -> tuple[Array, Array]:
        transmission_rate, imported, coverage, length = inputs
        still_carrying = coverage * (1 - run.mass_radical_cure) * equations.carriers(state)
        state = ((1 - coverage) * state).at[2].add(still_carrying)
        return equations.under_transmission(state, transmission_rate, imported, run.rates, length)

    return lax.scan(month, jnp.asarray(run.state), (run.transmission_rate, run.imported, run.mass_coverage, days))[1]


def _drifts(past: Float[np.ndarray, "draws years"], years: int, seed: int) -> Float[np.ndarray, "years draws"]:
    """Multiples of λ. In either direction, h years move it as far as they did in the past, or as fewer years did.

    A random walk with the past's yearly steps would stray far further than the past ever has.
    """
    logs, variances = np.log(past).T, [np.zeros(len(past))]
    for lag in range(1, years + 1):
        squares = (logs[lag:] - logs[:-lag]) ** 2
        variances.append(np.maximum((squares.sum(axis=0) + lag * _USUAL_DRIFT**2) / (len(squares) + 1), variances[-1]))
    steps = np.sqrt(np.diff(variances, axis=0)) * np.random.default_rng([seed, 2]).standard_normal((years, len(past)))
    return np.exp(steps.cumsum(axis=0))


def _outcomes(last: xr.Dataset, scenario: Scenario, drifts: np.ndarray, days: np.ndarray) -> dict[str, np.ndarray]:
    """Months by draws. Episodes are per person."""
    lasting = (
        last["relapse_rate"].to_numpy(),
        1 / last["carriage_days"].to_numpy(),
        1 / last["infection_days"].to_numpy(),
    )
    rates, years = Rates(*lasting, scenario.treated, scenario.radical_cure), (len(drifts), 1)
    transmission = (
        np.tile(last["transmission_rate"].to_numpy().T, years) * np.repeat(drifts, 12, axis=0) * scenario.transmission
    )
    imported = np.tile(last["imported_per_1000_per_year"].to_numpy().T, years) / 1000 / DAYS_PER_YEAR
    run = _Run(
        last["state"].to_numpy().T, rates, transmission, imported, scenario.mass_radical_cure, scenario.mass_coverage
    )
    infections, relapses, prevalence = for_one(_months, run, days).transpose(1, 0, 2)
    r_c = equations.reproduction_number(transmission, rates)
    return {
        "episodes": (infections + relapses) * days[:, None],
        "relapses": relapses * days[:, None],
        "prevalence": prevalence,
        "r_c": r_c,
    }


def _intervals(quantities: Mapping[str, np.ndarray], index: pd.Index) -> pd.DataFrame:
    tables = {
        name: pd.DataFrame(np.array(interval(each, axis=1)).T, index, list(LEVELS)) for name, each in quantities.items()
    }
    return pd.concat(tables, names=["quantity"])


def check_projection(series: CaseSeries, years: int, scenarios: Any, radical_cure_fit: Posterior | None) -> None:
    """Refuse now, before a fit, what `project` would refuse after it."""
    require_count("years", years, most=_MOST_YEARS)
    edges = months_from(series._rows["end"].iloc[-1], series._unit, np.arange(12 * years + 1))
    as_scenarios(scenarios, Scenario(*np.ones((5, 1))), edges, radical_cure_fit)


@takes_whole_floats
def project(
    posterior: Posterior,
    *,
    years: int = 5,
    scenarios: Mapping[str, Mapping[str, Any]] | None = None,
    radical_cure_fit: Posterior | None = None,
    drift: bool = True,
    seed: int = 0,
) -> Tables:
    """Project cases from the end of a fitted series, as things are and under each scenario.

    Each draw goes on from its last state with its last twelve months of transmission and importation. A scenario's
    changes start at once. The population and the share reported stay as they were, even if more people are treated.

    Args:
        posterior: The result of `fit` for one place.
        years: The number of years to project.
        scenarios: By name, what each changes. `treated` and `radical_cure` are as in `fit`, so the second may be a
            regimen. `vector_control` is the share by which transmission falls, and `local_transmission` may be False.
            `mass_treatment` is a dictionary of the `dates` of its rounds, their `coverage`, and their `radical_cure`.
        radical_cure_fit: The result of `vx.radical_cure.fit`, for the efficacies of the scenarios' regimens.
        drift: Whether transmission wanders from year to year as much as it did in the past, in either direction.
            Without that, the intervals hold only what is unknown about today.
        seed: The seed of the random numbers. All scenarios share them.

    Returns:
        Tables whose summary has the `median`, `lower` and `upper` by `scenario`, `quantity` and `year`, where year 1
        is the twelve months after the series. The quantities are the reported `cases`, the `cases_averted_cumulative`
        and `reduction_cumulative` against the scenario "current", and the `relapse_share`, `prevalence` and `r_c`.
        `table("monthly")` has each month's `expected_cases`, `predicted_cases` and `prevalence`, and
        `table("scenarios")` says what each scenario changes.

    Examples:
        >>> import numpy as np
        >>> import pandas as pd
        >>> import vivax_jax as vx
        >>> sv, months = vx.surveillance, pd.period_range("2020-01", "2022-12", freq="M").astype(str)
        >>> table = pd.DataFrame({"date": months, "cases": np.random.default_rng(0).poisson(50, 36)})
        >>> posterior = sv.fit(sv.read_cases(table, population=10_000), treated=0.3, radical_cure=0.3, reported=0.5)
        >>> summary = sv.project(posterior, years=3, scenarios={"nets": {"vector_control": 0.3}}).summary()
        >>> print(0.3 < summary.loc[("nets", "reduction_cumulative", 3), "median"] < 0.7)
        True
    """
    require_fit(posterior)
    require_count("years", years, most=_MOST_YEARS)
    require_choice("drift", drift, (True, False))
    require_seed(seed)
    last = posterior.tree["last_year"].to_dataset().isel(sample=spaced_indices(total_draws(posterior), _DRAWS, "floor"))
    periods, unit = posterior.tree["periods"].to_dataset(), posterior.settings["unit"]
    edges = months_from(periods["end"][-1].item(), unit, np.arange(12 * years + 1))
    days, ones = np.diff(edges).astype(float), np.ones(_DRAWS)
    current = Scenario(last["treated"].to_numpy(), last["radical_cure"].to_numpy(), ones, ones, 0 * days)
    chosen = as_scenarios(scenarios, current, edges, radical_cure_fit)
    drifts = _drifts(last["yearly_transmission_rate"].to_numpy(), years, seed) if drift else np.ones((years, _DRAWS))
    per_episode = periods["population"][-1].item() * last["reported"].to_numpy()
    outcomes = {name: _outcomes(last, scenario, drifts, days) for name, (scenario, _) in chosen.items()}

    def yearly(monthly: np.ndarray) -> np.ndarray:
        return monthly.reshape(years, 12, -1).sum(axis=1)

    summary, monthly, usual = {}, {}, yearly(outcomes[CURRENT]["episodes"]).cumsum(axis=0)
    for name, found in outcomes.items():
        expected, episodes = found["episodes"] * per_episode, yearly(found["episodes"])
        counts = noisy_counts(expected.T, last["overdispersion"].to_numpy(), np.random.default_rng([seed, 3])).T
        averted = usual - episodes.cumsum(axis=0)
        quantities = {
            "cases": yearly(counts),
            "cases_averted_cumulative": averted * per_episode,
            "reduction_cumulative": averted / usual,
            "relapse_share": yearly(found["relapses"]) / np.maximum(episodes, 1e-300),
            **{key: yearly(found[key] * days[:, None]) / yearly(days) for key in ("prevalence", "r_c")},
        }
        summary[name] = _intervals(quantities, pd.RangeIndex(1, years + 1, name="year"))
        by_month = {"expected_cases": expected, "predicted_cases": counts, "prevalence": found["prevalence"]}
        monthly[name] = _intervals(by_month, pd.Index([label(day, "week") for day in edges[:-1]], name="date"))
    doubts = [
        f"The fit has warnings, and so this projection is doubtful. The first is: {each}"
        for each in posterior.diagnostics()["warnings"][:1]
    ]
    warn_of(doubts)
    counted = {
        "date": [label(day, "week") for day in periods["start"].to_numpy()],
        "cases": periods["counted"].to_numpy(),
    }
    tables = {
        "summary": pd.concat(summary, names=["scenario"]),
        "monthly": pd.concat(monthly, names=["scenario"]),
        "scenarios": pd.DataFrame({"changes": {name: words for name, (_, words) in chosen.items()}}).rename_axis(
            "scenario"
        ),
        "counted": pd.DataFrame(counted),
    }
    settings = {name: posterior.settings[name] for name in ("place", "unit", "assumptions_in_words")}
    settings |= {"years": years, "drift": drift, "seed": seed, "warnings": doubts, "switches": switches(scenarios)}
    digest = posterior.tree.attrs["input_sha256"]
    return Tables(tables_tree(tables, provenance("tables", "surveillance projection", settings, digest)))
