"""A chloroquine campaign round by round, as tables."""

import hashlib
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd

from vivax_jax._checks import (
    require_count,
    require_open_probability,
    require_positive,
    require_probability,
    takes_whole_floats,
)
from vivax_jax._plausibility import computed_values, warn_if_implausible
from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.errors import InputError, warn_of
from vivax_jax.hypnozoites import assumptions
from vivax_jax.hypnozoites.draws import parasite_draws
from vivax_jax.hypnozoites.mass_treatment import chloroquine, chloroquine_rounds
from vivax_jax.hypnozoites.missed_rounds import ChanceOfEscape, Reach
from vivax_jax.hypnozoites.parameters import Hypnozoites
from vivax_jax.hypnozoites.quantity import HIGHEST_BITE_RATE, SHORTEST_ROUND
from vivax_jax.hypnozoites.reservoir import reservoir_quantiles
from vivax_jax.inference import Posterior
from vivax_jax.inference.draws import interval
from vivax_jax.io.assumptions import table
from vivax_jax.io.results import Tables, provenance, tables_tree
from vivax_jax.parallel.mapping import map_items
from vivax_jax.scenario.coverage import CORRELATION, require_coverage

_MOST_ROUNDS = 500
_MOST_DRAWS_OF_ESCAPE = 200
_LOWEST_BITES_PER_YEAR = 0.01  # fewer are likelier to be per day
_OUTCOMES = ("mean_hypnozoites", "carrier_share", "chance_none_left")
_QUANTILES = {"hypnozoites_p2.5": 0.025, "hypnozoites_p50": 0.5, "hypnozoites_p97.5": 0.975}


def published_parasite() -> Hypnozoites:
    """The chloroquine supplement's rounding of Mehra et al. 2024: 171 days, and 2.7 hypnozoites a bite."""
    return Hypnozoites(1 / 171, sporozoites_per_bite=2.7 / 0.4, hypnozoite_fraction=0.4)


@takes_whole_floats
def chloroquine_campaign(
    parasite: Hypnozoites | Posterior | None = None,
    *,
    bites_per_year: float,
    people: int,
    exposure_shape: float | None = 1.15,
    round_days: float = 30.0,
    chances: Sequence[float] = (0.95,),
    rounds: int | None = None,
    coverage: float = 1.0,
    correlation: float = CORRELATION,
) -> Tables:
    """Follow a campaign of chloroquine round by round, when some people may miss each round.

    This is `vivax chloroquine`. Unlike `chloroquine`, it takes a rate per year, has uneven exposure by default, and
    returns tables. No new infection is counted, although a relapse in someone who missed a round can cause some.

    Args:
        parasite: The parasite's parameters as a `vx.Hypnozoites`, or a result of `vx.cohort.fit`. By default they are
            those of Mehra et al. 2024.
        bites_per_year: The mean force of infection before the campaign, in bites that infect per person per year. It
            is not the entomological inoculation rate (EIR), which also counts the bites that fail to infect.
        people: The number of people in the closed population.
        exposure_shape: The shape of a lifelong Gamma factor on each person's bite rate. By default a fifth of the
            people get half of the bites. With None, everyone is equally exposed.
        round_days: The number of days for which each round protects, which is also the time from one round to the next.
        chances: The wanted chances that no hypnozoite is left, each above 0 and below 1.
        rounds: The number of rounds to list. By default it is as many as any of the chances needs.
        coverage: The share of people who take each round.
        correlation: How far the same people are missed in each round, from 0 for not at all to 1 for wholly.

    Returns:
        Tables. `summary()` has a row for each round, and its `untreated_` columns hold without a campaign. With a
        coverage below 1 it also has the expected `missed_relapses`, and the `chance_none_escapes` that there is no
        such relapse and no hypnozoite is left. `table("rounds_needed")` has a row for each chance, and
        `table("assumptions")` is in words. From a fit, a column is a median with a `_lower` and an `_upper` beside it.

    Examples:
        >>> import vivax_jax as vx
        >>> campaign = vx.hypnozoites.chloroquine_campaign(bites_per_year=0.5, people=1000, rounds=12, coverage=0.8)
        >>> print(f"{campaign.summary().loc[12, 'missed_relapses']:.0f} relapses are missed")
        111 relapses are missed
    """
    source, chances = published_parasite() if parasite is None else parasite, np.ravel(chances).tolist()
    require_count("The number of chances", len(chances))
    require_positive("bites_per_year", bites_per_year)
    require_count("people", people, most=10**10)
    require_coverage(coverage)
    require_probability("correlation", correlation)
    for chance in chances:
        require_open_probability("chance", chance)
    if rounds is not None:
        require_count("rounds", rounds, most=_MOST_ROUNDS)
    bite_rate = bites_per_year / DAYS_PER_YEAR
    setting: dict[str, Any] = {"bite_rate": bite_rate, "people": people, "exposure_shape": exposure_shape}
    chances = sorted(set(chances))
    most = HIGHEST_BITE_RATE * DAYS_PER_YEAR
    warn_if_implausible("bites_per_year", bites_per_year, "per year", least=_LOWEST_BITES_PER_YEAR, most=most)
    warn_if_implausible("round_days", round_days, "days", least=SHORTEST_ROUND)
    with computed_values():
        found = chloroquine_rounds(source, probability=np.array(chances), round_days=round_days, **setting)
    needed = pd.DataFrame(_columns("rounds", found), pd.Index(chances, name="chance")).astype(int)
    if rounds is None:
        rounds = max(int(needed.to_numpy().max()), 1)
        if rounds > _MOST_ROUNDS:
            raise InputError(f"This takes {rounds:,} rounds, too many to list. Check --round-days, or give --rounds.")

    counts = np.arange(rounds + 1)
    days, levels = counts * round_days, np.array(list(_QUANTILES.values()))
    with computed_values():
        after = chloroquine(source, rounds=counts, round_days=round_days, **setting)
        quantiles = reservoir_quantiles(source, probabilities=levels, days_without_bites=days, **setting)
    columns = {"days": days}
    for name in _OUTCOMES:
        columns |= _columns(name, after.loc[name] if isinstance(after, pd.DataFrame) else getattr(after, name))
    for name, values in _columns("", quantiles).items():
        columns |= {label + name: each for label, each in zip(_QUANTILES, values.reshape(-1, 3).T, strict=True)}
    order = ["days", "mean_hypnozoites", *_QUANTILES, "carrier_share", "chance_none_left"]
    labels = [name + end for name in order for end in ("", "_lower", "_upper") if name + end in columns]
    summary = pd.DataFrame(columns, pd.Index(counts, name="rounds"))[labels]
    untreated = {f"untreated_{label}": summary.loc[0, label] for label in labels if label.startswith(_OUTCOMES)}
    context = {"population": people, "force_of_infection_per_year": bites_per_year}
    summary = summary.assign(**untreated, **context)
    if coverage < 1:
        reach = Reach(bite_rate, exposure_shape, float(round_days), float(coverage), float(correlation))
        summary = summary.assign(**_escapes(source, reach, people, rounds), coverage=coverage, correlation=correlation)
        needed = needed.assign(coverage=coverage, holds_only_if_transmission_is_stopped=True)
    needed = needed.assign(
        days=needed["rounds"] * round_days, untreated_chance_none_left=summary.loc[0, "chance_none_left"], **context
    )

    settings = {
        "bites_per_year": bites_per_year,
        "people": people,
        "exposure_shape": exposure_shape,
        "round_days": round_days,
        "chances": chances,
        "rounds": rounds,
        "coverage": coverage,
        "correlation": correlation,
    }
    described, digest = _describe(source)
    attributes = provenance("tables", "chloroquine", settings | described, digest)
    stated = table(assumptions.from_settings(settings | described))
    return Tables(tables_tree({"summary": summary, "rounds_needed": needed, "assumptions": stated}, attributes))


