import math
import os

import pytest

from dle_mpi.parallel.node import cpu_quota, memory_limit, share_of_cores
from dle_mpi.parallel.threads import VARIABLES, limit_new_pools


def machine(root, membership, files):
    for name, text in {"proc/self/cgroup": membership, **{f"sys/fs/cgroup/{n}": t for n, t in files.items()}}.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"{text}\n")
    return root


def test_slurm_limits_the_job_above_the_task_in_version_2(tmp_path):
    files = {"slurm/job_7/memory.max": 10**8, "slurm/job_7/task_0/memory.max": "max", "slurm/cpu.max": "150000 100000"}
    root = machine(tmp_path, "0::/slurm/job_7/task_0", files | {"slurm/job_8/memory.max": 1})
    assert memory_limit(root) == (10**8, "the job's cgroup allows")
    assert cpu_quota(root) == 1.5


def test_a_container_sees_only_its_own_top_in_version_1(tmp_path):
    files = {"memory/memory.limit_in_bytes": 10**8, "cpu/cpu.cfs_quota_us": 50000, "cpu/cpu.cfs_period_us": 100000}
    root = machine(tmp_path, "4:memory:/docker/ab\n2:cpu,cpuacct:/docker/ab\n1:name=systemd:/", files)
    assert (memory_limit(root)[0], cpu_quota(root)) == (10**8, 0.5)


def test_without_limits_the_node_counts(tmp_path):
    assert memory_limit(tmp_path)[1] == "the node has"
    files = {"memory/memory.limit_in_bytes": 2**63 - 4096, "cpu/cpu.cfs_quota_us": -1}
    root = machine(tmp_path, "4:memory:/\n2:cpu:/", files)
    assert (memory_limit(root)[1], cpu_quota(root)) == ("the node has", math.inf)


@pytest.mark.parametrize(
    ("ranks", "share"),
    [([{0, 1}, {2, 3}], 2), ([set(range(6))] * 3, 2), ([{0, 1}, {0, 1}, {2}], 1), ([{0}] * 4, 0.25)],
)
def test_cores_are_divided_among_the_ranks_that_may_use_them(ranks, share):
    assert share_of_cores(ranks[0], ranks) == share


def test_a_lower_limit_of_the_user_stays(monkeypatch):
    monkeypatch.setattr(os, "environ", {"OMP_NUM_THREADS": "2", "MKL_NUM_THREADS": "64", "BLIS_NUM_THREADS": "4,2"})
    limit_new_pools(4)
    assert [os.environ[name] for name in VARIABLES] == ["2", "2", "4", "4", "2"]
