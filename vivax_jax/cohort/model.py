"""The cohort model's priors, and the model as NumPyro sees it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
from jaxtyping import Array
from numpyro.distributions import Distribution, constraints
from numpyro.distributions.transforms import SigmoidTransform

from vivax_jax._checks import require_choice, require_open_probability, require_positive, takes_whole_floats
from vivax_jax._contract import Verdict
from vivax_jax._plausibility import computed_values
from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.cohort.data import Cohort, letters, require_cohort
from vivax_jax.cohort.likelihood import log_likelihood
from vivax_jax.cohort.parameters import Parameters
from vivax_jax.errors import InputError
from vivax_jax.hypnozoites import Hypnozoites
from vivax_jax.inference.priors import Priors, replace_priors, value_within

FixedOrEstimated = float | Literal["estimate"] | None

_PARASITE = ("activation_rate", "sporozoites_per_bite", "hypnozoite_fraction", "batch_shape")
_TYPICAL = {
    "activation_rate": 1 / 170,
    "sporozoites_per_bite": 7.0,
    "bite_rates": 0.5 / DAYS_PER_YEAR,
    "clinical_probability_oldest": 0.5,
    "immunity_shape": 1.0,
    "exposure_shape": 2.0,
    "batch_shape": 1.0,
    "infant_exposure": 0.5,
}
_EPISODES_PER_BITE = 3  # roughly, for a first guess at the bite rate


def proper_priors() -> dict[str, Distribution]:
    """Return log-normal priors to use in place of the paper's flat ones, for which a small cohort has too little data.

    Their medians and 95% ranges are 0.5 (0.07 to 3.5) bites a year, 7 (1.8 to 28) sporozoites a bite, and 170 (43 to
    670) days of mean dormancy.

    Returns:
        A dictionary of NumPyro distributions for `activation_rate` (per day), `sporozoites_per_bite` and `bite_rates`
        (per day), to pass as `priors` to `fit` or `model`.
    """
    spreads = {"activation_rate": 0.7, "sporozoites_per_bite": 0.7, "bite_rates": 1.0}
    return {name: dist.LogNormal(np.log(_TYPICAL[name]), spread) for name, spread in spreads.items()}


def _default_priors(cohort: Cohort, immunity: bool) -> dict[str, Distribution]:
    """Those of Mehra et al. 2024, C.1.1. Without a range of ages everything is clinical."""
    priors = {
        "activation_rate": dist.ImproperUniform(constraints.positive, (), ()),
        "sporozoites_per_bite": dist.ImproperUniform(constraints.positive, (), ()),
        "bite_rates": dist.ImproperUniform(constraints.positive, (cohort.periods,), ()),
    }
    if immunity and cohort.age_range[0] < cohort.age_range[1]:
        priors["clinical_probability_oldest"] = dist.TransformedDistribution(dist.Normal(0, 0.7), SigmoidTransform())
        priors["immunity_shape"] = dist.LogNormal(0, 0.6)
    return priors


def _extension_priors() -> dict[str, Distribution]:
    """Proper, because the likelihood levels off in each."""
    return {
        "exposure_shape": dist.LogNormal(0.5, 1),
        "batch_shape": dist.LogNormal(0, 1),
        "infant_exposure": dist.Uniform(0, 1),
    }


def parameters_from(values: Mapping[str, Any]) -> Parameters:
    """From a flat mapping, whose values may be batches."""
    with computed_values():
        parasite = Hypnozoites(**{name: value for name, value in values.items() if name in _PARASITE})
        return Parameters(parasite, **{name: value for name, value in values.items() if name not in _PARASITE})


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Specification:
    """Which parameters are fixed, and the priors of the others."""

    fixed: dict[str, float]
    priors: Priors

    def sample(self) -> Parameters:
        return parameters_from(self.fixed | self.priors.sample())


def specify(
    cohort: Cohort,
    hypnozoite_fraction: float,
    priors: Mapping[str, Distribution] | None,
    immunity: bool = True,
    **extensions: FixedOrEstimated,
) -> Specification:
    require_cohort(cohort)
    require_open_probability("hypnozoite_fraction", hypnozoite_fraction)
    require_choice("immunity", immunity, (True, False))
    fixed, defaults = {"hypnozoite_fraction": hypnozoite_fraction}, _default_priors(cohort, immunity)
    for name, choice in extensions.items():
        if isinstance(choice, str) and choice == "estimate":
            defaults[name] = _extension_priors()[name]
        elif isinstance(choice, str | bool) or np.ndim(choice):  # type: ignore[arg-type]
            raise InputError(f"{name} must be a number or 'estimate'; got {choice!r}.")
        elif choice is not None:
            fixed[name] = 1.0 * choice  # an integer would be a new type to compile for
    return Specification(fixed, replace_priors(defaults, priors))


def initial_values(cohort: Cohort) -> dict[str, np.ndarray]:
    """Return a plausible point from which to start your own sampler of `model`.

    NumPyro's default start is about one bite a day, from which a chain with flat priors never returns.

    Args:
        cohort: The histories to be fitted, whose rate of episodes gives a first guess at the bite rate.

    Returns:
        A dictionary with a value for every parameter that `model` can sample, for `numpyro.infer.init_to_value`.
    """
    require_cohort(cohort)
    days = max((letters(cohort) != "M").sum(), 1) * cohort.window_days * (np.mean(cohort.seasonality) or 1.0)
    rate = max(cohort.episodes.sum(), 1) / days / _EPISODES_PER_BITE
    return {name: np.array(value) for name, value in _TYPICAL.items()} | {"bite_rates": np.full(cohort.periods, rate)}


def start(specification: Specification, cohort: Cohort) -> dict[str, Array]:
    values = initial_values(cohort)
    return {name: value_within(prior, values[name]) for name, prior in specification.priors.items()}


@takes_whole_floats
def model(
    cohort: Cohort,
    *,
    hypnozoite_fraction: float = 0.4,
    priors: Mapping[str, Distribution] | None = None,
    likelihood_power: float = 1.0,
    immunity: bool = True,
    exposure_shape: FixedOrEstimated = None,
    batch_shape: FixedOrEstimated = None,
    infant_exposure: FixedOrEstimated = 1.0,
    terms: int | None = None,
) -> Parameters:
    """Run the NumPyro model that `fit` samples, as a part of a model of your own.

    It samples a site for each estimated parameter, and adds each person's log-likelihood as the factor `histories`.
    Start your sampler from `initial_values`.

    Args:
        cohort: The histories to fit, from `read_windows`, `Cohort.from_states` or `prepare`.
        hypnozoite_fraction: The probability that a sporozoite becomes a hypnozoite (p_rel in the paper). It is fixed,
            not estimated.
        priors: NumPyro distributions to use in place of the paper's priors, by the names in `Parameters` and
            `vx.Hypnozoites`. Rates are per day. The paper's priors are flat for `activation_rate`,
            `sporozoites_per_bite` and `bite_rates`, so a small cohort needs `proper_priors()`.
        likelihood_power: The power to which the likelihood is raised. The default of 1 gives the ordinary posterior,
            and 1/ln 10 gives the wider intervals that the paper reports.
        immunity: Whether to estimate how the probability of symptoms falls with age. If it is False, or the cohort's
            `age_range` has no width, every infection is taken to be clinical.
        exposure_shape: The shape of a Gamma distribution of bite rates between people, where a smaller shape means more
            uneven exposure. Give a number to fix it, or "estimate". By default everyone is equally exposed.
        batch_shape: The shape of a negative binomial distribution of the sporozoites in a bite. Give a number to fix
            it, or "estimate". By default the distribution is geometric, which is shape 1.
        infant_exposure: The factor on the bite rate before the second birthday, from 0 to 1. Give a number to fix it,
            or "estimate".
        terms: The number of terms in the likelihood's power series, as in `log_likelihood`. Unlike `fit`, a sampler of
            your own does not check that they are enough, so ask `series_terms`.

    Returns:
        The sampled and fixed values as `Parameters`, for the rest of your model to use.
    """
    extensions = {"exposure_shape": exposure_shape, "batch_shape": batch_shape, "infant_exposure": infant_exposure}
    with Verdict() as verdict:
        require_positive("likelihood_power", likelihood_power)
        specification = specify(cohort, hypnozoite_fraction, priors, immunity, **extensions)
    parameters = specification.sample()
    numpyro.factor("histories", verdict.on(likelihood_power * log_likelihood(parameters, cohort, terms=terms)))
    return parameters
