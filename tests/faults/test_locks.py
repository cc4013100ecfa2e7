"""Two jobs aimed at one output."""

import shutil
import subprocess

import pytest

from tests.program import REPLICATES, assert_same_results

ENDLESS = "run", "job.toml", "--set", "run.steps=1e13", "--set", "output.trajectory_stride=0"
PAUSE = "dle_mpi.dynamics.propagator:advance 3 0 pause"

NO_LOCKS = """
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
int flock(int file, int operation) { errno = ENOLCK; return -1; }
int lockf(int file, int operation, off_t size) { errno = ENOLCK; return -1; }
int refuse(const char *name, int file, int command, void *argument) {
    if (command == F_SETLK || command == F_SETLKW || command == F_OFD_SETLK) { errno = ENOLCK; return -1; }
    return ((int (*)(int, int, void *)) dlsym(RTLD_NEXT, name))(file, command, argument);
}
int plain(int, int, void *) __asm__("fcntl"), large(int, int, void *) __asm__("fcntl64");
int plain(int file, int command, void *argument) { return refuse("fcntl", file, command, argument); }
int large(int file, int command, void *argument) { return refuse("fcntl64", file, command, argument); }
"""


@pytest.fixture
def without_locks(tmp_path):
    """The environment of a process for which every kind of file lock fails."""
    if not shutil.which("cc"):
        pytest.skip("there is no C compiler")
    library = tmp_path / "no_locks.so"
    subprocess.run(["cc", "-shared", "-fPIC", "-xc", "-", "-ldl", "-o", library], input=NO_LOCKS.encode(), check=True)
    trial = subprocess.run(["flock", library, "true"], env={"LD_PRELOAD": str(library)}, capture_output=True)
    assert b"No locks available" in trial.stderr
    return {"LD_PRELOAD": library}


def paused(program, *arguments, **options):
    job = program.start(*arguments, sabotage=PAUSE, **options)
    assert job.until((program.folder / "paused").exists, "the pause"), job.err
    return job


@pytest.mark.launcher
def test_the_second_job_is_refused_even_without_file_locks(program, undisturbed, without_locks):
    first = paused(program, "run", "job.toml", *REPLICATES, ranks=2, env=without_locks)
    message = program.run("--force", ranks=2, env=without_locks).message(2)
    assert "Another job is writing job.h5" in message
    assert any(f"process {rank.pid} " in message for rank in first.family())
    (program.folder / "paused").unlink()
    first.wait().succeeded()
    assert_same_results(program.results, undisturbed)
    assert "already finished" in program.run(*REPLICATES, "--resume", env=without_locks).succeeded().err


def test_a_dead_job_blocks_nobody(program):
    paused(program, *ENDLESS).kill()
    assert any(".lock." in name for name in program.files())
    program.run().succeeded()
    assert program.files() == {"job.h5", "paused"}


def test_a_live_job_on_another_host_is_respected(program, with_mounts):
    elsewhere = [*with_mounts("true"), "unshare", "--uts", "sh", "-ec", 'hostname node17; exec "$@"', "sh"]
    paused(program, *ENDLESS, prefix=elsewhere)
    assert "on node17" in program.run("--resume").message(2)


def test_a_job_that_was_taken_for_dead_writes_nothing(program):
    job = paused(program, "run", "job.toml")
    (lock,) = program.folder.glob(".job.lock.*")
    lock.unlink()
    program.results.write_text("the other job's results")
    (program.folder / "paused").unlink()
    assert "another job may have taken over" in job.wait().message(1)
    assert program.results.read_text() == "the other job's results"
