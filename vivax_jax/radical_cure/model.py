"""The PvRM's priors, and the model as NumPyro sees it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
from jaxtyping import Array

from vivax_jax._checks import require_choice, require_positive, require_probability
from vivax_jax._plausibility import computed_values, warn_if_implausible
from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.errors import InputError
from vivax_jax.inference.priors import Priors
from vivax_jax.io.tables import Source
from vivax_jax.radical_cure.data import Data, as_trials
from vivax_jax.radical_cure.likelihood import Layout, lay_out, merged, row_log_likelihoods
from vivax_jax.radical_cure.parameters import (
    CARRIAGE_DAYS,
    POOR_METABOLISER_FRACTION,
    Mechanism,
    Parameters,
    require_assumptions,
    warn_of_carriage,
)
from vivax_jax.radical_cure.partners import warn_of_pooled_partners
from vivax_jax.radical_cure.published import HIGH_DOSE_BETA, HIGH_DOSE_EFFICACY, published_arms
from vivax_jax.radical_cure.stated_rates import (
    CARRIAGE,
    RATES,
    Rate,
    RatePlan,
    Stated,
    by_site,
    checked_prior,
    every_rate,
    plan_rates,
    typical,
    warn_of_units,
)
from vivax_jax.radical_cure.survival import Assumptions
from vivax_jax.radical_cure.trials import Trials, patient_slips, rows, with_genetics

Efficacies = Mapping[str, float | dist.Beta | str]

MAX_RATE = 15 / DAYS_PER_YEAR


class Problem(NamedTuple):
    """All that one posterior depends on, as arrays. `beta` has the two prior shapes of each efficacy."""

    layout: Layout
    assumptions: Assumptions
    beta: Any
    max_rates: Any  # the same for each site
    plan: RatePlan | None = None  # if any rate is fixed or has a prior of the user's
    dose_priors: Priors | None = None  # of a curve in the dose


def prior(problem: Problem) -> dict[str, Array]:
    """Without the Beta priors of efficacies, which `array_model` adds."""
    if problem.plan is None:
        values = {name: numpyro.sample(name, dist.Uniform(0.0, problem.max_rates)) for name in RATES}
    else:
        values = problem.plan.priors.sample()
    values |= problem.dose_priors.sample() if problem.dose_priors else {}
    return values | {"efficacy": numpyro.sample("efficacy", dist.Uniform(0.0, 1.0).expand([len(problem.beta)]))}


def rows_at(values: Mapping[str, Array], problem: Problem) -> Array:
    """Each row's log likelihood, with the days of carriage from `values` if they are estimated."""
    assumptions = problem.assumptions._replace(carriage_days=values.get(CARRIAGE, problem.assumptions.carriage_days))
    return row_log_likelihoods(values, problem.layout, assumptions)


def array_model(problem: Problem) -> dict[str, Array]:
    """A pure function of arrays, so problems padded to one shape share its compiled code."""
    values = prior(problem) if problem.plan is None else every_rate(problem.plan, prior(problem))
    efficacy, powers = values["efficacy"], problem.beta - 1
    numpyro.factor("beta_priors", jnp.sum(powers[:, 0] * jnp.log(efficacy) + powers[:, 1] * jnp.log1p(-efficacy)))
    numpyro.factor("recurrences", rows_at(values, problem))
    return values


@dataclass(frozen=True)
class Specification:
    """The data, which efficacies are estimated or fixed, the Beta priors of those that have one, and any rates."""

    trials: Trials
    table: pd.DataFrame
    estimated: list[str]
    fixed: dict[str, float]
    priors: dict[str, tuple[float, float]]
    assumptions: Assumptions
    max_rate: float
    rates: Stated = field(default_factory=dict)
    carriage_prior: dist.Distribution | None = None
    genotyped: dict[str, int] | None = None
    unmerged: Any = None  # the table, with a row for each patient or arm

    def by_row(self) -> "Specification":
        """With a row for each patient or arm that counts, so that each has a likelihood of its own."""
        return replace(self, table=self.unmerged[self.unmerged["kept"]])

    def problem(self, sites: Sequence[str], estimated: Sequence[str], earlier: Mapping[str, float]) -> Problem:
        """Of some sites alone, given the efficacies fixed by `earlier` steps."""
        table = self.table[self.table["site"].isin(sites)]
        layout = lay_out(table, self.trials.regimens, sites, estimated, {**self.fixed, **earlier})
        beta = [self.priors.get(name, (1.0, 1.0)) for name in estimated]
        is_plain = not self.rates and self.carriage_prior is None
        plan = None if is_plain else plan_rates(self.rates, sites, self.max_rate, self.carriage_prior)
        shapes = np.array(beta or [(1.0, 1.0)])
        return Problem(layout, self.assumptions, shapes, np.full(len(sites), self.max_rate), plan)


