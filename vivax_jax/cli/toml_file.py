"""Read a TOML file, in which 20.000 is twenty."""

import argparse
import tomllib
from collections.abc import Collection
from decimal import Decimal
from typing import Any

from vivax_jax.cli.options import ungrouped_number
from vivax_jax.errors import InputError


def parse_toml(text: str, whole_keys: Collection[str]) -> dict[str, Any]:
    """The values of the `whole_keys`, in any table, are refused if they seem to have a mark between their thousands."""

    def check(key: str, value: Any) -> None:
        if isinstance(value, dict):
            for name, each in value.items():
                check(name, each)
        elif isinstance(value, list):
            for each in value:
                check(key, each)
        elif isinstance(value, Decimal) and key in whole_keys:
            try:
                ungrouped_number(str(value))
            except argparse.ArgumentTypeError as error:
                raise InputError(f"{key} = {error}") from None

    try:
        check("", tomllib.loads(text, parse_float=Decimal))  # which keeps the zeros that were typed
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f'this is not valid TOML: {error}. Text needs straight quotes, as in name = "nets". Write numbers with a '
            "decimal point and no mark between thousands, and paths with /."
        ) from None
    return tomllib.loads(text)
