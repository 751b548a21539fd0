"""What the command does for its own process: the cache, clusters, and running out of memory."""

import os
import subprocess
import sys

import jax
import pytest

import vivax_jax as vx
from vivax_jax import _runtime
from vivax_jax.cli import cache, cluster, demo, main


def test_the_command_keeps_compiled_code_for_its_next_run_and_repairs_it(tmp_path):
    def hits():
        done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True, check=True)
        assert "Error reading" not in done.stderr
        return "Persistent compilation cache hit for 'jit_add'" in done.stderr

    clean = {name: value for name, value in os.environ.items() if "CACHE" not in name}
    environment = clean | {"XDG_CACHE_HOME": str(tmp_path), "JAX_LOG_COMPILES": "1"}
    environment["JAX_ENABLE_COMPILATION_CACHE"] = "true"
    code = (
        "from vivax_jax.cli import demo, main; import sys; sys.argv = ['vivax', 'demo'];"
        "demo.run = lambda _: __import__('jax').numpy.arange(3) + 1; main()"
    )
    assert [hits(), hits()] == [False, True]
    (entry,) = tmp_path.glob("vivax_jax/*/jit_add*")
    entry.write_bytes(entry.read_bytes()[:100])
    assert [hits(), hits()] == [False, True]


@pytest.fixture
def environment(monkeypatch):
    monkeypatch.setattr(_runtime, "program_folder", None)
    monkeypatch.setattr(os, "environ", {})
    return os.environ


@pytest.mark.parametrize("variables", [{"XDG_CACHE_HOME": "file"}, {"JAX_ENABLE_COMPILATION_CACHE": "False"}])
def test_a_cache_that_is_unwanted_or_cannot_be_written_is_left_off(variables, environment, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").touch()
    environment |= variables
    cache.keep_compiled_code()
    assert "JAX_COMPILATION_CACHE_DIR" not in environment
    assert _runtime.program_folder is None


def test_the_cache_drops_what_was_used_longest_ago(environment, tmp_path, monkeypatch):
    environment["XDG_CACHE_HOME"] = str(tmp_path)
    folder = cache._own_folder()
    for name, used in {"old": 1, "new": 3, "middling": 2}.items():
        (folder / name).write_bytes(bytes(100))
        os.utime(folder / name, (used, 0))
    monkeypatch.setattr(cache, "_MOST_BYTES", 250)
    cache.keep_compiled_code()
    assert {path.name for path in folder.iterdir()} == {"new", "middling"}


def test_open_mpi_5_is_joined_once_it_is_told_where(environment, monkeypatch):
    joined = {}
    monkeypatch.setattr(jax.distributed, "initialize", lambda **place: joined.update(place))
    environment |= {"OMPI_COMM_WORLD_SIZE": "4", "OMPI_COMM_WORLD_RANK": "3", "OMPI_COMM_WORLD_LOCAL_RANK": "1"}
    with pytest.raises(vx.InputError, match="mpirun -x JAX_COORDINATOR_ADDRESS"):
        cluster.join_other_processes()
    environment["JAX_COORDINATOR_ADDRESS"] = "127.0.0.1:1234"
    cluster.join_other_processes()
    assert (joined["num_processes"], joined["process_id"], joined["local_device_ids"]) == (4, 3, [1])


@pytest.mark.parametrize("error", [MemoryError(), jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")])
def test_running_out_of_memory_gets_a_message(error, monkeypatch, capsys):
    def run(_):
        raise error

    monkeypatch.setattr(demo, "run", run)
    assert main(["demo"]) == 1
    assert "The memory ran out" in capsys.readouterr().err
