"""Record what a release promises: its signatures, its commands' options, their files, and seeded results.

At a release, run `python -m tests.promise.snapshot tests/promise/release_N.json`. A record is never rewritten.
"""

import argparse
import contextlib
import dataclasses
import inspect
import io
import json
import shlex
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import vivax_jax as vx
from vivax_jax.cli.app import _parser, main

POLICIES = """
[[policy]]
name = "all"
regimen = "tq_5"
interventions = [
    { type = "bed_nets", days = [20], coverage = 0.7 },
    { type = "spraying", days = [50], coverage = 0.5 },
    { type = "mass_treatment", days = [100, 160], coverage = 0.8, regimen = "pq_7_14d" },
    { type = "screen_and_treat", days = [250], coverage = 0.6, regimen = "tq_5", test = "serology" },
]
"""
# Rows that came after release 2. A record goes by position, so they would shift the rows that it holds.
_LATER_ROWS = [
    f"{name}_per_1000_cumulative"
    for name in (
        "qualitative_g6pd_tests",
        "fallback_courses_below_g6pd_threshold",
        "cases_followed",
        "reactive_detections",
    )
]
_VILLAGE = "--population 500 --target-eir 3 --years 1 --replicates 2 --burn-in-years 1"
_TRIAL = "--regimens none tq_5 --relapse-rate-per-year 3.8 --infection-rate-per-year 0.3 --replicates 200"
COMMANDS = {
    "community": f"community {_VILLAGE} --regimens none tq_5 --age-bands 15",
    "community policies": f"community {_VILLAGE} --policies policies.toml --wet-season May October",
    "chloroquine": "chloroquine --people 10 --bites-per-year 0.5",
    "mda simulate": "mda simulate --days 10 40 --mosquitoes-per-person 0.25 --population 100 --replicates 100 "
    "--horizon 400",
    "mda optimise": "mda optimise --rounds 1 --prevalence 0.3 --starts 2 --horizon 400",
    "trial power": f"trial power {_TRIAL} --patients 25 50 --days 180",
    "trial size": f"trial size {_TRIAL}",
    "prepare trial": "prepare trial visits.csv",
    "fit washout": "fit washout recurrences.csv --model 1 --starts 2",
    "fit radical-cure": "fit radical-cure",
    "fit surveillance": "fit surveillance cases.csv --population 9000 --treated 0.3 --radical-cure 0.4 --reported 0.3 "
    "--draws 50 --warmup 50 --chains 2 --project 1",
}
# NUTS turns a difference in the last bit into other draws, so only the shapes of these files are promised.
UNSEEDED = ("fit surveillance",)
_MOST_VALUES = 12


def public_names():
    modules = {"vx": vx} | {f"vx.{name}": each for name in vx.__all__ if inspect.ismodule(each := getattr(vx, name))}
    return {f"{key}.{name}": getattr(module, name) for key, module in modules.items() for name in module.__all__}


def _plain(value):
    if isinstance(value, np.ndarray | np.generic) or hasattr(value, "__jax_array__"):
        return np.asarray(value).tolist()
    is_plain = value is None or isinstance(value, bool | int | float | str)
    return value if is_plain else list(map(_plain, value)) if isinstance(value, list | tuple) else str(value)


def _signature(function):
    found = {}
    for at, each in enumerate(inspect.signature(function).parameters.values()):
        if not each.name.startswith("_"):
            position = {} if each.kind in (each.KEYWORD_ONLY, each.VAR_KEYWORD) else {"position": at}
            found[each.name] = position | ({} if each.default is each.empty else {"default": _plain(each.default)})
    return found


def signatures():
    """Of every public function, class and method. Any other public name has an empty one."""
    found = {}
    for name, value in public_names().items():
        is_error = inspect.isclass(value) and issubclass(value, Exception)
        found[name] = _signature(value) if callable(value) and not is_error else {}
        if not inspect.isclass(value) or is_error:
            continue
        fields = [each.name for each in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else []
        for member in (each for each in dict.fromkeys([*dir(value), *fields]) if not each.startswith("_")):
            own = getattr(value, member, None)
            found[f"{name}.{member}"] = _signature(own) if inspect.isfunction(own) or inspect.ismethod(own) else {}
    return found


def options(parser=None, words="vivax"):
    found = {}
    for action in (parser or _parser())._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, command in action.choices.items():
                found |= options(command, f"{words} {name}")
            continue
        facts = {"required": action.required, "nargs": action.nargs, "default": _plain(action.default)}
        facts |= {"choices": action.choices and list(action.choices)}
        for flag in action.option_strings or [action.dest]:
            found[f"{words} {flag}"] = {name: value for name, value in facts.items() if value not in (None, False, [])}
    return found


def _write_inputs(folder):
    random = np.random.default_rng(0)
    (folder / "policies.toml").write_text(POLICIES)
    months = pd.period_range("2020-01", "2022-12", freq="M").astype(str)
    pd.DataFrame({"date": months, "cases": random.poisson(50, 36)}).to_csv(folder / "cases.csv", index=False)
    visits = pd.DataFrame({"id": np.repeat(range(20), 5), "day": [0, 28, 56, 84, 112] * 20})
    visits["vivax"] = ((visits["day"] == 0) | (random.random(100) < 0.2)).astype(int)
    visits.assign(arm=np.where(visits["id"] % 2, "CQ", "CQ+PQ")).to_csv(folder / "visits.csv", index=False)
    truth = vx.washout.Parameters(3.2, 0.3, infection_rate=0.002, relapse_rate=0.02)
    arms = pd.DataFrame({"site": "A", "drug": "CQ", "radical_cure": [0, 1], "patients": 100})
    vx.washout.simulate(truth, arms, days=180, seed=0).to_csv(folder / "recurrences.csv", index=False)


def outputs(name):
    """By file, each column's numbers: all of them if they are few, and otherwise their sums in a dozen runs."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()):
        _write_inputs(Path(folder))
        assert main([*shlex.split(COMMANDS[name]), "--out", "out"]) == 0
        found = {path.name: {} for path in sorted(Path("out").iterdir())}
        for file in (each for each in found if each.endswith(".csv")):
            table = pd.read_csv(Path("out", file))
            for column, values in (
                table[~table["quantity"].isin(_LATER_ROWS)] if "quantity" in table else table
            ).items():
                has_numbers = values.dtype.kind in "fi" and name not in UNSEEDED
                runs = (
                    np.array_split(values.to_numpy(), min(len(values), _MOST_VALUES))
                    if has_numbers and len(values)
                    else []
                )
                found[file][column] = [float(f"{np.nansum(run):.9g}") for run in runs]
    return found


if __name__ == "__main__":
    record = {"signatures": signatures(), "options": options(), "outputs": {name: outputs(name) for name in COMMANDS}}
    sections = (
        f' "{title}": {{\n'
        + ",\n".join(f"  {json.dumps(key)}: {json.dumps(each)}" for key, each in rows.items())
        + "\n }"
        for title, rows in record.items()
    )
    Path(sys.argv[1]).write_text("{\n" + ",\n".join(sections) + "\n}\n")
