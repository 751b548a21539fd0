"""Read a TOML file, in which 20.000 is twenty."""

import bisect
import contextlib
import functools
import itertools
import operator
import re
import tomllib
from collections.abc import Collection, Iterator
from decimal import Decimal
from typing import Any

from vivax_jax.errors import InputError

Keys = tuple[str | int, ...]  # that lead to a value, with positions in lists

_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., ]\d{3})+")


def fault_of_thousands(text: str) -> str | None:
    """Say what is wrong if a count has marks between its thousands. Much of the world writes 20000 as 20.000."""
    if not _GROUPED.fullmatch(text.strip()):
        return None
    digits = re.sub("[., ]", "", text)
    return f"{text} seems to have a mark between its thousands. Write it with digits alone, such as {digits}."


def _thousands(value: Any, keys: Keys, whole_keys: Collection[str]) -> Iterator[tuple[Keys, str]]:
    if isinstance(value, dict | list):
        for key, each in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _thousands(each, (*keys, key), whole_keys)
    elif isinstance(value, Decimal) and (fault := fault_of_thousands(str(value))):
        name = next(key for key in reversed(keys) if isinstance(key, str))
        if name in whole_keys or keys[0] in whole_keys:
            yield keys, f"{name} = {fault}"


def faults_of_thousands(text: str, whole_keys: Collection[str]) -> list[tuple[Keys, str]]:
    """Each value of the `whole_keys`, in any table, that seems to have a mark between its thousands."""
    try:
        content = tomllib.loads(text, parse_float=Decimal)  # which keeps the zeros that were typed
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f'this is not valid TOML: {error}. Text needs straight quotes, as in name = "nets". Write numbers with a '
            "decimal point and no mark between thousands, and paths with /."
        ) from None
    return list(_thousands(content, (), whole_keys))


def parse_toml(text: str, whole_keys: Collection[str]) -> dict[str, Any]:
    for _, fault in faults_of_thousands(text, whole_keys):
        raise InputError(fault)
    return tomllib.loads(text)


def line_of(text: str, keys: Keys) -> int | None:
    """The line of valid TOML on which a value begins, or else the nearest table around it that is there.

    The parser keeps no positions, so this looks for the shortest beginning of the text that has the value.
    """
    lines = text.split("\n")

    def has_it(count: int) -> bool:
        for end, closing in itertools.product(range(count, -1, -1), ("", "]")):  # a list may still be open
            with contextlib.suppress(tomllib.TOMLDecodeError):
                found = tomllib.loads("\n".join([*lines[:end], closing]))
                break
        try:
            return functools.reduce(operator.getitem, keys, found) is not None  # type: ignore[arg-type]
        except (LookupError, TypeError):
            return False

    while keys and not has_it(len(lines)):
        keys = keys[:-1]
    return bisect.bisect_left(range(len(lines) + 1), True, key=has_it) if keys else None
