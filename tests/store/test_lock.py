import os
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from dle_mpi.errors import InputError
from dle_mpi.store import lock
from dle_mpi.store.checkpoint import Output
from dle_mpi.store.lock import OutputLock, Owner


def lock_of(monkeypatch, path, **identity):
    own = lock._this_process()
    with monkeypatch.context() as patch:
        patch.setattr(lock, "_this_process", lambda: own._replace(**identity))
        return OutputLock(Output(path))


@pytest.mark.parametrize("silent_for", [3600.0, lock._SILENT_SECONDS - 1], ids=["long dead", "just dead"])
@pytest.mark.parametrize("machine", ["0123abcd", lock._this_process().machine], ids=["elsewhere", "reused pid"])
def test_a_silent_owner_is_replaced(tmp_path, machine, silent_for):
    stale = tmp_path / (".out.lock." + ".".join(Owner("node17", machine, str(os.getppid()), "1")))
    stale.touch()
    os.utime(stale, (time.time() - silent_for,) * 2)
    own = OutputLock(Output(tmp_path / "out.h5"))
    own.acquire()
    assert not stale.exists()
    own.release()
    assert not list(tmp_path.iterdir())


def test_of_jobs_that_start_at_once_exactly_one_wins(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "_BEAT_SECONDS", 0.05)
    locks = [lock_of(monkeypatch, tmp_path / "out.h5", machine=f"{number:08}") for number in range(6)]
    with ThreadPoolExecutor(len(locks)) as pool:
        errors = [future.exception() for future in [pool.submit(each.acquire) for each in locks]]
    for each in locks:
        each.release()
    assert errors.count(None) == 1
    assert all("Another job is writing" in str(error) for error in errors if error)


def test_outputs_are_locked_apart_unless_they_share_a_checkpoint(tmp_path, monkeypatch):
    held = [OutputLock(Output(tmp_path / name)) for name in ("k=1.h5", "k=1.5.h5", "k=1.lock.h5", "k=[1].h5")]
    for each in held:
        each.acquire()
    with pytest.raises(InputError, match="Another job"):
        lock_of(monkeypatch, tmp_path / "k=1", host="other").acquire()
    for each in held:
        each.release()
