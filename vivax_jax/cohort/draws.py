"""Evaluate the cohort model at a point, or across a posterior's draws."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence

import jax
import numpy as np
from jaxtyping import Array, Float

from vivax_jax._checks import require_count
from vivax_jax.cohort import recursion
from vivax_jax.cohort.data import Cohort, relative_ages, require_cohort
from vivax_jax.cohort.layout import Layout, lay_out
from vivax_jax.cohort.model import parameters_from
from vivax_jax.cohort.parameters import Parameters, require_one_point
from vivax_jax.cohort.timeline import Timeline
from vivax_jax.cohort.truncation import lengthen_until_converged
from vivax_jax.errors import InputError, warn
from vivax_jax.inference import Posterior
from vivax_jax.inference.draws import interval, pooled_draws, spaced_indices, total_draws
from vivax_jax.io.results import require_result
from vivax_jax.parallel.mapping import map_draws

Kernel = Callable[[Parameters, Layout, int], Array]


def parameter_draws(fixed: Mapping[str, float], values: Mapping[str, np.ndarray]) -> Parameters:
    """Parameters with a leading axis over draws in every field."""
    count = len(values["activation_rate"])
    scalars = {"clinical_probability_oldest": 1.0, "immunity_shape": 1.0, "infant_exposure": 1.0, **fixed}
    return parameters_from({name: np.full(count, value, float) for name, value in scalars.items()} | dict(values))


def draws_for(source: Parameters | Posterior, cohort: Cohort, draws: int) -> tuple[Parameters, Cohort]:
    """Up to `draws` evenly spaced draws, or the one point, and the cohort as those parameters mean it."""
    require_cohort(cohort)
    require_count("draws", draws)
    if not isinstance(source, Posterior):
        require_one_point(source, cohort)
        return jax.tree.map(lambda value: np.asarray(value)[None], source), cohort
    require_result(source, Posterior, "cohort", "vx.cohort.fit")
    settings, chosen = source.settings, spaced_indices(total_draws(source), draws)
    values = {name: pooled_draws(source, name)[chosen] for name in settings["priors"]}
    cohort = _as_fitted(cohort, settings)
    return parameter_draws(settings["fixed"], values), cohort


def _as_fitted(cohort: Cohort, settings: Mapping) -> Cohort:
    """The fit's immunity curve and bite rates keep their meaning for a subset, or for new people."""
    starts = tuple(day for day in settings["period_starts"] if day < cohort.windows * cohort.window_days)
    if cohort.period_starts != starts:
        raise InputError(
            f"The fit has period_starts={list(starts)} but this cohort has {list(cohort.period_starts)}. "
            "Give the cohort the fit's."
        )
    youngest, oldest = settings["age_range"]
    if not youngest <= min(cohort.ages) <= max(cohort.ages) <= oldest:
        raise InputError(
            f"The fit covers ages {youngest:g} to {oldest:g}, and this cohort's run from {min(cohort.ages):g} to "
            f"{max(cohort.ages):g}. The immunity curve cannot be extended; leave the others out."
        )
    middles = (np.arange(cohort.windows) + 0.5) * cohort.window_days
    fitted_window = (middles // settings["window_days"]).astype(int)
    shared = fitted_window < len(settings["seasonality"])
    if not np.allclose(np.array(cohort.seasonality)[shared], np.array(settings["seasonality"])[fitted_window[shared]]):
        warn(
            "This cohort's seasonality is not the fit's. The fitted bite rates are multiplied by it, so unless "
            "you mean to change them, give the cohort the seasonality of the fit."
        )
    return dataclasses.replace(cohort, age_range=(youngest, oldest))


@functools.cache
def _with_terms(kernel: Kernel, terms: int) -> Callable[[Parameters, Layout], Array]:
    return functools.partial(kernel, terms=terms)  # type: ignore[call-arg]


def at_draws(kernel: Kernel, parameters: Parameters, layout: Layout, terms: int, progress: bool | None) -> np.ndarray:
    if len(parameters.bite_rates) == 1:
        return np.asarray(kernel(one_draw(parameters, 0), layout, terms))[None]
    return map_draws(_with_terms(kernel, terms), parameters, layout, f"Evaluating with {terms} terms", progress)


def one_draw(parameters: Parameters, index: int) -> Parameters:
    return jax.tree.map(lambda values: np.asarray(values)[index], parameters)


def converged_at_draws(
    kernel: Kernel,
    parameters: Parameters,
    layout: Layout,
    cohort: Cohort,
    select: Callable[[np.ndarray], np.ndarray],
    progress: bool | None,
) -> np.ndarray:
    """The `select`ed results at every draw, with a series as long as they all need."""
    # Across draws the Monte Carlo error is far larger.
    agreement = 1e-5 if len(parameters.bite_rates) == 1 else 1e-3
    return lengthen_until_converged(
        lambda terms: select(at_draws(kernel, parameters, layout, terms, progress)), cohort, agreement
    )[1]


def variant_log_likelihoods(
    parameters: Parameters, cohort: Cohort, variants: Sequence[Timeline], progress: bool | None
) -> Float[np.ndarray, "draws variants people"]:
    """Of several versions of the cohort's histories, evaluated as one large cohort without repeats."""
    joined = Timeline(*(np.concatenate(arrays) for arrays in zip(*variants, strict=True)))
    ages = np.tile(relative_ages(cohort), len(variants))
    columns = (np.tile(cohort.ages, len(variants))[:, None], joined.observed, joined.in_episode, joined.episode)
    keys = np.array([b"".join(row.tobytes() for row in rows) for rows in zip(*columns, strict=True)], object)
    _, distinct, places = np.unique(keys, return_index=True, return_inverse=True)
    layout = lay_out(Timeline(*(values[distinct] for values in joined)), ages[distinct])
    values = converged_at_draws(
        recursion.log_likelihoods, parameters, layout, cohort, lambda found: found[:, places], progress
    )
    return values.reshape(len(values), len(variants), len(cohort))


def require_possible(log_likelihoods: Float[np.ndarray, "... people"], cohort: Cohort) -> None:
    impossible = np.isneginf(log_likelihoods).reshape(-1, len(cohort)).any(axis=0)
    if impossible.any():
        raise InputError(
            f"The history of {cohort.ids[impossible.argmax()]!r} is impossible at these parameters, so nothing "
            "follows from it. Check for a bite rate or a clinical probability of 0."
        )


def probability_columns(
    name: str, values: Float[np.ndarray, "draws rows"], source: Parameters | Posterior
) -> dict[str, np.ndarray]:
    """Columns for a probability: its mean over draws, which is its posterior probability, and a 95% interval."""
    if not isinstance(source, Posterior):
        return {name: values[0]}
    _, lower, upper = interval(values)
    return {name: values.mean(axis=0), "lower": lower, "upper": upper}
