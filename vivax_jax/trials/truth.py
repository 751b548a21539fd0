"""The true curves of a trial's two arms, from either model's parameters or from a fit."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from vivax_jax import radical_cure, washout
from vivax_jax._checks import require_choice, require_non_negative, require_one_number
from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.errors import InputError, warn
from vivax_jax.inference import Estimate, Posterior
from vivax_jax.io.columns import known_spelling
from vivax_jax.io.results import Result
from vivax_jax.numerics.decay import mean_remaining
from vivax_jax.parallel.mapping import map_draws
from vivax_jax.radical_cure import survival
from vivax_jax.radical_cure.data import DRUG_DAYS
from vivax_jax.radical_cure.draws import Values, fitted_regimens
from vivax_jax.radical_cure.parameters import POOR_METABOLISER_FRACTION, require_known_efficacies, warn_of_prophylaxis
from vivax_jax.radical_cure.partners import is_chloroquine, warn_of_partner_drug
from vivax_jax.radical_cure.regimens import known_in_trials
from vivax_jax.radical_cure.stated_rates import RATES
from vivax_jax.radical_cure.trials import drug_key
from vivax_jax.scenario.regimens import PUBLISHED_KEYS, Regimen, carried_draws, is_from_others_trials, require_mechanism
from vivax_jax.washout import recursion
from vivax_jax.washout.draws import central, rates_at_draws
from vivax_jax.washout.grid import Grid, cell_ends, make_grid
from vivax_jax.washout.parameters import Arm, Rates, risk_scores, varies_by

Truth: TypeAlias = radical_cure.Parameters | washout.Parameters | Posterior | Estimate


class Place(NamedTuple):
    """Where the trial is held, and its blood-stage drug, as the user gave them."""

    site: str | None
    drug: str | None
    prophylaxis_days: float | None


class Curves(NamedTuple):
    """The chance of no recurrence by each day from 0, each arm's effect on hypnozoites, and the values behind them."""

    free: Float[np.ndarray, "days 2 draws"]
    effects: Float[np.ndarray, "2 draws"]
    names: list[str]
    truth: dict[str, Any]
    arms: list[dict[str, Any]]


def true_curves(
    truth: Truth, regimens: Sequence[str | Regimen], place: Place, last_day: int, chosen: Int[np.ndarray, " draws"]
) -> Curves:
    if isinstance(regimens, str) or not isinstance(regimens, Sequence | np.ndarray) or len(regimens) != 2:
        raise InputError(f"Give two regimens, the control first, such as ['none', 'tq_5']; got {regimens!r}.")
    model = truth.tree.attrs["model"] if isinstance(truth, Posterior | Estimate) else ""
    curves: Callable[..., Curves]
    if isinstance(truth, radical_cure.Parameters) or model == "radical_cure":
        curves = _from_pvrm
    elif isinstance(truth, washout.Parameters) or model.startswith("washout"):
        curves = _from_washout
    else:
        given = repr(truth) if isinstance(truth, Result) else f"a {type(truth).__name__}"
        raise InputError(f"The truth must be the Parameters or a fit of vx.radical_cure or vx.washout; got {given}.")
    return curves(truth, regimens, place, np.arange(last_day + 1.0), chosen)


def _one_of(name: str, given: str | None, choices: Sequence[str]) -> str:
    """No `choices` mean that the truth is the same for all."""
    if given is None and len(choices) > 1:
        raise InputError(f"The truth differs by {name}. Choose one of {', '.join(choices)} with --{name} ({name}=).")
    if given is not None and choices:
        require_choice(name, given, choices)
    return given or next(iter(choices), "")


def named_regimens(regimens: Sequence[str | Regimen], own: dict[str, Regimen]) -> list[Regimen]:
    known = known_in_trials(None) | own
    names = [known_spelling(each, known) if isinstance(each, str) else each for each in regimens]
    for name in (each for each in names if not isinstance(each, Regimen) and str(each) not in known):
        raise InputError(
            f"{name!r} is an unknown regimen. Use one of {', '.join(known)}, and change its efficacy with --efficacy "
            "NAME=X if you wish. In Python you may also give a Regimen of your own."
        )
    return [each if isinstance(each, Regimen) else known[each] for each in names]


