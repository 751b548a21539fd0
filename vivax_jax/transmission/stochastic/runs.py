"""Run a simulation's replicates on the devices in batches, with the campaign or without it."""

from typing import Any

import jax
import numpy as np
from jaxtyping import Bool

from vivax_jax.numerics.random import seeded
from vivax_jax.parallel.mapping import parcel_size, stream_items
from vivax_jax.scenario.coverage import attendance
from vivax_jax.transmission.equilibrium import Equilibrium, equilibria
from vivax_jax.transmission.parameters import (
    Campaign,
    Setting,
    State,
    broadcast_draws,
    changed,
    draw_count,
    drugs_of,
    partial_coverage,
    stacked_controls,
)
from vivax_jax.transmission.rates import mosquito_density
from vivax_jax.transmission.stochastic import checks, exact, leap
from vivax_jax.transmission.stochastic.counts import COMPARTMENTS, ReplicateBatch, SharedInputs, constant_history
from vivax_jax.transmission.stochastic.steps import lay_out, padded_days
from vivax_jax.transmission.stochastic.tally import Tally

_INPUT_BYTES = 3200  # of one batch
_ACCELERATOR_BYTES = 2**30  # of the batches in hand on one device


def _given_start(start: State, draws: Setting) -> Equilibrium:
    if draws.season is None:
        return constant_history(start)
    return constant_history(
        start, jax.vmap(mosquito_density, (0, None))(draws, start.day) / draws.mosquitoes_per_person
    )


class Simulator:
    """One place, start, period and seed. A replicate's random numbers do not depend on what else is run."""

    def __init__(
        self,
        setting: Setting,
        campaign: Campaign,
        start: State | None,
        method: str,
        days: np.ndarray,
        per_day: int,
        seed: int,
        progress: bool | None,
    ) -> None:
        self.days, self._per_day, self._seed, self._progress = days, per_day, seed, progress
        self._rounds, self._per_person = np.asarray(campaign.days), setting.blood_clearance == "per_person"
        # The model options and the rounds are passed as values, so that they do not select the compiled code.
        plain = changed(setting, blood_clearance="per_person", mosquito_births="regulated")
        if setting.unreached_fraction is not None and np.all(np.asarray(setting.unreached_fraction) == 1):
            plain = changed(plain, unreached_fraction=None, blood_only_fraction=None)  # empty strata use random numbers
        draws = draw_count(setting, campaign) or 1
        settings, drugs = broadcast_draws(plain, drugs_of(campaign), draws)
        checks.require_countable(settings, start, method, per_day)
        self._kernel: Any = leap.run_batch
        capacity, self._block_steps, self.batch_size = 0, leap.BLOCK_STEPS, leap.BATCH_REPLICATES
        if method == "exact":
            capacity = exact.capacity_for(int(settings.population.max()))
            self._kernel, self._block_steps = exact.batch_runner(capacity), exact.BLOCK_STEPS
            self.batch_size = exact.replicates_in_a_batch(capacity)
        counts = padded_days(len(days)) * len(COMPARTMENTS) + capacity * self._block_steps
        self._batch_bytes = 4 * self.batch_size * counts
        self._per_device = parcel_size(on_core=1, on_accelerator=max(_ACCELERATOR_BYTES // self._batch_bytes, 1))
        self._inputs = settings, drugs, equilibria(setting) if start is None else _given_start(start, settings)
        self._controls = stacked_controls(campaign)
        self._coverage: Any = None
        if (coverage := partial_coverage(campaign)) is not None:
            per_round = coverage, campaign.correlation
            self._coverage = per_round if method == "exact" else attendance(*per_round)

    def working_bytes(self, draws: int, replicates: int) -> int:
        batches = draws * -(-replicates // self.batch_size)
        return 3 * self._batch_bytes * min(batches, self._per_device * jax.device_count()) + _INPUT_BYTES * batches

    def run(
        self,
        treated: Bool[np.ndarray, " draws"],
        replicates: int,
        regulated: bool,
        label: str,
        *,
        controlled: bool,
        keep: bool = False,
    ) -> Tally:
        """Simulate the first `len(treated)` draws, and give the rounds only to those that are `treated`.

        A round takes a step and so shifts all later random numbers, even if it does nothing. The other draws are
        therefore laid out with no rounds at all. Vector control is given to all the draws if they are `controlled`.
        """
        days, size = self.days, self.batch_size
        tally = Tally(len(treated), replicates, len(days), keep)
        for draws, rounds in ((np.flatnonzero(treated), self._rounds), (np.flatnonzero(~treated), self._rounds[:0])):
            if not len(draws):
                continue
            steps = lay_out(days[0], days[-1], rounds, self._per_day, self._block_steps)
            options = np.bool_(self._per_person), np.bool_(regulated)
            campaign = self._coverage if len(rounds) else None, self._controls if controlled else None
            shared = SharedInputs(steps, seeded(self._seed), *options, *campaign)
            owners, firsts = (
                each.ravel() for each in np.meshgrid(draws, np.arange(0, replicates, size), indexing="ij")
            )
            batches = ReplicateBatch._make((*self._inputs_of(owners), owners, firsts))
            for rows, done in stream_items(
                self._kernel, batches, shared, self._per_device, description=label, progress=self._progress
            ):
                for draw, first, *whole in zip(owners[rows], firsts[rows], *done, strict=True):
                    counts, largest_exit_chance, interrupted = (each[..., : replicates - first] for each in whole)
                    tally.add(draw, first, counts[: len(days)], interrupted)
                    tally.cut_short += int(np.sum(~(largest_exit_chance <= 1)))
        return tally

    def _inputs_of(self, draws: np.ndarray) -> Any:
        return jax.tree.map(lambda leaf: np.asarray(leaf)[draws % len(leaf)], self._inputs)
