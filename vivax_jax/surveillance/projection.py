"""Carry a fit forward, as things are and under other scenarios."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import lax
from jaxtyping import Array, Float

from vivax_jax._checks import require_choice, require_count, require_seed, takes_whole_floats
from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.errors import warn_of
from vivax_jax.inference import Posterior
from vivax_jax.inference.draws import LEVELS, interval, spaced_indices, total_draws
from vivax_jax.io.results import Tables, provenance, tables_tree
from vivax_jax.observations.cases import CaseSeries
from vivax_jax.observations.likelihoods import noisy_counts
from vivax_jax.observations.periods import label
from vivax_jax.parallel.mapping import for_one
from vivax_jax.surveillance import equations
from vivax_jax.surveillance.conversion import Efficacies, trial_of
from vivax_jax.surveillance.drift import drifting_rates, prevalence_ceiling
from vivax_jax.surveillance.equations import Rates
from vivax_jax.surveillance.layout import require_seasons
from vivax_jax.surveillance.results import months_from, require_fit
from vivax_jax.surveillance.scenarios import CURRENT, Scenario, as_scenarios, switches
from vivax_jax.surveillance.steady import HIGH_PREVALENCE

_DRAWS = 1000
_MOST_YEARS = 30


class _Run(NamedTuple):
    """The draws are on the last axis, after any of states or months."""

    state: Any
    rates: Rates
    transmission_rate: Any
    imported: Any
    mass_radical_cure: Any
    mass_coverage: Any  # by month alone
    ceiling: Any  # the prevalence above which the transmission rate falls in proportion


class Projected(NamedTuple):
    """Arrays of months by draws, for each scenario. Episodes and relapses are per person."""

    edges: np.ndarray
    outcomes: dict[str, dict[str, np.ndarray]]
    changes: dict[str, str]


def _months(run: _Run, days: Float[Array, " months"]) -> Float[Array, "months 4 draws"]:
    """Each month's mean rates of new infections and of relapses, its prevalence and its transmission rate."""

    def month(state: Array, inputs: tuple[Array, ...]) -> tuple[Array, Array]:
        transmission_rate, imported, coverage, length = inputs
        state = equations.after_round(state, coverage, run.mass_radical_cure)
        transmission_rate /= jnp.maximum(equations.prevalence(state) / run.ceiling, 1)
        state, totals = equations.under_transmission(state, transmission_rate, imported, run.rates, length)
        return state, jnp.vstack([totals[:3] / length, transmission_rate])

    return lax.scan(month, jnp.asarray(run.state), (run.transmission_rate, run.imported, run.mass_coverage, days))[1]


def projected_draws(
    posterior: Posterior, years: int, scenarios: Any, radical_cure_fit: Posterior | None, drift: bool, seed: int
) -> Projected:
    """The draws that `project` summarises."""
    chosen, periods = spaced_indices(total_draws(posterior), _DRAWS, "floor"), posterior.tree["periods"].to_dataset()
    last = {name: each.to_numpy()[chosen] for name, each in posterior.tree["last_year"].data_vars.items()}
    edges = months_from(periods["end"][-1].item(), posterior.settings["unit"], np.arange(12 * years + 1))
    days, ones = np.diff(edges).astype(float), np.ones(_DRAWS)
    current = Scenario(last["treated"], last["radical_cure"], ones, ones, 0 * days)
    by_name = as_scenarios(scenarios, current, edges, radical_cure_fit)
    imported = np.tile(last["imported_per_1000_per_year"].T, (years, 1)) / 1000 / DAYS_PER_YEAR
    per_episode = periods["population"][-1].item() * last["reported"]

    def rates(scenario: Scenario) -> Rates:
        lasting = last["relapse_rate"], 1 / last["carriage_days"], 1 / last["infection_days"]
        return Rates(*lasting, scenario.treated, scenario.radical_cure)

    def outcomes(scenario: Scenario, transmission: np.ndarray, ceiling: np.ndarray) -> dict[str, np.ndarray]:
        mass_treatment = scenario.mass_radical_cure, scenario.mass_coverage
        run = _Run(
            last["state"].T, rates(scenario), transmission * scenario.transmission, imported, *mass_treatment, ceiling
        )
        infections, relapses, prevalence, transmission = for_one(_months, run, days).transpose(1, 0, 2)
        episodes = (infections + relapses) * days[:, None]
        expected = episodes * per_episode
        return {
            "episodes": episodes,
            "relapses": relapses * days[:, None],
            "expected_cases": expected,
            "predicted_cases": noisy_counts(expected.T, last["overdispersion"], np.random.default_rng([seed, 3])).T,
            "prevalence": prevalence,
            "transmission_rate": transmission,
            "r_c": equations.reproduction_number(transmission, run.rates),
        }

    if drift:
        sustaining = 1 / equations.reproduction_number(1.0, rates(current))
        free = drifting_rates(posterior, last["yearly_transmission_rate"], sustaining, edges, seed)
        # Every scenario gets this same rate. With a ceiling of its own, each would hide part of its effect.
        shared = outcomes(current, free, prevalence_ceiling(posterior)[chosen])["transmission_rate"]
    else:
        shared = np.tile(last["transmission_rate"].T, (years, 1))
    found = {name: outcomes(scenario, shared, np.inf * ones) for name, (scenario, _) in by_name.items()}
    return Projected(edges, found, {name: words for name, (_, words) in by_name.items()})


