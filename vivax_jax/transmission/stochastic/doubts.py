"""Reasons not to take a simulation as it stands."""

import json
from collections.abc import Mapping

import numpy as np

from vivax_jax.io.results import Tables
from vivax_jax.transmission.stochastic.tally import Tally

_SIGNIFICANCE = 0.05
_LEAST_DIFFERENCE = 0.005  # between two chances, so that very many replicates do not make a trifle significant


def warnings_of(result: Tables) -> list[str]:
    """The doubts that were saved with a result."""
    return json.loads(result.tree.attrs.get("warnings", "[]"))


def doubts_of_leaps(tally: Tally, kind: str = "") -> list[str]:
    doubt = (
        f"In {tally.cut_short:,} {kind}replicates people were infected faster than once a step, which a leap cannot "
        "follow. Check that the rates are per day, or shorten the step (--step, or step=0.1)."
    )
    return [doubt] if tally.cut_short else []


def doubts_of_run(result: Tables, treated: Tally, untreated: Tally, late_rounds: np.ndarray) -> list[str]:
    doubts = doubts_of_leaps(treated) or doubts_of_leaps(untreated, "untreated ")
    if len(late_rounds):
        doubts.append(
            f"The round on day {late_rounds[0]:g} and any after it fall beyond the horizon, and have no effect."
        )
    if result.summary().loc["elimination"].get("noise_share", 0) > 0.5 and treated.replicates < 100:
        doubts.append(
            f"With {treated.replicates} replicates for each draw, most of the width of the interval is the "
            "simulation's own noise, not uncertainty in the parameters. Take at least 100 replicates."
        )
    return doubts


def doubts_of_branching(arms: Mapping[str, tuple[Tally, Tally]]) -> list[str]:
    """Whether branching mosquitoes change the chance of elimination. Each arm has a branching and a regulated run."""
    from scipy import stats  # slow to import

    changes = []
    for arm, runs in arms.items():
        branching, regulated = (run.eliminated / run.total for run in runs)
        counts = [[run.eliminated, run.total - run.eliminated] for run in runs]
        if abs(branching - regulated) >= _LEAST_DIFFERENCE and stats.fisher_exact(counts).pvalue < _SIGNIFICANCE:
            changes.append(f"{arm} is {branching:.1%}, but {regulated:.1%} with regulated mosquitoes")
    if not changes:
        return []
    return [
        f"Branching mosquitoes drive this answer: their numbers drift by chance, and can die out. The chance of "
        f"elimination {', and '.join(changes)}. Use mosquito_births='regulated' (--mosquito-births regulated), "
        "unless you are reproducing Anwar et al. (2024)."
    ]
