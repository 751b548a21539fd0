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
    """The result of `prepare`: a study's histories and seasonality, with analyses of its records.

    `table(name)` gives the tables summary, windows, seasonality, episodes, prophylaxis, incidence_by_age,
    incidence_by_window and report. Records with falciparum episodes also give heterogeneity, falciparum_counts and
    vivax_after_falciparum.

    Attributes:
        tree: The `xarray.DataTree` that holds the tables, with the settings and versions as its attributes.
    """

    def __repr__(self) -> str:
        return f"PreparedCohort({self.cohort!r}; tables: {', '.join(self.tree.children)})"

    @property
    def cohort(self) -> Cohort:
        """The histories and seasonality as a `Cohort`, which is the input of `vx.cohort.fit`."""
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
        """List every record that was not used exactly as written.

        Returns:
            A DataFrame with the record's `file`, `row` and `id`, the `action` that was taken and the `reason` for it.
            Notes and warnings about the whole study have row 0.
        """
        return self.table("report")

    def plot_incidence_by_age(self) -> "Figure":
        """Plot the episodes per year at risk in each age group.

        Returns:
            A Matplotlib figure with the rate of each diagnosis and its 95% confidence interval.
        """
        return plots.incidence_by_age(self.table("incidence_by_age"), enrolment_note(self))

    def plot_incidence_by_window(self) -> "Figure":
        """Plot the episodes per year at risk in each window.

        Returns:
            A Matplotlib figure with the rate of each species and its 95% confidence band. A second panel shows the
            seasonality, if one was estimated.
        """
        return plots.incidence_by_window(
            self.table("incidence_by_window"),
            self.table("seasonality"),
            self.settings["window_days"],
            enrolment_note(self),
        )

    def plot_heterogeneity(self) -> "Figure":
        """Plot the number of people with each count of falciparum episodes, to show how uneven exposure is.

        Returns:
            A Matplotlib figure that compares the counts with a negative binomial fit, and with one rate for all.

        Raises:
            InputError: The records have no falciparum episodes.
        """
        return plots.heterogeneity(self._falciparum_table("heterogeneity"), self.table("falciparum_counts"))

    def plot_vivax_after_falciparum(self) -> "Figure":
        """Plot the share of people still free of vivax against the days since they were treated for falciparum.

        Returns:
            A Matplotlib figure with a Kaplan-Meier curve and its 95% confidence band for each of the commonest
            treatments, up to five.

        Raises:
            InputError: The records have no episodes of falciparum alone.
        """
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
