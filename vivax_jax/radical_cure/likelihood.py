"""The likelihood of patients and of counts by arm, which are one kind of row."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float
from scipy.special import gammaln

from vivax_jax._contract import Verdict
from vivax_jax.io.genetics import PRIOR, WEIGHTS
from vivax_jax.io.tables import Source
from vivax_jax.radical_cure import survival
from vivax_jax.radical_cure.data import Data, as_trials
from vivax_jax.radical_cure.dosing import DOSE
from vivax_jax.radical_cure.parameters import (
    Parameters,
    by_site,
    efficacy_of,
    require_known_efficacies,
    require_one_point,
)
from vivax_jax.radical_cure.partners import warn_of_partner_drugs
from vivax_jax.radical_cure.regimens import known_in_trials
from vivax_jax.radical_cure.survival import Assumptions, Curve
from vivax_jax.radical_cure.trials import rows, with_genetics
from vivax_jax.scenario.regimens import Regimen

HILL = ("half_dose_mg_per_kg", "hill_exponent", "highest_efficacy")


class Layout(NamedTuple):
    """An entry per row: `recurred` patients did so after `start` and by `end`, and `free` had not by `end`.

    `site` and `regimen` index the parameters, but a row that is not `estimated` has its `fixed_efficacy`.
    A row of zeros counts for nothing, so layouts can be padded to one shape.
    """

    site: Any
    regimen: Any
    estimated: Any
    fixed_efficacy: Any
    needs_cyp2d6: Any
    prophylaxis_days: Any
    start: Any
    end: Any
    recurred: Any
    free: Any
    genetics: Any = None  # the weights of relapse and of new infection, if any recurrence was genotyped
    mg_per_kg: Any = None  # where it is above 0, a curve gives the efficacy


def lay_out(
    table: pd.DataFrame,
    courses: Mapping[str, Regimen],
    sites: Sequence[str],
    estimated: Sequence[str],
    fixed: Mapping[str, float],
) -> Layout:
    """From `trials.rows`. Excluded patients keep their rows, so the shape does not depend on the prophylaxis."""
    names, end = table["regimen"].tolist(), table["day"].to_numpy(float)
    return Layout(
        site=pd.Index(sites).get_indexer(table["site"]),
        regimen=np.array([estimated.index(name) if name in estimated else 0 for name in names]),
        estimated=np.array([name in estimated for name in names]),
        fixed_efficacy=np.array([fixed.get(name, 0.0) for name in names], float),
        needs_cyp2d6=np.array([courses[name].needs_cyp2d6 for name in names], bool),
        prophylaxis_days=table["prophylaxis_days"].to_numpy(float),
        start=np.where(table["by_arm"], 0.0, end - 1),
        end=end,
        recurred=(table["recurred"] * table["kept"]).to_numpy(float),
        free=((table["enrolled"] - table["recurred"]) * table["kept"]).to_numpy(float),
        genetics=table[WEIGHTS].to_numpy(float) if WEIGHTS[0] in table else None,
        mg_per_kg=table[DOSE].to_numpy(float) if DOSE in table else None,
    )


def merged(table: pd.DataFrame) -> pd.DataFrame:
    """Rows that differ only in their counts, added up."""
    keys = ["site", "regimen", "drug", "by_arm", "day", "prophylaxis_days", "kept"]
    keys += [name for name in (*WEIGHTS, PRIOR, DOSE) if name in table]
    return table.groupby(keys, sort=False, as_index=False)[["enrolled", "recurred"]].sum()


def padded(layout: Layout, size: int) -> Layout:
    return jax.tree.map(lambda each: np.pad(each, [(0, size - len(each))] + [(0, 0)] * (each.ndim - 1)), layout)


def hill(values: Mapping[str, Any], mg_per_kg: Any, arrays: Any = jnp) -> Any:
    half, exponent = values[HILL[0]], values[HILL[1]]
    return values.get(HILL[2], 1.0) * (1 + arrays.tanh(exponent * arrays.log(mg_per_kg / half) / 2)) / 2


def log_ways(layout: Layout) -> Float[np.ndarray, " rows"]:
    """The binomial coefficients."""
    return gammaln(layout.recurred + layout.free + 1) - gammaln(layout.recurred + 1) - gammaln(layout.free + 1)


def curves(values: Mapping[str, Array], layout: Layout, assumptions: Assumptions) -> Curve:
    """`values` holds the vectors `relapse_rate`, `infection_rate` and `efficacy`."""
    efficacy = jnp.where(layout.estimated, values["efficacy"][layout.regimen], layout.fixed_efficacy)
    if HILL[0] in values:
        is_dosed = layout.mg_per_kg > 0
        efficacy = jnp.where(is_dosed, hill(values, jnp.where(is_dosed, layout.mg_per_kg, 1.0)), efficacy)
    effect = survival.effect(efficacy, layout.needs_cyp2d6, assumptions)
    rates = values["relapse_rate"][layout.site], values["infection_rate"][layout.site]
    return survival.curve(*rates, effect, layout.prophylaxis_days, assumptions)


@jax.jit
def row_log_likelihoods(values: Mapping[str, Array], layout: Layout, assumptions: Assumptions) -> Float[Array, " rows"]:
    """Without binomial coefficients."""
    curve = curves(values, layout, assumptions)
    window = curve, layout.start, layout.end, layout.recurred > 0
    if layout.genetics is None:
        recurrence = survival.log_recurrence(*window)
    else:
        recurrence = survival.log_genotyped_recurrence(*window, layout.genetics)
    return layout.recurred * recurrence + layout.free * survival.log_free(curve, layout.end)


def assumptions_of(parameters: Parameters) -> Assumptions:
    return Assumptions(parameters.carriage_days, parameters.poor_metaboliser_fraction, parameters.mechanism == "leaky")


def log_likelihood(parameters: Parameters, data: Data, *, genetics: Source | None = None) -> Float[Array, " rows"]:
    """Compute the log-likelihood of each patient or trial arm (Ciavarella et al. 2025).

    Let Q(t) be the probability of no recurrence by day t. A patient censored on day t has the likelihood Q(t), and one
    with a recurrence on that day has Q(t − 1) − Q(t). An arm's count is binomial with the probability 1 − Q(day), and
    the binomial coefficient is included. Inside `jit`, `vmap` or `grad`, give the result of `read_trials`. For
    parameters that differ between patients, use `FirstRecurrence`.

    Args:
        parameters: The rates and efficacies at which to evaluate the likelihood.
        data: A table of recurrences or of counts by arm, a list of such tables, or the result of `read_trials`, which
            takes your own regimens and days of prophylaxis.
        genetics: A file or DataFrame of Pv3Rs's results, as for `fit`. The two causes of a recurrence are then
            weighted by their genetic likelihoods, which are scaled to a mean of 1.

    Returns:
        One value for each patient's first episode or for each arm, in the order of the tables. It is 0 for a patient
        whose follow-up ended during prophylaxis.
    """
    require_one_point(parameters)
    with jax.ensure_compile_time_eval():
        trials = as_trials(data)
        table, courses = rows(trials) if genetics is None else with_genetics(trials, genetics)[0], trials.regimens
        require_known_efficacies(parameters, list(known_in_trials(courses)))
        warn_of_partner_drugs(trials, parameters)
    layout = lay_out(table, courses, trials.sites, list(courses), {})
    values = {name: by_site(parameters, name, trials.sites) for name in ("relapse_rate", "infection_rate")}
    values["efficacy"] = jnp.stack([efficacy_of(parameters, course) for course in courses.values()])
    verdict = Verdict(parameters, *courses.values())
    return verdict.on(row_log_likelihoods(values, layout, assumptions_of(parameters)) + log_ways(layout))
