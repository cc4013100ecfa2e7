"""npy, npz, HDF5 and our own results."""

import gzip
import io
import json
import tracemalloc

import h5py
import numpy as np
import pytest

from dle_mpi.data.reader import read_data
from dle_mpi.data.settings import DataSettings
from dle_mpi.data.trajectories import Trajectories
from dle_mpi.errors import InputError


def npy(array):
    np.save(stream := io.BytesIO(), array)
    return stream.getvalue()


def npz(**arrays):
    np.savez_compressed(stream := io.BytesIO(), **arrays)
    return stream.getvalue()


def hdf5(attributes=None, **arrays):
    with h5py.File(stream := io.BytesIO(), "w") as file:
        file.attrs.update(attributes or {})
        for key, array in arrays.items():
            file[key] = array
        if "trajectories/x" in file:
            file["trajectories/x"].attrs["dt"] = 0.25
    return stream.getvalue()


@pytest.mark.parametrize(("shape", "lengths"), [((6,), [6]), ((6, 2), [6]), ((3, 4, 2), [4, 4, 4])])
@pytest.mark.parametrize("dtype", ["<f8", ">f4", "f2", "i2"])
@pytest.mark.parametrize("order", "CF")
def test_shapes_and_types(read, noise, shape, lengths, dtype, order):
    array = np.array(10 * noise(*shape), dtype, order=order)
    for content in (npy(array), gzip.compress(npy(array)), npz(x=array), gzip.compress(hdf5(x=array))):
        data = read(content)
        assert (data.lengths.tolist(), data.frames.ravel().tolist()) == (lengths, array.ravel().tolist())


def test_nan_splits(read, noise):
    array = noise(2, 6, 2)
    array[0, 5, 0], array[1, 2, 0] = np.inf, np.nan
    data = read(npy(array))
    assert (data.lengths.tolist(), data.first_frames.tolist()) == ([5, 2, 3], [0, 0, 3])
    assert "run 1, frame 6" in data.notes[0]
    assert read(npy(array), columns=[2]).lengths.tolist() == [6, 6]


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.array([[1], [1, 2]], object), "pickled"),
        (np.ones(3, complex), "real numbers"),
        (np.ones((2, 2, 2, 2)), "shape"),
        (np.float64(1), "shape"),
        (np.ones((0, 2)), "no frames"),
        (np.ones((2, 500)), "transpose"),
    ],
)
def test_unfit_arrays(refusal, array, message):
    assert message in refusal(npy(array))
    assert message in refusal(npz(x=array))


def test_cut_files(refusal, noise):
    for content in (npy(noise(50)), npz(x=noise(50)), hdf5(x=noise(50))):
        assert "run1 cannot be read" in refusal(content[:-30])


def test_named_fields(read):
    data = read(npy(np.array([(0, 1.5), (2, 0.5)], [("time", "f4"), ("x", "f8")])))
    assert (data.columns, data.dt) == (("x",), 2)


@pytest.mark.parametrize("archive", [npz, hdf5])
class TestArchives:
    def test_runs_in_natural_order_beside_scalars(self, read, noise, archive):
        data = read(archive(run10=noise(4, 2), run2=noise(3, 2), dt=0.5, kT=[2.5]))
        assert data.lengths.tolist() == [3, 4]
        assert "dt, kT" in data.notes[0]

    def test_keys(self, read, refusal, noise, archive):
        content = archive(**{"md/a": noise(4, 2), "md/b": noise(3, 2), "weights": noise(7)})
        assert "data.keys" in refusal(content)
        for keys in ("md/*", "/md", ["md/a", "md/b"]):
            assert read(content, keys=keys).lengths.tolist() == [4, 3]
        assert "Did you mean 'weights'" in refusal(content, keys="weight")
        assert "twice" in refusal(content, keys=["md/*", "md/a"])

    def test_arrays_as_coordinates(self, read, refusal, noise, archive):
        phi, psi = noise(2, 5)
        content = archive(phi=phi, psi=psi, time=np.arange(5) * 0.2)
        assert "data.columns" in refusal(content)
        data = read(content, columns=["psi", "phi"])
        assert (data.frames.T.tolist(), data.dt) == ([psi.tolist(), phi.tolist()], 0.2)

    def test_time_beside_the_data(self, read, noise, archive):
        data = read(archive(x=noise(2, 5, 3), time=[0, 2, 4, 8, 10]))
        assert (data.lengths.tolist(), data.dt, len(data.columns)) == ([3, 2, 3, 2], 2, 3)

    def test_other_quantities_are_doubted(self, read, noise, archive):
        assert "as runs" in read(archive(x=noise(5, 2), velocity=noise(5, 2))).warnings[0]


def test_our_results(read, refusal, noise):
    attributes = {
        "format_version": 1,
        "time_unit": "ps",
        "columns": json.dumps(["phi", "d"]),
        "periodic": json.dumps({"phi": [-4, 4]}),
        "units": json.dumps({"d": "nm"}),
    }
    x = noise(3, 5, 2)
    content = hdf5(attributes, **{"trajectories/x": x, "trajectories/length": [5, 2, 5], "acf": noise(9)})
    data = read(content)
    assert [run.tolist() for run in data.runs] == [x[0].tolist(), x[1, :2].tolist(), x[2].tolist()]
    assert (data.dt, data.time_unit, data.periodic, data.units) == (0.25, "ps", {"phi": (-4, 4)}, {"d": "nm"})
    assert read(content, columns=["d"]).periodic == {}
    assert "output.trajectory_stride" in refusal(hdf5(attributes, acf=noise(9)))
    assert "format_version 2" in refusal(hdf5(attributes | {"format_version": 2}))


def test_a_large_array_is_not_copied(tmp_path):
    array = np.random.default_rng(0).uniform(0, 3.2, (100, 20_000, 5))
    np.save(tmp_path / "big.npy", array)
    tracemalloc.start()
    data = read_data(DataSettings(files="big.npy", periodic={"x1": "radians"}), tmp_path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(data) == 100
    assert peak < 1.5 * array.nbytes


def test_masked_values_are_not_taken_as_data():
    values = np.arange(10.0)
    assert len(Trajectories(np.ma.masked_greater(values, 100)).frames) == 10
    with pytest.raises(InputError, match="masked values"):
        Trajectories(np.ma.masked_greater(values, 5))


@pytest.mark.parametrize("periodic", ["radians", ["x1"], True])
def test_periodic_must_name_its_columns(periodic):
    with pytest.raises(InputError, match="Give it by column"):
        Trajectories(np.arange(10.0), periodic=periodic)
