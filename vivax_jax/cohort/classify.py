"""Relapse or primary infection: the probability for each episode."""

import numpy as np
import pandas as pd

from vivax_jax.cohort import recursion
from vivax_jax.cohort.data import Cohort
from vivax_jax.cohort.draws import draws_for, require_possible, settled, spread
from vivax_jax.cohort.likelihood import device_layout
from vivax_jax.cohort.parameters import Parameters
from vivax_jax.inference import Posterior


def relapse_probabilities(
    parameters: Parameters | Posterior, cohort: Cohort, *, draws: int = 200, progress: bool | None = None
) -> pd.DataFrame:
    """The probability that each episode held relapses only, given the person's whole history.

    This is Appendix E.4 of Mehra et al. 2024. An episode with both kinds of event counts as primary.

    Args:
        parameters: One set of parameters, or a fit.
        cohort: The histories. With a fit they may be any people of the fitted ages.
        draws: How many of a fit's draws to use.
        progress: Show progress bars; by default only on a terminal.

    Returns:
        A row per episode: `id`, `episode` (from 1 for each person) and `relapse_probability`. With a fit
        that is the mean over draws, and `lower` and `upper` hold 95% of them.
    """
    sets, cohort = draws_for(parameters, cohort, draws)
    layout = device_layout(cohort)
    rows = np.take_along_axis(np.asarray(layout.row), np.asarray(layout.steps.person), axis=1).ravel()
    episodes = np.asarray(layout.steps.episode).ravel()
    order = np.lexsort((episodes, rows))
    order = order[episodes[order] > 0]
    found = settled(
        recursion.relapse_probabilities,
        sets,
        layout,
        cohort,
        lambda each: each.reshape(len(each), -1)[:, order],
        progress,
    )
    by_person = np.zeros(len(cohort))
    np.add.at(by_person, rows[order], found.sum(axis=0))
    require_possible(by_person, cohort)
    labels = {"id": np.array(cohort.ids)[rows[order]], "episode": episodes[order].astype(int)}
    return pd.DataFrame(labels | spread("relapse_probability", found.clip(0, 1), parameters))
