"""Every public docstring is in Google's style and explains each argument, and its example runs.

Check one package with, for instance, `pytest tests/test_docstrings.py -k washout`.
"""

import dataclasses
import doctest
import functools
import inspect
import re
from typing import NamedTuple

import griffe
import pytest

import vivax_jax as vx

MODELS = {name: getattr(vx, name) for name in vx.__all__ if inspect.ismodule(getattr(vx, name))}
PACKAGES = {"vx": vx} | MODELS
NEED_AN_EXAMPLE = {
    "vx": ["fit_batch", "load"],
    "hypnozoites": ["bite_outcomes", "reservoir_pmf"],
    "cohort": [
        "fit",
        "log_likelihood",
        "prepare",
        "read_windows",
        "recurrence_risk",
        "relapse_probabilities",
        "simulate",
    ],
    "washout": [
        "compare",
        "fit",
        "log_likelihood",
        "maximum_likelihood",
        "read_recurrences",
        "recurrence_free",
        "simulate",
    ],
    "radical_cure": ["compare_regimens", "fit", "read_trials"],
    "transmission": ["optimise_timing", "simulate", "solve"],
    "community": ["simulate"],
    "district": ["published_prices"],  # any other would need a fit, which takes too long
    "surveillance": ["fit", "project", "read_cases", "steady_state"],
    "trials": ["power", "read_visits", "sample_size"],
}
FEWEST_WORDS = 4
PROPERTIES = (property, functools.cached_property)


def own_classes(cls):
    return [base for base in cls.__mro__ if base.__module__.partition(".")[0] == cls.__module__.partition(".")[0]]


def members(cls):
    """The public methods and properties of a class, with those that it inherits within the library."""
    found = {name: value for base in reversed(own_classes(cls)) for name, value in vars(base).items()}
    for name, value in found.items():
        if name.startswith("_") or name in fields(cls):
            continue
        if isinstance(value, PROPERTIES):
            yield name, value
        elif callable(method := getattr(cls, name)):
            yield name, method


def public(package):
    """Each function, class, method and property, by name. What `vx` takes from a model is left to that model."""
    module, found = PACKAGES[package], {}
    for name in module.__all__:
        value = getattr(module, name)
        if not callable(value) or (
            module is vx and any(getattr(each, name, None) is value for each in MODELS.values())
        ):
            continue
        found[name] = value
        if inspect.isclass(value):
            found |= {f"{name}.{member}": each for member, each in members(value)}
    return found


def arguments(function):
    return [name for name in inspect.signature(function).parameters if name not in ("self", "cls")]


def fields(cls):
    names = [field.name for field in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    names += getattr(cls, "_fields", ())
    if any("__init__" in vars(base) for base in own_classes(cls)):
        names += arguments(cls)
    return [name for name in dict.fromkeys(names) if not name.startswith("_")]


def sections(value, *kinds):
    """Types come from the annotations, and a `Returns:` section is one piece of prose."""
    options = {"warnings": False, "returns_multiple_items": False, "returns_named_value": False}
    parsed = griffe.Docstring(value.__doc__ or "").parse("google", **options)
    return [section.value for section in parsed if section.kind.value in kinds]


def descriptions(value):
    listed = sections(value, "parameters", "other parameters", "attributes")
    return {item.name.lstrip("*"): item.description for items in listed for item in items}


def is_sentence(text):
    """As far as a program can tell: a few words, from a capital or a symbol to a full stop."""
    text = " ".join(text.split())
    return len(text.split()) >= FEWEST_WORDS and bool(re.fullmatch(r"[^a-z].*[.?][)\"]?", text))


def faults(value):
    if not is_sentence(inspect.cleandoc(value.__doc__ or "").split("\n\n")[0]):
        yield "does not begin with a whole sentence"
    if isinstance(value, PROPERTIES):
        return
    described = descriptions(value)
    if inspect.isclass(value):
        needed, known = fields(value), [*fields(value), *dir(value)]
        for base in own_classes(value)[1:]:
            described = descriptions(base) | described
    else:
        needed = known = arguments(value)
        returned = [item.description for items in sections(value, "returns", "yields") for item in items]
        if inspect.signature(value).return_annotation not in (None, "None") and not any(returned):
            yield "has no Returns: section"
    yield from (f"does not describe {name}" for name in needed if name not in described)
    yield from (f"describes {name}, which it does not have" for name in described if name not in known)
    yield from (f"has no whole sentence for {name}" for name, text in described.items() if not is_sentence(text))


def has_example(value):
    return bool(re.search(r"^Examples?:$", inspect.cleandoc(value.__doc__ or ""), re.MULTILINE))


def example(name, value):
    return doctest.DocTestParser().get_doctest(inspect.cleandoc(value.__doc__), {}, name, None, 0)


@pytest.mark.parametrize("package", PACKAGES)
def test_every_public_docstring_explains_its_arguments_and_its_result(package):
    found = [f"{name} {fault}" for name, value in public(package).items() for fault in faults(value)]
    assert not found, "\n".join(found)


@pytest.mark.parametrize("package", PACKAGES)
def test_the_main_functions_have_an_example(package):
    named = public(package)
    assert not [name for name in NEED_AN_EXAMPLE[package] if not has_example(named[name])]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("package", "name"),
    [(package, name) for package in PACKAGES for name, value in public(package).items() if has_example(value)],
)
def test_an_example_runs_in_an_empty_folder_and_prints_what_it_shows(package, name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner, report = (
        doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS),
        [],
    )
    outcome = runner.run(example(f"{package}.{name}", public(package)[name]), out=report.append)
    assert outcome.attempted, "Write the example as a doctest, with >>> before each statement."
    assert not outcome.failed, "".join(report)


def test_the_faults_of_a_terse_function_are_found():
    def terse(rounds, coverage, days) -> float:
        """Of a campaign

        Args:
            rounds: How many.
            days: The days on which the rounds are given.
            seed: The seed of the random numbers.
        """

    assert list(faults(terse)) == [
        "does not begin with a whole sentence",
        "has no Returns: section",
        "does not describe coverage",
        "describes seed, which it does not have",
        "has no whole sentence for rounds",
    ]


def test_the_fields_and_members_of_a_class_are_found():
    class Round(NamedTuple):
        """One round of mass treatment.

        Attributes:
            day: The day on which it is given.
        """

        day: float
        coverage: float

        @property
        def missed(self): ...

        @classmethod
        def first(cls): ...

    assert list(faults(Round)) == ["does not describe coverage"]
    assert set(dict(members(Round))) == {"missed", "first"}
    assert {"Posterior.save", "Posterior.settings", "Estimate.table"} <= set(public("vx"))
