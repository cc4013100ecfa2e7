"""One file to tables. Its format and compression are recognised by content, never by name."""

import bz2
import contextlib
import gzip
import io
import lzma
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from dle_mpi.data.array_files import read_npy, read_npz
from dle_mpi.data.findings import Findings
from dle_mpi.data.settings import DataSettings
from dle_mpi.data.table import Table
from dle_mpi.data.text.rows import RowReader
from dle_mpi.data.text.tables import read_text, require_text
from dle_mpi.data.text_decoding import wide_encoding
from dle_mpi.errors import InputError

COMPRESSIONS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ\x00": lzma}
HDF5_MARK = b"\x89HDF\r\n\x1a\n"
HDF5_OFFSETS = (0, 512, 1024, 2048)  # after a user block, as in MATLAB's files
HEAD_BYTES, PIECE_BYTES = 4096, 2**24


def read_file(name: str, path: Path, settings: DataSettings, reader: RowReader, findings: Findings) -> list[Table]:
    with _as_input_error(name), contextlib.ExitStack() as stack:
        stream: IO[bytes] = stack.enter_context(path.open("rb", buffering=0))
        if not stream.seekable():  # a pipe
            stream = io.BytesIO(stream.read())
        head = _head(stream)
        for mark, module in COMPRESSIONS.items():
            if head.startswith(mark):
                stream = stack.enter_context(module.open(stream))
                head = _head(stream)
                break
        if head.startswith(b"\x93NUMPY"):
            return read_npy(stream, name)
        if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            return read_npz(stream, name, settings, findings)
        if any(head.startswith(HDF5_MARK, offset) for offset in HDF5_OFFSETS):
            from dle_mpi.data.hdf5 import read_hdf5

            source = path if isinstance(stream, io.FileIO) else io.BytesIO(stream.read())
            return read_hdf5(source, name, settings, findings)
        raw = _read_text_bytes(stream, head, name)
    return read_text(raw, name, settings, reader, findings)


def _head(stream: IO[bytes]) -> bytes:
    head = stream.read(HEAD_BYTES)
    stream.seek(0)
    return head


def _read_text_bytes(stream: IO[bytes], head: bytes, name: str) -> bytes:
    if head.startswith(b"version https://git-lfs"):
        raise InputError(f"{name} is a Git LFS pointer, not the data. Fetch them with `git lfs pull`.")
    if wide_encoding(head):
        return stream.read()
    require_text(head, name)
    if isinstance(stream, io.FileIO):
        return stream.read()
    # A small archive may unpack to gigabytes of rubbish, which its first piece shows.
    first = stream.read(PIECE_BYTES)
    require_text(first.replace(b"\r", b"\n"), name)
    return first + stream.read()


@contextlib.contextmanager
def _as_input_error(name: str) -> Iterator[None]:
    """NumPy, h5py and the decompressors answer a damaged file with a dozen unrelated exceptions."""
    try:
        yield
    except InputError:
        raise
    except MemoryError:
        raise InputError(f"{name} does not fit into memory, or is damaged. Use fewer frames.") from None
    except PermissionError:
        raise InputError(f"{name} may not be read. Check its permissions.") from None
    except Exception as error:
        raise InputError(
            f"{name} cannot be read ({str(error)[:200] or type(error).__name__}). If it is cut short or "
            "damaged, copy or write it again."
        ) from error
