"""How soon the command answers."""

import statistics

from benchmarks.measure import Row, benchmark, command, sized


@benchmark(cores=1)
def help_text():
    total = statistics.median(command("--help") for _ in range(sized(9, 1)))
    yield Row("vivax --help", total=total, target="0.3 s", met=total <= 0.3)
