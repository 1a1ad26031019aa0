"""Limits from control groups, schedulers and the user, on a pretended host of 64 cores and 256 GiB."""

import os

import pytest

from scot import InputError
from scot._util import resources
from scot._util.checks import check_memory
from scot._util.resources import available_cores, available_memory, default_threads

GIB = 2**30


@pytest.fixture(autouse=True)
def host(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "environ", {})
    monkeypatch.setattr(os, "sysconf", {"SC_PAGE_SIZE": 4096, "SC_PHYS_PAGES": 256 * GIB // 4096}.get)
    monkeypatch.setattr(resources.resource, "getrlimit", lambda _: (-1, -1))
    monkeypatch.setattr(resources, "allowed_cpus", lambda: set(range(64)))
    monkeypatch.setattr(resources, "_PROCESS", tmp_path)
    for name in ("_cgroup_cores", "_cgroup_memory"):
        monkeypatch.setattr(resources, name, getattr(resources, name).__wrapped__)


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(f"{text}\n")


def test_without_limits_the_host_counts():
    assert (available_cores(), default_threads(), default_threads(5), available_memory()) == (64, 64, 12, 256 * GIB)


def test_the_tightest_version_2_group_above_the_process_counts(tmp_path):
    files = {
        "cgroup": "0::/job/step",
        "mountinfo": f"42 32 0:39 / {tmp_path}/fs rw,relatime shared:4 - cgroup2 cgroup2 rw",
        "fs/job/cpu.max": "250000 100000",
        "fs/job/memory.max": 4 * GIB,
        "fs/job/step/cpu.max": "max 100000",
        "fs/job/step/memory.max": "max",
        "fs/other/memory.max": GIB,
    }
    write(tmp_path, files)
    assert (available_cores(), default_threads(2), available_memory()) == (3, 1, 4 * GIB)
    with pytest.raises(InputError, match=r"3\.0 GiB, more than half of the 4\.0 GiB"):
        check_memory(3 * GIB, "it", "use less")


def test_a_version_1_container_sees_its_group_as_the_root(tmp_path):
    files = {
        "cgroup": "4:memory:/docker/a\n1:cpu,cpuacct:/docker/a\n0::/",
        "mountinfo": f"33 32 0:30 /docker/a {tmp_path}/cpu rw - cgroup cgroup rw,cpu,cpuacct\n"
        f"36 32 0:33 /docker/a {tmp_path}/memory rw - cgroup cgroup rw,memory\n"
        "37 32 0:34 / /tmp rw - tmpfs  rw",
        "cpu/cpu.cfs_quota_us": 400000,
        "cpu/cpu.cfs_period_us": 50000,
        "memory/memory.limit_in_bytes": 2 * GIB,
    }
    write(tmp_path, files)
    assert (available_cores(), available_memory()) == (8, 2 * GIB)
    write(tmp_path, {"cpu/cpu.cfs_quota_us": -1, "memory/memory.limit_in_bytes": 2**63 - 4096})
    assert (available_cores(), available_memory()) == (64, 256 * GIB)


@pytest.mark.parametrize(
    ("variables", "alone", "one_of_four"),
    [
        ("OMP_NUM_THREADS=3", 3, 3),
        ("OMP_NUM_THREADS=20,2", 20, 16),
        ("OMP_NUM_THREADS=500", 64, 16),
        ("OMP_NUM_THREADS=0", 64, 16),
        ("OMP_NUM_THREADS=many", 64, 16),
        ("SLURM_JOB_ID=1 SLURM_CPUS_ON_NODE=8", 8, 2),
        ("SLURM_JOB_ID=1 SLURM_CPUS_ON_NODE=12 SLURM_CPUS_PER_TASK=3", 3, 3),
        ("PBS_JOBID=1 NCPUS=2", 2, 2),
        ("PBS_JOBID=1 PBS_NUM_PPN=8", 8, 2),
        ("NCPUS=2", 64, 16),
    ],
)
def test_variables_limit_the_threads(variables, alone, one_of_four):
    os.environ.update(pair.split("=") for pair in variables.split())
    assert (default_threads(), default_threads(4)) == (alone, one_of_four)


def test_a_rank_that_is_bound_keeps_to_its_own_cores(monkeypatch):
    monkeypatch.setattr(resources, "allowed_cpus", lambda: {0, 1, 2, 3})
    assert (default_threads(2, available_cores(range(64))), default_threads(2, available_cores(range(4)))) == (4, 2)


def test_slurm_and_ulimit_limit_the_memory(monkeypatch):
    os.environ.update(SLURM_MEM_PER_NODE="0", SLURM_CPUS_ON_NODE="4")  # --mem=0 asks for all of it.
    assert available_memory() == 256 * GIB
    os.environ["SLURM_MEM_PER_CPU"] = "2048"
    assert available_memory() == 8 * GIB
    os.environ["SLURM_MEM_PER_NODE"] = "3072"
    assert available_memory() == 3 * GIB
    monkeypatch.setattr(resources.resource, "getrlimit", lambda _: (GIB, -1))
    assert available_memory() == GIB
