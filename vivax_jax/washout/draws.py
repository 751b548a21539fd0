"""A washout model's rates at the draws of a fit, or at one set of parameters."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from jaxtyping import Int

from vivax_jax.inference import Estimate, Posterior
from vivax_jax.inference.draws import pooled_draws, total_draws
from vivax_jax.io.results import Result
from vivax_jax.washout.parameters import Arm, Parameters, Rates, arm_rates, varies_by
from vivax_jax.washout.results import fitted_parameters, require_fit

Fitted: TypeAlias = Parameters | Estimate | Posterior


def central(source: Fitted) -> Parameters:
    return fitted_parameters(source) if isinstance(source, Result) else source


def available_draws(source: Fitted) -> int:
    if not isinstance(source, Posterior):
        return 1
    require_fit(source, Estimate, Posterior)
    return total_draws(source)


def rates_at_draws(source: Fitted, arms: Sequence[Arm], chosen: Int[np.ndarray, " draws"]) -> Rates:
    """Arrays of draws by arms."""
    rates = {name: np.tile(each, (len(chosen), 1)) for name, each in arm_rates(central(source), arms)._asdict().items()}
    if isinstance(source, Posterior):
        fitted = source.tree["posterior"]
        for name in (name for name in rates if name in fitted):
            for at, arm in enumerate(arms):
                if not (arm.radical_cure and name.startswith("relapse")):
                    label = {str(each): getattr(arm, varies_by(name)) for each in list(fitted[name].dims)[2:]}
                    rates[name][:, at] = pooled_draws(source, name, **label)[chosen]
    return Rates(**rates)  # type: ignore[arg-type]
