"""Run the main kernels on JAX's default device and on the processor, and compare their answers and times."""

import functools
import json
import os
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import vivax_jax as vx
from vivax_jax.parallel.progress import progress_bar

Check = Callable[[], Any]

_EXACT = 1e-7  # a device may add in another order, and iterations then stop a step apart
_RANDOM = 0.05  # several times the Monte Carlo error, since rounding can change which events happen


def _batched(kernel: Callable[[Any], Any], count: int) -> Check:
    """At so many factors on its parameters."""
    return functools.partial(jax.jit(jax.vmap(kernel)), jnp.linspace(0.8, 1.2, count))


def _patients(seed: int) -> pd.DataFrame:
    arms = pd.DataFrame({"study": "A", "regimen": ["none", "pq_3.5_14d"], "enrolled": 300, "day": 240})
    return vx.radical_cure.simulate(vx.radical_cure.Parameters(1 / 41, 1 / 365), arms, seed=seed)


def _washout() -> Check:
    recurrences = vx.washout.read_recurrences(_patients(0).drop(columns="cause"))

    def total(factor: Any) -> Any:
        parameters = vx.washout.Parameters(3.2, 0.3, 0.002, 0.02 * factor, 0.7, 0.005)
        return vx.washout.log_likelihood(parameters, recurrences).sum()

    return _batched(jax.value_and_grad(total), 256)


def _cohort() -> Check:
    letters = np.random.default_rng(0).choice(list("NC"), (200, 65), p=[0.98, 0.02])
    cohort = vx.cohort.Cohort.from_states(map("".join, letters), np.linspace(2, 15, 200))

    def total(factor: Any) -> Any:
        parasite = vx.Hypnozoites(activation_rate=factor / 171, sporozoites_per_bite=6.9)
        return vx.cohort.log_likelihood(vx.cohort.Parameters(parasite, 0.5 / 365), cohort).sum()

    return _batched(total, 256)


def _transmission() -> Check:
    tr = vx.transmission
    return _batched(lambda factor: tr.burden(tr.Setting(0.38 * factor), tr.Campaign([300, 330])), 64)


def _tau_leap() -> Check:
    tr = vx.transmission

    def run() -> Any:
        result = tr.simulate(tr.Setting(0.38), tr.Campaign([30]), replicates=256, horizon=365, progress=False)
        return result.table("blood_stage")["median"].iloc[-1]

    return run


def _mean_field() -> Check:
    cm = vx.community
    return _batched(lambda eir: cm.predict(cm.Setting(target_eir=eir), "tq_5", years=2).pcr_prevalence.mean(), 32)


def _individual() -> Check:
    setting = vx.community.Setting(population=10_000, target_eir=5)
    options: dict[str, Any] = {"years": 1, "burn_in_years": 2, "replicates": 16, "daily": False, "progress": False}
    return lambda: vx.community.simulate(setting, "none", **options).yearly()["pcr_prevalence"].mean()


def _fits() -> Check:
    trials = [vx.radical_cure.read_trials(_patients(seed).drop(columns="cause")) for seed in range(8)]

    def run() -> Any:
        summary = vx.fit_batch(vx.radical_cure.fit, trials, progress=False).summary()
        return summary.xs("efficacy[pq_3.5_14d]", level="quantity")["median"].to_numpy()

    return run


_CHECKS: dict[str, tuple[Callable[[], Check], float]] = {
    "256 washout gradients": (_washout, _EXACT),
    "256 cohort likelihoods": (_cohort, _EXACT),
    "64 burdens of a campaign": (_transmission, _EXACT),
    "256 simulated campaigns": (_tau_leap, _RANDOM),
    "32 runs of the mean field": (_mean_field, _EXACT),
    "16 simulated communities": (_individual, _RANDOM),
    "8 fits of radical cure": (_fits, _RANDOM),
}


def _measured(name: str) -> dict[str, Any]:
    """A failure is a finding, and must not stop the other checks."""
    seconds, values = [], []
    try:
        with warnings.catch_warnings(action="ignore", category=vx.ResultWarning):
            run = _CHECKS[name][0]()
            for _ in range(2):
                start = time.perf_counter()
                values = np.concatenate([np.ravel(each) for each in jax.tree.leaves(run())]).tolist()
                seconds.append(time.perf_counter() - start)
    except Exception as error:
        return {"values": [np.nan], "seconds": [np.nan] * 2, "error": f"{type(error).__name__}: {error}"}
    return {"values": values, "seconds": seconds, "error": ""}


def _on_the_processor(names: list[str]) -> list[dict[str, Any]]:
    """In another process, since the library chooses its ways of working by JAX's default device."""
    environment = os.environ | {"JAX_PLATFORMS": "cpu", "JAX_ENABLE_X64": "1"}
    done = subprocess.run([sys.executable, "-m", __name__, *names], env=environment, capture_output=True, text=True)
    if done.returncode:
        raise OSError(f"The checks could not be run on the processor: {done.stderr[-500:]}")
    return json.loads(done.stdout.splitlines()[-1])


def check_device(*, progress: bool | None = None) -> pd.DataFrame:
    """Run each main kernel and a small batch of fits on JAX's default device and on the processor, and compare them.

    It takes about two minutes. The problems are small, so a GPU may gain more on large ones than it does here.

    Args:
        progress: Whether to show progress. By default it is shown only on a terminal.

    Returns:
        A table with a row for each check. `first_seconds` includes compilation on the default device, and `seconds` and
        `cpu_seconds` are of a second run. `difference` is the largest relative one between the two answers, and they
        `agree` if it is within the `tolerance`, which allows for chance in a simulation. `error` says why a check could
        not run. The table's `attrs["device"]` names the device.
    """
    here = []
    with progress_bar(2 * len(_CHECKS), "Checking", progress) as bar:
        for name in _CHECKS:
            here.append(_measured(name))
            bar.update()
        there = _on_the_processor(list(_CHECKS))
        bar.update(len(_CHECKS))
    rows = {}
    for (name, (_, tolerance)), own, usual in zip(_CHECKS.items(), here, there, strict=True):
        difference = np.abs(np.divide(own["values"], usual["values"]) - 1).max()
        times = {"first_seconds": own["seconds"][0], "seconds": own["seconds"][1], "cpu_seconds": usual["seconds"][1]}
        verdict = {"difference": difference, "tolerance": tolerance, "agree": bool(difference <= tolerance)}
        rows[name] = times | verdict | {"error": own["error"] or usual["error"]}
    table = pd.DataFrame.from_dict(rows, "index").rename_axis("check")
    table.attrs["device"] = jax.devices()[0].device_kind
    return table


if __name__ == "__main__":
    print(json.dumps(list(map(_measured, sys.argv[1:]))))
