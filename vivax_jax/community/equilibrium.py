"""The deterministic equilibrium under chloroquine alone, on a grid of ages, exposures and broods (White et al. 2018).

It gives the first day's mosquitoes and people. It has no seasons, latency or relapse factors, and
none of the slips.
"""

import functools
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special

from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.community import biology
from vivax_jax.community.biology import CLINICAL, DETECTED, LM, PCR, PROTECTED, STATES, SUSCEPTIBLE, TREATED
from vivax_jax.community.practice import goes_beyond_the_paper
from vivax_jax.community.setting import EIR_RANGE, Setting, copy_with, known_setting
from vivax_jax.errors import InputError

_WIDTHS = np.repeat([0.2, 0.4, 0.5, 1, 2, 5], [15, 5, 10, 10, 10, 8])
AGE_EDGES = DAYS_PER_YEAR * np.concatenate([[0], np.cumsum(_WIDTHS)]).round(6)
NODES, _NODE_WEIGHTS = special.roots_hermitenorm(11)
_MOTHERS_BIN = 39  # 19 to 20 years
_LOWEST_HAZARD, _FEWEST_INFECTIONS = 0.1, 500  # in a year


class Grid(NamedTuple):
    """The people from whom a simulation's first are drawn, in cells by kind, age bin and exposure.

    A kind is a G6PD activity and a CYP2D6 status. The equilibrium has one for all, and lacks the last three fields.
    """

    age_edges: np.ndarray  # between the bins, in days
    exposure_edges: np.ndarray  # as logarithms
    shares: np.ndarray  # by cell, state and broods
    immunity: np.ndarray  # the mean acquired parasite and clinical immunity, each by cell and broods
    newborn_immunity: np.ndarray  # of the two kinds, by exposure
    mosquito_infection_rate: float
    mosquitoes_per_person: float
    immunity_log_sd: np.ndarray | None = None
    relative_infectivity: np.ndarray | None = None  # by cell, as a multiple of the mean over all bites
    mean_biting_weight: float | None = None

    def cell_of(self, traits: Any, age: Any, log_exposure: Any) -> tuple[Any, Any, Any]:
        """The indices of each person's, in NumPy or in JAX."""
        library = biology.library(age)
        options = {} if library is np else {"method": "compare_all"}
        return (
            (2 * traits.g6pd + traits.poor_metaboliser) % len(self.shares),
            library.searchsorted(self.age_edges, age, side="right", **options),
            library.searchsorted(self.exposure_edges, log_exposure, **options),
        )


def is_sound_start(setting: Setting) -> bool:
    """Whether a simulation is near the equilibrium, and has enough infections to adjust its mosquitoes by."""
    infections = setting.infection_probability_per_bite * setting.target_eir  # per person per year
    is_like = setting.current_regimen.pathway == "none" and setting.imported_per_1000_per_year == 0
    is_like &= not goes_beyond_the_paper(setting, ())
    return is_like and infections >= _LOWEST_HAZARD and setting.population * infections >= _FEWEST_INFECTIONS


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """Zero in cells so rare that their share underflows."""
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom > 1e-290)


