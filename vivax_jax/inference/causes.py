"""The table of a trial's recurrences, with the chance that each was a relapse."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from jaxtyping import Float

from vivax_jax.errors import InputError
from vivax_jax.inference.draws import interval
from vivax_jax.io.genetics import WEIGHTS


def cause_table(
    recurrences: pd.DataFrame,
    at_draws: Callable[[Float[np.ndarray, "recurrences 2"]], Float[np.ndarray, "draws recurrences"]],
    weights: pd.DataFrame | None,
    with_interval: bool,
) -> pd.DataFrame:
    """`recurrences` has an `id`, an `episode` and whatever else describes them. `at_draws` takes genetic weights."""

    def chances(own: np.ndarray, evidence: str) -> np.ndarray:
        found = at_draws(own)
        for row in recurrences[~np.isfinite(found).all(axis=0)].itertuples():
            raise InputError(
                f"Recurrence {row.episode} of patient {row.id!r} is impossible under these parameters, given "
                f"{evidence}. Check for a rate of 0, and that the rates are per day."
            )
        return found.clip(0, 1)

    found = by_timing = chances(np.ones((len(recurrences), 2)), "the patient's times")
    genetic = {}
    if weights is not None:
        found = chances(weights[WEIGHTS].to_numpy(), "the patient's times and genetics")
        genetic = {"timing_probability": by_timing.mean(axis=0), "genotyped": weights["genotyped"].to_numpy()}
    columns = {"relapse_probability": found.mean(axis=0)}
    if with_interval:
        columns["lower"], columns["upper"] = interval(found)[1:]
    described = recurrences.reset_index(drop=True)
    keys = ["id", "episode"]
    return pd.concat([described[keys].assign(**columns, **genetic), described.drop(columns=keys)], axis=1)
