"""Run the benchmarks, print a table and write it as JSON: python -m benchmarks [--quick] [NAME ...]"""

import argparse
import dataclasses
import importlib
import json
import os
import pkgutil
import platform
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks.measure import MissingDataError, Row, peak_gigabytes, run_module


def discover():
    names = [found.name for found in pkgutil.iter_modules([str(Path(__file__).parent)]) if found.name != "__main__"]
    modules = {name: importlib.import_module(f"benchmarks.{name}") for name in names}
    return {
        f"{name}.{label}": function
        for name, module in modules.items()
        for label, function in vars(module).items()
        if hasattr(function, "cores")
    }


def run_here(function):
    import jax

    try:
        rows = list(function())
    except MissingDataError as reason:
        rows = [Row(function.__name__, note=f"skipped: {reason}")]
    device = f"{jax.device_count()} x {jax.devices()[0].device_kind}"
    shared = {"cores": function.cores, "peak_gb": peak_gigabytes(), "device": device}
    print(json.dumps([dataclasses.asdict(row) | shared for row in rows], default=lambda value: value.item()))


def run_apart(name, cores):
    """Its rows, or None if it failed: the others still run."""
    print(f"Running {name}", flush=True)
    try:
        return [{"benchmark": name} | row for row in run_module("benchmarks", "--here", name, cores=cores)]
    except subprocess.CalledProcessError:
        return None


def hardware():
    from importlib import metadata

    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    processor = next((line.partition(": ")[2] for line in lines if "model name" in line), platform.processor())
    versions = {name: metadata.version(name) for name in ("jax", "numpyro", "numpy", "scipy")}
    return {"processor": processor, "python": platform.python_version()} | versions


def print_table(rows):
    import pandas as pd

    table = pd.DataFrame(rows).drop(columns=["benchmark", "cores"])
    print("\nTimes are seconds. The ratio is baseline over ours; tenfold is the growth at ten times the size.")
    print(table.fillna(float("nan")).to_string(index=False, na_rep="", float_format="{:.3g}".format))


def main():
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help="run only benchmarks whose names start so, such as cohort.scaling")
    parser.add_argument("--json", type=Path, default=Path(__file__).with_name("results.json"))
    parser.add_argument("--quick", action="store_true", help="toy sizes, two at a time: for errors, not for times")
    parser.add_argument("--here", help=argparse.SUPPRESS)
    options, benchmarks = parser.parse_args(), discover()
    if options.here:
        return run_here(benchmarks[options.here])
    chosen = [name for name in benchmarks if name.startswith(tuple(options.names or [""]))]
    if not chosen:
        parser.error(f"choose from {', '.join(benchmarks)}")
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # a benchmark and its commands share a GPU
    os.environ |= {"VIVAX_QUICK": "1"} if options.quick else {"JAX_ENABLE_COMPILATION_CACHE": "false"}
    rows, failed, machine = [], [], hardware()
    print(machine)
    with ThreadPoolExecutor(2 if options.quick else 1) as pool:
        results = pool.map(lambda name: run_apart(name, benchmarks[name].cores), chosen)
        for name, found in zip(chosen, results, strict=True):
            rows, failed = rows + (found or []), failed + [name] * (found is None)
            if not options.quick:
                options.json.write_text(json.dumps({"hardware": machine, "rows": rows}, indent=1))
    if options.quick:
        print(f"{len(chosen) - len(failed)} benchmarks ran at toy sizes.")
    elif rows:
        print_table(rows)
        print(f"Wrote {options.json}")
    return f"Failed: {', '.join(failed)}" if failed else None


if __name__ == "__main__":
    sys.exit(main())