def _state_generator(setting: Setting, bites: np.ndarray, parasite: np.ndarray, clinical: np.ndarray) -> np.ndarray:
    """Ω for one age bin and every exposure, acting on columns indexed by state and then broods."""
    nodes, size = parasite.shape
    broods, states = np.arange(size), len(STATES)
    detected, ill = biology.lm_probability(setting, parasite), biology.clinical_probability(setting, clinical)
    untreated, cleared = 1 - setting.treatment_coverage, setting.treatment_coverage * setting.blood_stage_efficacy

    infection = np.zeros((nodes, size, states, states))
    for origin, seen in ((SUSCEPTIBLE, detected), (PCR, detected), (LM, 1.0)):
        outcomes = {PCR: 1 - seen, LM: seen * (1 - ill * (untreated + cleared)), CLINICAL: seen * ill * untreated}
        for target, chance in (outcomes | {TREATED: seen * ill * cleared}).items():
            infection[..., target, origin] = chance
    for state in (CLINICAL, TREATED, PROTECTED):
        infection[..., state, state] = 1
    same_broods = infection * (broods / setting.relapse_interval)[:, None, None]
    for origin, rate in biology.progression_rates(setting, parasite).items():
        same_broods[..., biology.NEXT_STATE[origin], origin] += rate

    flows = np.zeros((nodes, states, size, states, size))
    for count in range(size):
        flows[:, :, count, :, count] += same_broods[:, count]
        flows[:, :, min(count + 1, size - 1), :, count] += bites[:, None, None] * infection[:, count]
        flows[:, :, max(count - 1, 0), :, count] += count / setting.brood_lifetime * np.eye(states)
    matrix, diagonal = flows.reshape(nodes, states * size, -1), np.arange(states * size)
    matrix[:, diagonal, diagonal] -= matrix.sum(axis=1)
    return matrix


@functools.lru_cache(maxsize=16)
def solve(setting: Setting) -> Grid:
    death, size = 1 / setting.mean_lifespan, setting.max_broods + 1
    alive = np.append(np.exp(-death * AGE_EDGES[:-1]), 0)
    age_shares, middles = -np.diff(alive), (AGE_EDGES[:-1] + AGE_EDGES[1:]) / 2
    ageing, weights = death * alive[1:] / age_shares, _NODE_WEIGHTS / _NODE_WEIGHTS.sum()
    by_age = 1 - biology.biting_reduction(setting, middles)
    exposure = np.outer(by_age, np.exp(setting.exposure_log_sd * NODES))
    exposure /= age_shares @ exposure @ weights
    bites = setting.infection_probability_per_bite * exposure * setting.target_eir / DAYS_PER_YEAR

    def through_ages(generators: Iterable[np.ndarray], sources: np.ndarray, decay: float = 0) -> np.ndarray:
        found, inflow = np.empty_like(sources), 0
        for age, generator in enumerate(generators):
            matrix = (decay + death + ageing[age]) * np.eye(sources.shape[-1]) - generator
            found[age] = np.linalg.solve(matrix, (sources[age] + inflow)[..., None])[..., 0]
            inflow = ageing[age] * found[age]
        return found

    def births(width: int) -> np.ndarray:
        sources = np.zeros((*bites.shape, width))
        sources[0, :, 0] = death * weights
        return sources

    broods = np.arange(size)
    gain = np.eye(size, k=-1) - np.diag(broods < setting.max_broods)
    loss = (np.eye(size, k=1) - np.eye(size)) * broods / setting.brood_lifetime
    brood_generators = bites[..., None, None] * gain + loss
    carriers = through_ages(brood_generators, births(size))

    events = np.zeros_like(carriers)
    events[..., 1:] = bites[..., None] * _ratio(carriers[..., :-1], carriers[..., 1:])
    events += broods / setting.relapse_interval + bites[..., None] * (broods == setting.max_broods)
    acquired, newborn = [], []
    for refractory, duration in (
        (setting.parasite_immunity_refractory_period, setting.parasite_immunity_duration),
        (setting.clinical_immunity_refractory_period, setting.clinical_immunity_duration),
    ):
        mass = through_ages(brood_generators, carriers * events / (1 + refractory * events), 1 / duration)
        acquired.append(_ratio(mass, carriers))
        mothers = mass[_MOTHERS_BIN].sum(axis=-1) / carriers[_MOTHERS_BIN].sum(axis=-1)
        newborn.append(setting.maternal_immunity_fraction * mothers)

    waning = biology.maternal_share(setting, middles)
    parasite, clinical = (
        own + np.outer(waning, given)[..., None] for own, given in zip(acquired, newborn, strict=True)
    )
    generators = (_state_generator(setting, *each) for each in zip(bites, parasite, clinical, strict=True))
    shares = through_ages(generators, births(len(STATES) * size)).reshape(*bites.shape, len(STATES), size)

    biting, infectivities = biology.biting_rate(setting), biology.infectivities(setting)
    by_state = [infectivities.get(state, 0) for state in range(len(STATES))]
    rate = biting * np.einsum("ij,ijsk,s->", exposure, shares, by_state)
    if not rate > 0:
        raise InputError("Nobody infects mosquitoes, so no number of them gives the target_eir. Raise an infectivity.")
    survival = np.exp(-setting.mosquito_death_rate * setting.sporogony_duration)
    infectious = survival * rate / (rate + setting.mosquito_death_rate)
    mosquitoes = setting.target_eir / DAYS_PER_YEAR / (biting * infectious)
    spread = float(np.float32(setting.exposure_log_sd))  # as people have it
    return Grid(
        age_edges=AGE_EDGES[1:-1],
        exposure_edges=spread * ((NODES[1:] + NODES[:-1]) / 2 - spread / 2),
        shares=shares[None],
        immunity=np.array(acquired)[:, None],
        newborn_immunity=np.array(newborn),
        mosquito_infection_rate=float(rate),
        mosquitoes_per_person=float(mosquitoes),
    )


