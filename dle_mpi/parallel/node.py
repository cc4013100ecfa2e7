"""The memory and the cores that this process may use."""

import contextlib
import math
import os
import shutil
import socket
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from dle_mpi.parallel.team import Team


def _cgroup_values(controller: str, version_1: str, version_2: str, root: Path) -> Iterator[tuple[Path, list[str]]]:
    """The files that limit this process's cgroup and all above it, with their words. In a container only the
    topmost may exist."""
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, name = line.split(":", 2)
        if controllers and controller not in controllers.split(","):
            continue
        mount, group = root / "sys/fs/cgroup" / (controller if controllers else ""), Path(name.lstrip("/"))
        for level in (group, *group.parents):
            path = mount / level / (version_1 if controllers else version_2)
            with contextlib.suppress(OSError):
                words = path.read_text().split()
                if words and words[0].isdecimal():  # "max" and -1 mean no limit
                    yield path, words


def memory_limit(root: Path = Path("/")) -> tuple[int, str]:
    """The bytes that all ranks on this node may use together, and who says so."""
    limits = [(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), "the node has")]
    for _, words in _cgroup_values("memory", "memory.limit_in_bytes", "memory.max", root):
        limits.append((int(words[0]), "the job's cgroup allows"))
    return min(limits)


def shared_memory_limit() -> float:
    """The free bytes behind MPI's shared windows. Beyond them a process dies of SIGBUS."""
    try:
        usage = shutil.disk_usage("/dev/shm")
    except OSError:
        return math.inf
    return usage.free if usage.total else math.inf


def cpu_quota(root: Path = Path("/")) -> float:
    """The cores' worth of time that the cgroup grants."""
    quota = math.inf
    for path, words in _cgroup_values("cpu", "cpu.cfs_quota_us", "cpu.max", root):
        with contextlib.suppress(OSError):
            period = words[1] if len(words) > 1 else path.with_name("cpu.cfs_period_us").read_text()
            quota = min(quota, int(words[0]) / int(period))
    return quota


def share_of_cores(own: set[int], on_this_host: Sequence[set[int]]) -> float:
    """Each core is divided among the ranks that may run on it."""
    users = Counter(core for cores in on_this_host for core in cores)
    return round(sum(1 / users[core] for core in own), 6)


def cores_of_rank(team: Team) -> float:
    """Below 1 where ranks outnumber cores. Collective."""
    own = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))
    host = socket.gethostname()
    neighbours = [cores for name, cores in team.allgather((host, own)) if name == host]
    granted = os.environ.get("SLURM_CPUS_PER_TASK", "")
    per_task = int(granted) if granted.isdecimal() else math.inf
    return min(share_of_cores(own, neighbours), cpu_quota() / len(neighbours), per_task)
