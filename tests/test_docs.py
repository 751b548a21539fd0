"""The manual against the package, and the runner of its code. `python -m examples` runs that code itself."""

import inspect
import os
import re
import runpy

import pytest
from matplotlib.image import imread

import vivax_jax as vx
from examples.__main__ import ROOT, run
from examples._output import differences
from examples._pages import blocks, faults, pictures
from tests.commands import parsers
from vivax_jax.cli.app import _parser

PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])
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
def test_each_module_has_a_page_in_the_reference_and_each_name_a_docstring(heading):
    module = MODULES[heading]
    page = (ROOT / "docs/api" / f"{heading.partition('.')[2] or 'index'}.md").read_text("utf-8")
    assert f"\n::: {module.__name__}\n" in page
    for name in module.__all__:
        if callable(value := getattr(module, name)) or inspect.ismodule(value):
            assert value.__doc__, name
            assert not value.__doc__.startswith(f"{name}("), f"{name} has only a dataclass's own docstring"


def test_every_picture_is_shown_and_every_output_is_filled_in():
    texts = {page: page.read_text("utf-8") for page in PAGES}
    shown = {
        (page.parent / file).resolve()
        for page, text in texts.items()
        for file in re.findall(r"\]\(([^)\s]+\.(?:png|svg))\)", text)
    }
    assert shown == {*ROOT.glob("docs/**/*.png"), *ROOT.glob("docs/**/*.svg")}
    assert all(block.code.strip() for text in texts.values() for block in blocks(text, "text"))


def test_an_equation_is_typeset_and_one_that_cannot_be_fails_the_build(caplog):
    hook = runpy.run_path(str(ROOT / "docs/site/equations.py"))["on_page_content"]
    rows = r'<div class="arithmatex">\[\begin{aligned} a &amp;= \frac{b}{c} \\ d &amp;&lt; e \end{aligned}\]</div>'
    assert hook(rows).count("<mtr>") == 2
    assert "<mfrac>" in hook(rows)
    assert not caplog.records
    hook(r'<span class="arithmatex">\(\farc{1}{2}\)</span>')
    assert r"Cannot typeset \farc" in caplog.text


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


def test_a_tutorial_runs_its_commands_and_is_redrawn_from_what_they_give(tmp_path, capsys):
    page = tmp_path / "tutorials" / "lesson.md"
    page.parent.mkdir()
    text = (
        "```toml\n# Save as a.toml\nrounds = 3\n```\n\n```sh\ntail -n 1 a.toml\n```\n\n"
        "It prints:\n\n```text\nold\n```\n\n"
        '```python\nfrom PIL import Image\n\nImage.new("RGB", (3200, 100)).save("a.png")\nprint(6 * 7)\n```\n\n'
        "```text\n```\n\n![A picture](pictures/lesson/a.png)\n"
    )
    page.write_text(text)
    assert not run(page, os.environ)
    assert "\n-old\n+rounds = #\n" in capsys.readouterr().out
    assert page.read_text() == text
    assert not pictures(page)["a.png"].exists()

    assert run(page, os.environ, redraw=True)
    assert [block.code for block in blocks(page.read_text(), "text")] == ["rounds = 3\n", "42\n"]
    assert imread(pictures(page)["a.png"]).shape[:2] == (50, 1600)
    assert run(page, os.environ)

    page.write_text(page.read_text().replace("42", "43"))
    assert not run(page, os.environ)
    assert "\n-43\n+42\n" in capsys.readouterr().out
    (page.parent / "pictures/lesson/drawn_with.txt").write_text("another processor")
    assert run(page, os.environ)

    page.write_text(text.replace('"a.png"', '"b.png"'))
    assert not run(page, os.environ)
    assert "did not draw a.png" in capsys.readouterr().out
    page.write_text(text.replace("tail -n 1 a.toml", "false\ntrue"))
    assert not run(page, os.environ)


SHOWN = """\
Under pq_3.5_14d, prevalence peaks on 6 November at
4.80%, in 5,000 people.

           median  ess          averted
dormancy      183  996  -14 (-24 to -5)
cleared     0.812  953               34
"""


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"183": "179", "0.812": "0.815", "4.80": "4.91"}, None),
        ({"-14 (-24 to -5)": "-6 (-19 to 2)", "             34": "  34 (33 to 35)"}, None),
        ({" 996": " 1021", " 953": "  953", " ess": "  ess"}, None),
        ({"at\n4.80%,": "at 4.8%,\n"}, None),
        ({"peaks": "is lowest"}, "The words differ"),
        ({"pq_3.5_14d": "pq_3.6_14d"}, "The words differ"),
        ({"4.80%": "4.80"}, "The words differ"),
        ({"people.\n\n": "people.\n"}, "The words differ"),
        ({"at\n4.80%,": "at 4.81%,\n"}, "The layout differs"),
        ({"cleared     ": "    cleared "}, "The layout differs"),
        ({"183": "210"}, "183 is now 210"),
        ({"5,000": "4,000"}, "5,000 is now 4,000"),
        ({"to -5)": "to 25)"}, "is now -14 (-24 to 25)"),
        ({"6 November": "6 December"}, "6 November is now 6 December"),
    ],
)
def test_another_processor_may_move_a_pages_numbers_by_noise_and_nothing_else(changes, reason):
    printed = SHOWN
    for old, new in changes.items():
        printed = printed.replace(old, new)
    found = differences([SHOWN], [printed], exact=False)
    assert reason in found if reason else not found
    assert differences([SHOWN], [printed], exact=True)


def test_a_few_numbers_of_a_long_page_may_be_mostly_noise():
    noisy = SHOWN.replace("996", "700").replace("6 November", "7 November")
    assert not differences([SHOWN] * 3, [SHOWN, SHOWN, noisy], exact=False)
    assert differences([SHOWN] * 3, [SHOWN, noisy, noisy], exact=False)
