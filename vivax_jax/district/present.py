"""Some of a fit's draws, run up to its present, from which any policies can go on."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from vivax_jax.community.interventions import Intervention
from vivax_jax.community.mean_field.inputs import schedule_of
from vivax_jax.community.mean_field.layout import layout_for
from vivax_jax.community.mean_field.run import Drive
from vivax_jax.district import future
from vivax_jax.district.frame import Spans
from vivax_jax.district.past import Draw, Past, Tables
from vivax_jax.district.runs import joined, pasts
from vivax_jax.district.saved import Fitted

_FUTURE_STREAM = 4


class Present(NamedTuple):
    """Arrays have the draws along their first axis. The i-th depends on the seed and i alone."""

    fitted: Fitted
    chosen: np.ndarray  # positions among the posterior's draws
    draws: Draw
    past: Past
    ahead: Drive
    years: int

    @classmethod
    def of(
        cls,
        fitted: Fitted,
        count: int,
        years: int,
        seed: int,
        later: Sequence[Intervention] = (),
        progress: bool | None = False,
    ) -> "Present":
        """`later` are the interventions of all the policies to come."""
        chosen, district = fitted.chosen(count, seed), fitted.district(later)
        draws = fitted.draws(chosen)
        own = draws._replace(efficacies=draws.efficacies[:, : len(district.tables.by_efficacy)])
        past = joined(pasts(own, district, progress))
        generators = [np.random.default_rng([_FUTURE_STREAM, seed, each]) for each in range(count)]
        return cls(
            fitted,
            chosen,
            draws,
            past,
            future.ahead(past.drive, fitted.frame.counts.spans.starts[0], years, generators),
            years,
        )

    def under(self, schedules: Sequence[Sequence[Intervention]], spans: Spans) -> Iterator[dict[str, Any]]:
        """Yield each total in each span, per person, under each list of interventions. Each includes the history."""
        setting, before = self.fitted.setting, self.past.last.layout
        everything = [each for given in schedules for each in given]
        layout = layout_for(
            setting,
            everything,
            years=self.years,
            burn_in_years=0,
            resolution=before.resolution,
            age_bands=before.age_bands,
        )
        layout = dataclasses.replace(layout, has_serology=before.has_serology)
        sizes = np.max([[len(table.day) for table in schedule_of(setting, given)] for given in schedules], axis=0)
        for given in schedules:
            yield future.freely(
                self.draws,
                self.past.last,
                self.ahead,
                Tables.of(setting, given, self.fitted.regimens, sizes),
                layout,
                spans,
            )
