import pytest


@pytest.fixture(scope="session")
def two_nodes():
    """A team whose even and odd ranks take each other for different nodes, on any MPI."""
    from mpi4py import MPI

    from dle_mpi.parallel.mpi import MpiTeam

    class Divided(MPI.Intracomm):
        def Split_type(self, *_):
            return self.Split(self.rank % 2)

    return MpiTeam(Divided(MPI.COMM_WORLD))


@pytest.fixture(params=["world", "two nodes"])
def team(request, two_nodes):
    from dle_mpi.parallel.launch import world

    return world() if request.param == "world" else two_nodes
