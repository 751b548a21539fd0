"""The parameters that a cohort fit holds."""

from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float

from vivax_jax._plausibility import computed_values
from vivax_jax.errors import InputError
from vivax_jax.hypnozoites.parameters import Hypnozoites

if TYPE_CHECKING:
    from vivax_jax.inference import Posterior


def draws_of(posterior: Any, name: str) -> Float[np.ndarray, " draws"] | None:
    """A parameter's draws, chain after chain: repeated if it was fixed, and None if the fit has no such thing."""
    from vivax_jax.inference import Posterior  # loads pandas
    from vivax_jax.inference.draws import pooled_draws, total_draws
    from vivax_jax.io.results import require_result

    require_result(posterior, Posterior, "cohort", "vx.cohort.fit, or a vx.Hypnozoites")
    if name in posterior.tree["posterior"]:
        return pooled_draws(posterior, name)
    fixed = posterior.settings["fixed"].get(name)
    return None if fixed is None else np.full(total_draws(posterior), fixed, float)


def parasite_draws(posterior: "Posterior") -> Hypnozoites:
    """Return a cohort fit's draws as one set of parameters that holds arrays.

    Given these in place of the fit, a function of this package returns a value for each draw instead of a table.

    Args:
        posterior: The result of `vx.cohort.fit`.

    Returns:
        A `vx.Hypnozoites` whose fields have one value for each draw, chain after chain. A parameter that the fit held
        fixed is repeated.
    """
    names = ("activation_rate", "sporozoites_per_bite", "hypnozoite_fraction", "batch_shape")
    found: dict[str, Any] = {name: draws_of(posterior, name) for name in names}
    for name in names[:3]:
        if found[name] is None:
            raise InputError(f"This fit has no {name}, either estimated or fixed. Give a result of vx.cohort.fit.")
    with computed_values():
        return Hypnozoites(**found)
