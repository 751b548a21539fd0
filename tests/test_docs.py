"""The manual against the package, and the runner of its code. `python -m examples` runs that code itself."""

import argparse
import inspect
import os
import re

import pytest

import vivax_jax as vx
from examples.__main__ import ROOT, faults, run
from vivax_jax.cli.app import _parser

PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])
MODULES = {"vx": vx} | {f"vx.{name}": getattr(vx, name) for name in vx.__all__ if inspect.ismodule(getattr(vx, name))}


def prose(page):
    return re.sub(r"^ *```.*?^ *```$", "", page.read_text("utf-8"), flags=re.MULTILINE | re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_resolve(page):
    for file, anchor in re.findall(r"\]\((?!\w+:)([^)#\s]*)#?([^)\s]*)\)", re.sub(r"`[^`\n]*`", "", prose(page))):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


@pytest.mark.parametrize("heading", MODULES)
def test_the_api_page_lists_every_public_name_and_each_has_a_docstring(heading):
    module, section = MODULES[heading], prose(ROOT / "docs/api.md").split(f"\n## {heading}\n")[1].split("\n## ")[0]
    assert sorted(re.findall(r"^\| `(\w+)", section, re.MULTILINE)) == sorted(module.__all__)
    for name in module.__all__:
        if callable(value := getattr(module, name)) or inspect.ismodule(value):
            assert value.__doc__, name
            assert not value.__doc__.startswith(f"{name}("), f"{name} has only a dataclass's own docstring"


def parsers(parser):
    yield parser
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for child in action.choices.values():
                yield from parsers(child)


@pytest.mark.parametrize("parser", list(parsers(_parser())), ids=lambda parser: parser.prog)
def test_the_help_of_every_command_has_an_example_that_parses(parser):
    examples = re.split(r"\nExamples?:\n", parser.format_help())[1]
    lines = "\n".join(line.strip() for line in examples.splitlines())
    assert re.search(rf"^{parser.prog}\b", lines, re.MULTILINE)
    assert not list(faults(f"```sh\n{lines}\n```"))


def test_the_runner_finds_bad_commands_and_bad_syntax():
    good = "```sh\nvivax --help\nvivax demo \\\n  --seed $TASK > log  # --no-such\n```\n"
    assert not list(faults(good))
    command, syntax = "```sh\nvivax demo --sed 1\n```\n", "```python\n# Not run in CI: a cluster job\nx = (\n```\n"
    assert "unrecognized arguments: --sed" in next(faults(good + command))
    assert next(faults(syntax)).startswith("line 3")


def test_the_runner_runs_a_page_in_order_and_points_at_the_line_that_fails(tmp_path, capsys):
    page = tmp_path / "page.md"
    blocks = ["import os\n\nfiles = len(os.listdir())", "# Not run in CI: it would stop\nraise SystemExit(3)"]
    page.write_text("".join(f"Text\n\n```python\n{block}\n```\n" for block in blocks))
    assert run(page, os.environ)
    page.write_text(page.read_text() + "```python\n1 / files\n```\n")
    assert not run(page, os.environ)
    printed = capsys.readouterr().out
    assert 'page.md", line 15' in printed
    assert "ZeroDivisionError" in printed
