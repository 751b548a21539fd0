"""Surveys of the prevalence of blood-stage infection."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from vivax_jax.errors import InputError
from vivax_jax.io.columns import Table
from vivax_jax.io.dates import read_days
from vivax_jax.io.mapping import Form, Statement, read_stated
from vivax_jax.io.tables import Source
from vivax_jax.surveillance.data import CaseSeries, counts
from vivax_jax.surveillance.periods import following, label, month_start

COLUMNS = ["place", "start", "end", "tested", "positive"]


def _lacking(names: Collection[str]) -> list[str]:
    dated = "date" in names or {"start", "end"} <= set(names)
    return ["date"] * (not dated) + [name for name in ("tested", "positive") if name not in names]


_SURVEYS = Form(
    "survey",
    ("place", "date", "start", "end", "tested", "positive"),
    _lacking,
    remedy="Name its columns date (or start and end), tested and positive.",
)


def _span(cells: Table, column: str) -> tuple[np.ndarray, np.ndarray]:
    """The first day of each cell's month or date, and the day after its last."""
    cells.refuse(cells.missing(column), column, "the date is missing. Fill it in.")
    months = [month_start(text) for text in cells.columns[column]]
    if None not in months:
        return np.array(months), np.array([following(day, "month", 1) for day in months if day is not None])
    days, are_dates = read_days(cells, [column])
    cells.refuse(
        np.full(len(cells), not are_dates), column, "{value} is not a date. Write it like 2018-06 or 2018-06-15."
    )
    return days[column], days[column] + 1


def read_surveys(source: Source | None, series: CaseSeries) -> pd.DataFrame:
    """The surveys of the series' places. A survey's `end` is the day after its last."""
    if source is None:
        return pd.DataFrame(columns=COLUMNS)
    cells, _ = read_stated(source, [_SURVEYS], Statement())
    first, last = ("start", "end") if "start" in cells and "end" in cells else ("date", "date")
    table = pd.DataFrame({"start": _span(cells, first)[0], "end": _span(cells, last)[1]})
    cells.refuse((table["end"] <= table["start"]).to_numpy(), last, "{value} is before the survey's start.")
    for name in ("tested", "positive"):
        table[name] = counts(cells, name)
        cells.refuse(table[name].isna().to_numpy(), name, "the count is missing. Fill it in.")
    cells.refuse((table["tested"] == 0).to_numpy(), "tested", "nobody was tested. Remove the row.")
    cells.refuse((table["positive"] > table["tested"]).to_numpy(), "positive", "{value} is more than were tested.")
    spans = series._rows.groupby("place").agg(first=("start", "min"), last=("end", "max"))
    if "place" in cells and spans.index[0]:
        spelt = {place.casefold(): place for place in spans.index}
        table["place"] = [spelt.get(place.casefold()) for place in cells.categories("place")]
        if not series._is_one_of_several:
            cells.refuse(table["place"].isna().to_numpy(), "place", "{value} is not a place in the table of cases.")
    elif len(spans) > 1 or series._is_one_of_several or len(set(cells.columns.get("place", ()))) > 1:
        raise InputError(f"{cells.name} and the table of cases must both have a column 'place', to match them by.")
    else:
        table["place"] = spans.index[0]
    own = table.dropna(subset="place").join(spans, on="place")
    for row in own[(own["end"] <= own["first"]) | (own["start"] >= own["last"])].itertuples():
        raise InputError(
            f"{cells.place(row.Index, first)}: the survey is outside the cases, which run from "
            f"{label(row.first, 'week')} to {label(row.last - 1, 'week')}. Correct its date, or remove it."
        )
    return own[COLUMNS].reset_index(drop=True)
