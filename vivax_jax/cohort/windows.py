"""Read a cohort from a windows file and a seasonality file."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from jaxtyping import ArrayLike, Float

from vivax_jax._checks import require_positive
from vivax_jax.cohort.data import Cohort, check_follow_up, check_people, check_size
from vivax_jax.errors import InputError
from vivax_jax.io.reading import understood
from vivax_jax.io.tables import Sheets, Source, Table, read_table


def read_windows(
    source: Source,
    *,
    seasonality: Source | Float[ArrayLike, " windows"] | Sequence[float] | None = None,
    window_days: float = 10,
    period_starts: Sequence[float] = (),
    age_range: tuple[float, float] | None = None,
    sheet: Sheets = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Cohort:
    """Read and check a table of clinical histories, with one row for each person.

    Args:
        source: The path of a CSV, TSV or .xlsx file, or a DataFrame, with the columns `id`, `age` (in years) and
            `states`. `Cohort` explains the letters of `states`, and the optional column `follow_up`.
        seasonality: The factor on the bite rate in each window. Give the numbers themselves, or a table with the column
            `seasonality` and, optionally, `window` (counted from 1). By default it is 1 throughout.
        window_days: The length of each window, in days.
        period_starts: The days, counted from the start of the first window, on which a period with a new bite rate
            begins. By default there is one period.
        age_range: The ages in years at the two ends of the immunity curve. By default they are those of the youngest
            and the oldest person.
        sheet: The name of a workbook's sheet, or several names to look among. By default, the sheet that has the
            required columns is read.
        encoding: The encoding of a text file, such as "cp1251". It is needed only if the file is not in UTF-8, UTF-16
            or Windows-1252.
        decimal: The decimal mark, "point" or "comma". It is needed only where a number such as 1,234 could be read
            either way.

    Returns:
        The checked `Cohort`, ready for `fit`.

    Examples:
        >>> import pandas as pd
        >>> import vivax_jax as vx
        >>> table = pd.DataFrame({"id": ["a", "b"], "age": [5, 9], "states": ["NCMBBN", "MNNNNN"]})
        >>> vx.cohort.read_windows(table, window_days=10)
        Cohort(2 people, 6 windows of 10 days, 2 episodes, 1 period(s))
    """
    table = read_table(source, ("id", "age", "states"), "windows", sheet=sheet, encoding=encoding, decimal=decimal)
    check_size(table.name, len(table), 0)
    ids, ages = table.labels("id").tolist(), table.numbers("age", optional=True)
    states = _histories(table, "states")
    check_people(ids, states, ages.tolist(), table.place)
    readings = []
    if isinstance(seasonality, Source):
        factors = read_table(
            seasonality, ("seasonality",), "seasonality", sheet=sheet, encoding=encoding, decimal=decimal
        )
        seasonality = _read_seasonality(factors, len(states[0]))
        _require_window_days(factors, window_days)
        readings = [understood(factors, ("seasonality", "window", "window_days"), {"windows": len(factors)})]
    cohort = Cohort.from_states(
        states,
        ages,
        ids=ids,
        seasonality=seasonality,
        window_days=window_days,
        period_starts=period_starts,
        age_range=age_range,
    )
    follow_up = tuple(_histories(table, "follow_up")) if table.has_optional("follow_up") else None
    if follow_up is not None:
        check_follow_up(follow_up, states, table.place)
    totals = {"people": len(ids), "windows": len(states[0]), "episodes": cohort.episodes.sum()}
    reading = understood(table, ("id", "age", "states", "follow_up"), totals)
    return dataclasses.replace(cohort, follow_up=follow_up, _readings=(reading, *readings))


def _histories(table: Table, column: str) -> list[str]:
    table.refuse_errors(column, set(table.columns[column]))
    return [history.upper() for history in table.columns[column]]


def _require_window_days(seasonality: Table, window_days: float) -> None:
    """`prepare` records the length, since a fit with another would only rescale its estimates, and look sound."""
    require_positive("window_days", window_days)
    if "window_days" in seasonality:
        seasonality.refuse(
            ~np.isclose(seasonality.numbers("window_days"), window_days),
            "window_days",
            f"these windows last {{value}} days, not {window_days:g}. Give that with --window-days (window_days=).",
        )


def _read_seasonality(table: Table, windows: int) -> Float[np.ndarray, " windows"]:
    values = table.numbers("seasonality")
    table.refuse(
        values < 0, "seasonality", "{value} is negative. It multiplies the bite rate, so it must be 0 or more."
    )
    if len(values) != windows:
        raise InputError(
            f"{table.name} has {len(values)} rows but the histories have {windows} windows. Give one row per window."
        )
    if not table.has_optional("window"):
        return values
    numbers = table.numbers("window")
    repeated = np.isin(np.arange(windows), np.unique(numbers, return_index=True)[1], invert=True)
    problem = f"{{value}} is repeated or out of range. Number the windows from 1 to {windows}."
    table.refuse(repeated | ~np.isin(numbers, np.arange(1, windows + 1)), "window", problem)
    return values[np.argsort(numbers)]
