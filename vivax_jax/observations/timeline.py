"""From the rows of a table of cases to every period of each place, from its first to its last."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vivax_jax.errors import InputError
from vivax_jax.io.calendars import month_of, month_starts, today
from vivax_jax.io.columns import Table, listed
from vivax_jax.io.reading import LEFT_OUT
from vivax_jax.io.sums import UNKNOWN
from vivax_jax.observations import count_checks
from vivax_jax.observations.count_checks import Finding
from vivax_jax.observations.period_columns import Periods
from vivax_jax.observations.periods import PERIODS_PER_YEAR, YEAR, Unit, following, label, span_of, steps_to

_LONGEST_YEARS = 60
_LARGEST_LEAP = 2  # of the population, from one row to the next
_MOST_EPISODES = 3  # reported for each person in a year
_SURELY_SOME = 7  # expected rows, of which there are none one time in a thousand


class Coverage(NamedTuple):
    """What the user says of the periods that the table covers. `read_cases` explains each field."""

    gaps: str | None
    blank: str | None
    start: Any
    end: Any
    leave_out_last: int
    refuse_cumulative: bool


def covered(cells: Table, rows: pd.DataFrame, periods: Periods, coverage: Coverage) -> np.ndarray:
    """The first day of each period that the table covers, in any of its places."""
    unit, dated = periods.unit, rows["start"]
    counted = dated[rows["cases"].notna()] if rows["cases"].notna().any() else dated
    origin, last = int(counted.min()), int(counted.max())
    if last - origin > _LONGEST_YEARS * YEAR:
        far = np.abs(periods.starts - np.median(periods.starts)) > _LONGEST_YEARS * YEAR / 2
        span = f"{label(origin, unit)} to {label(last, unit)}"
        cells.reject(
            far, periods.columns[-1], f"the table runs from {span}, over {_LONGEST_YEARS} years. Check the dates."
        )
    _doubt_strays(cells, periods, coverage)
    steps = [0, steps_to(last, origin, unit)]
    if coverage.gaps == "zero":  # empty rows at either end are zeros too, unless they are yet to come
        ended = min(steps_to(dated.max(), origin, unit), steps_to(today(), origin, unit) - 1)
        steps = [steps_to(dated.min(), origin, unit), max(steps[1], ended)]
    if periods.days is not None:
        steps = _whole_months(cells, periods.days, steps, origin, coverage)
    for at, (name, date) in enumerate({"start": coverage.start, "end": coverage.end}.items()):
        if date is not None:
            first, after = span_of(date, name)
            inward = min(3, after - first - 1)  # a week belongs where its middle day is
            steps[at] = steps_to(after - 1 - inward if at else first + inward, origin, unit)
    starts = following(origin, unit, np.arange(steps[0], steps[1] + 1))
    if coverage.gaps != "zero":
        starts = starts[(starts >= origin) & (starts <= last)]
    if len(starts) <= coverage.leave_out_last or starts[-1] - starts[0] > _LONGEST_YEARS * YEAR:
        raise InputError(
            f"{cells.name} runs from {label(origin, unit)} to {label(last, unit)}. Check --start, --end and "
            "--leave-out-last (start=, end=, leave_out_last=), whose dates are Gregorian."
        )
    starts = starts[: len(starts) - coverage.leave_out_last]
    if (outside := ~dated.isin(starts) & rows["cases"].notna()).any():
        kept = f"{label(starts[0], unit)} to {label(starts[-1], unit)}"
        cells.report.note(
            f"Only {kept} is kept, which leaves out {rows['cases'][outside].replace(UNKNOWN, 0).sum():,.0f} cases."
        )
    return starts


def _doubt_strays(cells: Table, periods: Periods, coverage: Coverage) -> None:
    """A mistyped year puts a row far from all the others."""
    distinct = np.unique(periods.starts)
    steps = np.diff(distinct)
    if len(steps) < (4 if periods.unit == "year" else 12) or steps.max() < max(2 * YEAR, 4 * np.sort(steps)[-2]):
        return
    is_before = periods.starts <= distinct[steps.argmax()]
    strays, option = (is_before, "start") if is_before.mean() < 0.5 else (~is_before, "end")
    if strays.sum() <= 3 and getattr(coverage, option) is None:
        problem = f"{{value}} is years from all the other rows. Correct it, or give --{option} ({option}=)."
        cells.doubt(strays, periods.columns[-1], problem)


def _whole_months(cells: Table, days: np.ndarray, steps: list[int], origin: int, coverage: Coverage) -> list[int]:
    """Without a first or last month of which the rows cover only a part."""
    first, last = days.min(), days.max()
    missed = first - month_starts(month_of(first)), month_starts(month_of(last) + 1) - 1 - last
    is_daily = len(np.unique(days)) > 0.9 * (last - first)
    for at, (edge, name) in enumerate(((first, "start"), (last, "end"))):
        rate = (np.abs(days - edge) < 30).sum() / 30
        if getattr(coverage, name) is None and missed[at] and (is_daily or missed[at] * rate > _SURELY_SOME):
            steps[at] = steps_to(edge, origin, "month") + (-1 if at else 1)
            cells.report.note(
                f"The rows {name} on {label(edge, 'week')}, so that month is left out. If it is whole, give "
                f"--{name} {label(edge, 'month')} ({name}=)."
            )
    return steps


def every_period(
    cells: Table, rows: pd.DataFrame, places: np.ndarray, periods: Periods, coverage: Coverage
) -> tuple[pd.DataFrame, dict[str, list[str]]]:
    """The rows of a `CaseSeries`, and the doubts that concern one place alone. `places` are those of the `cells`."""
    starts, parts, findings = covered(cells, rows, periods, coverage), [], {}
    for place, own in rows.sort_values("start").groupby("place", sort=False):
        table, found = _one_place(cells, own, starts, periods.unit, coverage)
        for finding in (each for each in found if each.is_fatal):
            if "place" in cells:
                cells.reject(places == place, "place", f"in {{value}}, {finding.text}")
            raise InputError(f"{cells.name}: {finding.text}")
        parts.append(table)
        findings[str(place)] = found
    order = {place: at for at, place in enumerate(dict.fromkeys(places))}
    table = pd.concat(sorted(parts, key=lambda each: order[each["place"].iloc[0]]), ignore_index=True)
    _note_zeros(cells, table, rows, periods.unit, coverage)
    _doubt_the_end(cells, table, rows, periods.unit, coverage)
    shared = cells.report.doubts()
    for kind in dict.fromkeys(each.kind for found in findings.values() for each in found):
        (place, text), *others = (
            (name, each.text) for name in findings for each in findings[name] if each.kind == kind
        )
        more = f" So too in {len(others):,} more: {listed([name for name, _ in others[:10]])}." if others else ""
        cells.report.note(f"{_name(cells, place)}: {text}{more}", doubtful=True)
    return table, {
        place: shared + [f"{_name(cells, place)}: {each.text}" for each in found] for place, found in findings.items()
    }


def _name(cells: Table, place: str) -> str:
    return f"{cells.name}, place {place!r}" if place else cells.name


def _one_place(
    cells: Table, rows: pd.DataFrame, starts: np.ndarray, unit: Unit, coverage: Coverage
) -> tuple[pd.DataFrame, list[Finding]]:
    known = rows.dropna(subset="population")
    own = rows.set_index("start").reindex(starts)
    if coverage.gaps != "zero" and len(at := np.flatnonzero(own["cases"].notna())):
        own, starts = own.iloc[at[0] : at[-1] + 1], starts[at[0] : at[-1] + 1]
    cases, imported = (own[name].to_numpy(float, copy=True) for name in ("cases", "imported"))
    is_unknown, unclassified = cases == UNKNOWN, imported == UNKNOWN
    cases[is_unknown], imported[unclassified] = np.nan, np.nan
    people, counted = np.interp(starts, known["start"], known["population"]), ~np.isnan(cases)
    found = [_of_population(known, unit)]
    if (over := cases > people).any():
        text = (
            f"there are more cases in one {unit} than people, in {label(starts[over][0], unit)}. Check that the "
            "population is in people, and not in thousands."
        )
        is_possible = unit == "year" and not (cases > _MOST_EPISODES * people).any()
        found.append(Finding("crowded", text, not is_possible))
    spacing = count_checks.of_spacing(cases, starts, unit)
    found.append(
        None if coverage.gaps == "missing" and np.diff(np.flatnonzero(counted)).min(initial=2) == 1 else spacing
    )
    if coverage.refuse_cumulative:
        found.append(
            count_checks.of_running_totals(cases, unit) or count_checks.of_one_running_year(cases, starts, unit)
        )
        if count_checks.of_running_totals(imported, unit):
            found.append(Finding("cumulative imported", f"the imported cases look cumulative. Give each {unit}'s own."))
    if coverage.gaps is None and spacing is None:
        found.append(count_checks.of_gaps(cases, unit))
    blank = coverage.blank or (coverage.gaps if count_checks.lacks_zeros(imported[counted]) else None)
    if blank is None:
        found.append(count_checks.of_imported(imported[counted]))
    elif blank == "zero" and "imported" in cells:
        imported[counted & np.isnan(imported) & ~unclassified] = 0
    if coverage.gaps == "zero":
        filled = ~counted & ~is_unknown
        found.append(count_checks.of_zeros(cases, filled, starts, unit))
        cases[filled], imported[filled] = 0, 0 if "imported" in cells else np.nan
    columns = {"start": starts, "place": rows["place"].iloc[0], "cases": cases, "imported": imported}
    table = pd.DataFrame(columns | {"population": people, "end": following(starts, unit, 1)})
    return table, [each for each in found if each]


def _of_population(known: pd.DataFrame, unit: Unit) -> Finding | None:
    allowed = np.log(_LARGEST_LEAP) * np.maximum(np.diff(known["start"]) / YEAR, 1)
    for day in known["start"].to_numpy()[1:][np.abs(np.diff(np.log(known["population"]))) > allowed]:
        return Finding("population", f"the population more than doubles or halves in {label(day, unit)}. Check it.")
    return None


def _note_zeros(cells: Table, table: pd.DataFrame, rows: pd.DataFrame, unit: Unit, coverage: Coverage) -> None:
    written = table[["place", "start"]].merge(rows.replace(UNKNOWN, np.nan), how="left")
    if zeros := table["cases"].count() - written["cases"].count():
        cells.report.note(f"{zeros:,} {unit}s with no count are read as 0.")
    if blanks := (table["imported"].notna() & written["imported"].isna() & written["cases"].notna()).sum():
        cells.report.note(f"{blanks:,} empty counts of imported cases are read as 0.")
    kept = set(map(str.casefold, table["place"]))
    lost = [each for each in cells.report.entries if each.action == LEFT_OUT and each.id.casefold() in kept]
    if lost and zeros and coverage.gaps == "zero":
        doubt = f"{cells.name}: the period of a row that is left out, such as row {lost[0].row}, may now be read as 0."
        cells.report.note(f"{doubt} Correct the row, or write NA for its count.", doubtful=True)


def _doubt_the_end(cells: Table, table: pd.DataFrame, rows: pd.DataFrame, unit: Unit, coverage: Coverage) -> None:
    counted = table.dropna(subset="cases")
    if counted.empty:
        return
    last = counted["start"].max()
    unended = table["start"][(table["end"] > today()) & (table["start"] <= last)].nunique()
    totals = rows.groupby("start")["cases"].sum(min_count=1).reindex(np.unique(table["start"]))
    remedy = "Give --leave-out-last {0} (leave_out_last={0}).".format(unended + coverage.leave_out_last)
    if last > today() + 40 * YEAR:
        doubt = f"the periods run to {label(last, unit)}. For Nepal's calendar, give --calendar nepali (calendar=)."
    elif last > today():
        doubt = f"the periods run to {label(last, unit)}, in the future. Check their years, or leave them out. {remedy}"
    elif unended:
        doubt = f"the {unit} of {label(last, unit)} has not ended, so its count is too low. {remedy}"
    elif (
        coverage.gaps == "zero"
        and coverage.end is None
        and not coverage.leave_out_last
        and last < today() - 62
        and rows["start"].max() == last
        and totals.iloc[-1] > 0
        and totals.iloc[-max(PERIODS_PER_YEAR[unit], 12) :].isna().any()
    ):
        doubt = (
            f"the table stops at its last case, in the {unit} of {label(last, unit)}, so any later zeros are lost. "
            "Give the last period that it covers with --end (end=)."
        )
    else:
        return
    cells.report.note(f"{cells.name}: {doubt}", doubtful=True)
