"""The steps from records to a prepared cohort."""

import hashlib
import os
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from vivax_jax._checks import (
    require_choice,
    require_count,
    require_non_negative,
    require_positive,
    require_seed,
    takes_whole_floats,
)
from vivax_jax._plausibility import computed_values
from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.cohort.data import MOST_WINDOWS, Cohort, check_size, window_periods
from vivax_jax.cohort.records import drugs, enrolment, incidence, screening
from vivax_jax.cohort.records.follow_up import FollowUp
from vivax_jax.cohort.records.heterogeneity import heterogeneity
from vivax_jax.cohort.records.reading import Records, read_records
from vivax_jax.cohort.records.result import PreparedCohort
from vivax_jax.cohort.records.seasonality import seasonality
from vivax_jax.cohort.records.states import histories, window_of
from vivax_jax.cohort.records.survival import vivax_after_falciparum
from vivax_jax.errors import InputError, warn_of
from vivax_jax.io.report import Report
from vivax_jax.io.results import provenance, tables_tree

_MOST_REPLICATES = 100_000
_SPF66_SECOND_PERIOD = 200.0
_MOST_EPISODES_PER_YEAR = 15
_MOST_FAILURES = 0.1  # of the consultations


@takes_whole_floats
def prepare(
    records: Records | str | os.PathLike[str],
    *,
    windows: int | None = None,
    window_days: float = 10,
    period_starts: Sequence[float] | None = None,
    seasonality_df: float | None = None,
    age_breaks: Sequence[float] | None = None,
    enrolling_episode: str = "auto",
    replicates: int = 2000,
    seed: int = 0,
) -> PreparedCohort:
    """Turn clinic records into the cohort model's histories and seasonality, and describe their incidence.

    Treatment failures are merged with the episode before them, and follow-up is cut into windows. The seasonality is
    estimated from the incidence of falciparum, which does not relapse (Mehra et al. 2024, Appendix A).

    Args:
        records: The records from `read_records`, or a folder that it can read with its defaults.
        windows: The number of windows, up to 2,000. By default it is all that are complete by the last withdrawal, or
            by the last consultation if that is later and somebody has no withdrawal.
        window_days: The length of each window, in days.
        period_starts: The days, counted from the start, on which a period with a new bite rate begins. The seasonality
            is scaled to a mean of 1 over the first period. By default there is one period, but the SPf66 trial's own
            records get a second from day 200, as in the paper.
        seasonality_df: The degrees of freedom of the spline that smooths the seasonality, where fewer give a smoother
            curve. By default there are about 24 for every 650 days.
        age_breaks: The ages in years at which a new group starts in the table of incidence by age. By default each year
            of age is a group.
        enrolling_episode: What to do with an episode on the day of enrolment or up to 3 days later. "count" includes it
            in the incidence, seasonality and heterogeneity, and "exclude" leaves it out. "auto" leaves it out, with a
            warning, if far more people have one than chance explains. The histories keep it in every case.
        replicates: The number of bootstrap resamples of the people, for the confidence intervals of the incidence.
        seed: The seed of those resamples. Nothing else here is random.

    Returns:
        A `PreparedCohort`. Its `cohort` is the input of `fit`, and its `report()` lists every record that was not used
        exactly as written.

    Examples:
        >>> import warnings
        >>> import pandas as pd
        >>> import vivax_jax as vx
        >>> people = pd.DataFrame({"id": ["a", "b"], "age": [4, 7], "enrolment": [0, 20], "withdrawal": 100})
        >>> visits = pd.DataFrame({"id": ["a", "b"], "day": [12, 75], "vivax": "yes", "drug": "chloroquine"})
        >>> records = vx.cohort.read_records(people=people, consultations=visits)
        >>> with warnings.catch_warnings(action="ignore"):  # that without falciparum there is no seasonality
        ...     prepared = vx.cohort.prepare(records, window_days=10)
        >>> prepared.cohort.states
        ('NCMNNNNNNN', 'MMNNNNNCMN')
    """
    records = records if isinstance(records, Records) else read_records(records)
    require_positive("window_days", window_days)
    require_count("replicates", replicates, least=100, most=_MOST_REPLICATES)
    require_seed(seed)
    require_choice("enrolling_episode", enrolling_episode, enrolment.CHOICES)
    if seasonality_df is not None:
        require_positive("seasonality_df", seasonality_df)
    if age_breaks is not None:
        require_non_negative("age_breaks", age_breaks)
        age_breaks = np.ravel(np.asarray(age_breaks, float)).tolist()
    window_days, report = float(window_days), Report(records._entries)
    windows = _complete_windows(records, window_days) if windows is None else windows
    require_count("windows", windows, most=MOST_WINDOWS)
    check_size("The study", len(records.people), windows)
    if period_starts is None:
        period_starts = _default_periods(records, windows, window_days, report)
    calendar = Cohort.from_states(["N" * windows], [0], window_days=window_days, period_starts=period_starts)

    end = windows * window_days
    follow_up = FollowUp(records.people.replace({"withdrawal": {np.inf: end}}), records.absences)
    follow_up.report_absences(end, report)
    unscreened = screening.one_a_day(records.consultations, report)
    visits = _within_follow_up(screening.as_table(screening.screen(unscreened, report)), follow_up, calendar, report)
    states = histories(follow_up, visits, windows, window_days, report)
    if not states["states"].str.strip("M").any():
        raise InputError(
            f"Nobody is observed in the {windows} windows from {records.start}. Check the start and their number."
        )

    counted = enrolment.for_incidence(follow_up, visits, enrolling_episode, report)
    enrolment.report_late_entry(records.people, report)
    drugs.report_radical_cure(visits, report)
    whole, windowed = incidence.count_episodes_and_days(counted.follow_up, counted.visits, windows, window_days)
    _report_implausible_incidence(whole["vivax"], report)
    counts, days = (each.sum(axis=0) for each in windowed.get("falciparum", np.zeros((2, 1, windows))))
    first_period = int((window_periods(calendar) == 0).sum())
    factors, unsmoothed = seasonality(counts, days, window_days, first_period, seasonality_df, report)
    in_incidence = counted.visits["vivax"] | counted.visits["falciparum"]
    episodes = visits.assign(in_incidence=in_incidence)[visits["vivax"] | visits["falciparum"]]
    tables = {
        "windows": states,
        "seasonality": pd.DataFrame(
            {"window": np.arange(1, windows + 1), "seasonality": factors, "unsmoothed": unsmoothed}
        ).assign(window_days=window_days),
        "episodes": episodes.drop(columns=["for_vivax", "for_falciparum"]),
        "prophylaxis": records.prophylaxis,
        "incidence_by_age": incidence.by_age(whole, states["age"].to_numpy(), age_breaks, replicates, seed),
        "incidence_by_window": incidence.by_window(windowed, window_days, replicates, seed),
        **_heterogeneity(whole, records.people, report),
    }
    if (curves := vivax_after_falciparum(follow_up, screening.as_table(unscreened))) is not None:
        tables["vivax_after_falciparum"] = curves
    tables["report"] = report.table()

    settings = {
        "start": records.start,
        "windows": windows,
        "window_days": window_days,
        "period_starts": calendar.period_starts,
        "seasonality_df": seasonality_df,
        "age_breaks": age_breaks,
        "enrolling_episode": enrolling_episode,
        "enrolled_while_ill": counted.enrolled_ill,
        "enrolling_episodes_left_out": counted.left_out,
        "replicates": replicates,
        "seed": seed,
    }
    attributes = provenance("prepared_cohort", "cohort records", settings, _digest(records))
    warn_of(report.doubts())
    return PreparedCohort(tables_tree({"summary": _summary(records, tables), **tables}, attributes))


