import numpy as np
import pytest
from click.testing import CliRunner

from dle_mpi.cli.commands import dle
from tests.program import RUN_FILE


@pytest.fixture
def printed(tmp_path, monkeypatch, wells):
    """Calls `dle` in this process, beside a short job.toml, and returns its standard output."""
    monkeypatch.chdir(tmp_path)
    np.save("wells.npy", wells)
    (tmp_path / "job.toml").write_text(RUN_FILE.replace("100_000", "2000") + "[observe]\nchecks = false\n")

    def printed(*arguments):
        outcome = CliRunner().invoke(dle, arguments, catch_exceptions=False)
        assert outcome.exit_code == 0, outcome.output
        return outcome.stdout

    return printed
