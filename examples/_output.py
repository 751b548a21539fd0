"""Whether the output that a page shows is still what its code prints.

Every run is seeded. So with the processor and the libraries that drew the page, the text must be the very same.

Elsewhere the last bit of a result can differ, and a sampler or a simulation then goes on as if from another seed. The
words must still be the same. So must the layout, except in a paragraph where a number has changed its width. A number
may move by a unit of its last digit, by a tenth of its size, or by the width of the interval printed beside it. A tenth
is over three Monte Carlo errors of a difference between two medians, at 400 effective draws and a posterior deviation
of a third of the median. Some numbers are mostly noise, such as an effective sample size or the date of a runner-up. So
one in ten of a page's numbers may move further.
"""

import calendar
import difflib
import os
import platform
import re
from importlib import metadata

from vivax_jax.cli.cache import _processor

RELATIVE_TOLERANCE = 0.1
NOISY_SHARE = 0.1
_LIBRARIES = ("jax", "jaxlib", "numpy", "scipy", "pandas", "numpyro", "optax", "diffrax")
_NUMBER = r"(?<![\w.])-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?(?!\w|\.\d)"
_MONTHS = "|".join([*calendar.month_name[1:], *calendar.month_abbr[1:]])
# A date, or a number with any interval. An interval is not always printed when its ends are the same.
_VALUE = re.compile(rf"\b\d+\s+(?:{_MONTHS})\b|({_NUMBER})(?:%?\s+\(({_NUMBER})%?\s+to\s+({_NUMBER})%?\))?")


def arithmetic():
    """All that decides the last bit of a result, apart from our own code."""
    facts = {"processor": _processor(), "cores": os.cpu_count(), "python": platform.python_version()}
    facts |= {name: metadata.version(name) for name in _LIBRARIES}
    return "".join(f"{name} {value}\n" for name, value in facts.items())


def differences(shown, printed, *, exact):
    """What is stale in a page's blocks of output, as a diff. It is empty if they agree with those just printed."""
    if shown == printed:
        return ""
    if exact:
        return _diff("The page was drawn on a machine like this, and shows other output.", shown, printed)
    if (old := list(map(_words, shown))) != (new := list(map(_words, printed))):
        stale = [at for at in range(len(old)) if old[at] != new[at]]
        return _diff("The words differ.", *([_masked(blocks[at]) for at in stale] for blocks in (shown, printed)))
    before, after = "\n".join(shown), "\n".join(printed)
    for old, new in zip(re.split("\n\n+", before), re.split("\n\n+", after), strict=True):
        if _widths(old) == _widths(new) and _masked(old) != _masked(new):
            return _diff("The layout differs.", [old], [new])
    pairs = list(zip(_VALUE.finditer(before), _VALUE.finditer(after), strict=True))
    moved = [f"{old[0]} is now {new[0]}" for old, new in pairs if not _is_near(old, new)]
    if len(moved) > NOISY_SHARE * len(pairs):
        return _diff(f"Of {len(pairs)} numbers, {len(moved)} have moved: {'; '.join(moved[:5])}.", shown, printed)
    return ""


def _masked(text):
    return _VALUE.sub("#", text)


def _words(text):
    return [paragraph.split() for paragraph in re.split("\n\n+", _masked(text))]


def _widths(text):
    return [len(value[0]) for value in _VALUE.finditer(text)]


def _is_near(old, new):
    if old[1] is None or new[1] is None:
        return old[0].split() == new[0].split()
    before, after = ([float((each or value[1]).replace(",", "")) for each in value.groups()] for value in (old, new))
    digits, _, exponent = old[1].partition("e")
    last_digit = 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2]))
    allowed = max(1.01 * last_digit, RELATIVE_TOLERANCE * abs(before[0]), before[2] - before[1])
    return all(abs(one - other) <= allowed for one, other in zip(before, after, strict=True))


def _diff(reason, shown, printed):
    lines = difflib.unified_diff(
        *("\n".join(each).splitlines() for each in (shown, printed)), "the page", "its code", n=1, lineterm=""
    )
    return "\n".join([reason, *lines, "If the change is meant, run `make figures` and reread the page's prose.\n"])
