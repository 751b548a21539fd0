"""Find all the mistakes in a TOML file, each with its line, by checks that stop at their first."""

import re
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

from vivax_jax.errors import InputError
from vivax_jax.io.toml import Keys, line_of


def _blamed(message: str, table: Mapping[str, Any]) -> str | None:
    """The key that a message names first, or else the one whose value it quotes."""
    named = {key: found.start() for key in table if (found := re.search(rf"(?<!\w){re.escape(key)}(?!\w)", message))}
    quoted = (
        key
        for key, value in table.items()
        for each in (value if isinstance(value, list) else [value])
        if (repr(each) if isinstance(each, str) else str(each)) in message and len(repr(each)) > 2
    )
    return min(named, key=named.__getitem__) if named else next(quoted, None)


class Mistakes:
    def __init__(self, path: Path, text: str, top_keys: Collection[str]) -> None:
        self._path, self._text, self._top_keys = path, text, top_keys
        self._found: list[tuple[Keys, str]] = []

    def __len__(self) -> int:
        return len(self._found)

    def add(self, keys: Keys, message: str) -> None:
        if len(keys) > 1 and keys[-1] in self._top_keys and f"key {keys[-1]!r} is unknown" in message:
            message = f"{keys[-1]} belongs at the top of the file, before any line in brackets."
        self._found.append((keys, message))

    def touch(self, name: str) -> bool:
        """Whether any is in a key of this name, or in one that was probably meant for it."""
        return any(keys[-1:] == (name,) or f"Did you mean {name!r}" in message for keys, message in self._found)

    def checked(self, keys: Keys, build: Callable[[], Any], table: Mapping[str, Any] | None = None) -> Any:
        """What `build` returns, or None after a mistake. That is put at whichever key of the `table` it is about."""
        try:
            return build()
        except InputError as error:
            key = _blamed(str(error), table or {})
            self.add(keys if key is None else (*keys, key), str(error))
            return None

    def mended(
        self, keys: Keys, table: Any, build: Callable[[Any], Any], stand_ins: Mapping[str, Any] | None = None
    ) -> Any:
        """What `build` makes of a table, once each faulty key has been noted, and dropped or given its stand-in.

        It is None if a mistake cannot be got round so.
        """
        if not isinstance(table, dict):
            self.add(keys, f"this must be a table of keys and values; got {table!r:.80}.")
            return None
        table, stand_ins, done = dict(table), stand_ins or {}, dict[str, str]()
        while True:
            try:
                return build(dict(table))
            except InputError as error:
                message = str(error)
            missing = re.match(r"(\w+) is missing", message)
            key = missing[1] if missing else _blamed(message, table)
            if key not in done and not any(f"Did you mean {key!r}" in each for each in done.values()):
                self.add(keys if key is None else (*keys, key), message)
            if key is None or key in done or (missing and key not in stand_ins):
                return None
            done[key] = message
            table = {name: each for name, each in table.items() if name != key}
            table |= {key: stand_ins[key]} if key in stand_ins else {}

    def refuse(self) -> None:
        """If there are any."""
        found = dict.fromkeys((line_of(self._text, keys), message) for keys, message in self._found)
        lines = [
            f"  line {line}: {message}" if line else f"  {message}"
            for line, message in sorted(found, key=lambda each: each[0] or 0)
        ]
        if lines:
            count = f"{len(lines)} mistakes" if len(lines) > 1 else "a mistake"
            raise InputError("\n".join([f"{self._path} has {count}, so nothing was run.", *lines]))
