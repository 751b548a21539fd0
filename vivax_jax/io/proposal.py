"""Guess from a table's headers which is which, and write the options that would say so."""

import re
import shlex
from collections.abc import Collection, Sequence

from vivax_jax.io.cells import column_key
from vivax_jax.io.statement import Form
from vivax_jax.io.vocabulary import HINTS, NOT_A_COUNT, has_word

_TIMES, _TIME = ("start", "stop", "time", "year", "week", "month", "date", "day"), "days?|time|date|weeks|months"
_CONSTANTS = {"site": "A", "study": "A", "drug": "CQ", "episode": "1"}
_FROM_ARM = {"radical_cure", "drug", "regimen"}
_OPTIONAL = ("site", "place", "imported", "population")  # left unmapped, they would be pooled or lost


def guesses(names: Collection[str], headers: Sequence[str]) -> dict[str, str]:
    found: dict[str, str] = {}
    for name in (name for name in HINTS if name in names):
        # "Days to event" is a time, and not the event.
        left = [each for each in headers if each not in found.values()]
        left = [each for each in left if name in _TIMES or not has_word(each, _TIME)]
        left = [
            each
            for each in left
            if name not in ("cases", "positive") or not has_word(each, f"{NOT_A_COUNT} falciparum pf")
        ]
        for word in HINTS[name].split():
            if fitting := [each for each in left if has_word(each, word)]:
                totals = [each for each in fitting if has_word(each, "total all positives? confirmed cases")]
                totals = totals if len(totals) == 1 else [each for each in totals if has_word(each, "total all")]
                is_in_parts = name == "cases" and word in ("vivax", "pv") and not totals
                found[name] = "+".join(fitting) if is_in_parts else [*totals, *fitting][0]
                break
    return found


def _alternatives(wanted: list[str], names: Collection[str], headers: Sequence[str]) -> list[str]:
    """With other columns in place of a time, a date or the cases, if the headers suggest those."""
    choices = {"time": [("start", "stop")], "date": [("year", "week"), ("year", "month")]}
    for name in (name for name in choices if name in wanted):
        for others in choices[name]:
            if set(others) <= set(names) and len(set(guesses(others, headers).values())) == 2:
                return _alternatives([*(each for each in wanted if each != name), *others], names, headers)
    if "date" in wanted and "week" in names and set(guesses(("year", "month", "week", "date"), headers)) == {"year"}:
        wanted = ["year" if each == "date" else each for each in wanted]
    if "cases" in wanted and "local" in (counts := guesses(("imported", "local", "cases"), headers)):
        return [*(each for each in wanted if each != "cases" or "cases" in counts), "local"]
    return wanted


def propose(absent: Sequence[str], form: Form, headers: Sequence[str], present: Collection[str]) -> str:
    """For the `absent` plain names, from the unused `headers`."""
    if "week" in form.names and sum(bool(re.match(r"(19|20)\d\d\b", each)) for each in headers) > 1:
        present = [*present, "year", "cases"]  # a column for each year
    needs_year = ["year"] if "year" in present and "date" in absent else []
    wanted = _alternatives(list(absent), form.names, [*headers, *needs_year])
    wanted = [name for name in wanted if name not in present]
    optional = [name for name in ("arm", *_OPTIONAL) if name in form.names and name not in present]
    columns = guesses([*wanted, *optional], headers)
    if "arm" in columns and ("radical_cure" in columns or not _FROM_ARM & set(wanted)):
        del columns["arm"]
    unguessed = [name for name in wanted if name not in columns]
    if "arm" in columns:
        unguessed = [name for name in unguessed if name not in _FROM_ARM]
    constants = {name: _CONSTANTS[name] for name in unguessed if name in _CONSTANTS and not form.qualifier}
    counts_rows = bool(form.counts) and form.counts[0] in unguessed and "enrolled" not in unguessed
    unguessed = [name for name in unguessed if not (counts_rows and name == form.counts[0])]
    columns |= {name: "HEADER" for name in unguessed if name not in constants}
    columns = {form.qualifier + name: columns[name] for name in form.names if name in columns}
    given = {"column": columns, "constant": constants}
    words = [word for flag, own in given.items() for pair in own.items() for word in (form.flag + flag, "=".join(pair))]
    python = [f"{flag}s={own!r}" for flag, own in given.items() if own]
    advice = ""
    if column_key(columns.get("event", "")) == "cnsr":
        words, python = [*words, "--event-code", "0"], [*python, "event_code=0"]
    if counts_rows:
        words, python = [*words, f"{form.flag}rows", "count"], [*python, "rows='count'"]
        advice = f"The guess is that each row is one person. If not, give {form.flag}column {form.counts[0]}=HEADER. "
    if {"time", "event"} <= set(unguessed):
        advice = "If it has a row for each visit, use vivax prepare trial (vx.trials.read_visits). "
    reader = ", to vx.surveillance.read_surveys" if form.what == "survey" else ""
    return (
        f"{advice}Check each part of this guess, and then add:\n    {shlex.join(words)}\n"
        f"In Python{reader}: {', '.join(python)}"
    )
