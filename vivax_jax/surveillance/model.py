"""The priors and the likelihood of a series of cases.

Cases grow as the exponential of the integral of the transmission rate λ, which makes λ hard to sample. So the prior is
on the local force of infection λ I, and λ follows from it.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jaxtyping import Array, Float

from vivax_jax.inference.priors import Priors
from vivax_jax.observations.likelihoods import log_likelihood_of_cases, log_likelihood_of_shares
from vivax_jax.surveillance import equations
from vivax_jax.surveillance.assumptions import MANAGEMENT
from vivax_jax.surveillance.equations import HIGHEST_FORCE, Rates
from vivax_jax.surveillance.layout import SEASON_SDS, Layout

LEVEL = np.log(0.01 / 365), 3.0  # of a reported force of infection: 0.03 to 3,600 a year in 1,000 people
TREND_SD = np.log(0.4), 0.5
IMPORT_STEP_SD = 0.5
OVERDISPERSION_SD = 0.5


class Problem(NamedTuple):
    layout: Layout
    priors: Priors
    fixed: dict[str, Any]


class Course(NamedTuple):
    """An entry for each period. Episodes are per person per day, and `states` are the periods' means."""

    rates: Rates
    reported: Array
    local_force: Array
    imported_force: Array
    states: Array
    last_states: Array
    relapses: Array
    episodes: Array


def _step_law(trend_sd: Array, layout: Layout) -> tuple[Array, Array]:
    """About the mean and the SD of each step, given the counts and the walk's SD."""
    variance = 1 / (layout.trend.precision + trend_sd**-2)
    return variance * layout.trend.pull, jnp.sqrt(variance)


def _rates(values: Mapping[str, Array], layout: Layout) -> tuple[Rates, Array]:
    """The rates and the share reported, with case management by period."""
    treated, radical_cure, reported = (
        spans @ jnp.array([values[f"{name}_{at}"] for at in range(spans.shape[1])])
        for name in MANAGEMENT
        for spans in [layout.spans[name]]
    )
    lasting = values["relapse_rate_0"], 1 / values["carriage_days_0"], 1 / values["infection_days_0"]
    return Rates(*lasting, treated, radical_cure), reported


def prior(problem: Problem) -> dict[str, Array]:
    """The priors that the manual states, in coordinates that the sampler finds nearly normal.

    The level and the season are sampled as they show in the cases, where relapses raise the one and damp the other.
    The trend's steps are sampled as scores of `_step_law`, which removes the funnel whether the counts are few or many.
    The overdispersion has a sign, so that 0 is no boundary.
    """
    layout, values = problem.layout, problem.priors.sample()
    new = layout.observed_span @ equations.new_infection_share(_rates(problem.fixed | values, layout)[0])
    values["level"] = numpyro.sample("level", dist.Normal(LEVEL[0] - jnp.log(new), LEVEL[1]))
    values["trend_sd"] = numpyro.sample("trend_sd", dist.LogNormal(*TREND_SD))
    mean, sd = _step_law(values["trend_sd"], layout)
    values["trend_scores"] = numpyro.sample("trend_scores", dist.Normal(-mean / sd, values["trend_sd"] / sd))
    values["season"] = numpyro.sample("season", dist.Normal(0, new * SEASON_SDS))
    values["signed_overdispersion"] = numpyro.sample("signed_overdispersion", dist.Normal(0, OVERDISPERSION_SD))
    if layout.import_basis is not None:
        values["import_level"] = numpyro.sample("import_level", dist.Normal(*LEVEL))
        steps = dist.Normal(np.zeros(layout.import_basis.shape[1]), IMPORT_STEP_SD)
        values["import_steps"] = numpyro.sample("import_steps", steps)
    return values


def course(sampled: Mapping[str, Array], problem: Problem) -> Course:
    layout, values = problem.layout, {**problem.fixed, **sampled}
    rates, reported = _rates(values, layout)
    new, (mean, sd) = layout.observed_span @ equations.new_infection_share(rates), _step_law(values["trend_sd"], layout)
    trend = values["level"] + jnp.log(new) + layout.trend.basis @ (mean + sd * values["trend_scores"])
    logs = trend + layout.harmonics @ values["season"] / new
    # By the mean over the series, so that a step in reporting is not answered by one in the force of infection
    scale = 1 / (layout.observed_span @ reported)
    if layout.import_basis is not None:
        imported = scale * jnp.exp(values["import_level"] + layout.import_basis @ values["import_steps"])
    else:
        episodes = layout.usual_incidence / reported
        uninfected = jnp.maximum(1 - (1 - rates.treated) * episodes / rates.recovery, 0.05)
        imported = values["imported_share_0"] * episodes / uninfected
    local, imported = (jnp.minimum(each, HIGHEST_FORCE / 2) for each in (scale * jnp.exp(logs), imported))
    force = local + imported
    start = equations.equilibrium(layout.first_year @ force, Rates(*rates[:3], rates.treated[0], rates.radical_cure[0]))
    states, last_states = equations.under_force(start, force, rates, layout.days)
    relapses = rates.relapse * states[2]
    episodes = force * (1 - equations.prevalence(states)) + relapses
    return Course(rates, reported, local, imported, states, last_states, relapses, episodes)


def expected_cases(found: Course, layout: Layout) -> Float[Array, " periods"]:
    return found.reported * found.episodes * layout.people * layout.days


def imported_share(found: Course) -> Float[Array, " periods"]:
    return found.imported_force * (1 - equations.prevalence(found.states)) / found.episodes


def model(problem: Problem) -> None:
    layout, values = problem.layout, prior(problem)
    found, noise = course(values, problem), values["signed_overdispersion"]
    numpyro.factor("cases", log_likelihood_of_cases(layout.cases, layout.counted, expected_cases(found, layout), noise))
    if layout.import_basis is not None:
        numpyro.factor("imported", log_likelihood_of_shares(layout.imported, layout.classified, imported_share(found)))
    if len(layout.tested):
        numpyro.factor(
            "surveys",
            log_likelihood_of_shares(
                layout.positive, layout.tested, layout.surveys @ equations.prevalence(found.states)
            ),
        )
