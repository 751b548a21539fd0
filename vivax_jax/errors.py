"""The package's one exception and one warning."""

import contextlib
import inspect
import warnings
from collections.abc import Iterable, Iterator

_NOT_THE_USER = ("vivax_jax", "equinox", "dataclasses", "contextlib")


class InputError(ValueError):
    """The error raised for input that cannot be used.

    It is a `ValueError`. Its message says where the fault is, what is wrong and how to correct it.
    """


class ResultWarning(UserWarning):
    """The warning that a result should not be trusted as it stands, such as a fit whose chains disagree.

    A fit also keeps its warnings in `diagnostics()`. To stop at the first one, call `warnings.simplefilter("error",
    vx.ResultWarning)`.
    """


@contextlib.contextmanager
def at(place: str) -> Iterator[None]:
    """Put the place before the message of any `InputError` that is raised within."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def warn(doubt: str) -> None:
    """A `ResultWarning` that points at the user's own line, however many of our functions lie between."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] in _NOT_THE_USER:
        frame, level = frame.f_back, level + 1
    warnings.warn(doubt, ResultWarning, stacklevel=level)


def warn_of(doubts: Iterable[str]) -> None:
    for doubt in doubts:
        warn(doubt)
