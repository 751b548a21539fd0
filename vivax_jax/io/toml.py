"""Read a TOML file, in which 20.000 is twenty."""

import re
import tomllib
from collections.abc import Collection
from decimal import Decimal
from typing import Any

from vivax_jax.errors import InputError

_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., ]\d{3})+")


def fault_of_thousands(text: str) -> str | None:
    """Say what is wrong if a count has marks between its thousands. Much of the world writes 20000 as 20.000."""
    if not _GROUPED.fullmatch(text.strip()):
        return None
    digits = re.sub("[., ]", "", text)
    return f"{text} seems to have a mark between its thousands. Write it with digits alone, such as {digits}."


def parse_toml(text: str, whole_keys: Collection[str]) -> dict[str, Any]:
    """The values of the `whole_keys`, in any table, are refused if they seem to have a mark between their thousands."""

    def check(key: str, value: Any) -> None:
        if isinstance(value, dict):
            for name, each in value.items():
                check(name, each)
        elif isinstance(value, list):
            for each in value:
                check(key, each)
        elif isinstance(value, Decimal) and key in whole_keys and (fault := fault_of_thousands(str(value))):
            raise InputError(f"{key} = {fault}")

    try:
        check("", tomllib.loads(text, parse_float=Decimal))  # which keeps the zeros that were typed
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f'this is not valid TOML: {error}. Text needs straight quotes, as in name = "nets". Write numbers with a '
            "decimal point and no mark between thousands, and paths with /."
        ) from None
    return tomllib.loads(text)
