"""Our probabilities from timing, as the prior of Pv3Rs (Taylor et al.)."""

from collections.abc import Sequence

import pandas as pd

from vivax_jax._checks import require_one_number, require_probability
from vivax_jax.errors import InputError, warn


def require_classified(probabilities: pd.DataFrame, further: Sequence[str] = ()) -> None:
    needed = ["id", "episode", "relapse_probability", *further]
    if not isinstance(probabilities, pd.DataFrame) or not set(needed) <= set(probabilities.columns):
        raise InputError(f"This needs a table from relapse_probabilities, with the columns {', '.join(needed)}.")


def pv3rs_prior(probabilities: pd.DataFrame, *, recrudescence: float = 0.0) -> pd.DataFrame:
    """Write the probabilities of relapse as the prior that the R package Pv3Rs takes for each recurrence.

    Only timing goes into it. If the table also used genetics they are left out, so that they do not count twice.

    Args:
        probabilities: The table from `vx.radical_cure.relapse_probabilities` or `vx.washout.relapse_probabilities`.
        recrudescence: The prior probability that a recurrence is a recrudescence, which our models do not have. The
            other two causes share the rest.

    Returns:
        A DataFrame with each recurrence's `id` and `episode`, and its probabilities of recrudescence `C`, relapse `L`
        and reinfection `I`, which add up to 1.

    Examples:
        >>> import pandas as pd
        >>> import vivax_jax as vx
        >>> table = pd.DataFrame({"id": ["a"], "episode": 1, "relapse_probability": 0.75})
        >>> vx.trials.pv3rs_prior(table, recrudescence=0.2)
          id  episode    C    L    I
        0  a        1  0.2  0.6  0.2
    """
    require_classified(probabilities)
    require_one_number("recrudescence", recrudescence)
    require_probability("recrudescence", recrudescence)
    relapse = probabilities.get("timing_probability", probabilities["relapse_probability"])
    require_probability("relapse_probability", relapse)
    if certain := int(relapse.isin([0, 1]).sum()):
        warn(
            f"{certain:,} of {len(relapse):,} recurrences have a prior of relapse of exactly 0 or 1, which no genotype "
            "can change in Pv3Rs. That comes from an assumption, such as the washout models' perfect radical cure."
        )
    rest = 1 - recrudescence
    return probabilities[["id", "episode"]].assign(C=float(recrudescence), L=rest * relapse, I=rest * (1 - relapse))
