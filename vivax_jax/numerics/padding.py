"""The sizes to which data are padded, so that data sets of similar size share compiled code."""

from contextvars import ContextVar

# Coarse sizes cost each data set some time, and pay when many are to be fitted.
coarse_padding = ContextVar("coarse_padding", default=False)


def coarse_size(size: int, least: int = 8, halves: bool = False) -> int:
    """The next power of two or, with `halves`, three quarters of it if that is enough."""
    power = 1 << (int(size) - 1).bit_length()
    return max(least, 3 * power // 4 if halves and size <= 3 * power // 4 else power)
