"""The PvRM's values at the draws of a fit, or at one set of parameters, for what follows from them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from vivax_jax._checks import require_choice
from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.errors import InputError
from vivax_jax.inference import Posterior
from vivax_jax.inference.draws import pooled_draws
from vivax_jax.radical_cure import survival
from vivax_jax.radical_cure.given_draws import require_fit
from vivax_jax.radical_cure.likelihood import assumptions_of
from vivax_jax.radical_cure.parameters import Parameters, by_site, efficacy_of, require_one_point
from vivax_jax.radical_cure.regimens import every_efficacy
from vivax_jax.radical_cure.stated_rates import CARRIAGE
from vivax_jax.radical_cure.survival import Assumptions
from vivax_jax.scenario.regimens import Regimen, from_record


def fitted_regimens(source: Any) -> dict[str, Regimen]:
    """The regimens of the data, if this is a fit of the PvRM."""
    records = source.settings.get("regimens", []) if isinstance(source, Posterior) else []
    return {each["name"]: from_record(each) for each in records}


@dataclass(frozen=True)
class Values:
    """Each method gives a value for each of the `chosen` draws. A `Parameters` is one draw."""

    source: Parameters | Posterior
    chosen: Int[np.ndarray, " draws"]

    def __post_init__(self) -> None:
        (require_fit if isinstance(self.source, Posterior) else require_one_point)(self.source)  # type: ignore[arg-type]

    def _each(self, value: Any) -> Float[np.ndarray, " draws"]:
        values = np.asarray(value, float).ravel()
        return values[self.chosen] if len(values) > 1 else np.full(len(self.chosen), values[0])

    @property
    def sites(self) -> list[str]:
        """Empty if the rates are the same everywhere."""
        if isinstance(self.source, Posterior):
            return self.source.tree["posterior"]["site"].to_numpy().tolist()
        rates = self.source.relapse_rate, self.source.infection_rate
        return list(dict.fromkeys(site for rate in rates if isinstance(rate, dict) for site in rate))

    def rate(self, name: str, site: str) -> Float[np.ndarray, " draws"]:
        if isinstance(self.source, Parameters):
            return self._each(by_site(self.source, name, [site]))
        require_choice("A site of this fit", site, self.sites)
        return self._each(pooled_draws(self.source, f"{name}_per_year", site=site)) / DAYS_PER_YEAR

    @property
    def fitted_efficacies(self) -> Mapping[str, np.ndarray]:
        """All the draws of each regimen that a fit estimated, fixed or serves."""
        if isinstance(self.source, Parameters):
            return {}
        return every_efficacy(self.source)

    def efficacy(self, course: Regimen) -> Float[np.ndarray, " draws"]:
        if isinstance(self.source, Parameters):
            return self._each(efficacy_of(self.source, course))
        if course.pathway == "none":
            return self._each(0.0)
        if (draws := self.fitted_efficacies.get(course.name, course.efficacy)) is None:
            raise InputError(
                f"This fit has no efficacy for {course.name!r}, and there is no published one. To design a trial, "
                f"give it with --efficacy {course.name}=X (a Regimen with an efficacy)."
            )
        return self._each(draws)

    @property
    def assumptions(self) -> Assumptions:
        if isinstance(self.source, Parameters):
            carriage, poor, leaky = assumptions_of(self.source)
        else:
            settings, estimated = self.source.settings, CARRIAGE in self.source.tree["posterior"]
            carriage = pooled_draws(self.source, CARRIAGE) if estimated else settings[CARRIAGE]
            poor, leaky = settings["poor_metaboliser_fraction"], settings["mechanism"] == "leaky"
        return Assumptions(self._each(carriage), self._each(poor), self._each(leaky) > 0)

    def effect(self, efficacy: np.ndarray, course: Regimen) -> Float[np.ndarray, " draws"]:
        return np.asarray(survival.effect(efficacy, course.needs_cyp2d6, self.assumptions))
