"""From a file to its text. A code page is assumed only where the result reads as Western European."""

import codecs
import re
import warnings
from pathlib import Path

from vivax_jax.errors import InputError

MOST_BYTES = 500_000_000

_MARKS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF32_LE: "utf-32",  # begins as UTF-16's does, so it comes first
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    b"\x1f\x8b": "compressed (gzip, or R's .rds)",
    b"%PDF": "a PDF",
    b"{\\rtf": "rich text",
    b"PAR1\x15": "a Parquet file",
    b"<stata_dta>": "a Stata file",
    b"$FL2": "an SPSS file",
    b"\x89HDF": "a NetCDF or HDF5 file",
    b"<?xml": "XML",
    b"<html": "a web page",
    b"<!DOCTYPE": "a web page",
}
_LETTER = "[À-ÖØ-öø-ÿŒœŠšŽž]"
_SIGN = "[\xa0\xad°±µ²³ºª«»‘’“”–—…€£©®™×·½¿¡§]"
# In other scripts whole words lie outside ASCII; in Western ones, a letter or two beside a plain letter.
_WESTERN = re.compile(
    rf"(?<=[A-Za-z]){_LETTER}{{1,3}}|{_LETTER}{{1,2}}(?=[A-Za-z])|(?<!{_LETTER})(?:[àéÀÉ](?!{_LETTER})|{_SIGN})"
    rf"|{_SIGN}(?![^\0-\x7f])"
)
_ASK = "Give its encoding with --encoding (encoding=), such as cp1251 or cp874, or save it as 'CSV UTF-8'."


def read_bytes(path: Path) -> bytes:
    try:
        if path.stat().st_size > MOST_BYTES:
            raise InputError(f"{path} is over the limit of {MOST_BYTES // 10**6} MB. Remove the unused columns.")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


def require_encoding(encoding: str | None) -> None:
    try:
        if encoding is not None:
            "a".encode(encoding)
    except (LookupError, TypeError, ValueError):
        raise InputError(f"encoding must be a name such as 'utf-8' or 'cp1252'; got {encoding!r}.") from None


def decode(data: bytes, name: str, encoding: str | None) -> str:
    """By the byte-order mark, else by `encoding`, else as UTF-16 or UTF-8, else as Windows-1252."""
    for start, kind in _OTHER_FORMATS.items():
        if data.startswith(start):
            raise InputError(f"{name} is {kind}. Save it as CSV or .xlsx, or pass a DataFrame.")
    stated = next((each for mark, each in _MARKS.items() if data.startswith(mark)), encoding) or _unmarked_utf16(data)
    try:
        text = data.decode(stated or "utf-8")
    except UnicodeError as error:
        if stated:
            line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise InputError(f"{name}, line {line}: this is not {stated} text, or it is cut short. {_ASK}") from None
        text = _western(data, name)
    if re.search("[\x01-\x08]", text[:4096]):
        raise InputError(f"{name} is not a text file. Save it as CSV or .xlsx, or pass a DataFrame.")
    return text.removeprefix("\ufeff")


def _unmarked_utf16(data: bytes) -> str | None:
    even, odd = data[0:400:2], data[1:400:2]
    if 2 * odd.count(0) > len(odd) and not even.count(0):
        return "utf-16-le"
    return "utf-16-be" if 2 * even.count(0) > len(even) and not odd.count(0) else None


def _western(data: bytes, name: str) -> str:
    text = data.decode("cp1252", errors="replace")
    if re.search("[\x01-\x08]", text[:4096]):
        return text  # no text at all, as the caller will say
    left = _WESTERN.sub("", text)
    # Accents in UTF-8 beside others in a code page would make two labels of one.
    mixed = re.search(rb"\xc3[\x80-\xbf]|\xc2[\xa0-\xbf]|\xe2\x80[\x80-\xbf]", data)
    if foreign := re.search(r"[^\0-\x7f]", left):
        line = left.count("\n", 0, foreign.start()) + 1
    elif mixed:
        line = data.count(b"\n", 0, mixed.start()) + 1
    else:
        word = re.findall(r"[A-Za-z]{0,20}[^\0-\x7f]\w{0,20}", text)[0]
        warnings.warn(
            f"{name} is not UTF-8 and was read as Windows-1252, which gives {word!r}. If that is misspelt, give "
            "--encoding (encoding=).",
            UnicodeWarning,
            stacklevel=2,
        )
        return text
    raise InputError(
        f"{name}, line {line}: the file is neither UTF-8 throughout nor Western European (Windows-1252). {_ASK}"
    )
