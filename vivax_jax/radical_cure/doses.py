"""Efficacy as a Hill curve in the dose for each kilogram of body weight, and a regimen for any dose."""

import dataclasses
import hashlib
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import xarray as xr
from numpyro.distributions import Distribution

from vivax_jax._checks import require_choice, require_one_number, require_positive, takes_whole_floats
from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.errors import InputError, warn_of
from vivax_jax.inference import Posterior
from vivax_jax.inference.chains import SamplerName, Sampling
from vivax_jax.inference.draws import pooled_draws
from vivax_jax.inference.posterior import assemble
from vivax_jax.inference.priors import Priors, describe, prior_between, replace_priors, signature
from vivax_jax.inference.sampling import locate, sample
from vivax_jax.io.checkpoints import Folder, open_checkpoint
from vivax_jax.io.results import require_result
from vivax_jax.radical_cure import survival
from vivax_jax.radical_cure.data import Data, as_trials
from vivax_jax.radical_cure.dosing import DOSE, MOST_MG_PER_KG, PREFIXES, course_for
from vivax_jax.radical_cure.fit import settings_of, target_of
from vivax_jax.radical_cure.likelihood import HILL, curves, hill
from vivax_jax.radical_cure.model import MAX_RATE, Efficacies, Specification, specify
from vivax_jax.radical_cure.parameters import CARRIAGE_DAYS, POOR_METABOLISER_FRACTION, Mechanism
from vivax_jax.radical_cure.pointwise import pointwise_group
from vivax_jax.radical_cure.stated_rates import RATES, typical
from vivax_jax.radical_cure.steps import Step
from vivax_jax.radical_cure.trials import Trials, digest, patient_slips
from vivax_jax.scenario.regimens import POOLED, Regimen, record, with_efficacy_draws

MODEL = "radical_cure doses"

_PUBLISHED_DOSES = {"tafenoquine": (5.0, 7.5), "primaquine": (3.5, 7.0)}
_DRAWS = 1000  # from each chain
_MOST_GROUPS = 8
_MISFIT = 3  # standard deviations of a group's recurrences


def _require_doses(name: str, doses: Any) -> None:
    require_positive(name, doses)
    if np.size(doses) and np.max(doses) > MOST_MG_PER_KG:
        raise InputError(
            f"{name} has {np.max(doses):g}, which looks like milligrams. Divide by the weight in kilograms."
        )


def _on_the_curve(trials: Trials, drug: str) -> tuple[Trials, list[str]]:
    """With a dose only in the rows of this drug, and the regimens that those have."""
    require_choice("drug", drug, PREFIXES)
    table, names = trials._rows, [name for name, course in trials.regimens.items() if course.drug == drug]
    if DOSE not in table:
        raise InputError(f"These data have no doses. Give them a column {DOSE}, and read them with doses=True.")
    own = table["regimen"].isin(names)
    for row in table[own & (table[DOSE] == 0)].itertuples():
        raise InputError(f"{row.place or f'Patient {row.id!r}'} has {drug} but no {DOSE}. Fill it in.")
    if (count := table.loc[own, DOSE].nunique()) < 2:
        raise InputError(f"A curve needs at least two doses of {drug}, and these data have {count}. Check the drug.")
    return dataclasses.replace(trials, _rows=table.assign(**{DOSE: table[DOSE] * own})), names


def _by_dose(specification: Specification, medians: Mapping[str, Any]) -> pd.DataFrame:
    """The recurrences that were seen, and those that the fit expects. A patient's are their cumulative hazard."""
    table = specification.table
    problem = specification.problem(specification.trials.sites, specification.estimated, {})
    log_free = np.asarray(survival.log_free(curves(medians, problem.layout, problem.assumptions), problem.layout.end))
    table = table.assign(expected=table["enrolled"] * np.where(table["by_arm"], -np.expm1(log_free), -log_free))
    table = table[table["kept"] & (table[DOSE] > 0)].assign(total=lambda rows: rows[DOSE] * rows["enrolled"])
    groups = table[DOSE] if table[DOSE].nunique() <= _MOST_GROUPS else pd.qcut(table[DOSE], 4, False, duplicates="drop")
    sums = table.groupby(groups)[["total", "enrolled", "recurred", "expected"]].sum()
    return sums.set_index((sums.pop("total") / sums["enrolled"]).rename(DOSE))


def _doubts(specification: Specification, by_dose: pd.DataFrame) -> list[str]:
    trials = specification.trials
    found = patient_slips(specification.table, trials.regimens)
    if all(course.pathway != "none" for course in trials.regimens.values()):
        found.append("No arm is without radical cure, so the relapse rate, and with it the curve, lean on the priors.")
    return found + [
        f"The curve misses the group at {row.Index:.3g} mg/kg, which had {row.recurred:.0f} recurrences where it "
        f"expects {row.expected:.0f}. Check its dose and prophylaxis, and try a prior for highest_efficacy."
        for row in by_dose.itertuples()
        if 2 * abs(np.sqrt(row.recurred + 3 / 8) - np.sqrt(row.expected + 3 / 8)) > _MISFIT
    ]


