"""The priors and the likelihood of a district's records.

Cases grow as the exponential of the integral of the number of mosquitoes, which makes that hard to sample. So the prior
is on what the counts see, the reported cases that local bites cause at once, and the mosquitoes follow from those.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.scipy.special import ndtr
from jaxtyping import Array, Float

from vivax_jax.district.emulator import Features, Windows, features_of
from vivax_jax.district.frame import Frame
from vivax_jax.district.past import ASSUMED, Draw, Observed, run_past
from vivax_jax.inference.priors import Priors
from vivax_jax.observations.likelihoods import log_likelihood_of_cases, log_likelihood_of_shares
from vivax_jax.surveillance.layout import Trend

LEVEL = np.log(0.005 / 365), 3.0  # of cases per person per day: 0.014 to 1,800 a year in 1,000 people
TREND_SD = np.log(0.45), 0.5  # of a step, in the logarithm
SEASON_SDS = np.array([1.0, 1.0, 0.5, 0.5])
PAST_SD = 0.7  # of the logarithm of the cases in the decades before the series, about those at its start
IMPORT_STEP_SD = 0.5
OVERDISPERSION_SD = 0.5
FEWEST = 1e-13  # cases per person per day


class Efficacies(NamedTuple):
    """A trial's draws as a Gaussian copula, whose first few scores decide the regimens that the past has."""

    factor: Float[np.ndarray, "regimens regimens"]  # lower triangular
    quantiles: Float[np.ndarray, "regimens levels"]  # evenly spaced

    def __call__(self, scores: Array) -> Array:
        count, levels = len(scores), np.linspace(0, 1, self.quantiles.shape[1])
        shares = ndtr(self.factor[:count, :count] @ scores)
        return jnp.array([jnp.interp(shares[at], levels, self.quantiles[at]) for at in range(count)])


class Shapes(NamedTuple):
    """At each node, what the unknowns multiply or are added to."""

    trend: Trend
    harmonics: Float[np.ndarray, "nodes 4"]  # all 0 if the season is given
    known: Float[np.ndarray, " nodes"]  # the logarithm of a given season, and of the sudden effects of the history
    usual_incidence: Float[np.ndarray, " nodes"]
    import_walk: Any  # None unless imported cases were counted
    later_coverage: Float[np.ndarray, " nodes"]  # the share treated once the history has changed it, and 0 until then
    lags: Any  # from `waking_lags`, if there is long latency


class Problem(NamedTuple):
    frame: Frame
    importation: Any  # the hazard per day that the setting states
    shapes: Shapes
    windows: Windows
    priors: Priors
    fixed: dict[str, Any]
    efficacies: Efficacies
    eir_table: Float[np.ndarray, "2 points"]  # at equilibrium, the logarithms of the episodes from bites and of the EIR
    runs: Any = None  # a `District`, or an `Emulator` to stand in for it


def _step_law(trend_sd: Array, trend: Trend) -> tuple[Array, Array]:
    """About the mean and the SD of each step, given the counts and the walk's SD."""
    variance = 1 / (trend.precision + trend_sd**-2)
    return variance * trend.pull, jnp.sqrt(variance)


def prior(problem: Problem) -> dict[str, Array]:
    """The trend's steps are sampled as scores of `_step_law`, which removes the funnel whether counts are few or many.

    The overdispersion has a sign, so that 0 is no boundary.
    """
    shapes, values = problem.shapes, problem.priors.sample()
    values["level"] = numpyro.sample("level", dist.Normal(*LEVEL))
    values["trend_sd"] = numpyro.sample("trend_sd", dist.LogNormal(*TREND_SD))
    mean, sd = _step_law(values["trend_sd"], shapes.trend)
    values["trend_scores"] = numpyro.sample("trend_scores", dist.Normal(-mean / sd, values["trend_sd"] / sd))
    values["season"] = numpyro.sample("season", dist.Normal(0, SEASON_SDS))
    values["past_level"] = numpyro.sample("past_level", dist.Normal(0, PAST_SD))
    values["signed_overdispersion"] = numpyro.sample("signed_overdispersion", dist.Normal(0, OVERDISPERSION_SD))
    if shapes.import_walk is not None:
        values["import_level"] = numpyro.sample("import_level", dist.Normal(*LEVEL))
        steps = dist.Normal(np.zeros(shapes.import_walk.shape[1]), IMPORT_STEP_SD)
        values["import_steps"] = numpyro.sample("import_steps", steps)
    return values


def draw_at(sampled: Mapping[str, Array], problem: Problem) -> tuple[Draw, Features]:
    shapes, values = problem.shapes, {**problem.fixed, **sampled}
    mean, sd = _step_law(values["trend_sd"], shapes.trend)
    trend = values["level"] + shapes.trend.basis @ (mean + sd * values["trend_scores"])
    season = jnp.exp(shapes.harmonics @ values["season"])
    if shapes.import_walk is None:
        as_at_first = jnp.where(shapes.later_coverage > 0, shapes.later_coverage / values["treatment_coverage"], 1)
        imported = values["imported_share"] * shapes.usual_incidence / as_at_first
    else:
        imported = jnp.exp(values["import_level"] + shapes.import_walk @ values["import_steps"])
    past_cases = jnp.exp(trend[0] + values["past_level"]) * season[:12].mean() + FEWEST
    past_episodes = past_cases / (values["reported_fraction"] * values["treatment_coverage"])
    draw = Draw(
        **{name: values[name] for name in ASSUMED},
        efficacies=problem.efficacies(values["efficacy_scores"]),
        past_eir=jnp.exp(jnp.interp(jnp.log(past_episodes), *problem.eir_table)),
        local_cases=jnp.exp(trend + shapes.known) * season + FEWEST,
        imported_cases=imported,
    )
    return draw, features_of(
        draw, past_cases, problem.importation, shapes.lags, problem.windows, len(problem.frame.counts.cases)
    )


def log_likelihood(observed: Observed, overdispersion: Array, frame: Frame) -> Array:
    counts, surveys, cases = frame.counts, frame.surveys, observed.cases + FEWEST
    imported_share = (observed.imported + FEWEST / 2) / cases
    return (
        log_likelihood_of_cases(counts.cases, counts.counted, cases * counts.person_days, overdispersion)
        + log_likelihood_of_shares(counts.imported, counts.classified, imported_share)
        + log_likelihood_of_shares(surveys.positive, surveys.tested, observed.prevalence + FEWEST)
    )


def model(problem: Problem) -> None:
    values = prior(problem)
    observed = run_past(draw_at(values, problem)[0], problem.runs).observed
    numpyro.factor("records", log_likelihood(observed, values["signed_overdispersion"], problem.frame))


def emulated_model(problem: Problem) -> None:
    values = prior(problem)
    observed = problem.runs(draw_at(values, problem)[1], len(problem.frame.counts.cases))
    numpyro.factor("records", log_likelihood(observed, values["signed_overdispersion"], problem.frame))