def _doubts(posterior: Posterior, summary: pd.DataFrame) -> list[str]:
    doubts = [
        f"The fit has warnings, and so this projection is doubtful. The first is: {each}"
        for each in posterior.diagnostics()["warnings"][:1]
    ]
    prevalence, cases = (
        summary.xs("prevalence", level="quantity")["median"],
        summary.xs("cases", level="quantity")["upper"],
    )
    if prevalence.max() > HIGH_PREVALENCE:
        (name, year), finding = prevalence.idxmax(), f"{prevalence.max():.0%} of people are infected"
    elif cases.max() > posterior.tree["periods"].to_dataset()["population"][-1]:
        (name, year), finding = cases.idxmax(), f"the upper limit of {cases.max():,.0f} cases exceeds the population"
    else:
        return doubts
    return [
        *doubts,
        f"In year {year} of the scenario {name!r}, {finding}. The model has no immunity, and does not suit so much "
        "transmission. Check the population and the share reported, or project fewer years.",
    ]


def _intervals(quantities: Mapping[str, np.ndarray], index: pd.Index) -> pd.DataFrame:
    tables = {
        name: pd.DataFrame(np.array(interval(each, axis=1)).T, index, list(LEVELS)) for name, each in quantities.items()
    }
    return pd.concat(tables, names=["quantity"])


def check_projection(series: CaseSeries, years: int, scenarios: Any, radical_cure_fit: Posterior | None) -> None:
    """Refuse now, before a fit, what `project` would refuse after it."""
    require_seasons(series)
    require_count("years", years, most=_MOST_YEARS)
    edges = months_from(series._rows["end"].iloc[-1], series._unit, np.arange(12 * years + 1))
    as_scenarios(scenarios, Scenario(*np.ones((5, 1))), edges, radical_cure_fit)


@takes_whole_floats
def project(
    posterior: Posterior,
    *,
    years: int = 5,
    scenarios: Mapping[str, Mapping[str, Any]] | None = None,
    efficacies: Efficacies | None = None,
    radical_cure_fit: Efficacies | None = None,
    drift: bool = True,
    seed: int = 0,
) -> Tables:
    """Project cases from the end of a fitted series, as things are and under each scenario.

    Each draw goes on from its last state, with the importation and the mean transmission of its last twelve months. A
    scenario's changes start at once. The population and the share reported stay as they were, even if more people are
    treated.

    Args:
        posterior: The result of `fit` for one place.
        years: The number of years to project.
        scenarios: By name, what each changes. `treated` and `radical_cure` are as in `fit`, so the second may be a
            regimen. `vector_control` is the share by which transmission falls, and `local_transmission` may be False.
            `mass_treatment` is a dictionary of the `dates` of its rounds, their `coverage`, and their `radical_cure`.
        efficacies: The result of `vx.radical_cure.fit` or `fit_doses`, or plain draws by regimen, such as
            `{"tq_5": [0.6, 0.7]}`. Each projected draw takes one of those for all its scenarios' regimens.
        radical_cure_fit: An older name for `efficacies`.
        drift: Whether transmission wanders about that mean as it did in the past. Growth that is faster than the
            series' average then fades, and transmission is held back once prevalence is twice its fitted peak. Without
            drift the last twelve months repeat, and the intervals hold only what is unknown about today.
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
    trial = trial_of(efficacies, radical_cure_fit)
    edges, outcomes, changes = projected_draws(posterior, years, scenarios, trial, drift, seed)
    periods, days = posterior.tree["periods"].to_dataset(), np.diff(edges).astype(float)

    def yearly(monthly: np.ndarray) -> np.ndarray:
        return monthly.reshape(years, 12, -1).sum(axis=1)

    by_year, monthly, usual = {}, {}, yearly(outcomes[CURRENT]["expected_cases"]).cumsum(axis=0)
    for name, found in outcomes.items():
        averted = usual - yearly(found["expected_cases"]).cumsum(axis=0)
        quantities = {
            "cases": yearly(found["predicted_cases"]),
            "cases_averted_cumulative": averted,
            "reduction_cumulative": averted / usual,
            "relapse_share": yearly(found["relapses"]) / np.maximum(yearly(found["episodes"]), 1e-300),
            **{key: yearly(found[key] * days[:, None]) / yearly(days) for key in ("prevalence", "r_c")},
        }
        by_year[name] = _intervals(quantities, pd.RangeIndex(1, years + 1, name="year"))
        by_month = {key: found[key] for key in ("expected_cases", "predicted_cases", "prevalence")}
        monthly[name] = _intervals(by_month, pd.Index([label(day, "week") for day in edges[:-1]], name="date"))
    summary = pd.concat(by_year, names=["scenario"])
    warn_of(doubts := _doubts(posterior, summary))
    counted = {
        "date": [label(day, "week") for day in periods["start"].to_numpy()],
        "cases": periods["counted"].to_numpy(),
    }
    tables = {
        "summary": summary,
        "monthly": pd.concat(monthly, names=["scenario"]),
        "scenarios": pd.DataFrame({"changes": changes}).rename_axis("scenario"),
        "counted": pd.DataFrame(counted),
    }
    settings = {name: posterior.settings[name] for name in ("place", "unit", "assumptions_in_words")}
    settings |= {"years": years, "drift": drift, "seed": seed, "warnings": doubts, "switches": switches(scenarios)}
    digest = posterior.tree.attrs["input_sha256"]
    return Tables(tables_tree(tables, provenance("tables", "surveillance projection", settings, digest)))