def _beyond_the_data(doses: Sequence[float], studied: Sequence[float]) -> list[str]:
    return [
        f"A dose of {dose:g} mg/kg is outside the {studied[0]:.3g} to {studied[1]:.3g} that were studied, so its "
        "efficacy rests on the shape of the curve. Nothing here says that it is safe."
        for dose in doses
        if not studied[0] <= dose <= studied[1]
    ]


@takes_whole_floats
def fit_doses(
    data: Data,
    *,
    drug: Literal["tafenoquine", "primaquine"] = "tafenoquine",
    doses: Sequence[float] = (),
    priors: Mapping[str, Distribution] | None = None,
    efficacies: Efficacies | None = None,
    mechanism: Mechanism = "all_or_nothing",
    poor_metaboliser_fraction: float = POOR_METABOLISER_FRACTION,
    carriage_days: float = CARRIAGE_DAYS,
    pointwise: bool = False,
    seed: int = 0,
    sampler: SamplerName = "auto",
    chains: int = 4,
    draws: int | None = None,
    warmup: int = 500,
    target_acceptance: float = 0.99,
    checkpoint: Folder = None,
    progress: bool | None = None,
) -> Posterior:
    """Estimate how a drug's efficacy against hypnozoites rises with its dose, in the PvRM.

    At a dose d the efficacy is E / (1 + (D / d)^h). D is the `half_dose_mg_per_kg` and h the `hill_exponent`. The
    `highest_efficacy` E is 1 unless it has a prior. All sites are fitted at once, each with its own rates.

    Args:
        data: A table by patient or by arm, as for `fit`, with a column `mg_per_kg` for the total dose, or a list of
            such tables. Its regimen may be a plain "tq" or "pq". It may also be the result of
            `read_trials(..., doses=True)`.
        drug: The drug whose regimens follow the curve. Any other regimen has an efficacy of its own.
        doses: Further doses, in mg/kg, for which the fit is to have regimens, under keys such as "tq_4.3".
        priors: NumPyro distributions for the curve's three numbers. By default D has a 95% range of 0.5 to 20, and h
            one of 0.5 to 5.
        efficacies: What to assume of the other regimens' efficacies, as in `fit`.
        mechanism: How radical cure acts, as in `fit`.
        poor_metaboliser_fraction: The share of people in whom primaquine fails, as in `fit`.
        carriage_days: The mean time for which a patient carries hypnozoites, in days.
        pointwise: Whether to keep the log likelihood of each patient or arm at each draw, which ArviZ's `loo` needs.
        seed: The seed of the random numbers, which fixes the draws.
        sampler: With "auto", draws come from an approximation and are corrected with the real likelihood, unless the
            No-U-Turn sampler (NUTS) proves safer. With "nuts", plain NUTS is always used. Both are exact.
        chains: The number of Markov chains.
        draws: The number of draws kept from each chain. By default it is 1,000.
        warmup: The number of iterations that NUTS discards from each chain.
        target_acceptance: The acceptance rate that NUTS aims for, between 0 and 1.
        checkpoint: A folder that keeps the work as it goes. The same call takes it up after an interruption.
        progress: Whether to show progress. By default it is shown only on a terminal.

    Returns:
        The posterior, with the curve's numbers, each site's rates, and rows like `efficacy[tq_5]` for the published
        doses and for `doses`. Any model takes it as its `efficacies`. Its `tree["doses"]` has the recurrences that were
        seen and are `expected` at each dose.

    Examples:
        >>> import vivax_jax as vx
        >>> fit = vx.radical_cure.fit_doses(vx.radical_cure.published_doses(), doses=[4.3, 5.7])
        >>> medians = fit.summary()["median"]
        >>> bool(medians["efficacy[tq_4.3]"] < medians["efficacy[tq_5]"] < medians["efficacy[tq_5.7]"])
        True
    """
    sampling = Sampling(seed, chains, _DRAWS if draws is None else draws, warmup, target_acceptance, sampler)
    trials, on_curve = _on_the_curve(as_trials(data, doses=True), drug)
    _require_doses("doses", doses)
    require_one_number("carriage_days", carriage_days)
    require_positive("carriage_days", carriage_days)
    if not isinstance(efficacies, Mapping | None):
        raise InputError(f"Here efficacies must be like {{'pq_3.5': 0.723}}; got {efficacies!r}.")
    for name in set(on_curve) & set(efficacies or ()):
        raise InputError(f"The efficacy of {name!r} follows from its dose. Leave it out of efficacies.")
    usual = dict(zip(HILL, (prior_between(0.5, 20), prior_between(0.5, 5), dist.Uniform()), strict=True))
    chosen = replace_priors(usual, priors)
    chosen = Priors({name: each for name, each in chosen.items() if name in HILL[:2] or name in (priors or ())})
    assumed = mechanism, poor_metaboliser_fraction, carriage_days, MAX_RATE
    specification = specify(trials, True, {**(efficacies or {}), **dict.fromkeys(on_curve, 0.0)}, *assumed)
    sites, others, given = trials.sites, specification.estimated, trials._rows[DOSE]

    wanted = {float(f"{dose:.4g}") for dose in np.ravel(doses)}
    courses = {dose: course_for(f"{PREFIXES[drug]}_{dose:g}") for dose in sorted({*_PUBLISHED_DOSES[drug], *wanted})}
    kept = [course for name, course in trials.regimens.items() if name not in on_curve]
    settings: dict[str, Any] = dataclasses.asdict(sampling) | settings_of(specification, [Step(sites, others)])
    settings |= {
        "drug": drug,
        "doses_studied": [given[given > 0].min(), given.max()],
        "dose_priors": {name: describe(each) for name, each in chosen.items()},
        "fixed_efficacies": {name: each for name, each in specification.fixed.items() if name not in on_curve},
        "regimens": [record(each) for each in (*kept, *courses.values()) if each in kept or each.name not in POOLED],
    }
    input_hash = hashlib.sha256(
        digest(trials).encode() + specification.table["prophylaxis_days"].to_numpy().tobytes()
    ).hexdigest()
    identities = {name: signature(each) for name, each in chosen.items()}
    folder = open_checkpoint(checkpoint, "a fit of doses", input_hash, settings | {"priors": identities})

    problem = specification.problem(sites, others, {})._replace(dose_priors=chosen)
    target = target_of(problem, len(specification.table), len(sites), max(len(others), 1))
    target.start.update({name: np.array(typical(each)) for name, each in chosen.items()})
    found = sample(target, locate(target, sampling), sampling, dict, progress, folder, nuts_chunk=100)
    values = found.values
    by_dose = _by_dose(specification, {name: np.median(each, axis=(0, 1)) for name, each in values.items()})
    efficacy = [hill(values, dose, np) for dose in courses] + list(
        np.moveaxis(values["efficacy"], -1, 0)[: len(others)]
    )
    quantities = {name: values[name] for name in chosen} | {"efficacy": np.stack(efficacy, axis=-1)}
    quantities |= {f"{name}_per_year": DAYS_PER_YEAR * values[name] for name in RATES}
    groups = {"doses": xr.Dataset.from_dataframe(by_dose)}
    if pointwise:
        groups["log_likelihood"] = pointwise_group(specification, [(Step(sites, others), {}, values)])
    posterior = assemble(
        MODEL,
        parameters={},
        quantities=quantities,
        headline=list(chosen),
        labels={f"{name}_per_year": ("site", sites) for name in RATES}
        | {"efficacy": ("regimen", [*(each.name for each in courses.values()), *others])},
        statistics=found.statistics,
        account=found.account,
        groups=groups,
        settings=settings,
        input_hash=input_hash,
        warnings=_doubts(specification, by_dose),
    )
    warn_of(posterior.diagnostics()["warnings"] + _beyond_the_data(sorted(wanted), settings["doses_studied"]))
    return posterior


