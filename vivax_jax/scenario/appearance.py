"""A regimen's label, colour and line, which follow from its name and so are the same in every figure."""

import zlib
from collections.abc import Iterable, Mapping
from typing import Any

from vivax_jax.io.figures import COLOURS, GREY
from vivax_jax.io.labels import REGIMENS
from vivax_jax.scenario.regimens import CURRENT, NO_DRUG, Regimen, record

_LABELS = {NO_DRUG: "No radical cure", CURRENT: "Current practice"} | REGIMENS
_PUBLISHED_COLOURS = dict(
    zip(("tq_5", "pq_7_14d", "pq_7_7d", "pq_3.5_14d", "pq_3.5_7d", "tq_7.5", "magic_bullet"), COLOURS, strict=True)
)
# Few colours can be told apart, so a trial's pooled key borrows the colour of one of the courses that it covers.
_BORROWS_FROM = {"pq": "pq_3.5_7d", "pq_3.5": "pq_3.5_14d", "pq_7": "pq_7_14d", "tq": "tq_5"}
_OWN_COLOURS = ("#882255", "#332288", "#999933", "#117733", "#AA4499", "#44AA99")  # from Tol's muted palette
_LINES = ("-", "--", ":", "-.")


def regimen_label(course: Regimen | str) -> str:
    """A key in words. A user's own name, or a key that they gave to another drug, stays as it is."""
    if isinstance(course, str):
        return _LABELS.get(course, course)
    is_misnamed = "drug" in record(course) or (course.name == NO_DRUG and course.pathway != "none")
    return course.name if is_misnamed or course.name == CURRENT else regimen_label(course.name)


def _choices(name: str, key: str) -> list[tuple[str, str]]:
    """A name's colours and lines, the most wanted first."""
    first = zlib.crc32(name.encode()) % len(_OWN_COLOURS)
    own = [(colour, line) for line in _LINES for colour in _OWN_COLOURS[first:] + _OWN_COLOURS[:first]]
    published = _PUBLISHED_COLOURS.get(_BORROWS_FROM.get(key, key))
    return [(published, "-"), *own] if published else own


def regimen_styles(
    names: Iterable[str], comparators: Iterable[str] = (NO_DRUG, CURRENT), switches: Mapping[str, str] | None = None
) -> dict[str, dict[str, Any]]:
    """The `color`, `linestyle` and `label` of each name in one figure, as options for Matplotlib's `plot`.

    Comparators are grey. `switches` has the key of the regimen for each policy that only switches to one, and which
    therefore takes its colour. If two names would share a colour, one of them takes a spare colour, and dashes are used
    once those run out. A label may be a user's text, so pass it through `literal`.
    """
    names = list(dict.fromkeys(names))
    grey = sorted(set(names) & set(comparators))
    looks = {name: (GREY, _LINES[at % len(_LINES)]) for at, name in enumerate(grey)}
    others = sorted(set(names) - set(grey), key=lambda name: (name not in _PUBLISHED_COLOURS, name))
    choices = {name: _choices(name, (switches or {}).get(name, name)) for name in others}
    for name in others:
        if choices[name][0] not in looks.values():
            looks[name] = choices[name][0]
    for name in [name for name in others if name not in looks]:
        looks[name] = next((look for look in choices[name] if look not in looks.values()), choices[name][0])
    return {
        name: {"color": looks[name][0], "linestyle": looks[name][1], "label": regimen_label(name)} for name in names
    }
