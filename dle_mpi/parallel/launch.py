"""Finds out how this process was started, and joins the other ranks."""

import functools
import os
import sys
from types import TracebackType

from dle_mpi.errors import InputError
from dle_mpi.parallel.team import Team

# The size and rank that launchers announce, most specific first. SLURM_NTASKS will not do: it is also set
# for a plain process in a batch script.
_ANNOUNCEMENTS = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)
# Launchers that announce no size. DLE_MPI stands in for any other.
_OTHER_SIGNS = ("PMIX_RANK", "PMI_RANK", "PMI_ID", "PMI_PORT", "PALS_RANKID", "ALPS_APP_PE", "DLE_MPI")

_LAUNCH_REMEDY = (
    "Start it with the launcher of the same MPI: its own mpiexec, `srun --mpi=pmi2` for MPICH, or "
    "`srun --mpi=pmix` for Open MPI. `dle doctor` shows which library is in use."
)


def announced() -> tuple[str, int, int] | None:
    """The launcher's variable, the number of processes it started, and which of them this is."""
    for size, rank in _ANNOUNCEMENTS:
        if os.environ.get(size, "").isdigit():
            number = os.environ.get(rank, "")
            return size, int(os.environ[size]), int(number) if number.isdigit() else 0
    return None


@functools.cache
def world() -> Team:
    """All ranks. MPI is started only under a launcher, so a plain process needs no MPI library."""
    variable, size, _ = announced() or ("", 0, 0)
    launched = size > 1 or (size == 0 and any(sign in os.environ for sign in _OTHER_SIGNS))
    if not launched and "mpi4py.MPI" not in sys.modules:
        return Team()
    try:
        from mpi4py import MPI

        from dle_mpi.parallel.mpi import MpiTeam
    except (ImportError, RuntimeError, OSError) as error:
        raise InputError(
            f"A launcher started this process, but mpi4py finds no MPI library ({str(error).splitlines()[0]}). "
            "Load your cluster's MPI module, or `pip install mpich`."
        ) from None
    if size and MPI.COMM_WORLD.size != size:
        raise InputError(
            f"The launcher started {size} processes ({variable}), but each sees an MPI world of size "
            f"{MPI.COMM_WORLD.size}: it does not match the MPI library, {MPI.get_vendor()[0]}. {_LAUNCH_REMEDY}"
        )
    if MPI.COMM_WORLD.size == 1:
        return Team()
    _abort_on_uncaught_exceptions()
    return MpiTeam(MPI.COMM_WORLD)


def _abort_on_uncaught_exceptions() -> None:
    """Otherwise a script that fails on one rank leaves the others waiting for good."""
    from mpi4py.run import set_abort_status

    previous = sys.excepthook

    def hook(kind: type[BaseException], error: BaseException, traceback: TracebackType | None) -> None:
        previous(kind, error, traceback)
        set_abort_status(1)

    sys.excepthook = hook
