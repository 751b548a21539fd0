"""The deterministic equilibrium under chloroquine alone, on a grid of ages, exposures and broods (White et al. 2018).

It gives the first day's mosquitoes and people. It has no seasons, latency or relapse factors, and
none of the slips.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from scipy import optimize, special

from vivax_jax._checks import as_float, breaks, is_traced, require_positive
from vivax_jax._contract import Verdict
from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.community import biology
from vivax_jax.community.biology import CLINICAL, DETECTED, LM, PCR, PROTECTED, STATES, SUSCEPTIBLE, TREATED
from vivax_jax.community.practice import goes_beyond_the_paper
from vivax_jax.community.setting import EIR_RANGE, Setting, copy_with, known_setting
from vivax_jax.errors import InputError
from vivax_jax.numerics.linear import solve_linear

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


def _ratio(top: Any, bottom: Any) -> Any:
    """Zero in cells so rare that their share underflows."""
    library = biology.library(top)
    is_held = bottom > (1e-290 if library is np else 1e-140)  # a derivative needs its square
    return is_held * top / library.where(is_held, bottom, 1)


def _solutions(matrices: Any, vectors: Any) -> Any:
    if biology.library(matrices, vectors) is np:
        return np.linalg.solve(matrices, vectors[..., None])[..., 0]
    return jax.vmap(solve_linear)(matrices, vectors)


def _state_generator(setting: Setting, bites: Any, parasite: Any, clinical: Any) -> Any:
    """Ω for one age bin and every exposure, acting on columns indexed by state and then broods."""
    (nodes, size), library = parasite.shape, biology.library(parasite)
    broods, states = np.arange(size), np.eye(len(STATES))
    detected, ill = biology.lm_probability(setting, parasite), biology.clinical_probability(setting, clinical)
    untreated, cleared = 1 - setting.treatment_coverage, setting.treatment_coverage * setting.blood_stage_efficacy

    def flow(origin: int, target: int, rate: Any) -> Any:
        return library.asarray(rate)[..., None, None] * np.outer(states[target], states[origin])

    infection = sum(flow(state, state, 1.0) for state in (CLINICAL, TREATED, PROTECTED))
    for origin, seen in ((SUSCEPTIBLE, detected), (PCR, detected), (LM, 1.0)):
        outcomes = {PCR: 1 - seen, LM: seen * (1 - ill * (untreated + cleared)), CLINICAL: seen * ill * untreated}
        for target, chance in (outcomes | {TREATED: seen * ill * cleared}).items():
            infection = infection + flow(origin, target, chance)
    same_broods = infection * (broods / setting.relapse_interval)[:, None, None]
    for origin, rate in biology.progression_rates(setting, parasite).items():
        same_broods += flow(origin, biology.NEXT_STATE[origin], rate)

    def to_broods(counts: np.ndarray, rates: Any) -> Any:
        return rates.transpose(0, 2, 3, 1)[:, :, None] * (broods[:, None] == counts)[:, None]

    lost = (broods / setting.brood_lifetime)[None, :, None, None] * states
    flows = to_broods(broods, same_broods) + to_broods(np.maximum(broods - 1, 0), lost)
    flows += to_broods(np.minimum(broods + 1, size - 1), bites[:, None, None, None] * infection)
    matrix = flows.reshape(nodes, len(STATES) * size, -1)
    return matrix - matrix.sum(axis=1)[:, None] * np.eye(len(STATES) * size)


@functools.lru_cache(maxsize=16)
def solve(setting: Setting) -> Grid:
    return _solved(setting, np)


def _solved(setting: Setting, library: Any) -> Grid:
    death, size = 1 / setting.mean_lifespan, setting.max_broods + 1
    alive = library.append(library.exp(-death * AGE_EDGES[:-1]), 0)
    age_shares, middles = -library.diff(alive), (AGE_EDGES[:-1] + AGE_EDGES[1:]) / 2
    ageing, weights = death * alive[1:] / age_shares, _NODE_WEIGHTS / _NODE_WEIGHTS.sum()
    by_age = 1 - biology.biting_reduction(setting, middles)
    exposure = library.outer(by_age, library.exp(setting.exposure_log_sd * NODES))
    exposure /= age_shares @ exposure @ weights
    bites = setting.infection_probability_per_bite * exposure * setting.target_eir / DAYS_PER_YEAR

    def through_ages(generator: Callable[..., Any], by_age: tuple, sources: Any, decay: Any = 0) -> Any:
        def one_age(inflow: Any, row: tuple) -> tuple[Any, Any]:
            leaving, source, *own = row
            matrix = (decay + death + leaving) * np.eye(sources.shape[-1]) - generator(*own)
            found = _solutions(matrix, source + inflow)
            return leaving * found, found

        rows, step = (ageing, sources, *by_age), (np.zeros(sources.shape[1:]), None)
        if library is np:
            return np.array([(step := one_age(step[0], row))[1] for row in zip(*rows, strict=True)])
        return jax.lax.scan(jax.checkpoint(one_age), step[0], rows)[1]

    def births(width: int) -> Any:
        return death * np.einsum("a,n,w->anw", np.arange(len(bites)) == 0, weights, np.arange(width) == 0)

    broods = np.arange(size)
    gain = np.eye(size, k=-1) - np.diag(broods < setting.max_broods)
    loss = (np.eye(size, k=1) - np.eye(size)) * broods / setting.brood_lifetime
    by_broods = library.asarray, (bites[..., None, None] * gain + loss,)
    carriers = through_ages(*by_broods, births(size))

    events = bites[..., None] * _ratio(carriers @ np.eye(size, k=1), carriers)
    events += broods / setting.relapse_interval + bites[..., None] * (broods == setting.max_broods)
    acquired, newborn = [], []
    for refractory, duration in (
        (setting.parasite_immunity_refractory_period, setting.parasite_immunity_duration),
        (setting.clinical_immunity_refractory_period, setting.clinical_immunity_duration),
    ):
        mass = through_ages(*by_broods, carriers * events / (1 + refractory * events), 1 / duration)
        acquired.append(_ratio(mass, carriers))
        mothers = mass[_MOTHERS_BIN].sum(axis=-1) / carriers[_MOTHERS_BIN].sum(axis=-1)
        newborn.append(setting.maternal_immunity_fraction * mothers)

    waning = biology.maternal_share(setting, middles)
    parasite, clinical = (
        own + library.outer(waning, given)[..., None] for own, given in zip(acquired, newborn, strict=True)
    )
    generator = functools.partial(_state_generator, setting)
    shares = through_ages(generator, (bites, parasite, clinical), births(len(STATES) * size))
    shares = shares.reshape(*bites.shape, len(STATES), size)

    biting, infectivities = biology.biting_rate(setting), biology.infectivities(setting)
    by_state = [infectivities.get(state, 0) for state in range(len(STATES))]
    rate = biting * library.einsum("ij,ijsk,s->", exposure, shares, library.array(by_state))
    if breaks(require_positive.holds, rate):
        raise InputError("Nobody infects mosquitoes, so no number of them gives the target_eir. Raise an infectivity.")
    survival = library.exp(-setting.mosquito_death_rate * setting.sporogony_duration)
    infectious = survival * rate / (rate + setting.mosquito_death_rate)
    mosquitoes = setting.target_eir / DAYS_PER_YEAR / (biting * infectious)
    spread = library.float32(setting.exposure_log_sd).astype(float)  # as people have it
    return Grid(
        age_edges=AGE_EDGES[1:-1],
        exposure_edges=spread * ((NODES[1:] + NODES[:-1]) / 2 - spread / 2),
        shares=shares[None],
        immunity=library.array(acquired)[:, None],
        newborn_immunity=library.array(newborn),
        mosquito_infection_rate=rate,
        mosquitoes_per_person=mosquitoes,
    )


def _summary(setting: Setting, grid: Grid) -> dict[str, Any]:
    states = grid.shares[0].sum(axis=(0, 1, 3))
    return (
        {"mosquitoes_per_person": grid.mosquitoes_per_person, "mosquito_infection_rate": grid.mosquito_infection_rate}
        | dict(zip(STATES, states, strict=True))
        | {f"{method}_prevalence": states[np.array(seen)].sum() for method, seen in DETECTED.items()}
        | {"hypnozoite_prevalence": grid.shares[0, ..., 1:].sum(), "eir_per_year": setting.target_eir}
        | {"force_of_infection_per_year": setting.infection_probability_per_bite * setting.target_eir}
    )


@jax.jit
def _traced_summary(setting: Setting) -> dict[str, Any]:
    return jax.tree.map(as_float, _summary(setting, _solved(setting, jax.numpy)))


def equilibrium(setting: Setting) -> Any:
    """Compute the deterministic equilibrium from which a simulation starts.

    It is for the setting's `target_eir`, under chloroquine alone and without seasons. It is that of the paper's model,
    so it leaves out a named `blood_stage_drug`, a `treatment_delay` and long latency. `predict` has all of those.

    Args:
        setting: The community, with its parasites and mosquitoes.

    Returns:
        A series with `mosquitoes_per_person`, `mosquito_infection_rate` (per mosquito per day), the share of people in
        each of the six states, and `pcr_prevalence`, `lm_prevalence` and `hypnozoite_prevalence` as fractions. Its
        `eir_per_year` counts infectious bites, and `force_of_infection_per_year` those among them that infect, both per
        person. Under `jax.jit`, `jax.vmap` or `jax.grad` it is a dictionary, and an invalid traced value gives NaN.

    Examples:
        >>> import vivax_jax as vx
        >>> state = vx.community.equilibrium(vx.community.Setting(target_eir=1))
        >>> round(float(state["pcr_prevalence"]), 2)
        0.1
    """
    if isinstance(setting, Setting) and is_traced(setting):
        return Verdict(setting).on(_traced_summary(setting))
    setting = known_setting(setting)
    return pd.Series(_summary(setting, solve(setting)))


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
