"""The results of Pv3Rs (Taylor et al.), as evidence on whether each recurrence was a relapse."""

from typing import Any

import numpy as np
import pandas as pd

from vivax_jax.errors import InputError, warn
from vivax_jax.io.columns import Table, matching_ids
from vivax_jax.io.tables import Source, read_table

WEIGHTS = ["relapse_weight", "infection_weight"]

PRIOR = "genetic_prior"  # the prior under which Pv3Rs is taken to have run, in words

_FLAT, _GIVEN = "flat (assumed)", "prior_L and prior_I"
_ROUNDING = 0.02  # of a sum of three probabilities
_ENOUGH_TO_TELL = 10


def read_genetics(source: Source, intervals: pd.DataFrame, **reading: Any) -> pd.DataFrame:
    """The genetic likelihoods of relapse and of new infection, by `id` and `episode`, scaled to a mean of 1.

    Beside them is the `PRIOR` by which Pv3Rs's results were divided.
    `intervals` has the `id`, `episode` and `event` of the whole trial. Rows without any probability are passed over.
    """
    cells = read_table(source, ("id", "episode", "l", "i"), "genetics", **reading)
    keys = pd.DataFrame({"id": matching_ids(cells.labels("id"), intervals["id"]), "episode": cells.numbers("episode")})
    typed = ~(cells.missing("l") & cells.missing("i"))
    if not typed.any():
        raise InputError(f"{cells.name} has no probabilities in its columns L and I.")
    _require_recurrences(cells, keys, typed, intervals)
    weights = np.stack(_likelihoods(cells, typed), axis=1)[typed]
    index = pd.MultiIndex.from_frame(keys[typed].astype({"episode": int}))
    found = pd.DataFrame(weights / weights.mean(axis=1, keepdims=True), index, WEIGHTS)
    return found.assign(**{PRIOR: _GIVEN if "prior_l" in cells else _FLAT})


def about_the_prior(prior: str) -> str:
    """What a value of `PRIOR` means for the result."""
    if prior == _GIVEN:
        return "Pv3Rs's results are divided by the prior in their columns prior_L and prior_I."
    return (
        "Pv3Rs is assumed to have run with its default, flat prior. If it had another, such as pv3rs_prior.csv, add "
        "that as the columns prior_L and prior_I, or timing counts twice."
    )


def _require_recurrences(cells: Table, keys: pd.DataFrame, typed: np.ndarray, intervals: pd.DataFrame) -> None:
    cells.refuse(typed & ~keys["id"].isin(intervals["id"]), "id", "{value} is not a patient of the trial. Correct it.")
    shared = intervals.loc[intervals.duplicated(["id", "episode"]), "id"]
    problem = "{value} is a patient in two of the trial's tables. Give them different ids."
    cells.refuse(typed & keys["id"].isin(shared), "id", problem)
    recurrences = set(intervals.loc[intervals["event"].astype(bool), ["id", "episode"]].itertuples(index=False))
    known = np.array([key in recurrences for key in keys.itertuples(index=False)])
    cells.refuse(
        typed & ~known,
        "episode",
        "this patient has no recurrence numbered {value} in the trial. Episode 1 is the first recurrence, and the "
        "enrolment episode has no row.",
    )
    problem = "this patient's recurrence {value} is here twice. Keep one row."
    cells.refuse(typed & keys.assign(typed=typed).duplicated(), "episode", problem)


def _likelihoods(cells: Table, typed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    def probabilities(column: str) -> np.ndarray:
        values = cells.numbers(column, optional=True)
        cells.refuse(typed & ~((values >= 0) & (values <= 1)), column, "{value} is not a probability from 0 to 1.")
        return values

    relapse, infection = probabilities("l"), probabilities("i")
    total = relapse + infection + (probabilities("c") if "c" in cells else 0)
    wrong = (total > 1 + _ROUNDING) | ((total < 1 - _ROUNDING) & ("c" in cells))
    cells.refuse(typed & wrong, "l", "C, L and I do not add up to 1. Give the marginal probabilities of Pv3Rs.")
    cells.refuse(typed & (relapse + infection == 0), "l", "L and I are both 0. Give them with more digits.")
    if "prior_l" in cells or "prior_i" in cells:
        cells.require(("prior_l", "prior_i"))
        priors = {column: probabilities(column) for column in ("prior_l", "prior_i")}
        for column, values in priors.items():
            problem = "a prior of 0 has erased what the genotypes say. Run Pv3Rs with its default prior."
            cells.refuse(typed & (values == 0), column, problem)
        return relapse / priors["prior_l"], infection / priors["prior_i"]
    if "c" in cells and typed.sum() >= _ENOUGH_TO_TELL and not probabilities("c")[typed].any():
        warn(
            f"In {cells.name}, C is 0 throughout, as it is under a prior from timing. If Pv3Rs was given one, add it "
            "as the columns prior_L and prior_I, or timing will count twice."
        )
    return relapse, infection


def weights_of(rows: pd.DataFrame, genetics: pd.DataFrame) -> pd.DataFrame:
    """For rows with an `id` and an `episode`: their `WEIGHTS`, which are 1 unless `genotyped`, and the `PRIOR`."""
    found = genetics[WEIGHTS].reindex(pd.MultiIndex.from_frame(rows[["id", "episode"]])).set_axis(rows.index)
    return found.fillna(1.0).assign(genotyped=found[WEIGHTS[0]].notna(), **{PRIOR: genetics[PRIOR].iloc[0]})
