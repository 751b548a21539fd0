"""The PvRM: the published analysis and the Thai patient-level fit, as commands in new processes."""

import tempfile
from pathlib import Path

import vivax_jax as vx
from benchmarks.measure import Row, benchmark, command, data_folder, sized


def _fit(what, *arguments):
    with tempfile.TemporaryDirectory() as folder:
        total = command("fit", "radical-cure", *arguments, *sized((), ("--draws", 20)), "--out", folder)
        found = vx.load(Path(folder, "result.nc")).diagnostics()
    note = f"lowest ESS {found['lowest_ess']:.0f}, R-hat {found['highest_r_hat']:.3f}"
    return Row(what, total=total, note=note)


@benchmark(cores=2)
def published():
    yield _fit("published analysis, step by step")
    yield _fit("published analysis and its sensitivity cases", *sized(["--sensitivity"], []))


@benchmark(cores=2)
def patients():
    yield _fit("Thai first recurrences", data_folder("thailand_myanmar") / "recurrences.csv")
