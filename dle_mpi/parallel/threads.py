"""Keeps BLAS and OpenMP within the cores of a rank. This module must not import NumPy."""

import os

VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def limit_new_pools(threads: int) -> None:
    """For libraries that are yet to be loaded. A lower limit that the user has set stays."""
    common = os.environ.get("OMP_NUM_THREADS", "")
    for variable in VARIABLES:
        given = os.environ.get(variable, common)
        os.environ[variable] = str(min(int(given), threads) if given.isdecimal() and int(given) else threads)


def limit_threads(threads: int) -> None:
    """For libraries that are loaded, too."""
    from threadpoolctl import ThreadpoolController

    limit_new_pools(threads)
    for library in ThreadpoolController().lib_controllers:
        if library.num_threads > threads:
            library.set_num_threads(threads)
