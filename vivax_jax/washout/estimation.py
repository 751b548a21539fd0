"""Fit a washout model by maximum likelihood."""

import numpy as np

from vivax_jax._checks import require_count, require_seed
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
    """Fit one of the four models of Stadler et al. 2022, with a washout for each drug.

    A table that contradicts the model or betrays a slip, an estimate on a bound, a parameter that the data cannot
    identify and a doubtful search each raise a `vx.ResultWarning`, and stay in the result's `diagnostics()`.

    Args:
        recurrences: From `read_recurrences`.
        model: The relapse rate is 1, constant; 2, decaying; 3, different between patients; or 4, both.
        episodes: Keep each patient's first so many intervals; None keeps all.
        relapse_by_site: Give relapse parameters of its own to each site that has patients without radical cure.
        infection_by_site: Give each site its own rate of new infections.
        risk_groups: For models 3 and 4; see `log_likelihood`.
        window_days: A recurrence began at most this long before it was found.
        visits: In place of a window, the scheduled days since the latest treatment, or a dictionary of them by site.
        starts: Random starts. The best is then searched again with each drug's washout, and each set of
            rates, drawn afresh.
        bootstrap: Refits to resamples of the patients, for percentile intervals. The paper uses 1,000.
        seed: Fixes the starts and the resamples.
        checkpoint: A folder that keeps the refits as they go. The same call takes it up after an interruption.
        progress: Show progress bars; by default only on a terminal.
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
