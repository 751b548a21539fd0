"""Runs of the mean field at many draws, on every core."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from tqdm.auto import tqdm

from vivax_jax.district.emulator import Features
from vivax_jax.district.model import Problem, draw_at
from vivax_jax.district.past import District, Draw, Observed, Past, run_past
from vivax_jax.io.checkpoints import Checkpoint
from vivax_jax.parallel.mapping import map_items, parcel_size, stream_items

BLOCK = 64  # of the draws that a core takes at a time, for all that is much quicker than a run


class Runs(NamedTuple):
    """By chain and draw."""

    values: dict[str, np.ndarray]
    draw: Draw
    features: Features
    observed: Observed
    yearly: dict[str, np.ndarray]
    seasonal: np.ndarray


def joined(parts: Any, axis: int = 0) -> Any:
    return jax.tree.map(lambda *each: np.concatenate(each, axis), *parts)


def pooled(tree: Any) -> Any:
    """With the chains end to end."""
    return jax.tree.map(lambda each: each.reshape(each.shape[0] * each.shape[1], *each.shape[2:]), tree)


def pasts(draws: Draw, district: District, progress: bool | None = False) -> Iterator[Past]:
    """A few draws at a time."""
    size, shown = parcel_size(on_core=1, on_accelerator=256), "Running the past"
    for _, found in stream_items(
        run_past, draws, district, size, description=shown, progress=progress, across_machines=False
    ):
        yield found


class Runner:
    """Runs the mean field at a model's sites. A checkpoint keeps the runs, since all else is quick to do again."""

    def __init__(self, problem: Problem, checkpoint: Checkpoint, bar: tqdm) -> None:
        self._problem, self._district = problem._replace(runs=None), problem.runs
        self._checkpoint, self._bar, self.count = checkpoint, bar, 0

    def __call__(self, values: dict[str, np.ndarray]) -> Runs:
        draws, features = map_items(draw_at, pooled(values), self._problem, BLOCK)
        name, self.count = f"runs_{self.count}", self.count + len(draws.past_eir)
        self._bar.total, kept = self.count, self._checkpoint.recall(name)
        # Another processor or version may have chosen other draws, and then those runs are of no use.
        if kept is None or not np.array_equal(kept.pop("local_cases"), draws.local_cases):
            parts = []
            for found in pasts(draws, self._district):
                by_year = {f"yearly.{key}": each for key, each in found.yearly.items()}
                parts.append(found.observed._asdict() | by_year | {"seasonal": found.seasonal})
                self._bar.update(len(found.eir))
            self._checkpoint.keep(name, (kept := joined(parts)) | {"local_cases": draws.local_cases})
        yearly = {key.removeprefix("yearly."): each for key, each in kept.items() if key.startswith("yearly.")}
        parts_of_runs = draws, features, Observed(*(kept[key] for key in Observed._fields)), yearly, kept["seasonal"]
        shape = values["level"].shape
        return Runs(values, *jax.tree.map(lambda each: each.reshape(*shape, *each.shape[1:]), parts_of_runs))