def _arm_record(course: Regimen, efficacy: np.ndarray, source: str, poor: float) -> dict[str, Any]:
    return {
        "regimen": course.name,
        "efficacy": None if course.pathway == "none" else float(np.median(efficacy)),
        "source": source,
        "poor_metaboliser_fraction": float(poor) if course.needs_cyp2d6 else None,
        "protection_days": float(course.protection_days),
    }


@jax.jit
def _pvrm_free(rates: Any, effects: Any, protected: Any, assumptions: Any, days: Any) -> Float[Array, "days 2 draws"]:
    curve = survival.curve(rates[0], rates[1], effects, protected[:, None], assumptions)
    return jnp.exp(survival.log_free(curve, days[:, None, None]))


def _from_pvrm(truth: Any, regimens: Sequence[Any], place: Place, days: np.ndarray, chosen: np.ndarray) -> Curves:
    values, is_fit = Values(truth, chosen), isinstance(truth, Posterior)
    site, courses = _one_of("site", place.site, values.sites), named_regimens(regimens, fitted_regimens(truth))
    if not is_fit:
        require_known_efficacies(truth, [*known_in_trials(None), *(course.name for course in courses)])
    prophylaxis = _prophylaxis_days(place, truth.settings["prophylaxis_days"] if is_fit else {})
    rates, assumptions = [values.rate(name, site) for name in RATES], values.assumptions
    efficacies, arms = [], []
    for given, course in zip(regimens, courses, strict=True):
        is_own = is_fit and isinstance(given, Regimen) and given.efficacy is not None  # the user's number holds
        efficacies.append(np.full(len(chosen), float(given.efficacy)) if is_own else values.efficacy(course))
        is_fitted = not is_own and course.name in values.fitted_efficacies
        if is_own:
            require_mechanism(course, truth.settings["mechanism"], "Use its own fit as the truth.")
        if place.drug and _is_borrowed(truth, course, is_fitted, place.drug):
            warn_of_partner_drug(course, place.drug)
        source = "stated" if not is_fit else "fit" if is_fitted else "beside_fit"
        arms.append(_arm_record(course, efficacies[-1], source, assumptions.poor_metaboliser_fraction[0]))
    effects = np.array([values.effect(*each) for each in zip(efficacies, courses, strict=True)])
    protected = np.maximum(prophylaxis, [float(course.protection_days) for course in courses])
    record = {
        "model": "radical_cure",
        "site": site,
        "drug": place.drug or ("CQ" if place.prophylaxis_days is None else ""),
        "prophylaxis_days": prophylaxis,
        "relapses_per_year": DAYS_PER_YEAR * float(np.median(rates[0])),
        "infections_per_year": DAYS_PER_YEAR * float(np.median(rates[1])),
        "leaky": bool(assumptions.leaky[0]),
    }
    free = np.asarray(_pvrm_free(rates, effects, protected, assumptions, days))
    return Curves(free, effects, [course.name for course in courses], record, arms)


def _is_borrowed(truth: Any, course: Regimen, is_fitted: bool, drug: str) -> bool:
    """Whether the efficacy is neither the user's own nor surely measured with this blood-stage drug."""
    if not isinstance(truth, Posterior):
        return course.name not in truth.efficacies and is_from_others_trials(course)
    if not is_fitted and carried_draws(course) is None:
        return is_from_others_trials(course)
    drugs = truth.settings["prophylaxis_days"]
    return drug_key(drug) not in drugs or (course.name in PUBLISHED_KEYS and any(map(is_chloroquine, drugs)))


def _prophylaxis_days(place: Place, fitted: dict[str, float]) -> float:
    if place.prophylaxis_days is not None:
        require_one_number("prophylaxis_days", place.prophylaxis_days)
        require_non_negative("prophylaxis_days", place.prophylaxis_days)
        warn_of_prophylaxis("prophylaxis_days", place.prophylaxis_days)
        return float(place.prophylaxis_days)
    known, drug = DRUG_DAYS | fitted, drug_key(place.drug or "CQ")
    if drug not in known:
        raise InputError(
            f"The days of prophylaxis after {place.drug!r} are unknown. Choose one of {', '.join(known)}, or give "
            "--prophylaxis-days (prophylaxis_days=)."
        )
    if place.drug is None and fitted and drug not in fitted:
        warn(
            f"This trial is taken to give chloroquine, but the fit's patients had {', '.join(fitted)}. Name the "
            "blood-stage drug with --drug (drug=)."
        )
    return known[drug]