def _escapes(source: Hypnozoites | Posterior, reach: Reach, people: int, rounds: int) -> dict[str, np.ndarray]:
    """The columns `missed_relapses` and `chance_none_escapes`, from evenly spaced draws of a fit."""
    fitted = isinstance(source, Posterior)
    draws = parasite_draws(source) if isinstance(source, Posterior) else source
    every = -(-np.size(draws.activation_rate) // _MOST_DRAWS_OF_ESCAPE)
    draws = jax.tree.map(lambda leaf: np.atleast_1d(leaf)[::every], draws)
    rates, batches = (np.asarray(each)[:, None] for each in (draws.activation_rate, draws.hypnozoites_per_bite))
    activated = -np.expm1(-rates * reach.round_days * np.arange(rounds + 1)) * batches * reach.bite_rate / rates
    outcomes = {
        "missed_relapses": (1 - reach.coverage) * people * activated,
        "chance_none_escapes": np.exp(people * np.log1p(-map_items(ChanceOfEscape(rounds), draws, reach, 1))),
    }
    ends = ("", "_lower", "_upper") if fitted else ("",)
    return {
        name + end: each for name, values in outcomes.items() for end, each in zip(ends, interval(values), strict=False)
    }


def _columns(name: str, found: Any) -> dict[str, np.ndarray]:
    if not isinstance(found, pd.DataFrame):
        return {name: np.asarray(found)}
    ends = {"median": "", "lower": "_lower", "upper": "_upper"}
    return {name + end: found[column].to_numpy() for column, end in ends.items()}


def _describe(source: Hypnozoites | Posterior) -> tuple[dict[str, Any], str]:
    """The parameters (a fit's medians) and a hash of all their values. A fit's doubts are passed on."""
    parasite, draws, doubts = source, None, []
    if isinstance(source, Posterior):
        parasite, doubts = parasite_draws(source), source.diagnostics()["warnings"]
        draws = len(parasite.activation_rate)
    warn_of(f"The fit is doubtful. {doubt}" for doubt in doubts)
    names = ("activation_rate", "hypnozoites_per_bite", "batch_shape")
    values = {name: getattr(parasite, name) for name in names}
    medians = {name: None if each is None else float(np.median(each)) for name, each in values.items()}
    digest = hashlib.sha256(np.asarray(jax.tree.leaves(parasite)).tobytes()).hexdigest()
    return medians | {"draws": draws, "fit_warnings": doubts}, digest
