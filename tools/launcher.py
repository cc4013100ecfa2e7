"""Lets a tool be started with any Python."""

import importlib.util
import os
import sys
from pathlib import Path

VENV = Path(__file__).resolve().parents[1] / ".venv"


def use_the_local_environment() -> None:
    """Starts the script again in the environment that tools/quickstart makes, if dle_mpi is not installed here."""
    if importlib.util.find_spec("dle_mpi") is None and VENV.is_dir() and Path(sys.prefix).resolve() != VENV.resolve():
        os.execv(VENV / "bin" / "python", [VENV / "bin" / "python", *sys.argv])
