"""How soon the command answers.

Set VIVAX_BASELINE to another version's `vivax`, and second runs are timed in turns with that.
"""

import functools
import os
import shlex
import statistics
import tempfile

from benchmarks.measure import Row, benchmark, command, data_folder, sized


@benchmark(cores=1)
def help_text():
    total = statistics.median(command("--help") for _ in range(sized(9, 1)))
    yield Row("vivax --help", total=total)


@benchmark(cores=2)
def demo():
    with tempfile.TemporaryDirectory() as out:
        total = command("demo", "--out", out)
    yield Row("vivax demo", total=total)


def second_run(*arguments):
    """Each version has a cache of its own, which its first run fills."""
    versions = [{}] + [{"program": shlex.split(other)} for other in [os.environ.get("VIVAX_BASELINE")] if other]
    with tempfile.TemporaryDirectory() as folder:

        def run(number):
            cache = {"JAX_ENABLE_COMPILATION_CACHE": "true", "JAX_COMPILATION_CACHE_DIR": f"{folder}/cache{number}"}
            return command(*arguments, "--out", f"{folder}/out", "--overwrite", **versions[number], **sized(cache, {}))

        firsts, *later = (list(map(run, range(len(versions)))) for _ in range(sized(4, 2)))
    ours, *other = map(statistics.median, zip(*later, strict=True))
    row = functools.partial(Row, f"vivax {arguments[0]} {arguments[1]}, run again", total=ours)
    if not other:
        return row(baseline=firsts[0], note="baseline: the run that fills the cache")
    note = f"baseline: VIVAX_BASELINE; first runs {firsts[0]:.1f} and {firsts[1]:.1f}"
    return row(baseline=other[0], note=note)


@benchmark(cores=2)
def again_radical_cure():
    yield second_run("fit", "radical-cure", *sized((), ("--draws", 20)))


@benchmark(cores=2)
def again_washout():
    trials = data_folder("thailand_myanmar") / "recurrences.csv"
    yield second_run("fit", "washout", trials, *sized((), ("--model", 1, "--starts", 2)))


@benchmark(cores=2)
def again_timing():
    yield second_run("mda", "optimise", *sized(("--rounds", 4), ("--rounds", 1, "--starts", 2, "--horizon", 400)))
