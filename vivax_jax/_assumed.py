"""List the assumptions of any result, whichever model made it."""

import importlib

import pandas as pd

from vivax_jax.errors import InputError
from vivax_jax.io.assumptions import Assumption, table
from vivax_jax.io.results import Result

# By the first word of a result's model, the module whose function `listed` gives its records
_HOMES = {
    "chloroquine": "hypnozoites.assumptions",
    "cohort": "cohort.assumptions",
    "community": "community.results.assumptions",
    "district": "district.assumptions",
    "radical_cure": "radical_cure.assumptions",
    "surveillance": "surveillance.assumptions",
    "transmission": "transmission.assumptions",
    "trial": "trials.assumptions",
    "washout": "washout.assumptions",
}
_WITHOUT_A_MODEL = ("cohort records", "cohort checks")


def records_of(result: Result) -> list[Assumption]:
    if not isinstance(result, Result):
        raise InputError(f"This needs a result, such as a fit or a simulation; got a {type(result).__name__}.")
    model = result.tree.attrs["model"]
    if model in _WITHOUT_A_MODEL or (home := _HOMES.get(model.split()[0])) is None:
        raise InputError(f"{result!r} has no assumptions of its own. Give a single fit, a simulation or a design.")
    return importlib.import_module(f"vivax_jax.{home}").listed(result)


def assumptions(result: Result) -> pd.DataFrame:
    """List what a result assumes, as the commands do in `assumptions.csv`.

    Args:
        result: A fit, a simulation, a projection or the design of a trial. It may come from an earlier release's file.

    Returns:
        A table with a row for each assumption, indexed by its `topic`. `assumption` states it in words. Its
        `importance` is "main" if it could reverse a decision, and "minor" otherwise. `remedy` may say how to change it,
        and `values` is a dictionary of the numbers and names in it.

    Raises:
        InputError: The result is a batch of fits, a prepared table or a check, which has no assumptions of its own.

    Examples:
        >>> import vivax_jax as vx
        >>> tr = vx.transmission
        >>> stated = vx.assumptions(tr.solve(tr.Setting(), tr.Campaign([10], liver_efficacy=0.7), horizon=30))
        >>> stated.loc["Efficacy", "importance"], stated.loc["Efficacy", "values"]["liver_efficacy"]
        ('main', 0.7)
    """
    records = records_of(result)
    return table(records).assign(values=[each.values for each in records])
