"""A slow solve or a slow computer costs updates, and nothing else."""

import threading
from contextlib import contextmanager

import numpy as np
import pytest

from rtdeconv.acq import shedding, updates
from rtdeconv.acq.shedding import Overload
from rtdeconv.base.items import Chunk
from rtdeconv.core.forecast import Fulfilled
from rtdeconv.core.snapshot import Snapshot
from rtdeconv.files.reader import open_recording
from rtdeconv.pipeline.pipeline import Pipeline
from tests.acq.live import Amplifier, live
from tests.support import wait_for


@contextmanager
def stuck(monkeypatch, owner, name):
    """The next call of a method waits until the context ends. Yields whether it has begun."""
    begun, free, method = threading.Event(), threading.Event(), getattr(owner, name)

    def slow(*arguments):
        if not begun.is_set():
            begun.set()
            free.wait()
        return method(*arguments)

    monkeypatch.setattr(owner, name, slow)
    try:
        yield begun
    finally:
        free.set()


@pytest.mark.parametrize("command", ["block", "reset"])
def test_new_sums_do_not_wait_for_a_solve_and_never_show_it(monkeypatch, command):
    with live(Amplifier()) as run:
        run.send(3)
        old, sent, send = run.daemon.updater.update().n_events[0], [], run.daemon.updater._publish
        with stuck(monkeypatch, Snapshot, "solve") as begun:
            assert begun.wait(30)
            run.daemon.updater._publish = lambda e: sent.append(e.n_events.sum()) or send(e)
            assert not run.request(command)["pending"]
            run.send(1)
            assert 0 < run.daemon.updater.update().n_events[0] < old / 2
            if command == "block":
                assert run.daemon.pipeline.earlier("1").n_events[0] >= old
            n_sent = len(sent)
        wait_for(lambda: len(sent) > n_sent + 1, "more updates")
        assert max(sent) < old / 2


def test_a_slow_computer_says_so_and_sheds_only_updates(monkeypatch, tmp_path):
    for name, value in {"_LATE": 0.3, "_LASTING": 0.1, "_CALM": 0.2}.items():
        monkeypatch.setattr(shedding, name, value)
    with live(Amplifier(), tmp_path / "run.xdf") as run:
        run.send(1)
        with stuck(monkeypatch, Pipeline, "_take_chunk"):
            run.amplifier.send(2)
            assert "cannot keep up" in run.wait_told("behind").message
            before = run.daemon.updater.status()["updates"]
            assert before["behind"]
        run.send(0.1, None)
        run.wait_told("caught-up")
        status, estimate = run.daemon.status(), run.daemon.updater.update()
        assert status["updates"]["skipped"] > before["skipped"] and not status["updates"]["behind"]
        assert status["dropped"] == status["analysis"]["gaps"] == 0
        assert estimate.n_events[0] >= status["analysis"]["onsets"]["counted"] - 3 > 100
    items = open_recording(tmp_path / "run.xdf").items()
    sizes = [item.data.shape for item in items if isinstance(item, Chunk)]
    assert sum(n for _, n in sizes) >= run.amplifier.n_sent


def test_one_slow_moment_is_not_told_and_a_spell_is_told_once():
    notices = []
    overload = Overload(notices.append)
    for now in range(100):
        overload.note(now, 0.0, shed=now in (5, 30) or (50 <= now < 70 and now % 2 == 0))
        assert overload.active == (54 <= now <= 78)
    assert [notice.kind for notice in notices] == ["behind", "caught-up"]


def test_with_an_update_for_each_event_they_are_foreseen_and_right(monkeypatch):
    monkeypatch.setattr(updates, "_QUICK", 10.0)
    found, solve = [], Fulfilled.solve
    monkeypatch.setattr(Fulfilled, "solve", lambda self: found.append(solve(self)) or found[-1])
    with live(Amplifier(), interval=0) as run:
        run.send(2)
        whole = run.daemon.updater.update().data

        def foreseen():
            run.send(0.01, (0.05, 0.08))
            return len(found) > 2

        wait_for(foreseen, "updates that were foreseen")
    np.testing.assert_allclose(found[-1].data, whole, atol=1e-5)
