"""Run the examples at small size, and the code in the README and the manual, each in an empty folder."""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from examples import _pages

ROOT = Path(__file__).resolve().parent.parent
_RUN_PAGE = "import sys; exec(compile(sys.stdin.buffer.read(), sys.argv[1], 'exec'))"


def sources():
    """The tutorials come first, since they take longest."""
    scripts = sorted(path for path in ROOT.glob("examples/*.py") if not path.name.startswith("_"))
    return [*sorted(ROOT.glob("docs/tutorials/*.md")), *scripts, *sorted(ROOT.glob("docs/*.md")), ROOT / "README.md"]


def command(path):
    """What to start, and the code to give it."""
    if path.suffix == ".py":
        return [sys.executable, path, "--small", "--out", "results"], None
    if _pages.language_of(path.read_text("utf-8")) == "r":
        return ["Rscript", "-"], _pages.program(path).encode()
    return [sys.executable, "-c", _RUN_PAGE, path], _pages.program(path).encode()


def run(path, environment, redraw=False):
    """Whether it ran without error, drew its pictures and printed what its page shows. If not, it says why."""
    words, code = command(path)
    if code == b"":
        return True
    if not shutil.which(words[0]):
        print(f"{os.path.relpath(path, ROOT)} FAILED: it needs R and its package reticulate.", flush=True)
        return False
    environment = dict(environment) | {
        "PATH": os.pathsep.join([str(Path(sys.executable).parent), environment["PATH"]]),
        "PYTHONUNBUFFERED": "1",  # so that warnings keep their place in the output
        "PYTHONWARNINGS": "ignore:Error reading persistent compilation cache",  # another run is writing that entry
        "RETICULATE_PYTHON": sys.executable,
    }
    if pictures := _pages.pictures(path):
        environment.pop("XLA_FLAGS", None)  # what a page shows is compiled as its readers compile it
    start = time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        streams = {"input": code, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        done = subprocess.run(words, cwd=folder, env=environment, **streams)
        printed = done.stdout.decode(errors="replace")
        missing = "".join(f"It did not draw {name}.\n" for name in pictures if not Path(folder, name).is_file())
        fault = ""
        if done.returncode or missing:
            fault = f"{printed}{missing}It ended with status {done.returncode}.\n"
        elif pictures and redraw:
            _pages.redraw(path, printed, Path(folder))
        elif pictures:
            fault = _pages.stale_output(path, printed)
    outcome = f"FAILED\n{fault}" if fault else "ok"
    sys.stdout.write(f"{os.path.relpath(path, ROOT):32} {time.perf_counter() - start:6.1f} s  {outcome}\n")
    sys.stdout.flush()
    return not fault


def redraw_from_public_data():
    """The one picture that is drawn by a script at full size, and not by a page."""
    if "VIVAX_DATA" not in os.environ:
        print("trial_to_campaign.png is left as it is: set VIVAX_DATA to redraw it.")
        return
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([sys.executable, ROOT / "examples/trial_to_campaign.py", "--out", folder], check=True)
        _pages.keep_picture(Path(folder, "trial_to_campaign.png"), ROOT / "docs/pictures/trial_to_campaign.png")


def main(arguments=None):
    parser = argparse.ArgumentParser("python -m examples", description=__doc__)
    parser.add_argument("names", nargs="*", help="such as washout (its example and page) or docs/washout.md")
    parser.add_argument("--redraw", action="store_true", help="run the pages with pictures, and update what they show")
    options = parser.parse_args(arguments)
    known = {path: {path.stem, path.relative_to(ROOT).as_posix()} for path in sources()}
    if unknown := set(options.names).difference(*known.values()):
        parser.error(f"there is no example or page called {', '.join(sorted(unknown))}")
    chosen = [path for path in known if not options.names or known[path] & set(options.names)]
    if options.redraw:
        if ROOT / "examples/trial_to_campaign.py" in chosen:
            redraw_from_public_data()
        chosen = [path for path in chosen if _pages.pictures(path)]

    texts = {path.relative_to(ROOT): path.read_text("utf-8") for path in chosen if path.suffix == ".md"}
    found = [f"{name}: {fault}" for name, text in texts.items() for fault in _pages.faults(text)]
    print(*found, sep="\n", end="\n" * bool(found), flush=True)
    # A page follows its example, whose compiled code it then finds in the cache.
    groups = {path.stem: [each for each in chosen if each.stem == path.stem] for path in chosen}
    with tempfile.TemporaryDirectory() as cache, ThreadPoolExecutor(2) as pool:
        environment = {"JAX_COMPILATION_CACHE_DIR": cache, **os.environ}
        environment["JAX_COMPILATION_CACHE_DIR"] = os.path.abspath(environment["JAX_COMPILATION_CACHE_DIR"])
        environment["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
        outcomes = list(
            pool.map(lambda group: [run(path, environment, options.redraw) for path in group], groups.values())
        )
    return int(bool(found) or not all(map(all, outcomes)))


if __name__ == "__main__":
    sys.exit(main())
