import numpy as np
import pytest
from scipy.signal import lfilter

import dle_mpi as dle

ODD_STATE, ODD_COLUMN = "<b>$x_1", r"$\phi$ & <i>"


def wandering(runs, frames, d):
    return lfilter([0.3], [1, -0.95], np.random.default_rng(0).normal(size=(runs, frames, d)), axis=1)


@pytest.fixture(scope="session")
def line():
    """A model of one coordinate."""
    return dle.fit(dle.Trajectories(wandering(20, 500, 1), 0.5, time_unit="ps", units={"x1": "nm"}), k=100, kT=1.0)


@pytest.fixture(scope="session")
def plane():
    """Results with odd names, an angle, a wrapping core, a ball, and a core that is never reached."""
    data = dle.Trajectories(
        wandering(20, 500, 2) + np.array([3.0, 0.0]), columns=[ODD_COLUMN, "d"], periodic={ODD_COLUMN: "radians"}
    )
    states = {
        ODD_STATE: {ODD_COLUMN: [2.6, -2.9], "d": [-np.inf, -0.6]},
        "ball": {"center": [3.0, 1.0], "radius": 0.6},
        "far": {"d": [50, np.inf]},
    }
    return dle.simulate(dle.fit(data, k=100), trajectories=8, steps=2000, states=states, uncertainty={"replicates": 3})


@pytest.fixture(scope="session")
def plane_file(plane, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "<plane>.h5"
    plane.save(path)
    return path
