"""Relapse or primary infection: the probability for each episode."""

import numpy as np
import pandas as pd

from vivax_jax._checks import takes_whole_floats
from vivax_jax.cohort import recursion
from vivax_jax.cohort.data import Cohort
from vivax_jax.cohort.draws import converged_at_draws, draws_for, probability_columns, require_possible
from vivax_jax.cohort.likelihood import device_layout
from vivax_jax.cohort.parameters import Parameters
from vivax_jax.inference import Posterior


@takes_whole_floats
def relapse_probabilities(
    parameters: Parameters | Posterior, cohort: Cohort, *, draws: int = 200, progress: bool | None = None
) -> pd.DataFrame:
    """Compute the probability that each episode was a relapse, given the person's whole history.

    An episode counts as a relapse if all its clinical infections came from hypnozoites. One that also held a primary
    infection, straight from a bite, does not (Mehra et al. 2024, Appendix E.4).

    Args:
        parameters: One set of `Parameters`, or the posterior from `fit`.
        cohort: The histories whose episodes are classified. With a posterior they need not be the fitted people, but
            they must lie within the fitted ages and have the same periods.
        draws: The number of evenly spaced draws of a posterior to use.
        progress: Whether to show progress bars. By default they appear only on a terminal.

    Returns:
        A DataFrame with a row for each episode, and the columns `id`, `episode` (counted from 1 for each person) and
        `relapse_probability`. With a posterior, the probability is the mean over the draws, and the further columns
        `lower` and `upper` give its 95% credible interval.

    Examples:
        >>> import vivax_jax as vx
        >>> parasite = vx.Hypnozoites(activation_rate=1 / 171, sporozoites_per_bite=6.9)
        >>> parameters = vx.cohort.Parameters(parasite, bite_rates=0.5 / 365)
        >>> cohort = vx.cohort.Cohort.from_states(["NNCMNNCMNN", "NNNNNNNNNN"], ages=[5, 9])
        >>> vx.cohort.relapse_probabilities(parameters, cohort).round(2)
          id  episode  relapse_probability
        0  1        1                 0.64
        1  1        2                 0.91
    """
    sets, cohort = draws_for(parameters, cohort, draws)
    layout = device_layout(cohort)
    rows = np.take_along_axis(np.asarray(layout.row), np.asarray(layout.steps.person), axis=1).ravel()
    episodes = np.asarray(layout.steps.episode).ravel()
    order = np.lexsort((episodes, rows))
    order = order[episodes[order] > 0]
    found = converged_at_draws(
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
    return pd.DataFrame(labels | probability_columns("relapse_probability", found.clip(0, 1), parameters))
