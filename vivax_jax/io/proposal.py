"""Guess from a table's headers which is which, and write the options that would say so."""

import re
import shlex
from collections.abc import Collection, Sequence

from vivax_jax.io.cells import column_key

# Words in a header that suggest each plain name. Names higher up choose first, and by their earlier words.
_HINTS = {
    "radical_cure": "pq pmq primaquine tq radical cure",
    "id": "usubjid subjid id subject patient participant pid patientid code child",
    "cases": "vivax pv cases casos confirmed positives? count total",
    "site": "site siteid village cent(re|er) clinic country study studyid location",
    "study": "trial site author source reference",
    "vivax": "pv smear parasit[a-z]* microscopy slide result pcr positive",
    "recurred": "recurrences? events? failures? failed relapses cases",
    "enrolled": "n patients total randomi[sz]ed size",
    "event": "cnsr event status fail(ed|ure)? recur[a-z]* relapse[d]? outcome cens(or[a-z]*)?",
    "start": "t?start startdt entry enrol[a-z]* from",
    "stop": "t?stop adt end exit to",
    "time": "aval time futime days? weeks? months? duration follow(up)? fu exit",
    "date": "date period visit days? time dt months?",
    "day": "days follow(up)? time duration weeks? months?",
    "episode": "episode enum interval number seq",
    "drug": "drug schizontocide partner act antimalarial",
    "arm": "arm trtp? trt01p treat(ment)? group regimen rx allocation",
}
_TIMES, _TIME = ("start", "stop", "time", "date", "day"), "days?|time|date|weeks|months"
_CONSTANTS = {"site": "A", "study": "A", "drug": "CQ", "episode": "1"}
_FROM_ARM = {"radical_cure", "drug", "regimen"}


def _has(header: str, word: str) -> bool:
    return bool(re.search(rf"(?<![a-z])(?:{word})(?![a-z])", column_key(header)))


def _guesses(names: Collection[str], headers: Sequence[str]) -> dict[str, str]:
    found: dict[str, str] = {}
    for name in (name for name in _HINTS if name in names):
        # "Days to event" is a time, and not the event.
        left = [each for each in headers if each not in found.values() and (name in _TIMES or not _has(each, _TIME))]
        if fitting := [each for word in _HINTS[name].split() for each in left if _has(each, word)]:
            found[name] = fitting[0]
    return found


def propose(absent: Sequence[str], names: Collection[str], headers: Sequence[str], present: Collection[str]) -> str:
    """For the `absent` plain names, among all the `names` of this kind of table, from the unused `headers`.

    A site is proposed even where it is optional and not `present`, since sites would otherwise be pooled.
    """
    wanted = list(absent)
    if "time" in wanted and len(_guesses(("start", "stop"), headers)) == 2:
        wanted[wanted.index("time") : wanted.index("time") + 1] = ["start", "stop"]
    columns = _guesses([*wanted, *{"arm"} & set(names)], headers)
    if "site" in names and "site" not in (*present, *wanted):
        columns |= _guesses(["site"], [each for each in headers if each not in columns.values()])
    if "arm" in columns and ("radical_cure" in columns or not _FROM_ARM & set(wanted)):
        del columns["arm"]
    unguessed = [name for name in wanted if name not in columns]
    if "arm" in columns:
        unguessed = [name for name in unguessed if name not in _FROM_ARM]
    constants = {name: _CONSTANTS[name] for name in unguessed if name in _CONSTANTS}
    columns |= {name: "HEADER" for name in unguessed if name not in constants}
    columns = {name: columns[name] for name in names if name in columns}
    given = {"column": columns, "constant": constants}
    words = [word for flag, own in given.items() for pair in own.items() for word in (f"--{flag}", "=".join(pair))]
    python = [f"{flag}s={own!r}" for flag, own in given.items() if own]
    if column_key(columns.get("event", "")) == "cnsr":
        words, python = [*words, "--event-code", "0"], [*python, "event_code=0"]
    visits = "If it has a row for each visit, use vivax prepare trial (vx.trials.read_visits). "
    return (
        visits * ({"time", "event"} <= set(unguessed))
        + f"Check each part of this guess, and then add:\n    {shlex.join(words)}\nIn Python: {', '.join(python)}"
    )
