"""The package's one exception and one warning."""

import warnings
from collections.abc import Iterable


class InputError(ValueError):
    """The error raised for input that cannot be used.

    It is a `ValueError`. Its message says where the fault is, what is wrong and how to correct it.
    """


class ResultWarning(UserWarning):
    """The warning that a result should not be trusted as it stands, such as a fit whose chains disagree.

    A fit also keeps its warnings in `diagnostics()`. To stop at the first one, call `warnings.simplefilter("error",
    vx.ResultWarning)`.
    """


def warn_of(doubts: Iterable[str]) -> None:
    """For a public function to call, so that each warning points at the user's own line."""
    for doubt in doubts:
        warnings.warn(doubt, ResultWarning, stacklevel=3)
