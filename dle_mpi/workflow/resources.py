"""Refuses at the start what would run out of memory or disk space hours later."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from dle_mpi.data.paths import find_files
from dle_mpi.errors import InputError
from dle_mpi.parallel.node import memory_limit, shared_memory_limit
from dle_mpi.store.disk import free_bytes
from dle_mpi.workflow.coordinator import Coordinator
from dle_mpi.workflow.footprint import PROCESS_BYTES, Footprint, run_footprint
from dle_mpi.workflow.request import Request
from dle_mpi.workflow.runfile import RunFile

_OVERRIDE = "To try all the same, set DLE_SIZE_CHECK=0."
# No text takes more than this for a value of eight bytes, even with a time beside each.
_MOST_TEXT_PER_BYTE = 8


def size_text(size: float) -> str:
    for factor, unit in ((1e15, "PB"), (1e12, "TB"), (1e9, "GB"), (1e6, "MB")):
        if size >= 0.9995 * factor:
            return f"{size / factor:.3g} {unit}"
    return f"{size / 1e3:.3g} kB"


@dataclass(frozen=True)
class NodeNeed:
    """The peak on a node by its `parts`, against the `limit` that `keeper` sets; likewise for shared memory."""

    ranks: int
    parts: dict[str, float]
    limit: float
    keeper: str
    shared: float
    shared_limit: float

    @property
    def total(self) -> float:
        return sum(self.parts.values())


def _checking() -> bool:
    return os.environ.get("DLE_SIZE_CHECK") != "0"


def require_readable_input(run_file: RunFile) -> None:
    """On the root, before anything is read. Only a lower bound is known, and none if columns are left out."""
    data, saved, least = run_file.settings.data, run_file.settings.model.file, 0.0
    if saved is not None:
        path = run_file.folder / Path(saved).expanduser()
        least = path.stat().st_size if path.is_file() else 0
    elif data is not None and data.files and not data.columns:
        files = find_files(data.files, run_file.folder)
        least = sum(file.size / (1 if file.path.suffix == ".npy" else _MOST_TEXT_PER_BYTE) for file in files)
    limit, keeper = memory_limit()
    if least and least + PROCESS_BYTES > limit and _checking():
        raise InputError(
            f"Reading {'model.file' if saved else 'data.files'} needs at least {size_text(least + PROCESS_BYTES)} of "
            f"memory, and {keeper} {size_text(limit)}. Ask for more memory, or use fewer files. {_OVERRIDE}"
        )


def require_memory(estimate: Callable[[], Footprint], coordinator: Coordinator) -> tuple[Footprint, NodeNeed]:
    """Collective; `estimate` is called on the root. Returns it, and the need of the node with least to spare."""
    team, footprint = coordinator.team, coordinator.from_root(estimate)

    def own_need() -> NodeNeed | None:
        if team.node_rank:
            return None
        parts = footprint.memory(team.node_size, team.is_root)
        shared = footprint.shared * (team.node_size > 1)
        return NodeNeed(team.node_size, parts, *memory_limit(), shared, shared_memory_limit())

    needs = [need for need in team.allgather(coordinator.together(own_need)) if need]
    tightest = max(needs, key=lambda need: need.total / need.limit)
    if tightest.total > tightest.limit and _checking():
        name, size = max(tightest.parts.items(), key=lambda part: part[1])
        raise InputError(
            f"This job needs about {size_text(tightest.total)} of memory on a node with {tightest.ranks} rank(s), "
            f"and {tightest.keeper} {size_text(tightest.limit)}. The largest part, {size_text(size)}, is for {name}. "
            f"Shrink that, or ask for more memory. {_OVERRIDE}"
        )
    for need in needs:
        if need.shared > need.shared_limit and _checking():
            raise InputError(
                f"The ranks of a node share about {size_text(need.shared)}, and /dev/shm has "
                f"{size_text(need.shared_limit)} free. Enlarge it (in a container, --shm-size), or run one rank per "
                f"node. {_OVERRIDE}"
            )
    return footprint, tightest


def require_memory_for_run(
    request: Request, coordinator: Coordinator, in_memory: bool = False
) -> tuple[Footprint, NodeNeed]:
    return require_memory(lambda: run_footprint(request, coordinator.team.size, in_memory), coordinator)


def require_disk(footprint: Footprint, path: Path, present: float = 0.0) -> float:
    """On the root. `present` bytes of the footprint are on the disk already. Returns the free bytes."""
    needed, free = footprint.disk - present, free_bytes(path.parent)
    if needed > free and _checking():
        thinner = "raise output.trajectory_stride, " if footprint.spool else ""
        raise InputError(
            f"This job needs about {size_text(needed)} of disk space, {size_text(footprint.results)} of it for {path} "
            f"itself, and {size_text(free)} is free there. Free some space, {thinner}or choose another folder with "
            f"-o. {_OVERRIDE}"
        )
    return free
