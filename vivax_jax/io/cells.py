"""One cell at a time: its clean text, and the number that it may spell."""

import datetime
import numbers
import re
import unicodedata
from decimal import Decimal

import numpy as np
import pandas as pd

from vivax_jax.io.files import FORMULA_STARTS

DECIMALS = ("point", "comma")
DASHES = {"-", "--", "–", "—"}
MISSING = {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "null", "none", "missing", ".", *DASHES}

# What the workbook reader puts in cells that would otherwise pass for empty ones, or for zeros
UNCALCULATED, MERGED = "#UNCALCULATED!", "#MERGED!"


class StoredNumber(str):
    """The text of a cell that a workbook or DataFrame held as a number, so that its point is a decimal point."""


class StoredDate(str):
    """The text of a cell that a workbook or DataFrame held as a date."""


_INVISIBLE = dict.fromkeys(map(ord, "\0\x1a\xad\u200b\u200e\u200f\u2060\ufeff"))
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_PLAIN_FORMS = _INVISIBLE | _FULL_WIDTH | {0x2212: ord("-")}


def clean(text: str) -> str:
    """One spelling for texts that look the same on a screen."""
    if not (text.isascii() and text.isprintable()):
        text = unicodedata.normalize("NFC", text.translate(_PLAIN_FORMS))
        text = text.encode(errors="replace").decode()  # half a surrogate pair could not be saved
    return " ".join(text.split())


def unguarded(text: str) -> str:
    """Without the marks that keep a spreadsheet from taking '=A1 for a formula, or ="007" for a number."""
    if text.startswith("'") and text.lstrip("'").startswith(FORMULA_STARTS):
        return text[1:]
    return text[2:-1] if text.startswith('="') and text.endswith('"') and text.count('"') == 2 else text


def column_key(name: object) -> str:
    """Headers match whatever their letter case and spacing, and with R's dots for spaces."""
    return re.sub(r"[\s_]+|(?<=[a-z])[.-](?=[a-z])", "_", clean(str(name)).lower())


def stored_text(value: object) -> str:
    """The text of a workbook's or a DataFrame's value."""
    if isinstance(value, str):
        return clean(value)
    if value.is_nan() if isinstance(value, Decimal) else pd.isna(value) is True:
        return ""
    if isinstance(value, datetime.timedelta):
        value = value.total_seconds() / 86_400
    if isinstance(value, float | np.floating):
        if abs(float(value)) >= 1e15:
            return StoredNumber(f"{value:.16E}")  # as a label it has lost digits
        # A missing value turns a column of whole numbers into floats.
        return StoredNumber(int(value) if float(value).is_integer() else value)
    if isinstance(value, numbers.Number) and not isinstance(value, bool | np.timedelta64):
        return StoredNumber(value)
    if isinstance(value, datetime.date | np.datetime64):
        return StoredDate(str(value)[:10])
    return clean(value.decode(errors="backslashreplace") if isinstance(value, bytes) else str(value))


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d?\d?(?P<gap>[{thousands} '’])\d{{3}}(?:(?P=gap)\d{{3}})*"
    return re.compile(rf"[+-]?(?:(?:\d+|{grouped})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?")


_NUMBERS = {
    "point": (_number_pattern(".", ","), str.maketrans("", "", ", '’")),
    "comma": (_number_pattern(",", "."), str.maketrans(",", ".", ". '’")),
}


def parse_number(text: str, decimal: str) -> float | None:
    """The number under one convention. Thousands may be marked, in threes."""
    pattern, plain = _NUMBERS["point" if isinstance(text, StoredNumber) else decimal]
    return float(text.translate(plain)) if pattern.fullmatch(text) else None


def comparable(text: str) -> str | float:
    """A value as a user would name it: in any letter case, and a number however it is written."""
    number = parse_number(text, "point")
    return text.casefold() if number is None else number
