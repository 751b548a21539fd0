"""A batch and both simulators give the same on one device, on several, and in two processes."""

import ipaddress
import os
import socket
import subprocess
import sys

import jax
import pytest

import vivax_jax as vx
from tests.inference import shared_work


def start(root, *arguments):
    words = [sys.executable, "-m", "tests.inference.shared_work", *map(str, arguments)]
    one_device = os.environ | {"JAX_NUM_CPU_DEVICES": "1", "JAX_PLATFORMS": "cpu"}
    return subprocess.Popen(words, cwd=root, env=one_device, stdout=subprocess.PIPE, text=True)


def finish(*processes):
    try:
        printed = [process.communicate(timeout=600)[0] for process in processes]
    finally:
        for process in processes:
            process.kill()
    assert [process.returncode for process in processes] == [0] * len(processes)
    return printed


@pytest.fixture(scope="module")
def here():
    return shared_work.results()


def assert_same(here, folder, devices, process):
    for name, result in here.items():
        assert vx.load(folder / f"{name} {devices} {process}.nc").tree.identical(result.tree), name


@pytest.mark.skipif("jax.device_count() < 2", reason="needs two devices to compare with one")
def test_one_device_gives_what_several_do(here, tmp_path, pytestconfig):
    finish(start(pytestconfig.rootpath, tmp_path))
    assert jax.device_count() > 1
    assert_same(here, tmp_path, 1, 0)


def host_is_loopback():
    """JAX's CPU collectives listen wherever the host's name points, and cannot be told otherwise."""
    try:
        found = socket.getaddrinfo(socket.gethostname(), None)
    except OSError:
        return False
    return all(ipaddress.ip_address(each[4][0]).is_loopback for each in found)


@pytest.mark.skipif("not host_is_loopback()", reason="this would listen on more than the loopback interface")
def test_two_processes_each_get_the_whole_result_and_must_agree_on_the_job(here, tmp_path, pytestconfig):
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    printed = finish(*(start(pytestconfig.rootpath, tmp_path, address, process) for process in (0, 1)))
    for process in (0, 1):
        assert_same(here, tmp_path, 2, process)
        assert printed[process].count("given different data or settings") == 2
