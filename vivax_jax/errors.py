"""The package's one exception and one warning."""

import warnings
from collections.abc import Iterable


class InputError(ValueError):
    """Input that cannot be used. The message names the place, the cause and the remedy."""


class ResultWarning(UserWarning):
    """A result that should not be trusted as it stands, such as a fit that mixed poorly."""


def warn_of(doubts: Iterable[str]) -> None:
    """For a public function to call, so that each warning points at the user's own line."""
    for doubt in doubts:
        warnings.warn(doubt, ResultWarning, stacklevel=3)
