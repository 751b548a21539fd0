"""Simulate a trial patient by patient, from the model's events rather than its closed form."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from vivax_jax._checks import require_seed, takes_whole_floats
from vivax_jax.io.tables import Sheets, Source
from vivax_jax.radical_cure.data import read_design
from vivax_jax.radical_cure.parameters import (
    Parameters,
    by_site,
    efficacy_of,
    require_known_efficacies,
    require_one_point,
)
from vivax_jax.radical_cure.partners import warn_of_partner_drugs
from vivax_jax.radical_cure.regimens import known_in_trials
from vivax_jax.radical_cure.trials import rows
from vivax_jax.scenario.regimens import Regimen


@takes_whole_floats
def simulate(
    parameters: Parameters,
    arms: Source,
    *,
    seed: int = 0,
    regimens: Sequence[Regimen] | Mapping[str, Regimen] | None = None,
    prophylaxis_days: Mapping[str, float] | None = None,
    sheet: Sheets = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Simulate each patient's first recurrence in a trial.

    A recurrence is seen at the end of its day, and everyone else is censored on the arm's last whole day.

    Args:
        parameters: The true rates and efficacies.
        arms: A file or DataFrame with a row for each arm. Its columns are `study`, `regimen`, `enrolled`, `day` (the
            days of follow-up) and, if the blood-stage drug is not chloroquine, `drug`.
        seed: The seed of the random numbers. Those of patient i depend on it and on i alone.
        regimens: Your own regimens, for names in the tables other than `pq`, `pq_3.5`, `pq_7` and the keys of
            `regimens()`. One with a known name replaces the published regimen.
        prophylaxis_days: The days for which no recurrence is possible, by blood-stage drug or by regimen, such as
            `{"AL": 14, "tq_5": 31}`. The defaults are 28 for CQ (or CHQ) and CHQ_AL, 42 for DP and 14 for AS.
        sheet: The sheet of a workbook, or several sheets to look among. By default, the one with the right columns.
        encoding: The encoding of a text file, if it is not UTF-8, UTF-16 or Windows-1252.
        decimal: The decimal mark, "point" or "comma". It is needed only for an ambiguous number such as 1,234.

    Returns:
        A table of recurrences that `fit` can read, with a row for each patient and `time` in days. Its column `cause`
        is "relapse", "new_infection" or "censored".

    Examples:
        >>> import pandas as pd
        >>> import vivax_jax as vx
        >>> parameters = vx.radical_cure.Parameters(relapse_rate=1 / 41, infection_rate=1 / 365)
        >>> arms = pd.DataFrame({"study": "mine", "regimen": ["none", "tq_5"], "enrolled": 50, "day": 180})
        >>> patients = vx.radical_cure.simulate(parameters, arms, seed=0)
        >>> patients.groupby("regimen").size().to_dict()
        {'none': 50, 'tq_5': 50}
    """
    require_one_point(parameters)
    require_seed(seed)
    trials = read_design(arms, regimens, prophylaxis_days, sheet=sheet, encoding=encoding, decimal=decimal)
    require_known_efficacies(parameters, list(known_in_trials(trials.regimens)))
    warn_of_partner_drugs(trials, parameters)
    table = rows(trials)
    table = table.loc[table.index.repeat(table["enrolled"])].reset_index(drop=True)
    site = pd.Index(trials.sites).get_indexer(table["site"])
    relapse_rate = np.asarray(by_site(parameters, "relapse_rate", trials.sites))[site]
    infection_rate = np.asarray(by_site(parameters, "infection_rate", trials.sites))[site]
    poor = float(parameters.poor_metaboliser_fraction)
    effects = {
        name: float(efficacy_of(parameters, course)) * (1 - poor * course.needs_cyp2d6)
        for name, course in trials.regimens.items()
    }
    effect, protected = table["regimen"].map(effects).to_numpy(), table["prophylaxis_days"].to_numpy()

    uniform = np.random.default_rng(seed).random((len(table), 4)).T
    carriage, until_relapse, until_infection = -np.log1p(-uniform[1:])
    relapse_rate = relapse_rate * (1 - effect if parameters.mechanism == "leaky" else uniform[0] >= effect)
    with np.errstate(divide="ignore"):
        relapse, infection = protected + until_relapse / relapse_rate, protected + until_infection / infection_rate
    relapse[relapse > carriage * float(parameters.carriage_days)] = np.inf
    time, last = np.ceil(np.minimum(relapse, infection)), np.floor(table["day"].to_numpy())
    event = time <= last
    treats = {name: int(course.pathway != "none") for name, course in trials.regimens.items()}
    columns = {
        "id": table.index + 1,
        "site": table["site"],
        "drug": table["drug"],
        "radical_cure": table["regimen"].map(treats),
        "regimen": table["regimen"],
        "episode": 1,
        "time": np.minimum(time, last).astype(int),
        "event": event.astype(int),
        "cause": np.where(event, np.where(relapse < infection, "relapse", "new_infection"), "censored"),
    }
    return pd.DataFrame(columns)
