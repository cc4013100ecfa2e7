"""Stored trajectories on their way to the results file."""

import contextlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from dle_mpi.arrays import Floats
from dle_mpi.errors import DleError, InputError, Stopped
from dle_mpi.parallel.team import Team

Block = tuple[int, int, Floats]

_BATCH_BYTES = 1 << 23
_BLOCK_OVERHEAD = 200


@dataclass(frozen=True)
class Frames:
    """Stored trajectories, which need not fit in memory. Each rank yields some blocks: a trajectory's index,
    the number of a frame, and the frames from there on. Once `interrupted`, the write ends with `Stopped`."""

    shape: tuple[int, int, int]
    dt: float
    blocks: Iterable[Block]
    interrupted: Callable[[], bool] = lambda: False


def size_in_memory(frames: Floats) -> int:
    return frames.nbytes + _BLOCK_OVERHEAD


@contextlib.contextmanager
def root_decides(team: Team) -> Iterator[None]:
    """Collective: if the block ends on the root with an error that is raised on purpose, all ranks raise it."""
    failure = None
    try:
        yield
    except (DleError, InputError, Stopped) as error:
        failure = error
    team.meet()
    if failure := team.broadcast(failure):
        raise failure


class Relay:
    """Brings all ranks' blocks to the root, a batch at a time and only when asked, so that the root's memory
    stays bounded and it may give up at any point. The root must `close` it."""

    def __init__(self, frames: Frames | None, team: Team) -> None:
        self._frames, self._team = frames, team
        self._own = iter(frames.blocks if frames else ())

    def blocks(self) -> Iterator[Block]:
        """On the root."""
        for rank in range(self._team.size):
            while batch := self._batch_of(rank):
                yield from batch

    def serve(self) -> None:
        """On the other ranks."""
        while self._frames is not None and self._team.receive(0):
            try:
                self._team.send(self._next_batch(), 0)
            except (DleError, InputError, Stopped) as error:
                self._team.send(error, 0)

    def close(self) -> None:
        if self._team.is_root and self._frames is not None:
            for rank in range(1, self._team.size):
                self._team.send(False, rank)

    def _batch_of(self, rank: int) -> list[Block]:
        if rank == 0:
            return self._next_batch()
        self._team.send(True, rank)
        answer = self._team.receive(rank)
        if isinstance(answer, Exception):
            raise answer
        return list(answer)

    def _next_batch(self) -> list[Block]:
        if self._frames is not None and self._frames.interrupted():
            raise Stopped(True)
        batch, size = [], 0
        while size < _BATCH_BYTES and (block := next(self._own, None)):
            batch.append(block)
            size += size_in_memory(block[2])
        return batch
