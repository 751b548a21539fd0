"""Many fits as one job, with one table for a result."""

import contextlib
import functools
import inspect
import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from vivax_jax._checks import require_count, require_seed, takes_whole_floats
from vivax_jax._runtime import warn_once_if_cores_are_idle
from vivax_jax.errors import InputError, warn
from vivax_jax.inference.batch_result import Batch, Record, assemble
from vivax_jax.inference.batch_runner import fit_one, run_fits
from vivax_jax.inference.chains import only_knew_nuts
from vivax_jax.inference.fingerprint import UNKNOWN, fingerprint, open_batch_checkpoint, sha256
from vivax_jax.io.checkpoints import Checkpoint, Folder
from vivax_jax.parallel.accelerators import has_accelerator
from vivax_jax.parallel.machines import claims, from_everyone, require_agreement
from vivax_jax.parallel.progress import progress_bar

MOST_FITS = 1_000_000

_BASELINE = "baseline"
_AT_ONCE_ON_ACCELERATOR = 32


class _Job(NamedTuple):
    data: str
    case: str
    seed: int

    @property
    def piece(self) -> str:
        """Its name in a checkpoint, which must not depend on the order of the cases."""
        return f"fit_{sha256([self.data, self.case])[:24]}"


@takes_whole_floats
def fit_batch(
    fit: Callable[..., Any],
    data: Mapping[Any, Any] | Sequence[Any],
    *,
    cases: Mapping[Any, Mapping[str, Any]] | None = None,
    seed: int = 0,
    keep_draws: int = 0,
    at_once: int | None = None,
    checkpoint: Folder = None,
    progress: bool | None = None,
    **options: Any,
) -> Batch:
    """Fit every data set under every case, and gather the results in one table.

    The fits are shared among all the available devices and machines, and problems of a similar size share their
    compiled code. A fit that raises an error is marked as failed, and the others go on.

    Args:
        fit: The function that makes one fit: `vx.cohort.fit`, `vx.washout.fit`, `vx.washout.maximum_likelihood` or
            `vx.radical_cure.fit`. It may also be your own `f(data, *, seed, ...)` that returns what one of those does,
            for instance after simulating the data, or `functools.partial(vx.fit, model)`.
        data: The data sets, each of which becomes the first argument of `fit`. Give a dictionary by label, or a list,
            whose entries are labelled from 0.
        cases: The variants to fit, as a dictionary from a label to options, such as `{"leaky": {"mechanism":
            "leaky"}}`. A case's options replace those given for all fits. By default there is one case, called
            "baseline".
        seed: The seed of the whole batch. Each fit's own seed depends only on this and on the labels of its data set
            and its case.
        keep_draws: The number of evenly spaced draws to keep from each posterior, in `table("draws")`.
        at_once: The greatest number of fits under way together. By default it is one for each core, or 32 on each
            accelerator. Lower it to save memory. A function of your own is called for one data set at a time, in the
            calling thread.
        checkpoint: A folder in which to keep each finished fit. After an interruption, the same call goes on from
            there.
        progress: Whether to show a progress bar. By default it appears only on a terminal.
        **options: Further options that are passed to every fit, such as `draws=500`.

    Returns:
        A `Batch` with the summary, diagnostics and outcome of every fit.

    Examples:
        >>> import pandas as pd
        >>> import vivax_jax as vx
        >>> truth = vx.washout.Parameters(3.2, 0.3, infection_rate=0.002, relapse_rate=0.02)
        >>> arms = pd.DataFrame({"site": "A", "drug": "CQ", "radical_cure": [0, 1], "patients": 200})
        >>> tables = [vx.washout.simulate(truth, arms, days=180, seed=seed) for seed in range(2)]
        >>> trials = [vx.washout.read_recurrences(table) for table in tables]
        >>> batch = vx.fit_batch(vx.washout.maximum_likelihood, trials, model=1)
        >>> batch
        Batch(2 fits: 2 ok)
        >>> batch.summary().xs("relapse_rate", level="quantity")["estimate"].round(2).tolist()
        [0.02, 0.02]
    """
    require_seed(seed)
    require_count("keep_draws", keep_draws, least=0, most=100_000)
    if at_once is None:
        at_once = _AT_ONCE_ON_ACCELERATOR if has_accelerator() else jax.local_device_count()
    require_count("at_once", at_once, most=4096)
    tables, chosen = _by_label("data", data), _cases(fit, cases, options)
    require_count("The number of fits", len(tables) * len(chosen), most=MOST_FITS)
    warn_once_if_cores_are_idle()

    settings = {"fit": fingerprint(fit), "cases": fingerprint(chosen), "seed": seed, "keep_draws": keep_draws}
    contents = list(fingerprint(tables).items())
    if (checkpoint is not None or jax.process_count() > 1) and UNKNOWN in json.dumps([settings, contents]):
        raise InputError(
            "A checkpoint, or a job on several machines, must be able to tell whether the data or options have "
            "changed. Give them as this library's objects, DataFrames, paths, arrays, functions or plain values."
        )
    require_agreement(sha256([settings, contents]))
    kept = open_batch_checkpoint(checkpoint, fit, chosen, tables, settings)
    quiet = {"progress": False} if "progress" in inspect.signature(fit).parameters else {}

    def call(job: _Job) -> Callable[[], Record]:
        options = {"seed": job.seed, **quiet, **chosen[job.case]}
        return functools.partial(fit_one, fit, keep_draws, only_knew_nuts(kept), tables[job.data], options)

    jobs = [_Job(label, case, int(sha256([int(seed), label, case])[:8], 16)) for label in tables for case in chosen]
    records = _share(fit, call, jobs, at_once, kept, progress)
    batch = assemble([job._asdict() | records[number] for number, job in enumerate(jobs)], settings, sha256(contents))
    _warn_of_outcomes(batch)
    return batch