def _has_published_high_dose_arm(table: pd.DataFrame) -> bool:
    """Whether the high-dose arm of Commons et al. is there, by name or by its counts, with no patients on that dose."""
    high_dose, columns = table[table["regimen"] == "pq_7"], ["enrolled", "recurred", "day"]
    arm = published_arms().set_index("regimen").loc["pq_7"]
    published = (high_dose["site"].str.lower() == arm["study"]) | (high_dose[columns] == arm[columns]).all(axis=1)
    return bool(published.any() and high_dose["by_arm"].all())


def warn_of_options(specification: Specification) -> None:
    max_rate = specification.max_rate
    warn_of_carriage(specification.assumptions.carriage_days)
    warn_of_units(specification.rates)
    warn_of_pooled_partners(specification.trials)
    warn_if_implausible("max_rate", max_rate, "per day", most=0.5)
    # The command takes this one per year, so a low value is more likely to have come from there.
    yearly = max_rate * DAYS_PER_YEAR
    warn_if_implausible("The priors' bound (--max-rate-per-year, or 365 max_rate)", yearly, "per year", least=0.5)


def specify(
    data: Data,
    joint: bool,
    efficacies: Efficacies | None,
    mechanism: Mechanism,
    poor_metaboliser_fraction: float,
    carriage_days: float | dist.Distribution,
    max_rate: float,
    relapse_rate: Rate = None,
    infection_rate: Rate = None,
    genetics: Source | None = None,
) -> Specification:
    require_choice("joint", joint, (True, False))
    carriage_prior = checked_prior(CARRIAGE, carriage_days) if isinstance(carriage_days, dist.Distribution) else None
    carriage_days = typical(carriage_days)
    require_assumptions(carriage_days, poor_metaboliser_fraction, mechanism)
    require_positive("max_rate", max_rate)
    if np.ndim(carriage_days) or np.ndim(poor_metaboliser_fraction) or np.ndim(max_rate):
        raise InputError("carriage_days, poor_metaboliser_fraction and max_rate must each be one number.")
    if max_rate > 1:
        raise InputError(f"max_rate is per day, and at most 1; got {max_rate:g}. Divide a yearly rate by 365.")
    if efficacies is not None and not isinstance(efficacies, Mapping):
        raise InputError(f"efficacies must be like {{'pq_7': 0.977}}; got {efficacies!r}.")
    trials = as_trials(data)
    unmerged, genotyped = (rows(trials), None) if genetics is None else with_genetics(trials, genetics)
    table = merged(unmerged)
    if not (table["recurred"] * table["kept"]).any():
        problem = "There is no recurrence after prophylaxis has ended, so there is nothing to fit."
        raise InputError(" ".join([problem, *patient_slips(table, trials.regimens)]))

    chosen: dict[str, Any] = dict(efficacies or {})
    treated = [name for name, course in trials.regimens.items() if course.pathway != "none"]
    fixed, priors = {}, {}
    if "pq_7" not in chosen and _has_published_high_dose_arm(table):
        chosen["pq_7"] = dist.Beta(*HIGH_DOSE_BETA) if joint else HIGH_DOSE_EFFICACY
    for name, choice in chosen.items():
        require_choice("Each name in efficacies", name, treated)
        if isinstance(choice, dist.Beta) and choice.shape() == ():
            priors[name] = (float(choice.concentration1), float(choice.concentration0))
            require_positive(f"The shapes of the prior for {name}", priors[name])
        elif isinstance(choice, int | float | np.number):
            require_probability(f"efficacies[{name!r}]", choice)
            fixed[name] = float(choice)
        elif not (isinstance(choice, str) and choice == "estimate"):
            raise InputError(f"efficacies[{name!r}] must be a number, a NumPyro Beta or 'estimate'; got {choice!r}.")
    assumptions = Assumptions(
        np.float64(carriage_days), np.float64(poor_metaboliser_fraction), np.bool_(mechanism == "leaky")
    )
    estimated = [name for name in treated if name not in fixed]
    rates = by_site({"relapse_rate": relapse_rate, "infection_rate": infection_rate}, trials.sites)
    found = Specification(
        trials,
        table,
        estimated,
        fixed,
        priors,
        assumptions,
        float(max_rate),
        rates,
        carriage_prior,
        genotyped,
        unmerged,
    )
    if rates:
        _require_possible(found)
    return found