class _Layout(NamedTuple):
    """The grid has the same cells for patients who can relapse and then for those who are cured."""

    grid: Grid
    scores: Any
    days: Any
    protected: Any  # by each arm's regimen
    day_cells: Any
    protected_cells: Any


def _washout_free(rates: Rates, layout: _Layout) -> Float[Array, "2 2 days"]:
    """By arm, and for patients who can relapse and who cannot, averaged over the risk groups."""
    scores = layout.scores
    free = recursion.curves(rates, layout.grid, scores).free.reshape(len(scores), 2, -1)
    free = jnp.pad(free, [(0, 0), (0, 0), (1, 0)], constant_values=1)
    initial = rates.relapse_rate * jnp.exp(jnp.outer(scores, rates.relapse_log_sd))
    decay, infection = rates.relapse_decay[:, None], rates.infection_rate[:, None]

    def arm(protected: Array, cell: Array) -> Array:
        """Those who would have recurred while the regimen protects are instead at risk from its last day."""
        since = jnp.maximum(layout.days - protected, 0)
        relapses = initial[..., None] * jnp.exp(-decay * protected) * since * mean_remaining(decay * since)
        spared = (1 - free[..., cell, None]) * jnp.exp(-relapses - infection * since)
        return jnp.where(since > 0, (free[..., layout.day_cells] + spared).mean(axis=0), 1)

    return jax.vmap(arm)(layout.protected, layout.protected_cells)


def _from_washout(truth: Any, regimens: Sequence[Any], place: Place, days: np.ndarray, chosen: np.ndarray) -> Curves:
    if place.prophylaxis_days is not None:
        raise InputError(
            "A washout model has its own law for prophylaxis. Leave out --prophylaxis-days (prophylaxis_days=), "
            "and choose a drug with --drug (drug=)."
        )
    parameters, courses = central(truth), named_regimens(regimens, {})
    labels: dict[str, dict] = {"site": {}, "drug": {}}
    for name in Rates._fields:
        labels[varies_by(name)] |= value if isinstance(value := getattr(parameters, name), dict) else {}
    site, drug = (_one_of(name, getattr(place, name), list(labels[name])) for name in labels)
    for course in (each for each in courses if each.efficacy is None and each.pathway != "none"):
        raise InputError(
            f"Regimen {course.name!r} has no efficacy. Use a published one, or give it one with --efficacy "
            f"{course.name}=X (a Regimen with an efficacy)."
        )
    for course in courses:
        require_mechanism(course, "all_or_nothing", "Use its own fit as the truth, since a washout model is not leaky.")
        if is_from_others_trials(course):
            warn_of_partner_drug(course, drug)
    efficacies = np.array([0.0 if course.pathway == "none" else float(course.efficacy) for course in courses])  # type: ignore[arg-type]
    effects = efficacies * [1 - POOR_METABOLISER_FRACTION * course.needs_cyp2d6 for course in courses]
    arms, protected = (
        [Arm(site, drug, False), Arm(site, drug, True)],
        np.array([each.protection_days for each in courses]),
    )
    ends = cell_ends(np.r_[days, protected])
    cells = (np.searchsorted(np.r_[0, ends], each) for each in (days, protected))
    scores = risk_scores(truth.settings["risk_groups"] if isinstance(truth, Result) else 10)
    layout = _Layout(make_grid(arms, [ends, ends]), scores, days, protected, *cells)
    rates = rates_at_draws(truth, arms, chosen)
    relapsing, cured = map_draws(_washout_free, rates, layout, "", False).transpose(2, 3, 1, 0)
    washed_out, _, infections, relapses, *_ = (np.median(each[:, 0]) for each in rates)
    record = {
        "model": "washout",
        "site": site,
        "drug": drug,
        "prophylaxis_days": float(np.exp(washed_out)),
        "relapses_per_year": DAYS_PER_YEAR * float(relapses),
        "infections_per_year": DAYS_PER_YEAR * float(infections),
        "leaky": False,
    }
    given = [
        _arm_record(course, efficacy, "certain", POOR_METABOLISER_FRACTION)
        for course, efficacy in zip(courses, efficacies, strict=True)
    ]
    free = relapsing + effects[:, None] * (cured - relapsing)
    return Curves(free, np.tile(effects[:, None], len(chosen)), [course.name for course in courses], record, given)
