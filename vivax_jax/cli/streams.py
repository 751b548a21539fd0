"""Keep what a command prints from coming between its work and its files."""

import contextlib
import os
import sys
from collections.abc import Iterator
from typing import Any, TextIO


class GuardedStream:
    """A stream that never raises. If it `holds`, text waits for the next `flush`."""

    def __init__(self, stream: TextIO | None, *, holds: bool) -> None:
        self._stream, self._holds = stream, holds
        self._held: list[str] = []
        self.failure: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        self._held.append(text)
        if not self._holds:
            self.flush()
        return len(text)

    def flush(self) -> None:
        text, self._held = "".join(self._held), []
        if self._stream is None or self.failure is not None:
            return
        try:
            self._stream.write(text)
            self._stream.flush()
        except OSError as error:
            self.failure = error
            # Python flushes once more as it exits, and would report the same failure then.
            with contextlib.suppress(OSError), open(os.devnull, "w") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())


@contextlib.contextmanager
def results_after_files() -> Iterator[None]:
    """Results wait until `output.write` has put the files in place. What cannot wait is printed with `flush=True`.

    A reader that has left, as `head` does, wanted no more. Any other failure to print is raised at the end.
    """
    results = GuardedStream(sys.stdout, holds=True)
    with contextlib.redirect_stdout(results):
        try:
            yield
        finally:
            results.flush()
    if results.failure is not None and not isinstance(results.failure, BrokenPipeError):
        raise OSError(f"Cannot write to the standard output: {results.failure}")
