"""Run the examples at small size, and the code in the README and docs: python -m examples [NAME ...]

A page's python blocks run in order, in one process and an empty folder. A block whose first line starts
"# Not run in CI" is only compiled. In sh blocks, each vivax command is parsed but not run.
"""

import argparse
import contextlib
import io
import itertools
import os
import re
import shlex
import subprocess
import sys
import tempfile
import textwrap
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from vivax_jax.cli.app import _parser

ROOT = Path(__file__).resolve().parent.parent
NOT_RUN = "# Not run in CI"
_RUN_PAGE = "import sys; exec(compile(sys.stdin.buffer.read(), sys.argv[1], 'exec'))"


def sources():
    scripts = sorted(path for path in ROOT.glob("examples/*.py") if not path.name.startswith("_"))
    return [*scripts, *sorted(ROOT.glob("docs/*.md")), ROOT / "README.md"]


def blocks(text, language):
    """The number of lines before each block's code, and that code."""
    for block in re.finditer(rf"^ *```{language}\n(.*?)^ *```$", text, re.MULTILINE | re.DOTALL):
        yield text.count("\n", 0, block.start(1)), textwrap.dedent(block[1])


def program(text):
    """The blocks that run, each on the lines it has in the page, so that a traceback points into the page."""
    code = ""
    for before, block in blocks(text, "python"):
        if not block.startswith(NOT_RUN):
            code += "\n" * (before - code.count("\n")) + block
    return code


def faults(text):
    """What is wrong with a page, short of running it."""
    for before, block in blocks(text, "python"):
        try:
            compile("\n" * before + block, "page", "exec")
        except SyntaxError as error:
            yield f"line {error.lineno}: {error.msg}"
    for _, block in blocks(text, "sh"):
        for line in re.findall(r"^vivax .*", block.replace("\\\n", " "), re.MULTILINE):
            words = shlex.split(re.sub(r"\$\{?\w+\}?", "1", line), comments=True)  # any variable stands for 1
            words = list(itertools.takewhile(lambda word: word[:1] not in ("&", "|", ">", ";"), words))
            try:
                with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()) as said:
                    _parser().parse_args(words[1:])
            except SystemExit as stop:
                if stop.code:
                    yield f"{line}\n{said.getvalue().splitlines()[-1]}"


def run(path, environment):
    """Whether it ran without error. Its output is shown only if not."""
    if path.suffix == ".py":
        arguments, code = [path, "--small", "--out", "results"], ""
    else:
        arguments, code = ["-c", _RUN_PAGE, path], program(path.read_text("utf-8"))
        if not code:
            return True
    start = time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        done = subprocess.run(
            [sys.executable, *arguments], input=code.encode(), cwd=folder, env=environment, capture_output=True
        )
    outcome = "FAILED\n" + (done.stdout + done.stderr).decode(errors="replace") if done.returncode else "ok"
    sys.stdout.write(f"{os.path.relpath(path, ROOT):32} {time.perf_counter() - start:6.1f} s  {outcome}\n")
    sys.stdout.flush()
    return not done.returncode


def main(arguments=None):
    parser = argparse.ArgumentParser("python -m examples", description=__doc__)
    parser.add_argument("names", nargs="*", help="such as washout (its example and page) or docs/washout.md")
    names = parser.parse_args(arguments).names
    known = {path: {path.stem, path.relative_to(ROOT).as_posix()} for path in sources()}
    if unknown := set(names).difference(*known.values()):
        parser.error(f"there is no example or page called {', '.join(sorted(unknown))}")
    chosen = [path for path in known if not names or known[path] & set(names)]

    pages = (path for path in chosen if path.suffix == ".md")
    found = [f"{path.relative_to(ROOT)}: {fault}" for path in pages for fault in faults(path.read_text("utf-8"))]
    print(*found, sep="\n", end="\n" * bool(found), flush=True)
    # A page follows its example, whose compiled code it then finds in the cache.
    groups = {path.stem: [each for each in chosen if each.stem == path.stem] for path in chosen}
    with tempfile.TemporaryDirectory() as cache, ThreadPoolExecutor(2) as pool:
        environment = {"JAX_COMPILATION_CACHE_DIR": cache, **os.environ}
        environment["JAX_COMPILATION_CACHE_DIR"] = os.path.abspath(environment["JAX_COMPILATION_CACHE_DIR"])
        environment["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
        outcomes = list(pool.map(lambda group: [run(path, environment) for path in group], groups.values()))
    return int(bool(found) or not all(map(all, outcomes)))


if __name__ == "__main__":
    sys.exit(main())