def _complete_windows(records: Records, window_days: float) -> int:
    ends = pd.concat(
        [
            records.people.assign(day=records.people["withdrawal"]),
            records.consultations.assign(day=records.consultations["day"] + 1),
        ],
        ignore_index=True,
    )
    withdrawals = records.people["withdrawal"]
    # Consultations can only lengthen the study when somebody is followed to its end.
    ends = ends[np.isfinite(ends["day"])] if np.isinf(withdrawals).any() else ends[: len(withdrawals)]
    last = ends.loc[ends["day"].idxmax()]
    windows = int(window_of(last["day"], window_days))
    if not 1 <= windows <= MOST_WINDOWS:
        raise InputError(
            f"{last['file']}, row {last['row']}: the records end on day {last['day']:g}, counted from {records.start}, "
            f"which does not give from 1 to {MOST_WINDOWS:,} windows of {window_days:g} days. "
            "Check that date and the start, or give --windows (windows=)."
        )
    return windows


def _default_periods(records: Records, windows: int, window_days: float, report: Report) -> list[float]:
    first_period = _SPF66_SECOND_PERIOD / window_days
    if not (
        records._is_spf66 and records.start == "1993-10-01" and first_period.is_integer() and first_period < windows
    ):
        return []
    report.note("These are SPf66's records, so a second period starts on day 200, as in Mehra et al. 2024.")
    return [_SPF66_SECOND_PERIOD]


