import threading

import numpy as np

from rtdeconv.acq.intake import Intake
from rtdeconv.base.items import Action, Chunk, Stream


def stream(id, role):
    return Stream(id, role, "", 100.0, "double64", ("a",), ("",), ("",), role=role)


def chunk(id, n=1000):
    return Chunk(id, np.zeros((1, n)), np.zeros(n))


def drain(intake):
    intake.close()
    return [arrival.item for arrival in iter(intake.get, None)]


def test_the_recording_and_the_analysis_get_one_order_from_many_threads():
    recorded = []
    intake = Intake(recorded.append, print, lambda: 0.0)

    def send(name):
        for n in range(2000):
            intake.put(Action(name, {"n": n}))

    threads = [threading.Thread(target=send, args=(name,)) for name in "abc"]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert len(recorded) == 6000
    assert drain(intake) == recorded


def test_a_stuck_analysis_costs_bounded_memory_and_no_part_of_the_recording():
    recorded, notices = [], []
    intake = Intake(recorded.append, notices.append, lambda: 0.0, limit=100_000)
    intake.put(stream(1, "eeg"))
    intake.put(stream(2, "markers"))
    for _ in range(50):
        intake.put(chunk(1))
        intake.put(chunk(2, 1))
    assert intake.put(Action("reset"))
    queued = [item.stream for item in drain(intake) if isinstance(item, Chunk)]
    assert len(recorded) == 103
    assert queued.count(2) == 50
    assert queued.count(1) == 50 - intake.dropped == 6
    assert [(notice.kind, notice.level) for notice in notices] == [("overload", "error")]


def test_shedding_ends_once_the_analysis_has_caught_up():
    intake = Intake(lambda item: None, lambda notice: None, lambda: 0.0, limit=100_000)
    intake.put(stream(1, "eeg"))
    while intake.put(chunk(1)):
        pass
    intake.get(), intake.get()
    assert not intake.put(chunk(1))
    while len(intake):
        intake.get()
    assert intake.put(chunk(1))


def test_recording_outlives_the_analysis():
    recorded = []
    intake = Intake(recorded.append, print, lambda: 0.0)
    intake.put(chunk(1))
    intake.close(discard=True)
    assert not intake.put(chunk(1))
    assert (len(recorded), intake.get()) == (2, None)
