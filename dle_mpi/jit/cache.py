"""Where compiled kernels are kept."""

import atexit
import contextlib
import functools
import hashlib
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path


def _source_digest() -> str:
    """Numba notices a change only in a kernel's own file, not in its helpers', so the folder is named
    after all files that hold compiled code."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        source = path.read_bytes()
        if any(b"\n@" + mark in source for mark in (b"kernel", b"inline", b"helper", b"intrinsic")):
            digest.update(source)
    return digest.hexdigest()[:16]


def _roots() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen)
    with contextlib.suppress(RuntimeError):  # no home at all
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    # Cached code is executed, so in the common temporary folder only a folder of our own will do.
    private = Path(tempfile.gettempdir()) / f"dle-mpi-{os.getuid()}"
    with contextlib.suppress(OSError):
        private.mkdir(mode=0o700, exist_ok=True)
        status = private.lstat()
        if status.st_uid == os.getuid() and not status.st_mode & 0o022:
            yield private


@functools.cache
def cache_folder() -> Path:
    """The first writable of $NUMBA_CACHE_DIR, the user's cache folder and the temporary folder."""
    name = Path("dle-mpi") / _source_digest()
    for root in _roots():
        with contextlib.suppress(OSError):
            (root / name).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=root / name).close()
            return root / name
    folder = tempfile.mkdtemp(prefix="dle-mpi-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)