def _by_label(name: str, values: Any) -> dict[str, Any]:
    if isinstance(values, str) or not isinstance(values, Mapping | Sequence):
        raise InputError(f"{name} must be a dictionary by label, or a list; got a {type(values).__name__}.")
    require_count(f"The length of {name}", len(values), most=MOST_FITS)
    labelled = {
        str(label): each for label, each in (values.items() if isinstance(values, Mapping) else enumerate(values))
    }
    if len(labelled) < len(values):
        raise InputError(f"Two labels of {name} read the same as text. Give each its own.")
    return labelled


def _cases(fit: Callable[..., Any], cases: Any, options: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Each case's options, refused now if `fit` would not take them."""
    if not callable(fit):
        raise InputError(f"fit must be a function such as vx.radical_cure.fit; got {fit!r}.")
    chosen = {}
    for case, own in _by_label("cases", {_BASELINE: {}} if cases is None else cases).items():
        if not isinstance(own, Mapping):
            raise InputError(f"The case {case!r} must be a dictionary of options; got {own!r}.")
        if reserved := {"seed", "checkpoint", "progress"} & set(own):
            raise InputError(f"The case {case!r} sets {min(reserved)}, which belongs to the batch as a whole.")
        chosen[case] = dict(sorted({**options, **own}.items()))
        try:
            inspect.signature(fit).bind(None, seed=0, **chosen[case])
        except TypeError as error:
            known = ", ".join(list(inspect.signature(fit).parameters)[1:])
            raise InputError(f"In the case {case!r}, the fit {error}. Its options are {known}.") from None
    return chosen


def _share(
    fit: Callable[..., Any],
    call: Callable[[_Job], Callable[[], Record]],
    jobs: list[_Job],
    at_once: int,
    kept: Checkpoint,
    progress: bool | None,
) -> dict[int, Record]:
    """Each process takes the next job that none has taken, and in the end every process has all the records."""
    own: dict[int, Record] = {}

    def unfinished() -> Iterator[tuple[int, Callable[[], Record]]]:
        for number in numbers:
            bar.update(number - bar.n)
            if (piece := kept.recall(jobs[number].piece)) is None:
                yield number, call(jobs[number])
            else:
                own[number] = json.loads(piece["record"].tobytes())

    numbers, count = claims(len(jobs)), sum(not kept.holds(job.piece) for job in jobs) // jax.process_count()
    with (
        progress_bar(len(jobs), "Fitting", progress) as bar,
        contextlib.closing(run_fits(fit, unfinished(), count, at_once)) as finished,
    ):
        for number, record in finished:
            own[number] = record
            if "error" not in record:  # a failure, such as of memory or of a disk, may not come again
                kept.keep(jobs[number].piece, {"record": np.frombuffer(json.dumps(record).encode(), np.uint8)})
    return {number: record for share in from_everyone(list(own.items())) for number, record in share}


def _warn_of_outcomes(batch: Batch) -> None:
    fits = batch.table("fits")
    for outcome, words in (("failed", "failed"), ("doubtful", "are doubtful")):
        if len(those := fits.loc[fits["outcome"] == outcome, "message"]):
            warn(
                f"{len(those):,} of {len(fits):,} fits {words}; the table of fits says why for each. For data "
                f"{those.index[0][0]!r} and case {those.index[0][1]!r}: {those.iloc[0]}"
            )
