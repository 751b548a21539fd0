"""The work, and not the hardware, decides the results, the padding and the memory."""

import os
import subprocess
import sys

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import vivax_jax as vx
from tests.community import cases
from vivax_jax.parallel import accelerators
from vivax_jax.parallel.mapping import map_items, stream_items


def scaled(item, factor):
    return item * factor


@given(st.integers(1, 70), st.sampled_from([1, 4]), st.booleans())
def test_a_stream_answers_every_row_once_and_in_order(count, size, accelerated):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(accelerators, "has_accelerator", lambda: accelerated)
        parts = list(stream_items(scaled, np.arange(count), 3, size))
    assert [row for rows, _ in parts for row in range(count)[rows]] == list(range(count))
    assert all(results.tolist() == [3 * row for row in range(count)[rows]] for rows, results in parts)


@pytest.mark.parametrize("is_foreseen", [True, False])
def test_parcels_shrink_to_the_memory_of_an_accelerator_and_no_row_is_lost(is_foreseen, monkeypatch):
    def on_accelerators(requests, lanes, devices):
        sizes.append(requests[0].size)
        for number, answer in enumerate(usual(requests, lanes, devices)):
            if requests[0].size > 4 and number == 1:
                raise RuntimeError("RESOURCE_EXHAUSTED: while allocating")
            yield answer

    sizes, usual, items = [], accelerators.on_accelerators, np.arange(100_000.0).reshape(100, -1)
    monkeypatch.setattr(accelerators, "has_accelerator", lambda: True)
    monkeypatch.setattr(accelerators, "on_accelerators", on_accelerators)
    monkeypatch.setattr(accelerators, "_smaller", {})
    monkeypatch.setattr(accelerators, "_memory", lambda: 170_000 if is_foreseen else np.inf)
    for _ in range(2):
        np.testing.assert_array_equal(map_items(scaled, items, 3.0, 16), 3 * items)
    assert sizes == ([4, 4] if is_foreseen else [16, 8, 4, 4])


def test_the_callers_precision_reaches_the_threads():
    with jax.enable_x64(False):
        assert map_items(scaled, np.ones(9), 0.1, 1).dtype == np.float32
    assert map_items(scaled, np.ones(9), 0.1, 1).tolist() == [0.1] * 9


MANY_DEVICES = """
import threading
import vivax_jax, jax, numpy as np
from vivax_jax.parallel.mapping import map_items, stream_items

everyone, calls = threading.Barrier(64, timeout=120), []

def on_host(callback):
    return lambda item, _: jax.experimental.io_callback(callback, jax.ShapeDtypeStruct((), item.dtype), item)

print(map_items(on_host(lambda item: item + 0 * everyone.wait()), np.arange(64), None, 1).sum())
list(stream_items(on_host(lambda item: calls.append(item) or item), np.arange(3), None, 1))
print(len(calls))
"""


def test_64_cores_all_work_at_once_and_few_items_use_few():
    """No item ends until all 64 have begun."""
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "64"}
    done = subprocess.run([sys.executable, "-c", MANY_DEVICES], env=environment, capture_output=True, text=True)
    assert done.stdout.split() == [str(sum(range(64))), "3"], done.stderr


def campaign(method, population):
    setting, rounds = vx.transmission.Setting(0.25, population=population), vx.transmission.Campaign([10, 20, 40])
    return vx.transmission.simulate(setting, rounds, replicates=128, horizon=100, method=method).table("blood_stage")


SIMULATIONS = {
    "tau-leap": lambda: campaign("tau_leap", 100),
    "exact": lambda: campaign("exact", 100),
    "community": lambda: cases.simulate(regimens=["none"]).yearly(),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SIMULATIONS)
def test_a_simulator_gives_the_same_as_on_an_accelerator_and_launches_no_idle_work(name, monkeypatch):
    def on_accelerators(requests, lanes, devices):
        launched.append((len(requests[0]), requests[0].size * lanes * devices))
        return usual(requests, lanes, devices)

    expected, launched, usual = SIMULATIONS[name](), [], accelerators.on_accelerators
    monkeypatch.setattr(accelerators, "has_accelerator", lambda: True)
    monkeypatch.setattr(accelerators, "on_accelerators", on_accelerators)
    found = SIMULATIONS[name]()
    np.testing.assert_allclose(found.select_dtypes("number"), expected.select_dtypes("number"), rtol=1e-6)
    live, room = launched[-1]
    assert room < 2 * live
