"""Run the benchmarks, print a table and write it as JSON: python -m benchmarks [NAME ...]"""

import argparse
import dataclasses
import importlib
import json
import os
import pkgutil
import platform
import subprocess
import sys
from pathlib import Path

from benchmarks.measure import MissingDataError, Row, peak_gigabytes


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
    shared = {"cores": function.cores, "peak_gb": peak_gigabytes(), "device": jax.devices()[0].device_kind}
    print(json.dumps([dataclasses.asdict(row) | shared for row in rows], default=lambda value: value.item()))


def run_apart(name, cores):
    """With no compilation cache, and with JAX's devices chosen afresh for the cores allowed."""
    dropped = ("JAX_NUM_CPU_DEVICES", "JAX_COMPILATION_CACHE_DIR")
    environment = {key: value for key, value in os.environ.items() if key not in dropped}
    allowed = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
    if allowed:
        os.sched_setaffinity(0, sorted(allowed)[:cores])
    try:
        words = [sys.executable, "-m", "benchmarks", "--here", name]
        output = subprocess.run(words, env=environment, check=True, stdout=subprocess.PIPE, text=True).stdout
    finally:
        if allowed:
            os.sched_setaffinity(0, allowed)
    return [{"benchmark": name} | row for row in json.loads(output.splitlines()[-1])]


def hardware():
    from importlib import metadata

    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    processor = next((line.partition(": ")[2] for line in lines if "model name" in line), platform.processor())
    versions = {name: metadata.version(name) for name in ("jax", "numpyro", "numpy", "scipy")}
    return {"processor": processor, "python": platform.python_version()} | versions


def print_table(rows):
    import pandas as pd

    table = pd.DataFrame(rows).drop(columns=["benchmark", "device"])
    table["met"] = table["met"].map({True: "yes", False: "NO"})
    print("\nTimes are seconds.")
    print(table.fillna(float("nan")).to_string(index=False, na_rep="", float_format="{:.3g}".format))


def main():
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help="run only benchmarks whose names start so, such as cohort.scaling")
    parser.add_argument("--json", type=Path, default=Path(__file__).with_name("results.json"))
    parser.add_argument("--here", help=argparse.SUPPRESS)
    options, benchmarks = parser.parse_args(), discover()
    if options.here:
        return run_here(benchmarks[options.here])
    chosen = [name for name in benchmarks if name.startswith(tuple(options.names or [""]))]
    if not chosen:
        parser.error(f"choose from {', '.join(benchmarks)}")
    rows, machine = [], hardware()
    print(machine)
    for name in chosen:
        print(f"Running {name}", flush=True)
        rows += run_apart(name, benchmarks[name].cores)
        options.json.write_text(json.dumps({"hardware": machine, "rows": rows}, indent=1))
    print_table(rows)
    print(f"Wrote {options.json}")


if __name__ == "__main__":
    main()