def _within_follow_up(visits: pd.DataFrame, follow_up: FollowUp, calendar: Cohort, report: Report) -> pd.DataFrame:
    """The visits, of which those outside follow-up no longer count as episodes."""
    episode, covered = visits["vivax"] | visits["falciparum"], follow_up.covers(visits)
    reason = "Before enrolment or after the end of follow-up: not an episode. Its treatment still masks."
    report.add_all(visits[episode & ~covered], "dropped", reason)
    if (episode & ~covered).sum() > 0.1 * episode.sum():
        report.note(
            f"{(episode & ~covered).sum():,} of {episode.sum():,} episodes fall outside their person's follow-up and "
            "were dropped. Check the dates against the report.",
            doubtful=True,
        )
    window = window_of(visits["day"], calendar.window_days)
    outside = (window < 0) | (window >= calendar.windows)
    reason = "Outside the windows: counted in the analyses of whole follow-up, but not in the histories."
    report.add_all(visits[episode & covered & outside], "outside", reason)
    follow_up.report_absent_visits(visits[episode & covered], report)
    return visits.assign(vivax=visits["vivax"] & covered, falciparum=visits["falciparum"] & covered)


def _report_implausible_incidence(vivax: incidence.EpisodesAndDays, report: Report) -> None:
    episodes, years = vivax[0].sum(), vivax[1].sum() / DAYS_PER_YEAR
    failures = sum(entry.reason.startswith("Treatment failure") for entry in report.entries)
    if episodes >= 20 and (
        episodes > _MOST_EPISODES_PER_YEAR * years or failures > _MOST_FAILURES * (episodes + failures)
    ):
        report.note(
            f"There are {episodes:,.0f} vivax episodes in {years:.3g} years at risk, and {failures:,} more "
            "consultations were taken for treatment failures. If the times are in weeks or months, give them in days. "
            "Check too that each drug's days of masking are not too long (--prophylaxis). If the table has repeat "
            "visits for one episode, all is well.",
            doubtful=True,
        )


def _heterogeneity(
    whole: Mapping[str, incidence.EpisodesAndDays], people: pd.DataFrame, report: Report
) -> dict[str, pd.DataFrame]:
    if "falciparum" not in whole:
        return {}
    counts, days = (each[:, 0] for each in whole["falciparum"])
    reason = "Has falciparum but no day at risk of it: left out of the check of heterogeneity."
    report.add_all(people[(counts > 0) & (days == 0)], "dropped", reason)
    if not counts[days > 0].any():
        return {}
    summary, frequencies = heterogeneity(counts[days > 0], days[days > 0] / DAYS_PER_YEAR, report)
    return {"heterogeneity": summary, "falciparum_counts": frequencies}


def _summary(records: Records, tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    vivax, falciparum = tables["episodes"]["vivax"], tables["episodes"]["falciparum"]
    states = tables["windows"]["states"]
    with computed_values():
        cohort = Cohort.from_states(states, tables["windows"]["age"])
    counts = {
        "people": len(records.people),
        "absences": len(records.absences),
        "consultations": len(records.consultations),
        "consultations_merged_or_dropped": len(records.consultations) - len(vivax),
        "vivax_only_episodes": (vivax & ~falciparum).sum(),
        "falciparum_only_episodes": (falciparum & ~vivax).sum(),
        "mixed_episodes": (vivax & falciparum).sum(),
        "windows": cohort.windows,
        "vivax_episodes_in_windows": cohort.episodes.sum(),
        "person_windows": len(cohort) * cohort.windows,
        "person_windows_unobserved": states.str.count("M").sum(),
    }
    if left_out := (~tables["episodes"]["in_incidence"]).sum():
        counts["enrolling_episodes_left_out_of_incidence"] = left_out
    return pd.Series(counts, name="count").rename_axis("quantity").to_frame()


def _digest(records: Records) -> str:
    tables = (records.people, records.consultations, records.absences)
    content = "".join(table.drop(columns=["file", "row"]).to_csv() for table in tables)
    return hashlib.sha256(content.encode()).hexdigest()
