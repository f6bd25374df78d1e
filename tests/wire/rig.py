"""Estimates and servers for tests of the wire and of its clients."""

import select
import socket as sockets
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress

import numpy as np
import zmq

from rtdeconv.base.condition import Condition
from rtdeconv.core.estimate import Estimate, Peak
from rtdeconv.wire.control import ControlServer
from tests.support import wait_for

ANY_PORT = "tcp://127.0.0.1:0"

WORDS = ["present", "absent", "open"]


def plain_estimate(count=1, shape=(1, 1, 50), **fields):
    """An estimate whose every value is `count`."""
    return Estimate(
        data=np.full(shape, float(count)),
        times=np.arange(shape[2]) / 1000,
        labels=[f"class {k}" for k in range(shape[0])],
        n_events=np.full(shape[0], count),
        sfreq=1000.0,
        **fields,
    )


def full_estimate(shape=(2, 3, 40), first=-5, sfreq=16384.0, seed=0):
    """An estimate in which no field has its default."""
    rng = np.random.default_rng(seed)
    pair = shape[:2]
    return Estimate(
        **{name: rng.normal(size=shape) for name in ("data", "average", "stderr", "noise")},
        **{name: rng.integers(999, size=pair) for name in ("n_used", "n_rejected", "n_repaired")},
        **{name: rng.random(pair) for name in ("residual_noise", "snr", "p_value")},
        times=(first + np.arange(shape[2])) / sfreq,
        labels=[f"left µ{k}" for k in range(shape[0])],
        channels=[f"E{c}" for c in range(shape[1])],
        n_events=rng.integers(999, size=shape[0]),
        n_skipped=rng.integers(999, size=shape[0]),
        sfreq=sfreq,
        iterations=7,
        converged=False,
        newest_sample=2**40,
        coefficients=rng.normal(size=(*pair, 5)),
        replicates=rng.normal(size=(2, *shape)),
        noise_terms=rng.normal(size=(*pair, 8, 4)),
        noise_times=rng.random(4),
        summed_at=rng.random((shape[0], 17)),
        eeg_id="0badcafe",
        tail_modelled=rng.random(pair) < 0.5,
        withheld=["", "Too few events.", ""][: shape[0]],
        held_back=["24-60 Hz", "", ""][: shape[0]],
        detected=rng.random(pair) < 0.5,
        decision=rng.choice(WORDS, pair),
        time_needed=rng.uniform(10, 80, pair),
        joint_decision=rng.choice(WORDS, shape[0]),
        joint_p_value=rng.random(shape[0]),
        joint_time_needed=rng.uniform(10, 80, shape[0]),
        peaks=[Peak("V", "left µ0", 0, 0.0056, 1e-4, 0.4, 0.03)],
        conditions=[Condition("µ", "left", -k, "dBFS", nhl=k) for k in range(shape[0])],
        info={"block": "60 dB", "lsl_time": 1234.5},
    )


@contextmanager
def repeating(action, pause=0.0):
    """Call `action` again and again on a thread, whose error fails the test."""
    stop = threading.Event()

    def run():
        while not stop.wait(pause):
            action()

    with ThreadPoolExecutor(1) as pool:
        job = pool.submit(run)
        try:
            yield
        finally:
            stop.set()
        job.result()


@contextmanager
def serving(handler, security=None, address=ANY_PORT):
    """A control server on a thread; gives its address."""
    with ControlServer(address, security) as server, repeating(lambda: server.serve(handler, 0.02)):
        yield server.address


@contextmanager
def raw_socket(kind, address, **options):
    with zmq.Context() as context, context.socket(kind) as socket:
        for name, value in {"linger": 0, "rcvtimeo": 30_000, **options}.items():
            socket.setsockopt(getattr(zmq, name.upper()), value)
        socket.connect(address)
        yield socket


class Cable:
    """A TCP relay to `target`. When pulled, it closes nothing, as a PC that has lost its power.

    What was connected then, or connects while it is out, stays open and silent for ever.
    """

    def __init__(self, target):
        self._target, self._partners, self._lock = target, {}, threading.Lock()
        self.n_accepted = 0

    def __enter__(self):
        self._stack = ExitStack()
        self._door = self._stack.enter_context(sockets.create_server(("127.0.0.1", 0)))
        self.address = f"tcp://127.0.0.1:{self._door.getsockname()[1]}"
        self._running = repeating(self._relay, 0.005)
        self._running.__enter__()
        return self

    def __exit__(self, *error):
        with self._stack:
            self._running.__exit__(*error)

    def pull(self):
        with self._lock:
            self._target, self._partners = None, {}

    def plug(self, target):
        self._target = target

    def _relay(self):
        with self._lock:
            for ready in select.select([self._door, *self._partners], [], [], 0)[0]:
                if ready is self._door:
                    self._accept()
                elif ready in self._partners:
                    self._forward(ready)

    def _accept(self):
        near = self._stack.enter_context(self._door.accept()[0])
        self.n_accepted += 1
        if self._target:
            port = int(self._target.rpartition(":")[2])
            far = self._stack.enter_context(sockets.create_connection(("127.0.0.1", port)))
            self._partners |= {near: far, far: near}

    def _forward(self, source):
        with suppress(ConnectionError):
            if data := source.recv(1 << 16):
                return self._partners[source].sendall(data)
        del self._partners[self._partners.pop(source)]


def join(send, arrived):
    """Send until something arrives: a subscriber misses all that was sent before it joined."""

    def attempt():
        send()
        try:
            return arrived()
        except TimeoutError:
            return False

    return wait_for(attempt, "the subscriber to join")