def _require_possible(specification: Specification) -> None:
    """A rate of 0 can leave a recurrence with no cause."""
    table, sites, stated = specification.table, specification.trials.sites, specification.rates
    is_fixed = [isinstance(stated.get((name, site)), float) for name in RATES for site in sites]
    if all(is_fixed) and not specification.estimated and specification.carriage_prior is None:
        raise InputError("Every rate and efficacy is fixed, so there is nothing to estimate. Use log_likelihood.")
    problem = specification.problem(sites, specification.estimated, {})
    values = {name: np.array([0.01 * (stated.get((name, site)) != 0) for site in sites]) for name in RATES}
    values["efficacy"] = np.full(len(problem.beta), 0.5)
    impossible = ~np.isfinite(row_log_likelihoods(values, problem.layout, problem.assumptions))
    for row in table[np.asarray(impossible)].itertuples():
        raise InputError(
            f"At {row.site}, a recurrence after regimen {row.regimen} can be neither a relapse nor a new infection, "
            "given the rates and efficacies that are fixed and any genetics. Give the rate a prior in place of 0."
        )


def model(
    data: Data,
    *,
    efficacies: Efficacies | None = None,
    mechanism: Mechanism = "all_or_nothing",
    poor_metaboliser_fraction: float = POOR_METABOLISER_FRACTION,
    carriage_days: float | dist.Distribution = CARRIAGE_DAYS,
    max_rate: float = MAX_RATE,
    relapse_rate: Rate = None,
    infection_rate: Rate = None,
    genetics: Source | None = None,
) -> Parameters:
    """Add the model of `fit(joint=True)` to a NumPyro model of your own.

    It samples the vectors `relapse_rate`, `infection_rate` (both per day) and `efficacy`, in the order in which sites
    and regimens appear in the data. It adds the factor `beta_priors`, and the factor `recurrences` with an entry for
    each patient or arm. A rate that is fixed or has a prior of its own is left out of its vector, and the latter is
    sampled under a name like `infection_rate_0`.

    Args:
        data: A table of recurrences or of counts by arm, a list of such tables, or the result of `read_trials`, which
            takes your own regimens and days of prophylaxis.
        efficacies: What to assume of each regimen's efficacy, by name. A number from 0 to 1 fixes it, a NumPyro `Beta`
            is its prior, and "estimate" gives it a uniform prior. That is the default, except that the published `pq_7`
            arm takes the result of the IMPROV trial as its prior, Beta(93.82, 2.53).
        mechanism: How radical cure acts. With "all_or_nothing" the efficacy is the share of patients who lose all their
            hypnozoites. With "leaky" it is the share by which every patient's relapse rate falls.
        poor_metaboliser_fraction: The share of people with low activity of the liver enzyme CYP2D6, in whom primaquine
            fails, from 0 to 1 (c in the paper).
        carriage_days: The mean time for which a patient carries hypnozoites, in days (1/γ in the paper). A number fixes
            it, and a NumPyro distribution is its prior.
        max_rate: The upper bound of the uniform priors on the rates of relapse and infection, per day.
        relapse_rate: What is known of the relapses per day of a patient who carries hypnozoites. A number fixes it, and
            a NumPyro distribution is its prior, at every site or, in a dictionary, by site. By default its prior is
            uniform up to `max_rate`.
        infection_rate: The same for the new infections per person per day. Give 0 for a trial without reinfection.
        genetics: A file or DataFrame of Pv3Rs's results, with the columns `id`, `episode`, `C`, `L` and `I`. Those for
            first recurrences are weighed together with the times. If Pv3Rs was given a prior, the columns `prior_L`
            and `prior_I` must hold it.

    Returns:
        The sampled and the fixed values, as `Parameters`.
    """
    with jax.ensure_compile_time_eval():
        assumed = efficacies, mechanism, poor_metaboliser_fraction, carriage_days, max_rate
        chosen = specify(data, True, *assumed, relapse_rate, infection_rate, genetics)
    warn_of_options(chosen)
    sites = chosen.trials.sites
    values = array_model(chosen.by_row().problem(sites, chosen.estimated, {}))
    with computed_values():
        return Parameters(
            relapse_rate=dict(zip(sites, values["relapse_rate"], strict=True)),
            infection_rate=dict(zip(sites, values["infection_rate"], strict=True)),
            efficacies=chosen.fixed | dict(zip(chosen.estimated, values["efficacy"], strict=False)),
            carriage_days=values.get(CARRIAGE, carriage_days),
            poor_metaboliser_fraction=poor_metaboliser_fraction,
            mechanism=mechanism,
        )
