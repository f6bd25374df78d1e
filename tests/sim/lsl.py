"""Receiving what a simulated source sends, with pylsl alone."""

import threading
import uuid
from contextlib import contextmanager

import numpy as np
import pylsl

from rtdeconv.base.description import parse_stream
from tests.support import wait_for


def unique_name():
    return f"test-{uuid.uuid4().hex[:8]}"


@contextmanager
def in_thread(work):
    """Run `work(stop)` meanwhile; pytest fails the test if it raises."""
    stop = threading.Event()
    thread = threading.Thread(target=work, args=(stop,))
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


class Tap:
    def __init__(self, name):
        (info,) = pylsl.resolve_byprop("name", name, timeout=30)
        self._inlet = pylsl.StreamInlet(info, recover=False, as_numpy=True)
        self.stream = parse_stream(self._inlet.info(30).as_xml(), 0)
        self._inlet.open_stream(30)
        self._pulls = []

    def read_until(self, enough):
        """All data, (n_channels, n), and stamps so far, once `enough(stamps)`."""

        def pull():
            self._pulls.append(self._inlet.pull_chunk(0.0, 10_000))
            stamps = np.concatenate([stamps for _, stamps in self._pulls])
            return stamps.size and enough(stamps)

        wait_for(pull, "samples")
        data, stamps = map(np.concatenate, zip(*self._pulls, strict=True))
        return data.T, stamps

    def read(self, n):
        return self.read_until(lambda stamps: len(stamps) >= n)

    def close(self):
        self._inlet.close_stream()
