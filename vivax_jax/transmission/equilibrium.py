"""The untreated model's periodic equilibrium, by Fourier collocation over one year.

Without treatment I = 1 − B, so a year of bite rates gives a year of prevalence, which gives a year of infectious
mosquitoes and so of bite rates. The equilibrium is the largest fixed point of that increasing, concave map.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Complex, Float

from vivax_jax._checks import as_float, breaks, is_traced, require_open_probability
from vivax_jax._contract import Verdict
from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.errors import InputError
from vivax_jax.numerics.decay import fraction_lost, mean_remaining
from vivax_jax.numerics.linear import solve_linear
from vivax_jax.scenario.season import ANGULAR_FREQUENCY
from vivax_jax.transmission import history
from vivax_jax.transmission.draws import concrete, each_draw, first_failure, require_untraced, without_treatment_options
from vivax_jax.transmission.parameters import Setting, broadcast_draws, draw_count, is_seasonal
from vivax_jax.transmission.rates import (
    birth_rate,
    daily_density,
    force_of_infection,
    force_on_mosquitoes,
    importation_rate,
    inoculation_rate,
    reference_density,
    relative_density,
)
from vivax_jax.transmission.within_host import NEW_BITE, aged, integrands

POINTS = 73  # in a year; 49 cannot follow the strongest of the paper's seasons at high prevalence
_POINTS_IN_A_SEASON = 121
_MOST_NEWTON_STEPS = 100
_GENERATIONS = 12
_EXTINCT = 1e-10  # a share of the mosquitoes
_HIGHEST_HARMONIC = 1e-5  # beside the mean
_HIGHEST_IN_A_SEASON = 2e-4  # whose harmonics fade slowly, but hardly reach the people's share of infection
_COLUMNS = (
    "blood_stage",
    "liver_only",
    "bites_per_year",
    "peak_day",
    "peak_prevalence",
    "force_of_infection_per_year",
    "eir_per_year",
)


class _Year(NamedTuple):
    """Evenly spaced days, and the matrices that take values on them to harmonics, back, and to their slopes."""

    days: Float[np.ndarray, " points"]
    frequencies: Float[np.ndarray, " waves"]
    to_amplitudes: Complex[np.ndarray, "points waves"]
    waves: Complex[np.ndarray, "points waves"]
    derivative: Float[np.ndarray, "points points"]


@functools.cache
def _year(points: int) -> _Year:
    days, frequencies = np.arange(points) * DAYS_PER_YEAR / points, np.arange(points // 2 + 1) * ANGULAR_FREQUENCY
    waves = np.exp(1j * np.outer(days, frequencies))
    to_amplitudes = waves.conj() * np.where(frequencies > 0, 2, 1) / points
    return _Year(days, frequencies, to_amplitudes, waves, (waves * 1j * frequencies @ to_amplitudes.T).real)


def _year_of(setting: Setting) -> _Year:
    return _year(POINTS if setting.season is None else _POINTS_IN_A_SEASON)


def _on_days(values: Float[Array, "*rows points"], days: Float[ArrayLike, "*days"]) -> Array:
    year = _year(values.shape[-1])
    waves = jnp.exp(1j * jnp.asarray(days)[..., None] * year.frequencies)
    summed = jnp.tensordot(values @ year.to_amplitudes, waves, (-1, -1)).real
    return jnp.where(summed < 0, 0, summed)  # `maximum` would halve the derivative of a share that is 0


class Equilibrium(eqx.Module):
    """One year at evenly spaced days from day 0.

    `shares` has I and L per person, and E_m and I_m as shares of the `reference_density`.
    """

    bite_rates: Float[Array, " points"]
    shares: Float[Array, "4 points"]

    def bite_rate(self, days: Float[ArrayLike, "*days"]) -> Float[Array, "*days"]:
        return _on_days(self.bite_rates, days)

    def compartments(self, days: Float[ArrayLike, "*days"]) -> Float[Array, "4 *days"]:
        return _on_days(self.shares, days)

    def weights(self, day: Float[ArrayLike, ""], setting: Setting) -> Float[Array, " nodes"]:
        """All the bites before `day`."""
        year = _year(len(self.bite_rates))
        amplitudes = self.bite_rates @ year.to_amplitudes * jnp.exp(1j * year.frequencies * day)
        return (amplitudes @ history.wave_weights(setting, year.frequencies)).real


def _exposure_matrices(setting: Setting) -> Float[Array, "2 points points"]:
    """Take a year of bite rates to a year of the integrals `blood` and `latent`."""
    year, kernels = _year_of(setting), integrands(aged(NEW_BITE, history.ages(setting), setting), setting)
    gains = jnp.stack(kernels[:2]) @ history.wave_weights(setting, year.frequencies).T
    return (year.waves * gains[:, None] @ year.to_amplitudes.T).real


def _mosquitoes(
    setting: Setting, present: ArrayLike, prevalence: Float[Array, " points"], unit: ArrayLike = 1.0
) -> Float[Array, "2 points"]:
    """The exposed and infectious shares, which obey e' = ac I (`present` − e − i) − (n + θ) e and i' = n e − θ i.

    They and the prevalence are multiples of `unit`, so that the limit of rare infection is `unit=0`.
    """
    year = _year_of(setting)
    force, births = force_on_mosquitoes(setting, prevalence), birth_rate(setting, year.days)
    infected = solve_linear(year.derivative + jnp.diag(unit * force + births), force * present)
    infectious = solve_linear(
        year.derivative + jnp.diag(setting.sporogony_rate + births), setting.sporogony_rate * infected
    )
    return jnp.stack([infected - infectious, infectious])


def _bites_if_all_infectious(setting: Setting) -> Float[Array, " points"]:
    return force_of_infection(setting, reference_density(setting, _year_of(setting).days), 1.0)


def _present(setting: Setting) -> ArrayLike:
    return relative_density(daily_density(setting), _year_of(setting).days)


def _newton_root(residual: Callable[[Array], Array], guess: Array, floor: float) -> Array:
    """Differentiated implicitly. It stops when steps are tiny beside the root plus `floor`; NaN if they never are."""
    tolerance = jnp.finfo(float).eps ** 0.5

    def solve(function: Callable[[Array], Array], start: Array) -> Array:
        def step(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            point, _, count = carry
            slope, value = jax.jacfwd(lambda at: (function(at),) * 2, has_aux=True)(point)
            change = solve_linear(slope, value)
            return point - change, jnp.abs(change).max() / (jnp.abs(point).max() + floor), count + 1

        first = (start, jnp.array(jnp.inf), jnp.array(0))
        point, change, _ = lax.while_loop(
            lambda carry: (carry[1] > tolerance) & (carry[2] < _MOST_NEWTON_STEPS), step, first
        )
        return jnp.where(change <= tolerance, point, jnp.nan)

    return lax.custom_root(residual, guess, solve, lambda linear, y: solve_linear(jax.jacfwd(linear)(y), y))


def _is_resolved(bite_rates: Float[Array, " points"], setting: Setting) -> Bool[Array, ""]:
    """Whether the highest harmonics have died away. False for NaN."""
    sizes = jnp.abs(bite_rates @ _year_of(setting).to_amplitudes)
    allowed = _HIGHEST_HARMONIC if setting.season is None else _HIGHEST_IN_A_SEASON
    return sizes[-2:].max() <= allowed * bite_rates.mean()


def periodic_equilibrium(setting: Setting) -> Equilibrium:
    """For one draw. It is zero if nothing is imported and the density is too low, and NaN if it cannot be found."""
    blood, latent = _exposure_matrices(setting)
    most, present, imported = _bites_if_all_infectious(setting), _present(setting), importation_rate(setting)

    def residual(infectious: Array) -> Array:
        return infectious - _mosquitoes(setting, present, fraction_lost(blood @ (most * infectious + imported)))[1]

    # From above, Newton's method falls steadily to the largest fixed point of a concave map.
    infectious = _newton_root(residual, jnp.full(len(most), jnp.max(present)), floor=_EXTINCT)
    bite_rates = most * jnp.where(jnp.abs(infectious).max() < _EXTINCT, 0.0, infectious) + imported
    bite_rates = jnp.where(_is_resolved(bite_rates, setting), bite_rates, jnp.nan)
    prevalence = fraction_lost(blood @ bite_rates)
    liver_only = (1 - prevalence) * fraction_lost(latent @ bite_rates)
    return Equilibrium(bite_rates, jnp.stack([prevalence, liver_only, *_mosquitoes(setting, present, prevalence)]))


def _equilibrium(setting: Setting, _: None) -> Equilibrium:
    return periodic_equilibrium(setting)


def _density(item: tuple[Setting, Array], _: None) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """m₀ for a mean prevalence, and the prevalence that importation gives alone.

    The unknowns are bite rates per unit of prevalence, and log m₀. A prevalence of 0 asks for the threshold, in which
    importation has no part.
    """
    setting, target = item
    present, imported = _present(setting), importation_rate(setting) / jnp.where(target > 0, target, jnp.inf)
    blood, most = _exposure_matrices(setting)[0], _bites_if_all_infectious(setting) / setting.mosquitoes_per_person

    def prevalence(bites: Array) -> Array:
        exposure = blood @ bites
        return exposure * mean_remaining(target * exposure)

    def next_bites(bites: Array) -> Array:
        return most * _mosquitoes(setting, present, prevalence(bites), target)[1]

    def residual(unknowns: Array) -> Array:
        bites = unknowns[:-1]
        return jnp.append(bites - imported - jnp.exp(unknowns[-1]) * next_bites(bites), prevalence(bites).mean() - 1)

    def rescaled(_: int, pair: tuple[Array, Array]) -> tuple[Array, Array]:
        bites = next_bites(pair[0])
        exposure = jnp.where(target > 0, -jnp.log1p(-target) / target, 1.0) - imported * blood.sum(1).mean()
        density = exposure / (blood @ bites).mean()
        return density * bites + imported, density

    # A few generations bring the seasonal shape close, so that Newton's method finds the positive solution.
    bites, density = lax.stop_gradient(lax.fori_loop(0, _GENERATIONS, rescaled, (1 / blood.sum(1), jnp.ones(()))))
    root = _newton_root(residual, jnp.append(bites, jnp.log(density)), floor=0.0)
    by_importation = fraction_lost(imported * target * blood.sum(1).mean())
    return jnp.exp(root[-1]) * jnp.where(_is_resolved(root[:-1], setting), 1.0, jnp.nan), by_importation


def _refuse_unresolved(setting: Setting, found: Any, count: int | None) -> None:
    if failure := first_failure(~(concrete(found) >= 0), count):
        remedy = (
            "Mosquito numbers swing by a factor of exp(116 × mosquito_death_rate × seasonal_amplitude); lower "
            "seasonal_amplitude."
            if setting.season is None
            else "Check that the mosquitoes' rates are per day, or give the season a longer or lower peak."
        )
        raise InputError(
            f"The periodic equilibrium cannot be computed{failure.words}: the seasons are too sharp. {remedy}"
        )


def equilibria(setting: Setting) -> Equilibrium:
    """One for each draw, along a leading axis. Refuses a density that cannot sustain transmission."""
    count = draw_count(setting)
    draws = broadcast_draws(without_treatment_options(setting), None, count or 1)[0]
    found = each_draw(_equilibrium, draws, None)
    means = concrete(found.bite_rates.mean(axis=1))
    _refuse_unresolved(setting, means, count)
    if failure := first_failure(means == 0, count):
        own = jax.tree.map(lambda leaf: leaf[failure.draw], concrete(draws))
        raise InputError(
            f"mosquitoes_per_person is {own.mosquitoes_per_person:g}{failure.words}, too low to sustain transmission: "
            f"the threshold is {threshold_density(own):.6g}. Raise it, or choose it for a prevalence (--prevalence, or "
            "density_for_prevalence). If imported infections keep it going, give --imported-per-1000-per-year "
            "(imported_per_1000_per_year=). In Python, start=State(...) follows an infection that is dying out."
        )
    return found


def _densities(setting: Setting, prevalence: Any, verdict: Verdict) -> Float[Array, "*draws"]:
    count = draw_count(setting)
    if prevalence.ndim > 1 or not prevalence.size or (prevalence.ndim and count not in (None, len(prevalence))):
        raise InputError(f"prevalence must be one number, or one for each draw; got shape {prevalence.shape}.")
    count = len(prevalence) if prevalence.ndim else count
    if verdict.known() is False:  # under `grad`, where a later refusal would blame the wrong value
        return verdict.on(jnp.zeros(count or ()))
    draws = broadcast_draws(without_treatment_options(setting), None, count or 1)[0]
    if failure := first_failure(concrete(draws.transmission_to_human * draws.transmission_to_mosquito) == 0, count):
        raise InputError(
            f"Every prevalence is unreachable{failure.words}: no density sustains transmission while "
            "transmission_to_human or transmission_to_mosquito is 0. Make both positive."
        )
    targets = jnp.broadcast_to(prevalence, count or 1)
    found, by_importation = each_draw(_density, (draws, targets), None)
    least, asked = concrete((by_importation, targets))
    if failure := first_failure((least > 0) & (least >= asked), count):
        raise InputError(
            f"No mosquito density gives a prevalence of {100 * asked[failure.draw]:.3g}%{failure.words}: imported "
            f"infections alone keep {100 * least[failure.draw]:.3g}% of people infected. Check that "
            "imported_per_1000_per_year is per 1,000 people, and not a total for the place."
        )
    _refuse_unresolved(setting, found, count)
    return verdict.on(jnp.asarray(found if count else found[0]))


def density_for_prevalence(setting: Setting, prevalence: Any) -> Float[Array, "*draws"]:
    """Find the mosquito density that sustains a given prevalence without treatment.

    Args:
        setting: The people, mosquitoes and parasite. Its own `mosquitoes_per_person` is ignored.
        prevalence: The yearly mean share of people with blood-stage infection, above 0 and below 1. It may be a list,
            which must have one value for each draw if the setting has draws.

    Returns:
        The value of `mosquitoes_per_person`. There is one for each draw or prevalence, or a single number if there are
        no lists.

    Examples:
        >>> import vivax_jax as vx
        >>> density = vx.transmission.density_for_prevalence(vx.transmission.Setting(), 0.703)
        >>> round(float(density), 2)
        0.38
    """
    prevalence = as_float(prevalence)
    with Verdict(setting) as verdict:
        if breaks(require_open_probability.holds, prevalence):
            values = np.asarray(prevalence)
            raise InputError(
                f"A prevalence of {values[~require_open_probability.holds(values)][0]:g} is unreachable: mosquitoes "
                "sustain only those above 0 and below 1. Give a fraction, such as 0.3 for 30%."
            )
    return _densities(setting, prevalence, verdict)


def threshold_density(setting: Setting) -> Float[Array, "*draws"]:
    """Find the mosquito density at or below which transmission dies out without treatment.

    Args:
        setting: The people, mosquitoes and parasite. Its own `mosquitoes_per_person` and its importation are ignored.

    Returns:
        The threshold for `mosquitoes_per_person`, with one value for each draw if the setting has draws.
    """
    return _densities(setting, np.zeros(()), Verdict(setting))


def equilibrium(setting: Setting) -> Any:
    """Describe the yearly cycle into which transmission settles without treatment.

    A mosquito density that is too low to sustain transmission is refused, unless infections are imported. Under
    `jax.jit`, `jax.vmap` or `jax.grad` the table is a dictionary of its columns. An invalid traced value then gives
    NaN, and under `jit` or `vmap` so low a density gives 0.

    Args:
        setting: The people, mosquitoes and parasite. Any of its numbers may be a list of draws.

    Returns:
        A table with a row for each draw. `blood_stage` and `liver_only` are the yearly mean shares of people with
        blood-stage infection and with hypnozoites only. The first of these reaches its `peak_prevalence` on the whole
        `peak_day`, which is 0 if there are no seasons. `eir_per_year` is the entomological inoculation rate (EIR): the
        bites of infectious mosquitoes on one person in a year. `force_of_infection_per_year` counts only the bites that
        infect, so it is the EIR times `transmission_to_human`, plus any imported infections. `bites_per_year` is an
        older name for the force of infection.

    Examples:
        >>> import vivax_jax as vx
        >>> year = vx.transmission.equilibrium(vx.transmission.Setting(0.38)).iloc[0]
        >>> print(f"{year['blood_stage']:.1%} are infected, and the EIR is {year['eir_per_year']:.1f} a year")
        70.3% are infected, and the EIR is 3.9 a year
    """
    count, verdict = draw_count(setting) or 1, Verdict(setting)
    if verdict.known() is False:  # under `grad`, where a later refusal would blame the wrong value
        return verdict.on(dict.fromkeys(_COLUMNS, jnp.zeros(count)))
    if not (traced := is_traced(setting, jnp.negative(0.0))):
        require_untraced("equilibrium", setting)
    found, year, days = equilibria(setting), _year_of(setting), np.arange(DAYS_PER_YEAR)
    prevalence = (found.shares[:, 0] @ year.to_amplitudes @ np.exp(1j * np.outer(year.frequencies, days))).real
    force = found.bite_rates.mean(axis=1) * DAYS_PER_YEAR
    eir = inoculation_rate(setting, reference_density(setting, year.days[:, None]), found.shares[:, 3].T)
    people = found.shares[:, :2].mean(axis=2).T
    peak_day = prevalence.argmax(axis=1) * is_seasonal(setting)
    values = *people, force, peak_day, prevalence.max(axis=1), force, DAYS_PER_YEAR * eir.mean(axis=0)
    if traced:
        return verdict.on(dict(zip(_COLUMNS, map(as_float, values), strict=True)))
    return pd.DataFrame(dict(zip(_COLUMNS, map(np.asarray, values), strict=True))).rename_axis("draw")
