"""Limits on cores and memory, read from made-up copies of Linux's files."""

import os
import subprocess
import sys

import pytest

from vivax_jax import _resources

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="these limits are Linux's")

SLURM = {
    "proc/self/cgroup": "0::/slurm/job_7/step_0/task_0\n",
    "sys/fs/cgroup/slurm/job_7/memory.max": "3000000\n",
    "sys/fs/cgroup/slurm/job_7/cpu.max": "250000 100000\n",
    "sys/fs/cgroup/slurm/job_7/step_0/task_0/memory.max": "max\n",
    "sys/fs/cgroup/slurm/job_7/step_0/task_0/cpu.max": "max 100000\n",
    "sys/fs/cgroup/slurm/job_8/memory.max": "5\n",
}
VERSION_1 = {
    "proc/self/cgroup": "5:memory:/job/task\n4:cpu,cpuacct:/job/task\n",
    "sys/fs/cgroup/memory/job/memory.limit_in_bytes": "3000000\n",
    "sys/fs/cgroup/cpu,cpuacct/job/cpu.cfs_quota_us": "300000\n",
    "sys/fs/cgroup/cpu,cpuacct/job/cpu.cfs_period_us": "100000\n",
    "sys/fs/cgroup/cpu,cpuacct/job/task/cpu.cfs_quota_us": "-1\n",
    "sys/fs/cgroup/cpu,cpuacct/job/task/cpu.cfs_period_us": "100000\n",
}
CONTAINER = {"proc/self/cgroup": "0::/\n", "sys/fs/cgroup/memory.max": "3000000", "sys/fs/cgroup/cpu.max": "3 1"}


@pytest.mark.parametrize("files", [SLURM, VERSION_1, CONTAINER])
def test_the_tightest_enclosing_group_sets_the_limits(files, tmp_path, monkeypatch):
    monkeypatch.setattr(_resources, "_ROOT", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64))
    assert _resources.available_cores() == 64
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content)
    assert (_resources.available_cores(), _resources.available_memory()) == (3, 3_000_000)


def test_ulimit_counts_less_what_is_in_use():
    code = "import resource as r, vivax_jax._resources as own; r.setrlimit(r.RLIMIT_AS, (10**9, 10**9));"
    printed = subprocess.check_output([sys.executable, "-c", code + "print(own.available_memory())"])
    assert 5e8 < float(printed) < 1e9
