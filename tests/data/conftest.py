import numpy as np
import pytest

from dle_mpi.data.reader import read_data
from dle_mpi.data.settings import DataSettings
from dle_mpi.errors import InputError


@pytest.fixture
def read(tmp_path):
    """Writes each content (text, bytes, or an array as text) to run1, run2, …, and reads them all."""

    def read(*contents, **keys):
        names = [f"run{i + 1}" for i in range(len(contents))]
        for name, content in zip(names, contents, strict=True):
            if isinstance(content, np.ndarray):
                np.savetxt(tmp_path / name, content)
            else:
                (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_data(DataSettings(**{"files": names, **keys}), tmp_path)

    return read


@pytest.fixture
def refusal(read):
    """The message with which `read` refuses."""

    def refusal(*contents, **keys):
        with pytest.raises(InputError) as caught:
            read(*contents, **keys)
        return str(caught.value)

    return refusal


@pytest.fixture
def noise():
    """Normal numbers of the given shape, with three decimals."""
    generator = np.random.default_rng(0)
    return lambda *shape: generator.normal(size=shape).round(3)
