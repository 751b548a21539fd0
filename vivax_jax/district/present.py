"""Some of a fit's draws, run up to its present, from which any policies can go on."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from vivax_jax.community.interventions import Intervention
from vivax_jax.community.mean_field.inputs import schedule_of
from vivax_jax.community.mean_field.layout import Layout, layout_for
from vivax_jax.community.mean_field.run import Drive
from vivax_jax.district import future
from vivax_jax.district.frame import Spans
from vivax_jax.district.past import ASSUMED, Draw, Past, Tables
from vivax_jax.district.runs import joined, pasts
from vivax_jax.district.saved import Fitted

_FUTURE_STREAM = 4
_ASSUMED = (*ASSUMED, "imported_share_assumed")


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

    def rolled(self, count: int) -> "Present":
        """With the last so many draws first."""
        chosen, draws, past, ahead = jax.tree.map(lambda each: np.roll(each, count, axis=0), self[1:5])
        return self._replace(chosen=chosen, draws=draws, past=past, ahead=ahead)

    def layout(self, given: Sequence[Intervention]) -> Layout:
        """For runs from the present that between them have these interventions."""
        before = self.past.last.layout
        grid: dict[str, Any] = {"resolution": before.resolution, "age_bands": before.age_bands}
        layout = layout_for(self.fitted.setting, given, years=self.years, burn_in_years=0, **grid)
        return dataclasses.replace(layout, has_serology=before.has_serology)

    def under(
        self, schedules: Sequence[Sequence[Intervention]], spans: Spans, one_kernel: bool = True
    ) -> Iterator[dict[str, Any]]:
        """Yield each total in each span, per person, under each list of interventions. Each includes the history.

        One kernel for all is the least to compile. Kernels of their own are quicker to run, which pays for many fits.
        """
        setting, everything = self.fitted.setting, [each for given in schedules for each in given]
        sizes = np.max([[len(table.day) for table in schedule_of(setting, given)] for given in schedules], axis=0)
        for given in schedules:
            tables = Tables.of(setting, given, self.fitted.regimens, sizes)
            layout = self.layout(everything if one_kernel else given)
            yield future.freely(self.draws, self.past.last, self.ahead, tables, layout, spans)

    def assumed(self) -> pd.DataFrame:
        """By draw, each assumption that varies."""
        posterior = self.fitted.posterior.tree["posterior"]
        table = pd.DataFrame({name: self.fitted.values(name, self.chosen) for name in _ASSUMED if name in posterior})
        names = [f"efficacy[{name}]" for name in self.fitted.regimens]
        return pd.concat([table, pd.DataFrame(self.draws.efficacies, columns=names)], axis=1)
