"""A batch and both simulators give the same on one device, on several, and in two processes."""

import ipaddress
import os
import re
import socket
import subprocess
import sys

import jax
import pytest

import vivax_jax as vx
from tests.parallel import shared_work


def start(root, *arguments, devices=1):
    words = [sys.executable, "-m", "tests.parallel.shared_work", *map(str, arguments)]
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": str(devices), "JAX_PLATFORMS": "cpu"}
    return subprocess.Popen(words, cwd=root, env=environment, stdout=subprocess.PIPE, text=True)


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


@pytest.mark.slow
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


@pytest.mark.slow
@pytest.mark.skipif("not host_is_loopback()", reason="this would listen on more than the loopback interface")
def test_two_unequal_processes_share_uneven_jobs_and_each_get_the_whole_result(here, tmp_path, pytestconfig):
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    printed = finish(
        *(start(pytestconfig.rootpath, tmp_path, address, process, devices=1 + 2 * process) for process in (0, 1))
    )
    for process in (0, 1):
        assert_same(here, tmp_path, 4, process)
        assert printed[process].count("given different data or settings") == 2
    slow_jobs = [int(re.search(r"(\d+) slow jobs", each)[1]) for each in printed]
    assert sum(slow_jobs) == 6
    assert min(slow_jobs) >= 1
