import shutil
import subprocess

import pytest


@pytest.fixture(scope="session")
def with_mounts():
    """The start of a command that runs a shell script, and then the rest, with mounts of its own."""
    private = ["unshare", "--mount", "--map-root-user"]
    trial = [*private, "mount", "-t", "tmpfs", "none", "/mnt"]
    if not shutil.which("unshare") or subprocess.run(trial, capture_output=True).returncode:
        pytest.skip("this user cannot have a mount namespace")
    return lambda script: [*private, "sh", "-ec", f'{script}\nexec "$@"', "sh"]
