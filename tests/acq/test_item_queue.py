import threading

import numpy as np
import pytest

from rtdeconv.acq import spill
from rtdeconv.acq.item_queue import ItemQueue
from rtdeconv.base.items import Action, Chunk, Stream
from tests.support import wait_for


def stream(id, role):
    return Stream(id, role, "", 100.0, "double64", ("a",), ("",), ("",), role=role)


def chunk(id, n=1000):
    return Chunk(id, np.zeros((1, n)), np.zeros(n))


def drain(queue):
    queue.close()
    return [arrival.item for arrival in iter(queue.get, None)]


def test_the_recording_and_the_analysis_get_one_order_from_many_threads():
    recorded = []
    queue = ItemQueue(recorded.append, print, lambda: 0.0)

    def send(name):
        for n in range(2000):
            queue.put(Action(name, {"n": n}))

    threads = [threading.Thread(target=send, args=(name,)) for name in "abc"]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert len(recorded) == 6000
    assert drain(queue) == recorded


def test_a_stuck_analysis_costs_bounded_memory_and_no_part_of_the_recording():
    recorded, notices = [], []
    queue = ItemQueue(recorded.append, notices.append, lambda: 0.0, limit=100_000, room=0)
    queue.put(stream(1, "eeg"))
    queue.put(stream(2, "markers"))
    for _ in range(50):
        queue.put(chunk(1))
        queue.put(chunk(2, 1))
    assert queue.put(Action("reset"))
    queued = [item.stream for item in drain(queue) if isinstance(item, Chunk)]
    assert len(recorded) == 103
    assert queued.count(2) == 50
    assert queued.count(1) == 50 - queue.dropped == 6
    assert [(notice.kind, notice.level) for notice in notices] == [("overload", "error")]


def test_shedding_ends_once_the_analysis_has_caught_up():
    queue = ItemQueue(lambda item: None, lambda notice: None, lambda: 0.0, limit=100_000, room=0)
    queue.put(stream(1, "eeg"))
    while queue.put(chunk(1)):
        pass
    queue.get(), queue.get()
    assert not queue.put(chunk(1))
    while len(queue):
        queue.get()
    assert queue.put(chunk(1))


def test_recording_outlives_the_analysis():
    recorded = []
    queue = ItemQueue(recorded.append, print, lambda: 0.0)
    queue.put(chunk(1))
    queue.close(discard=True)
    assert not queue.put(chunk(1))
    assert (len(recorded), queue.get()) == (2, None)


def test_eeg_beyond_the_memory_waits_on_disk_and_none_is_lost(monkeypatch):
    monkeypatch.setattr(spill, "RESERVE", 0)
    notices, taken = [], []
    queue = ItemQueue(lambda item: None, notices.append, lambda: 0.0, limit=200_000)
    queue.put(stream(1, "eeg"))
    for n in range(60):
        assert queue.put(Chunk(1, np.full((1, 1000), n), np.zeros(1000)))
        wait_for(lambda: not queue._spilling)
        if n % 4 == 3:
            taken.append(queue.get().item)
    assert [item.data[0, 999] for item in (taken + drain(queue))[1:]] == list(range(60))
    assert not notices


def test_the_last_room_on_a_disk_is_left_to_the_recording(monkeypatch):
    monkeypatch.setattr(spill, "RESERVE", 2**60)
    assert spill.Spill(2**30).write(chunk(1)) is None


@pytest.mark.parametrize("closes", [False, True])
def test_chunks_gather_but_an_action_or_the_end_does_not_wait(closes):
    queue, taken = ItemQueue(lambda _: None, print, lambda: 0.0), []
    thread = threading.Thread(target=lambda: taken.append(queue.get(600)), daemon=True)
    thread.start()
    wait_for(lambda: queue._gathering, "the gathering")
    queue.put(first := chunk(1))
    assert queue._gathering and not taken
    queue.close() if closes else queue.put(Action("pause", {}))
    thread.join(30)
    assert taken[0].item is first
