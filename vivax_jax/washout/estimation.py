"""Fit a washout model by maximum likelihood."""

import numpy as np

from vivax_jax._checks import require_count, require_seed, takes_whole_floats
from vivax_jax._runtime import warn_if_single_precision, warn_once_if_cores_are_idle
from vivax_jax.errors import InputError, warn_of
from vivax_jax.inference.bootstrap import bootstrap as refit_resamples
from vivax_jax.inference.curvature import Precision, precision_at
from vivax_jax.inference.estimate import Estimate, assemble
from vivax_jax.inference.multistart import multistart
from vivax_jax.inference.optimise import Minimum
from vivax_jax.io.checkpoints import Folder, open_checkpoint
from vivax_jax.io.recurrences import Recurrences
from vivax_jax.washout.data import Visits
from vivax_jax.washout.model import Specification, specify
from vivax_jax.washout.starts import blocks, start_drawer
from vivax_jax.washout.table_checks import estimate_doubts, ways_to_identify

STARTS = 32


@takes_whole_floats
def maximum_likelihood(
    recurrences: Recurrences,
    *,
    model: int = 4,
    episodes: int | None = 2,
    relapse_by_site: bool = False,
    infection_by_site: bool = True,
    risk_groups: int = 10,
    window_days: float = 1.0,
    visits: Visits = None,
    starts: int = STARTS,
    bootstrap: int = 0,
    seed: int = 0,
    checkpoint: Folder = None,
    progress: bool | None = None,
) -> Estimate:
    """Fit one of the four washout models of Stadler et al. 2022 by maximum likelihood.

    Each drug has its own washout time. A `vx.ResultWarning` is raised, and stays in the result's `diagnostics()`, if
    the table contradicts the model or seems to hold a mistake, an estimate lies on a bound, the data cannot identify a
    parameter, or the search may have missed the maximum.

    Args:
        recurrences: The trial's table, from `read_recurrences`.
        model: The number of the model. The relapse rate is constant in model 1, decays with time in model 2, differs
            between patients in model 3, and does both in model 4.
        episodes: The number of intervals to keep for each patient, counted from the first. None keeps them all.
        relapse_by_site: Whether each site that has patients without radical cure gets relapse parameters of its own.
        infection_by_site: Whether each site gets its own rate of new infections.
        risk_groups: The number of equally large groups of patients that stand for the log-normal distribution of
            relapse rates in models 3 and 4.
        window_days: The longest time, in days, between the start of a recurrence and its detection.
        visits: The days of the scheduled visits, counted from the latest treatment, as one list or as a dictionary of
            lists by site. A recurrence is then taken to have begun after the last visit before its recorded time. Give
            either this or `window_days`.
        starts: The number of random points from which to search. The best result is then searched again with each
            drug's washout, and each set of rates, drawn afresh.
        bootstrap: The number of resamples of the patients to refit, for percentile intervals. The paper uses 1,000.
            With 0, the intervals come from the curvature of the likelihood.
        seed: The seed of the starting points and the resamples.
        checkpoint: A folder in which to keep the bootstrap's refits as they are done. After an interruption, the same
            call goes on from there.
        progress: Whether to show progress bars. By default they appear only on a terminal.

    Returns:
        A `vx.Estimate`, whose summary has the parameters under their names in `Parameters`. The exception is
        `relapse_rate`, which model 2 calls `relapse_initial`, and whose logarithm models 3 and 4 report as
        `relapse_log_mean`.

    Examples:
        >>> import pandas as pd
        >>> import vivax_jax as vx
        >>> truth = vx.washout.Parameters(3.2, 0.3, infection_rate=0.002, relapse_rate=0.02)
        >>> arms = pd.DataFrame({"site": "A", "drug": "CQ", "radical_cure": [0, 1], "patients": 200})
        >>> recurrences = vx.washout.read_recurrences(vx.washout.simulate(truth, arms, days=180, seed=0))
        >>> estimate = vx.washout.maximum_likelihood(recurrences, model=1)
        >>> print(estimate.summary().loc["relapse_rate", "estimate"].round(2))
        0.02
    """
    require_count("starts", starts, most=100_000)
    require_count("bootstrap", bootstrap, least=0, most=1_000_000)
    specification = specify(
        recurrences,
        model=model,
        episodes=episodes,
        relapse_by_site=relapse_by_site,
        infection_by_site=infection_by_site,
        risk_groups=risk_groups,
        window_days=window_days,
        visits=visits,
    )
    require_seed(seed)
    settings = specification.settings | {"starts": starts, "bootstrap": bootstrap, "seed": seed}
    kept = open_checkpoint(checkpoint, "a washout estimate", recurrences._digest, settings)
    found, problem = search(specification, starts, seed, progress), specification.problem()
    refits = None
    if bootstrap:
        refits = refit_resamples(problem, found, start_drawer(specification), bootstrap, seed, progress, kept)
    estimate = assemble(
        f"washout model {model}",
        quantities=specification.quantities(),
        box=problem.box,
        found=found,
        precision=precision(specification, found),
        refits=refits,
        settings=settings,
        input_hash=recurrences._digest,
        warnings=estimate_doubts(specification, np.asarray(found.position[0])),
        remedy=ways_to_identify(specification),
    )
    warn_of(f"Model {model}: {doubt}" for doubt in estimate.diagnostics()["warnings"])
    return estimate


def search(specification: Specification, starts: int, seed: int, progress: bool | None) -> Minimum:
    warn_if_single_precision()
    warn_once_if_cores_are_idle()
    problem, draw_start = specification.problem(), start_drawer(specification)
    found = multistart(problem, draw_start, blocks(specification), starts, seed, progress)
    if not np.isfinite(found.value[0]):
        raise InputError("The table is impossible at every start tried. Check that its times are in days.")
    return found


def precision(specification: Specification, found: Minimum) -> Precision:
    local = precision_at(specification.problem(), np.asarray(found.position[0]), np.asarray(found.gradient[0]))
    unidentified = local.unidentified | specification.confounded()
    errors = np.where(unidentified, np.nan, local.standard_errors)
    return local._replace(standard_errors=errors, unidentified=unidentified)
