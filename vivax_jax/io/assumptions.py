"""Assumptions as records, and the one place where they become sentences, printed lines and a table.

A model only lists its records. It derives them from a result's saved settings, so that old files have them too.
"""

import string
import textwrap
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

WIDTH = 118


def percent(fraction: Any) -> str:
    return f"{100 * float(fraction):.3g}%"


def with_interval(draws: Any, form: str = ".3g") -> str:
    """One number, or the median of draws with the range that holds 95% of them."""
    middle, lower, upper = (f"{each:{form}}" for each in np.quantile(draws, [0.5, 0.025, 0.975]))
    return middle if lower == upper else f"{middle} ({lower} to {upper})"


class _Writer(string.Formatter):
    def format_field(self, value: Any, form: str) -> str:
        if isinstance(value, Phrase):
            return str(value)
        if isinstance(value, np.ndarray):
            return with_interval(value, form)
        if isinstance(value, list):
            separator = "; " if any(isinstance(each, Phrase) for each in value) else ", "
            return separator.join(self.format_field(each, form) for each in value)
        if isinstance(value, dict):
            return ", ".join(f"{name} {self.format_field(each, form)}" for name, each in value.items())
        if isinstance(value, str):  # words that stand in for a number, such as "a drawn share"
            return value
        return percent(value) if form == "percent" else format(value, form)


class Phrase:
    """Wording with fields, as for `str.format`, and their values. A user's text is always a value, never wording.

    The form "percent" writes a fraction as a percentage. An array holds draws, and is written with its interval. A
    list or a dictionary is written item by item, and a value may be a phrase itself.
    """

    def __init__(self, wording: str, **values: Any) -> None:
        self.wording, self.values = wording, values

    def __str__(self) -> str:
        return _Writer().vformat(self.wording, (), self.values)


@dataclass(frozen=True)
class Assumption:
    """One that could reverse a decision is `main`, and is always printed. The `remedy` says how to change it."""

    topic: str
    importance: Literal["main", "minor"]
    phrase: Phrase
    remedy: str = ""

    @property
    def sentence(self) -> str:
        return str(self.phrase)

    @property
    def values(self) -> dict[str, Any]:
        return _plain(self.phrase)


def _plain(value: Any) -> Any:
    if isinstance(value, Phrase):
        return {name: _plain(each) for name, each in value.values.items()}
    if isinstance(value, list):
        return list(map(_plain, value))
    return value.item() if isinstance(value, np.ndarray) and value.ndim == 0 else value


def main(topic: str, wording: str, remedy: str = "", **values: Any) -> Assumption:
    return Assumption(topic, "main", Phrase(wording, **values), remedy)


def minor(topic: str, wording: str, remedy: str = "", **values: Any) -> Assumption:
    return Assumption(topic, "minor", Phrase(wording, **values), remedy)


def from_words(words: Mapping[Any, str]) -> list[Assumption]:
    """For a result that was saved with sentences alone. Nothing says which matter less, so all are main."""
    return [main(topic, "{words}", words=text) for topic, text in words.items()]


def table(records: Iterable[Assumption]) -> pd.DataFrame:
    """What a result's `table("assumptions")` and a command's `assumptions.csv` hold."""
    rows = [(each.topic, each.sentence, each.importance, each.remedy) for each in records]
    return pd.DataFrame(rows, columns=["topic", "assumption", "importance", "remedy"]).set_index("topic")


def filled(text: str, first: str = "", rest: str = "") -> str:
    return textwrap.fill(text, WIDTH, initial_indent=first, subsequent_indent=rest, break_on_hyphens=False)


def printed(records: Iterable[Assumption], all_are_in: str = "assumptions.csv") -> str:
    """The main assumptions, and where to find the others."""
    lines, others = ["Main assumptions:"], []
    for each in records:
        topic = each.topic[0].upper() + each.topic[1:]  # the topics of trials were released in lower case
        if each.importance == "main":
            stop = "" if each.sentence.endswith(".") else "."  # a fit of routine cases saves phrases
            lines.append(filled(f"{topic}: {each.sentence}{stop} {each.remedy}", "  ", "    "))
        else:
            others.append(topic)
    if others:
        lines.append(filled(f"More are in {all_are_in}: {', '.join(dict.fromkeys(others))}."))
    return "\n".join(lines)
