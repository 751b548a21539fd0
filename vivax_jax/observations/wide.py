"""Recognise a table of cases that has a column for each period."""

from collections.abc import Collection, Sequence

from vivax_jax.io.calendars import CALENDARS
from vivax_jax.io.periods import Written, parse_period, parse_range
from vivax_jax.io.statement import Wide
from vivax_jax.observations.years import FISCAL_LABEL


def wide_periods(keys: Sequence[str], names: Collection[str], *, yearly: bool = True) -> Wide | None:
    """It takes many such headers, since a row of data may hold a few dates or small numbers too."""
    kinds: dict[str, dict[str, str]] = {"date": {}, "year": {}, "month": {}, "week": {}, "number": {}}
    headings = {}
    for key in keys:
        words = key.split("_")
        # DHIS2 puts the name of the count before each period.
        for cut in sorted({0, max(len(words) - 2, 0), len(words) - 1}):
            kind = _kind_of(text := " ".join(words[cut:]))
            if kind == "date" or (kind and not cut):
                kinds[kind][key], headings[key] = text, " ".join(words[:cut])
                break
    numbers = kinds.pop("number")
    if "year" in names and len(numbers) >= 12:
        return Wide("week" if len(numbers) > 13 else "month", "cases", numbers)
    fewest = {"date": 12, "month": 6, "week": 6} | ({"year": 2} if {"month", "week"} & set(names) else {})
    years = [int(text) for text in kinds["year"].values() if text.isdigit()]
    is_run = not years or max(years) - min(years) < 2 * len(years)  # as counts that look like years are not
    if yearly and is_run and "date" not in names:
        fewest.setdefault("year", 3)
    kind = next((kind for kind in fewest if len(kinds[kind]) >= fewest[kind]), "")
    return Wide(kind, "cases", kinds[kind], headings if any(headings.values()) else None) if kind else None


def _kind_of(text: str) -> str:
    found = next(filter(None, (parse_period(text, calendar) for calendar in CALENDARS)), Written())
    parts = [name for name, value in found._asdict().items() if value is not None and name != "weekday"]
    if (fiscal := FISCAL_LABEL.fullmatch(text)) and (text == fiscal[1] or (int(text[-2:]) > 13 and "-" not in text)):
        return "year"
    return parts[0] if len(parts) == 1 else "date" if parts or parse_range(text) else ""
