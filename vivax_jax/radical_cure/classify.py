"""Relapse or new infection: the probability for each first recurrence."""

from typing import Any

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from vivax_jax._checks import require_count, takes_whole_floats
from vivax_jax.errors import InputError, warn
from vivax_jax.inference import Posterior
from vivax_jax.inference.causes import cause_table
from vivax_jax.inference.draws import spaced_indices, total_draws
from vivax_jax.io.genetics import PRIOR
from vivax_jax.io.tables import Source
from vivax_jax.radical_cure import survival
from vivax_jax.radical_cure.data import Data, as_trials, read_trials
from vivax_jax.radical_cure.draws import Values, fitted_regimens
from vivax_jax.radical_cure.given_draws import require_fit
from vivax_jax.radical_cure.parameters import Parameters, require_known_efficacies
from vivax_jax.radical_cure.partners import warn_of_partner_drugs
from vivax_jax.radical_cure.regimens import known_in_trials
from vivax_jax.radical_cure.stated_rates import RATES
from vivax_jax.radical_cure.survival import Assumptions
from vivax_jax.radical_cure.trials import Trials, rows, with_genetics, with_prophylaxis


@jax.jit
def _chances(
    rates: Any, effect: Any, prophylaxis: Any, assumptions: Assumptions, day: Any, weights: Any
) -> Float[Array, "recurrences draws"]:
    curve = survival.curve(rates[0], rates[1], effect, prophylaxis[:, None], assumptions)
    relapse, infection = survival.causes(curve, day[:, None] - 1, day[:, None])
    return weights[:, :1] * relapse / (weights[:, :1] * relapse + weights[:, 1:] * infection)


def _as_fitted(data: Data, values: Values) -> Trials:
    """With the fit's own regimens and days of prophylaxis."""
    if not isinstance(values.source, Posterior):
        return as_trials(data)
    days, courses = values.source.settings["prophylaxis_days"], fitted_regimens(values.source)
    if isinstance(data, Trials):
        return with_prophylaxis(data, days | {name: float(each.protection_days) for name, each in courses.items()})
    sources: Any = data if isinstance(data, list | tuple) else [data]
    return read_trials(*sources, regimens=courses, prophylaxis_days=days)


@takes_whole_floats
def relapse_probabilities(
    parameters: Parameters | Posterior, data: Data, *, genetics: Source | None = None, draws: int = 1000
) -> pd.DataFrame:
    """Compute the probability that each patient's first recurrence was a relapse, and not a new infection.

    The PvRM describes first recurrences only; `vx.washout.relapse_probabilities` classifies later ones too. A
    recurrence during prophylaxis has no probability under the model, and is left out with a warning.

    Args:
        parameters: One set of `Parameters`, or the result of `fit`, whose days of prophylaxis are then used.
        data: A table of recurrences by patient, a list of tables, or the result of `read_trials`.
        genetics: A file or DataFrame of Pv3Rs's results, as for `fit`. Give it here too if the fit had it.
        draws: The number of evenly spaced draws of a posterior to use.

    Returns:
        A DataFrame with a row for each first recurrence: its `id`, `episode` and `relapse_probability`, and its `site`,
        `drug`, `regimen` and `time`. With a posterior the probability is the mean over the draws, and `lower` and
        `upper` give its 95% credible interval. With genetics, `timing_probability` is the probability without them,
        `genotyped` says which recurrences had any, and `genetic_prior` is the prior that Pv3Rs is taken to have had.

    Examples:
        >>> import pandas as pd
        >>> import vivax_jax as vx
        >>> parameters = vx.radical_cure.Parameters(relapse_rate=1 / 41, infection_rate=1 / 365)
        >>> patients = pd.DataFrame({"id": ["a", "b"], "time": [40, 300], "event": 1, "site": "A", "arm": "CQ"})
        >>> vx.radical_cure.relapse_probabilities(parameters, patients)["relapse_probability"].round(2).tolist()
        [0.89, 0.03]
    """
    require_count("draws", draws)
    if is_fit := isinstance(parameters, Posterior):
        require_fit(parameters)
    values = Values(parameters, spaced_indices(total_draws(parameters) if is_fit else 1, draws))  # type: ignore[arg-type]
    trials = _as_fitted(data, values)
    if isinstance(parameters, Parameters):
        require_known_efficacies(parameters, list(known_in_trials(trials.regimens)))
        warn_of_partner_drugs(trials, parameters)
    table = with_genetics(trials, genetics)[0] if genetics is not None else rows(trials)
    table = table[~table["by_arm"] & (table["recurred"] > 0)]
    if not table["kept"].any():
        raise InputError("There is no patient with a recurrence after prophylaxis. Counts by arm cannot be classified.")
    if early := int((~table["kept"]).sum()):
        warn(f"{early:,} of {len(table):,} first recurrences fell during prophylaxis, and are not classified.")
    table = table[table["kept"]]

    def by_row(column: str, draws_of: Any) -> Float[np.ndarray, "recurrences draws"]:
        codes, labels = pd.factorize(table[column])
        return np.stack([draws_of(label) for label in labels])[codes]

    rates = [by_row("site", lambda site, name=name: values.rate(name, site)) for name in RATES]
    courses = trials.regimens
    effect = by_row("regimen", lambda name: values.effect(values.efficacy(courses[name]), courses[name]))
    prophylaxis, day = (table[name].to_numpy(float) for name in ("prophylaxis_days", "day"))
    return cause_table(
        table[["id", "site", "drug", "regimen"]].assign(episode=1, time=day).join(table.filter([PRIOR])),
        lambda weights: np.asarray(_chances(rates, effect, prophylaxis, values.assumptions, day, weights)).T,
        None if genetics is None else table,
        is_fit,
    )
