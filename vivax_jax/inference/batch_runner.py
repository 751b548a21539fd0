"""Run the fits of a batch on this machine, and keep each one's outcome and warnings."""

import contextlib
import contextvars
import functools
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from typing import Any

from vivax_jax.errors import ResultWarning
from vivax_jax.inference import own_model
from vivax_jax.inference.batch_result import Record, failure, success
from vivax_jax.inference.chains import resuming_with_nuts
from vivax_jax.numerics.padding import coarse_padding
from vivax_jax.parallel.accelerators import has_accelerator
from vivax_jax.parallel.lockstep import in_lockstep
from vivax_jax.parallel.machines import working_alone
from vivax_jax.parallel.workers import in_processes, process_count

_doubts: contextvars.ContextVar[list[str] | None] = contextvars.ContextVar("doubts", default=None)


def run_fits(
    fit: Callable[..., Any], jobs: Iterable[tuple[int, Callable[[], Record]]], count: int, at_once: int
) -> Generator[tuple[int, Record], None, None]:
    """Yield each job's number and record as it ends. There are about `count`, each calling `fit` by `fit_one`.

    A user's own function may have `with` blocks and side effects, so it runs as it would in a plain loop. Each of
    its fits still uses every core.
    """
    while isinstance(fit, functools.partial):
        fit = fit.func
    is_ours = str(getattr(fit, "__module__", "")).startswith("vivax_jax.") and fit is not own_model.fit
    with _collecting_doubts():
        if is_ours and has_accelerator():
            yield from in_lockstep(jobs, at_once)
        elif is_ours and (processes := process_count(count, at_once)) > 1:
            yield from in_processes(jobs, processes)
        else:
            yield from ((number, job()) for number, job in jobs)


def fit_one(fit: Callable[..., Any], keep_draws: int, with_nuts: bool, data: Any, options: Mapping[str, Any]) -> Record:
    """The record of one fit, whether it succeeds or fails, in whatever process or thread."""
    doubts: list[str] = []
    context = contextvars.copy_context()
    context.run(coarse_padding.set, True)
    context.run(working_alone.set, True)
    context.run(resuming_with_nuts.set, with_nuts)
    context.run(_doubts.set, doubts)
    try:
        with _collecting_doubts():
            record = success(context.run(fit, data, **options), keep_draws)
    except Exception as error:
        record = failure(error)
    record["warnings"] += [doubt for doubt in doubts if not any(map(doubt.endswith, record["warnings"]))]
    return record


def _show(usual: Callable[..., None], message: Warning | str, category: type[Warning], *place: Any) -> None:
    if issubclass(category, ResultWarning) and (doubts := _doubts.get()) is not None:
        doubts.append(str(message))
    else:
        usual(message, category, *place)


@contextlib.contextmanager
def _collecting_doubts() -> Iterator[None]:
    """Give each `ResultWarning` to the fit that raised it. An inner use changes nothing, so threads may overlap."""
    if getattr(warnings.showwarning, "func", None) is _show:
        yield
        return
    with warnings.catch_warnings(action="always", category=ResultWarning):
        warnings.showwarning = functools.partial(_show, warnings.showwarning)
        yield
