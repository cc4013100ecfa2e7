"""Finds out how this process was started, and joins the other ranks."""

import functools
import os
import sys
from types import TracebackType
from typing import NamedTuple

from dle_mpi.errors import InputError
from dle_mpi.parallel.node import cores_of_rank
from dle_mpi.parallel.team import Team
from dle_mpi.parallel.threads import limit_threads

# The size and rank that launchers announce, most specific first. SLURM_NTASKS will not do: it is also set
# for a plain process in a batch script.
_ANNOUNCEMENTS = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)
# Launchers that announce no size. DLE_MPI=1 stands in for any other.
_OTHER_SIGNS = ("PMIX_RANK", "PMI_RANK", "PMI_ID", "PMI_PORT", "PALS_RANKID", "ALPS_APP_PE", "DLE_MPI")

_LAUNCH_REMEDY = (
    "Start it with the launcher of the same MPI: its own mpiexec, `srun --mpi=pmi2` for MPICH, or "
    "`srun --mpi=pmix` for Open MPI; `dle doctor` shows which library is in use. To run one process in the "
    "shell of an interactive job, set DLE_MPI=0."
)


class Announcement(NamedTuple):
    """The launcher's variable, the number of processes it started (0 if it does not say), and which this is."""

    variable: str
    size: int
    rank: int


def announced() -> Announcement | None:
    """None without a launcher."""
    if os.environ.get("DLE_MPI") == "0":
        return None
    for size, rank in _ANNOUNCEMENTS:
        if os.environ.get(size, "").isdecimal():
            number = os.environ.get(rank, "")
            return Announcement(size, int(os.environ[size]), int(number) if number.isdecimal() else 0)
    return next((Announcement(sign, 0, 0) for sign in _OTHER_SIGNS if sign in os.environ), None)


def library() -> tuple[str, str] | None:
    """Vendor and version of the MPI library that mpi4py finds, without starting it."""
    try:
        import mpi4py

        previous, mpi4py.rc.initialize = mpi4py.rc.initialize, False
        try:
            from mpi4py import MPI
        finally:
            mpi4py.rc.initialize = previous
    except (ImportError, RuntimeError, OSError):
        return None
    vendor, version = MPI.get_vendor()
    cray = "CRAY" in MPI.Get_library_version().upper()
    return "Cray MPICH" if cray else vendor, ".".join(map(str, version))


@functools.cache
def world() -> Team:
    """All ranks. MPI is started only under a launcher, so a plain process needs no MPI library."""
    launcher = announced()
    loaded = sys.modules.get("mpi4py.MPI")
    if (launcher is None or launcher.size == 1) and not (loaded and loaded.Is_initialized()):
        return Team()
    try:
        from mpi4py import MPI

        from dle_mpi.parallel.mpi import MpiTeam
    except (ImportError, RuntimeError, OSError) as error:
        raise InputError(
            f"A launcher started this process, but mpi4py finds no MPI library ({str(error).splitlines()[0]}). "
            "Load your cluster's MPI module, or `pip install mpich`."
        ) from None
    if not MPI.Is_initialized():
        raise InputError("MPI is loaded but not started. Call MPI.Init_thread() first, or leave mpi4py.rc as it is.")
    if launcher and launcher.size not in (0, MPI.COMM_WORLD.size):
        raise InputError(
            f"The launcher started {launcher.size} processes ({launcher.variable}), but each sees an MPI world of "
            f"size {MPI.COMM_WORLD.size}: it does not match the MPI library, {MPI.get_vendor()[0]}. {_LAUNCH_REMEDY}"
        )
    if MPI.COMM_WORLD.size == 1:
        return Team()
    _abort_on_uncaught_exceptions()
    team = MpiTeam(MPI.COMM_WORLD)
    limit_threads(max(int(cores_of_rank(team)), 1))
    return team


def _abort_on_uncaught_exceptions() -> None:
    """Otherwise a script that fails on one rank leaves the others waiting for good."""
    from mpi4py.run import set_abort_status

    previous = sys.excepthook

    def hook(kind: type[BaseException], error: BaseException, traceback: TracebackType | None) -> None:
        previous(kind, error, traceback)
        set_abort_status(1)

    sys.excepthook = hook
