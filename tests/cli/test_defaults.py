"""The help reads its defaults from the library's source. Python's own reading of that source is the check."""

import ast
import inspect
import pkgutil
import re
from pathlib import Path

import pytest

import vivax_jax as vx
from tests.commands import parsers
from vivax_jax.cli import app
from vivax_jax.cli.defaults import REFERENCE, default

CLAUSE = re.compile(r"defaults?: ([^)]*)")


COMMANDS = {parser.prog: parser for parser in parsers(app._parser())}
ACTIONS = [action for parser in COMMANDS.values() for action in parser._actions if action.help]


def imported_default(reference, option):
    found = vx
    for name in reference.split("."):
        if callable(found) and name in inspect.signature(found).parameters:
            option = name
        else:
            found = getattr(found, name, None) or pkgutil.resolve_name(f"{found.__name__}.{name}")
    return inspect.signature(found).parameters[option].default if callable(found) else found


def test_every_default_in_the_help_is_the_one_that_python_has():
    references = {(name, action.dest) for action in ACTIONS for name, _ in REFERENCE.findall(action.help)}
    assert len(references) > 80
    for reference in references:
        assert default(*reference) == imported_default(*reference), reference


def retyped(source):
    """The clauses in a module's text that state a number. A field of an f-string is no part of that text."""
    texts = (node.value for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Constant))
    clauses = (clause for text in texts if isinstance(text, str) for clause in CLAUSE.findall(text))
    return [clause for clause in clauses if re.search(r"\b\d", REFERENCE.sub("", clause))]


def test_no_number_is_retyped():
    assert not [clause for path in Path(app.__file__).parent.glob("*.py") for clause in retyped(path.read_text())]
    assert retyped('a, b, c = "(default: 20000)", "(default: {g6pd.MEANS})", f"(default: {a})"') == ["20000"]


def test_no_choice_is_retyped_but_a_name_for_several_defaults():
    named = {
        (action.dest, word)
        for action in ACTIONS
        for clause in CLAUSE.findall(REFERENCE.sub("", action.help))
        for word in clause.split()
        if word in (action.choices or ())
    }
    assert named == {("seasonality", "moderate")}
    assert vx.community.Setting(**vx.community.SEASONALITY["moderate"]) == vx.community.Setting()


@pytest.mark.parametrize(
    ("command", "shown"),
    [
        ("community", "people who are simulated (default: 20000)"),
        ("mda simulate", "per hypnozoite per day (default: 1/332)"),
        ("fit radical-cure", "bound of the priors (default: 15)"),
        ("fit radical-cure", "(defaults: CQ=28, DP=42,"),
        ("chloroquine", "may be repeated (default: 0.95)"),
    ],
)
def test_a_default_is_shown_as_the_option_takes_it(command, shown):
    assert shown in " ".join(COMMANDS[f"vivax {command}"].format_help().split())


@pytest.mark.parametrize("reference", ["community.simulat.years", "community.simulate.setting", "community.Setting"])
def test_a_reference_to_no_default_is_an_error(reference):
    with pytest.raises(LookupError):
        default(reference)
