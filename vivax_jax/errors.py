"""The package's one exception and one warning."""


class InputError(ValueError):
    """Input that cannot be used. The message names the place, the cause and the remedy."""


class ResultWarning(UserWarning):
    """A result that should not be trusted as it stands, such as a fit that mixed poorly."""
