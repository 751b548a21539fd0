"""The library's defaults, for the help. They are read from its source, since importing it takes seconds.

In an option's help, `{community.simulate.years}` stands for the default of that argument, field or constant, and
`{community.simulate}` for that of the one which is named like the option. `:yearly` turns a daily rate into a yearly.
"""

import argparse
import ast
import functools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from vivax_jax._units import DAYS_PER_YEAR

REFERENCE = re.compile(r"\{([\w.]+)(:yearly)?\}")
_PACKAGE = Path(__file__).parents[1]


class HelpWithDefaults(argparse.RawDescriptionHelpFormatter):
    """Fills in the references only when a command's help is shown."""

    def _get_help_string(self, action: argparse.Action) -> str:
        return REFERENCE.sub(lambda found: _written(found[1], action.dest, bool(found[2])), action.help or "")


def default_in(function: str) -> str:
    """The end of an option's help, if the function or class has an argument of the same name."""
    return f"(default: {{{function}}})"


def default(reference: str, option: str = "") -> Any:
    """Raises a `LookupError` if the reference names nothing that has a default."""
    return _value(*_expression(reference, option))


def _written(reference: str, option: str, yearly: bool) -> str:
    module, expression = _expression(reference, option)
    if yearly:
        return f"{DAYS_PER_YEAR * _value(module, expression):.3g}"
    if isinstance(expression, ast.BinOp) and isinstance(expression.op, ast.Div):  # as the papers write a rate
        return f"{_value(module, expression.left):g}/{_value(module, expression.right):g}"
    return _in_words(_value(module, expression))


def _in_words(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name}={_in_words(each)}" for name, each in value.items())
    if isinstance(value, tuple):
        return " ".join(map(_in_words, value))
    return f"{value:g}" if isinstance(value, float) else str(value)


def _expression(reference: str, option: str) -> tuple[Path, ast.expr]:
    module, node = _found(_PACKAGE, reference)
    if not isinstance(node, ast.expr):
        module, node = _member(module, node, option)
    if isinstance(node, ast.Call):  # that declares a field, with its default first or by keyword
        node = [*(each.value for each in node.keywords if each.arg == "default"), *node.args][0]
    if not isinstance(node, ast.expr):
        raise LookupError(f"{reference} has no default.")
    return module, node


def _value(module: Path, expression: ast.expr) -> Any:
    match expression:
        case ast.Name() | ast.Attribute():
            return _value(*_found(module, ast.unparse(expression)))
        case ast.BinOp(left, ast.Div(), right):
            return _value(module, left) / _value(module, right)
        case ast.Dict(keys, values):
            return {_value(module, key): _value(module, each) for key, each in zip(keys, values, strict=True) if key}
    return ast.literal_eval(expression)


def _found(module: Path, dotted_name: str) -> tuple[Path, Any]:
    node = None
    for name in dotted_name.split("."):
        module, node = _member(module, node, name)
    return module, node


def _member(module: Path, within: Any, name: str) -> tuple[Path, Any]:
    """Find a name in a function or class, or in the module if `within` is None. A submodule is (its path, None)."""
    for own, node in _definitions(within or _parsed(module)):
        if own == name and isinstance(node, ast.ImportFrom):
            return _member(_PACKAGE.joinpath(*str(node.module).split(".")[1:]), None, name)
        if own == name:
            return module, node
    if within is None and _source(module / name).is_file():
        return module / name, None
    raise LookupError(f"{_source(module)} has no default for {name!r}.")


def _definitions(scope: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(scope, ast.FunctionDef):
        given = scope.args
        pairs: list[tuple[ast.arg, Any]] = [*zip(given.args[::-1], given.defaults[::-1], strict=False)]
        pairs += zip(given.kwonlyargs, given.kw_defaults, strict=True)
        yield from ((argument.arg, value) for argument, value in pairs if value)
        return
    for node in scope.body:
        match node:
            case ast.FunctionDef(name) | ast.ClassDef(name):
                yield name, node
            case ast.ImportFrom(names=names):
                yield from ((each.name, node) for each in names)
            case ast.Assign([ast.Name(name)], value) | ast.AnnAssign(ast.Name(name), value=ast.expr() as value):
                yield name, value
            case ast.Assign([ast.Tuple(targets)], ast.Tuple(values)):
                yield from zip(map(ast.unparse, targets), values, strict=True)


def _source(module: Path) -> Path:
    return module / "__init__.py" if module.is_dir() else module.with_suffix(".py")


@functools.cache
def _parsed(module: Path) -> ast.Module:
    return ast.parse(_source(module).read_bytes())
