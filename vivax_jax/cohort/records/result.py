"""What `prepare` returns."""

from dataclasses import replace
from typing import TYPE_CHECKING

import pandas as pd

from vivax_jax._plausibility import computed_values
from vivax_jax.cohort.data import Cohort
from vivax_jax.cohort.records import plots
from vivax_jax.errors import InputError
from vivax_jax.io.results import Tables

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class PreparedCohort(Tables):
    """A study's windows and seasonality, the report of what was changed, and the analyses of its records.

    `table(name)` gives summary, windows, seasonality, episodes, prophylaxis, incidence_by_age,
    incidence_by_window and report; with falciparum, also heterogeneity, falciparum_counts and
    vivax_after_falciparum.
    """

    def __repr__(self) -> str:
        return f"PreparedCohort({self.cohort!r}; tables: {', '.join(self.tree.children)})"

    @property
    def cohort(self) -> Cohort:
        """The input of `vx.cohort.fit`."""
        windows = self.table("windows")
        with computed_values():
            cohort = Cohort.from_states(
                windows["states"],
                windows["age"],
                ids=windows["id"],
                seasonality=self.table("seasonality")["seasonality"],
                window_days=self.settings["window_days"],
                period_starts=self.settings["period_starts"],
            )
        return replace(cohort, follow_up=tuple(windows["follow_up"]))

    def report(self) -> pd.DataFrame:
        """Each record not used exactly as written: `file`, `row`, `id`, `action` and `reason`."""
        return self.table("report")

    def plot_incidence_by_age(self) -> "Figure":
        """Episodes per year at risk in each age group, with 95% intervals."""
        return plots.incidence_by_age(self.table("incidence_by_age"), enrolment_note(self))

    def plot_incidence_by_window(self) -> "Figure":
        """Episodes per year at risk in each window, with 95% intervals, above the seasonality if there is one."""
        return plots.incidence_by_window(
            self.table("incidence_by_window"),
            self.table("seasonality"),
            self.settings["window_days"],
            enrolment_note(self),
        )

    def plot_heterogeneity(self) -> "Figure":
        """The people with each number of falciparum episodes, against the negative binomial fit."""
        return plots.heterogeneity(self._falciparum_table("heterogeneity"), self.table("falciparum_counts"))

    def plot_vivax_after_falciparum(self) -> "Figure":
        """Kaplan-Meier curves for the treatments given most often."""
        return plots.vivax_after_falciparum(self._falciparum_table("vivax_after_falciparum"))

    def _falciparum_table(self, name: str) -> pd.DataFrame:
        if name not in self.tree.children:
            raise InputError(f"There is no {name} to draw: the records have no falciparum episodes for it.")
        return self.table(name)


def enrolment_note(prepared: PreparedCohort) -> str:
    """What a reader of the incidence must know about how people entered the study, if anything."""
    if left_out := prepared.settings.get("enrolling_episodes_left_out"):
        return f"The episodes at enrolment ({left_out:,}) are left out."
    if prepared.settings.get("enrolled_while_ill"):
        return "People were enrolled while ill, and any episodes from that day on are counted."
    return ""
