"""Files that appear whole or not at all."""

import contextlib
import errno
import math
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

from dle_mpi.errors import DleError
from dle_mpi.parallel.team import Team


def sync(path: Path) -> None:
    """Puts a file, or a folder's list of names, on the disk, where the file system can."""
    try:
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS, errno.EACCES):
            raise


def free_bytes(folder: Path) -> float:
    """Infinite where the file system does not say."""
    usage = shutil.disk_usage(folder)
    return usage.free if usage.total else math.inf


def partial_path(path: Path) -> Path:
    return path.with_name(f".{path.name}.partial")


@contextlib.contextmanager
def explained(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, RuntimeError) as error:
        reason = os.strerror(error.errno) if isinstance(error, OSError) and error.errno else error
        raise DleError(
            f"Cannot write {path}: {reason}. Earlier results and checkpoints are intact. Free some space or "
            "mend the folder, then start again with --resume."
        ) from None


@contextlib.contextmanager
def replacing(path: Path, team: Team) -> Iterator[Path]:
    """Yields a temporary name, which takes the place of `path` once it is whole and on the disk."""
    partial = partial_path(path)
    try:
        with explained(path):
            yield partial
            if team.is_root:
                sync(partial)
                partial.replace(path)
                sync(path.parent)
    finally:
        if team.is_root:
            with contextlib.suppress(OSError):
                partial.unlink()
