"""The templates as shipped, on the real SLURM of .ci/with-slurm. Paths have spaces in them."""

import os
import re
import subprocess
import sys
import time

import h5py
import pytest

import dle_mpi as dle
from tests.program import CHECKOUT, REPLICATES, assert_same_results, wait_for

pytestmark = [
    pytest.mark.slurm,
    pytest.mark.skipif("DLE_TEST_SLURM" not in os.environ, reason="run it under .ci/with-slurm"),
]


def ask(*command, **options):
    return subprocess.run(command, capture_output=True, text=True, check=True, **options).stdout.strip()


class Job:
    def __init__(self, program, template, *options, arguments=REPLICATES, environment=sys.prefix):
        self.folder, link = program.folder, program.folder / "dle env"
        if not link.exists():
            link.symlink_to(environment)
        command = "sbatch", "--parsable", *options, CHECKOUT / "slurm" / template, self.folder / "job.toml", *arguments
        self.number = ask(*command, cwd=self.folder, env=os.environ | {"DLE_ENV": str(link)})

    def facts(self, key):
        time.sleep(0.1)
        return re.findall(rf"\b{key}=(\S+)", ask("scontrol", "show", "job", self.number))

    def log(self):
        return "".join(path.read_text() for path in self.folder.glob(f"dle-{self.number}*.log"))

    def ended(self):
        return set(self.facts("JobState")) <= {"COMPLETED", "FAILED", "CANCELLED"}

    def exit_codes(self):
        wait_for(self.ended, "the end of the job")
        return [int(code.partition(":")[0]) for code in self.facts("ExitCode")]

    def signal_in_the_middle(self):
        """As SLURM does before the time limit."""
        wait_for(lambda: (self.folder / "paused").exists() or self.ended(), "the propagation")
        assert not self.ended(), self.log()
        ask("scancel", "--signal=USR1", self.number)


@pytest.fixture
def waiting_environment(tmp_path):
    """Its `dle` waits in the middle of the first run until the signal has come, however fast the machine is."""
    script = tmp_path / "waiting" / "bin" / "dle"
    script.parent.mkdir(parents=True)
    moment = "dle_mpi.dynamics.propagator:advance 4 0 await-signal"
    script.write_text(
        "#!/bin/sh\n"
        f'[ -e job.checkpoint.h5 ] && exec "{sys.prefix}/bin/dle" "$@"\n'
        f'exec "{sys.executable}" "{CHECKOUT}/tests/sabotage.py" "{moment}" "$@"\n'
    )
    script.chmod(0o755)
    return script.parents[1]


def test_one_node_is_a_world_of_two_ranks_that_saves_and_goes_on(program, undisturbed, waiting_environment):
    job = Job(program, "one-node.sbatch", "--ntasks=2", environment=waiting_environment)
    job.signal_in_the_middle()
    assert job.exit_codes() == [75], job.log()
    assert job.log().count("The checkpoint is saved") == 1
    assert dle.load(program.results).meta["ranks"] == 2

    again = Job(program, "one-node.sbatch", "--ntasks=3")
    assert again.exit_codes() == [0], again.log()
    assert "Resuming from" in again.log()
    assert dle.load(program.results).meta["ranks"] == 3
    assert_same_results(program.results, undisturbed)


def test_many_nodes_requeues_itself(program, undisturbed, waiting_environment):
    job = Job(program, "many-nodes.sbatch", "--nodes=1", "--ntasks-per-node=2", environment=waiting_environment)
    job.signal_in_the_middle()
    assert job.exit_codes() == [0], job.log()
    assert job.facts("Restarts") == ["1"]
    assert job.log().count("The checkpoint is saved") == job.log().count("Resuming from") == 1
    assert_same_results(program.results, undisturbed)


def test_the_array_scans_a_setting(program, undisturbed):
    job = Job(program, "array.sbatch", "--array=0,1,4", "--ntasks=2")
    assert sorted(job.exit_codes()) == [0, 0, 2], job.log()
    assert "Set --array=0-3" in job.log()
    assert dle.load(program.folder / "job-model.k=50.h5").meta["settings"]["model"]["k"] == 50
    assert_same_results(program.folder / "job-model.k=100.h5", undisturbed)
    with h5py.File(program.folder / "job-model.k=100.h5") as file:
        assert file.attrs["ranks"] == 2


def test_plain_srun_is_stopped_with_the_remedy(program):
    assert "srun --mpi=" in program.run(prefix=("srun", "--ntasks=2")).message(2)
    assert not program.files()
