"""The PUB socket. Publishing never waits for a subscriber."""

import threading
import time
import uuid
from collections import deque
from collections.abc import Mapping
from typing import Any

import numpy as np
import zmq

from rtdeconv.base.closing import Closing
from rtdeconv.base.items import Notice
from rtdeconv.core.estimate import Estimate, changed
from rtdeconv.wire.address import DEFAULT_PUBLISH, bind
from rtdeconv.wire.messages import EVENT, RESPONSE, STATUS, encode
from rtdeconv.wire.response import pack

QUEUE_LENGTH = 8  # messages kept for a subscriber that does not read; later ones are dropped
_EVENT_PATIENCE = 0.25  # seconds that an event is held back for a full queue to empty
_MAX_HELD_EVENTS = 1000
_LARGE = 1 << 20  # bytes of a frame that is not copied
_MORE = int(zmq.NOBLOCK | zmq.SNDMORE)


class Publisher(Closing):
    """Publishes responses, status and events. Any thread may call it.

    Attributes
    ----------
    address : str
        Where it listens, with the real port if ``0`` was asked for.
    run_id : str
        Random, and in every header, so that subscribers can tell a restart.
    """

    def __init__(self, address: str = DEFAULT_PUBLISH) -> None:
        self.run_id = uuid.uuid4().hex[:12]
        self._seq = dict.fromkeys((RESPONSE, STATUS, EVENT), 0)
        self._lock = threading.Lock()
        self._held: deque[list[Any]] = deque(maxlen=_MAX_HELD_EVENTS)
        self._courier: threading.Thread | None = None
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.PUB)
        self._socket.sndhwm = QUEUE_LENGTH
        self._socket.maxmsgsize = 4096  # only handshakes and subscriptions come in
        self._socket.linger = 500  # ms for the last response to leave
        try:
            self.address = bind(self._socket, address, "--publish")
        except BaseException:
            self._context.destroy(0)
            raise

    def response(self, estimate: Estimate) -> Estimate:
        """Publish an estimate.

        Returns it with ``seq`` and ``session`` in its `info`: keep that one to answer ``latest``.
        Its large arrays are those of the message, in single precision, and must not be changed.
        """
        header, arrays = pack(estimate)
        with self._lock:
            stamp = self._stamp(RESPONSE)
            self._send([RESPONSE, *encode(header | stamp, arrays)])
        arrays["data"] = arrays.pop("response")
        large = {k: v for k, v in arrays.items() if v.nbytes >= _LARGE and v.dtype == np.float32}
        return changed(estimate, info=estimate.info | stamp, **large)

    def status(
        self, status: Mapping[str, Any], arrays: Mapping[str, np.ndarray] | None = None
    ) -> None:
        """Publish the daemon's state. Its fields go into the header."""
        with self._lock:
            header = {**status, **self._stamp(STATUS), "response_seq": self._seq[RESPONSE]}
            self._send([STATUS, *encode(header, arrays)])

    def event(self, notice: Notice) -> None:
        """Publish a notice. A burst longer than the queue is paced, not dropped."""
        with self._lock:
            frames = [EVENT, *encode(vars(notice) | self._stamp(EVENT))]
            if self._held or not self._send(frames, to_all=True):
                self._held.append(frames)
                if self._courier is None:
                    self._courier = threading.Thread(target=self._send_held, daemon=True)
                    self._courier.start()

    def close(self) -> None:
        """Let queued messages leave, for half a second at most, and free the port."""
        if courier := self._courier:
            courier.join(2 * _EVENT_PATIENCE)
        with self._lock:
            self._socket.close()
        self._context.term()

    def _stamp(self, topic: bytes) -> dict[str, Any]:
        self._seq[topic] += 1
        return {"seq": self._seq[topic], "session": self.run_id, "time": time.time()}

    def _send(self, frames: list[Any], to_all: bool = False) -> bool:
        """With `to_all`, send nothing and return False if it would overflow a queue."""
        if self._socket.closed:
            return True
        self._socket.getsockopt(zmq.EVENTS)  # makes the socket notice queues that have emptied
        self._socket.setsockopt(zmq.XPUB_NODROP, to_all)
        try:
            for frame in frames[:-1]:  # send_multipart's checks take longer than the sending
                self._socket.send(frame, _MORE, copy=_size(frame) < _LARGE)
            self._socket.send(frames[-1], zmq.NOBLOCK)
        except zmq.Again:
            return False
        return True

    def _send_held(self) -> None:
        # Once a message has been dropped for a subscriber, ZeroMQ leaves it out until it reads
        # again, so one that has stopped holds the events up only once.
        deadline = time.monotonic() + _EVENT_PATIENCE
        while True:
            time.sleep(0.001)
            with self._lock:
                while self._held and self._send(self._held[0], time.monotonic() < deadline):
                    self._held.popleft()
                    deadline = time.monotonic() + _EVENT_PATIENCE
                if not self._held:
                    self._courier = None
                    return


def _size(frame: bytes | memoryview) -> int:
    return len(frame) if isinstance(frame, bytes) else frame.nbytes