def equilibrium(setting: Setting) -> pd.Series:
    """Compute the deterministic equilibrium from which a simulation starts.

    It is for the setting's `target_eir`, under chloroquine alone and without seasons. It is that of the paper's model,
    so it leaves out a named `blood_stage_drug`, a `treatment_delay` and long latency. `predict` has all of those.

    Args:
        setting: The community, with its parasites and mosquitoes.

    Returns:
        A series with `mosquitoes_per_person`, `mosquito_infection_rate` (per mosquito per day), the share of people in
        each of the six states, and `pcr_prevalence`, `lm_prevalence` and `hypnozoite_prevalence` as fractions. Its
        `eir_per_year` counts infectious bites, and `force_of_infection_per_year` those among them that infect, both per
        person.

    Examples:
        >>> import vivax_jax as vx
        >>> state = vx.community.equilibrium(vx.community.Setting(target_eir=1))
        >>> round(float(state["pcr_prevalence"]), 2)
        0.1
    """
    setting = known_setting(setting)
    grid = solve(setting)
    states = grid.shares[0].sum(axis=(0, 1, 3))
    return pd.Series(
        {"mosquitoes_per_person": grid.mosquitoes_per_person, "mosquito_infection_rate": grid.mosquito_infection_rate}
        | dict(zip(STATES, states, strict=True))
        | {f"{method}_prevalence": states[list(seen)].sum() for method, seen in DETECTED.items()}
        | {"hypnozoite_prevalence": grid.shares[0, ..., 1:].sum(), "eir_per_year": setting.target_eir}
        | {"force_of_infection_per_year": setting.infection_probability_per_bite * setting.target_eir}
    )


def eir_at_equilibrium(setting: Setting, prevalence: float, detection: str, scale: float = 1.0) -> float:
    """The lowest EIR at which the equilibrium's prevalence, times `scale`, is this one."""

    def reached(log_eir: float) -> float:
        eir = float(np.clip(np.exp(log_eir), *EIR_RANGE))
        return scale * equilibrium(copy_with(setting, target_eir=eir))[f"{detection}_prevalence"]

    # Immunity can make prevalence fall again as transmission rises, so look for the first crossing.
    log_eirs, seen = np.log(np.geomspace(*EIR_RANGE, 15)), []
    for step, log_eir in enumerate(log_eirs):
        seen.append(reached(log_eir))
        if step and (seen[-2] - prevalence) * (seen[-1] - prevalence) <= 0:
            root = optimize.brentq(lambda at: reached(at) - prevalence, log_eirs[step - 1], log_eir, xtol=1e-10)
            return float(np.clip(np.exp(root), *EIR_RANGE))
    raise InputError(
        f"A {detection.upper()} prevalence of {prevalence:g} is out of reach: EIRs from {EIR_RANGE[0]:g} to "
        f"{EIR_RANGE[1]:g} give {min(seen):.3g} to {max(seen):.3g} in this setting. Choose a prevalence in that range."
    )
