"""The code in a page of the manual, and the output and pictures that the page shows of it.

A page's python blocks, or its r blocks, run in order as one program. A block whose first line starts "# Not run in CI"
is left out. In a tutorial the sh blocks run too, and a toml block that starts "# Save as NAME" becomes that file.
Elsewhere each vivax command is only parsed.

A link to pictures/PAGE/NAME shows the file NAME that the code wrote. In a page with such pictures, each text block
shows what the last block of code before it printed, and `_output.py` says how closely a run must repeat that.
"""

import contextlib
import io
import itertools
import re
import shlex
import textwrap
from typing import NamedTuple

from examples import _output
from vivax_jax.cli.app import _parser

NOT_RUN = "# Not run in CI"
END_OF_BLOCK = "\f"
_WIDEST_PIXELS = 1600


class Block(NamedTuple):
    language: str
    code: str
    lines_before: int
    start: int
    end: int


def blocks(text, *languages):
    for found in re.finditer(r"^ *```(\w*)\n(.*?)^ *```$", text, re.MULTILINE | re.DOTALL):
        if found[1] in languages:
            yield Block(found[1], textwrap.dedent(found[2]), text.count("\n", 0, found.start(2)), *found.span(2))


def language_of(text):
    return "r" if any(blocks(text, "r")) else "python"


def steps(path):
    """The blocks that run."""
    text = path.read_text("utf-8")
    languages = ("python", "sh", "toml") if path.parent.name == "tutorials" else (language_of(text),)
    return [block for block in blocks(text, *languages) if not block.code.startswith(NOT_RUN)]


def _statements(block):
    if block.language == "sh":
        return f"__import__('subprocess').run(['bash', '-ec', {block.code!r}], check=True)\n"
    if block.language == "toml":
        name = re.match(r"# Save as (\S+)", block.code)[1]
        return f"__import__('pathlib').Path({name!r}).write_text({block.code!r})\n"
    return block.code


def program(path):
    """Each step is on the lines that it has in the page, so that a traceback points into the page."""
    code = ""
    for block in steps(path):
        code += "\n" * (block.lines_before - code.count("\n")) + _statements(block)
        code += 'cat("\\f")\n' if block.language == "r" else "print(end='\\f')\n"
    return code


def faults(text):
    """What is wrong with a page, short of running it."""
    for block in blocks(text, "python"):
        try:
            compile("\n" * block.lines_before + block.code, "page", "exec")
        except SyntaxError as error:
            yield f"line {error.lineno}: {error.msg}"
    for block in blocks(text, "sh"):
        for line in re.findall(r"^vivax .*", block.code.replace("\\\n", " "), re.MULTILINE):
            words = shlex.split(re.sub(r"\$\{?\w+\}?", "1", line), comments=True)  # any variable stands for 1
            words = list(itertools.takewhile(lambda word: word[:1] not in ("&", "|", ">", ";"), words))
            try:
                with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()) as said:
                    _parser().parse_args(words[1:])
            except SystemExit as stop:
                if stop.code:
                    yield f"{line}\n{said.getvalue().splitlines()[-1]}"


def pictures(path):
    """Where each picture is kept, by the name of the file that the page's code writes."""
    names = re.findall(rf"\]\(pictures/{path.stem}/([^)\s]+)\)", path.read_text("utf-8"))
    return {name: path.parent / "pictures" / path.stem / name for name in names}


def _outputs(path, printed):
    """Each text block of a page, with what a run printed for it."""
    printed = re.sub("Matplotlib is building the font cache.*\n", "", printed)
    outputs = list(zip(steps(path), printed.split(END_OF_BLOCK)[:-1], strict=True))
    for block in blocks(path.read_text("utf-8"), "text"):
        *_, output = (output for step, output in outputs if step.end < block.start)
        yield block, "".join(line.rstrip() + "\n" for line in output.strip("\n").splitlines())


def _record_of_arithmetic(path):
    return path.parent / "pictures" / path.stem / "drawn_with.txt"


def stale_output(path, printed):
    """How the output in a page with pictures differs from what a run printed, if it does."""
    text, record, outputs = path.read_text("utf-8"), _record_of_arithmetic(path), list(_outputs(path, printed))
    return _output.differences(
        [text[block.start : block.end] for block, _ in outputs],
        [lines for _, lines in outputs],
        exact=record.exists() and record.read_text() == _output.arithmetic(),
    )


def redraw(path, printed, folder):
    """Put what a run printed, and what it drew in a folder, into the page."""
    text = path.read_text("utf-8")
    for block, lines in reversed(list(_outputs(path, printed))):
        text = text[: block.start] + lines + text[block.end :]
    path.write_text(text, "utf-8")
    for name, kept in pictures(path).items():
        keep_picture(folder / name, kept)
    _record_of_arithmetic(path).write_text(_output.arithmetic())


def keep_picture(drawn, kept):
    """Copy a picture at the size of a screen and with a palette, which keeps the repository small."""
    from PIL import Image

    kept.parent.mkdir(parents=True, exist_ok=True)
    with Image.open(drawn) as original:
        picture = original.convert("RGB")
    picture.thumbnail((_WIDEST_PIXELS, picture.height), Image.Resampling.LANCZOS)
    picture.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=3, dither=Image.Dither.NONE).save(kept, optimize=True)