def efficacy_at(posterior: Posterior, mg_per_kg: Any) -> np.ndarray:
    """With the draws on the last axis."""
    require_result(posterior, Posterior, MODEL, "vx.radical_cure.fit_doses")
    return hill({name: pooled_draws(posterior, name) for name in posterior.settings["dose_priors"]}, mg_per_kg, np)


def regimen_for_dose(posterior: Posterior, mg_per_kg: float) -> Regimen:
    """Make a regimen for any dose, with its efficacy from a fitted curve.

    Tafenoquine has the adherence, ages and G6PD pathway of "tq_5", and protects for longer at a higher dose. Primaquine
    has those of "pq_3.5_14d". Use `regimen` to change them.

    Args:
        posterior: The result of `fit_doses`.
        mg_per_kg: The total dose for each kilogram of body weight. There is a warning if it is outside the data.

    Returns:
        A regimen with a name such as "tq_4.3", whose efficacy is the posterior median. It also carries the draws, which
        a model uses when it is given the same fit as its `efficacies`.
    """
    require_one_number("mg_per_kg", mg_per_kg)
    _require_doses("mg_per_kg", mg_per_kg)
    draws, settings = efficacy_at(posterior, dose := float(f"{mg_per_kg:.4g}")), posterior.settings
    warn_of(_beyond_the_data([dose], settings["doses_studied"]))
    return with_efficacy_draws(course_for(f"{PREFIXES[settings['drug']]}_{dose:g}"), draws, settings["mechanism"])
