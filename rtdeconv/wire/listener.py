"""The thread behind `Client`: it reads all the time, and keeps only what is newest.

A full PUB socket drops its newest messages, so the only sure way to hold the newest is never to
let a queue fill. Where one was dropped all the same, it is fetched from the control socket.
"""

import math
import threading
import time
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import zmq

from rtdeconv.base.errors import InputError
from rtdeconv.wire.address import connect
from rtdeconv.wire.messages import EVENT, RESPONSE, STATUS, decode_header, dump_json
from rtdeconv.wire.publisher import QUEUE_LENGTH

THREAD_NAME = "rtdeconv-client"

_TICK = 0.1  # seconds between looks at the clock
_FROZEN = 0.5  # a longer pause means that this whole process stood still
_IN_FLIGHT = 0.25  # how long a response that was sent may take to arrive
_LAST_WORDS = 1.0  # how long the messages of a daemon that has closed may still be arriving
_FETCH_PATIENCE = 5.0
_MAX_EVENTS = 10_000


@dataclass(frozen=True)
class Message:
    header: dict[str, Any]
    frames: list[zmq.Frame]


class Listener:
    """Subscribes to a publisher until `context` is terminated."""

    def __init__(
        self, context: zmq.Context, address: str, control: str | None, keys: Mapping[int, bytes]
    ) -> None:
        self._context, self._address, self._control, self._keys = context, address, control, keys
        self._changed = threading.Condition()
        self._inbox: dict[bytes, deque[Message | InputError]] = {
            RESPONSE: deque(maxlen=1),
            STATUS: deque(maxlen=1),
            EVENT: deque(maxlen=_MAX_EVENTS),
        }
        self._awake = time.monotonic()  # when the thread last had nothing left to read
        self._run_id, self._seq = None, 0  # of the newest response seen
        self._final = False  # whether it is the last of its run, so that none can be newer
        self._missed: tuple[float, Any, int] | None = None  # when to fetch which run and seq
        self._fetch: zmq.Socket | None = None
        self._asked = 0.0
        # A connection for each topic, so that events never queue behind responses.
        self._sockets = {topic: self._subscribe(topic) for topic in (EVENT, STATUS, RESPONSE)}
        # One more, which takes no topic and so can have heartbeats, tells when all three are dead.
        self._sentinel = context.socket(zmq.SUB)
        self._losses = self._sentinel.get_monitor_socket(zmq.EVENT_DISCONNECTED)
        connect(self._sentinel, address, heartbeat=True)
        self._renew_at = math.inf
        threading.Thread(target=self._run, name=THREAD_NAME, daemon=True).start()

    def take(self, topic: bytes, timeout: float | None) -> list[Message]:
        """The unread messages of a topic; none if `timeout` seconds pass first."""
        deadline = math.inf if timeout is None else time.monotonic() + timeout
        inbox = self._inbox[topic]
        with self._changed:
            while not inbox or (topic != EVENT and self._behind()):
                if (left := deadline - time.monotonic()) <= 0 or self._context.closed:
                    return []
                self._changed.wait(min(left, _TICK))  # short, for Ctrl-C on Windows
            taken = list(inbox)
            inbox.clear()
        if isinstance(taken[-1], InputError) and topic != EVENT:
            raise taken[-1]
        return [message for message in taken if isinstance(message, Message)]

    def _behind(self) -> bool:
        return time.monotonic() - self._awake > _FROZEN

    def _subscribe(self, topic: bytes) -> zmq.Socket:
        socket = self._context.socket(zmq.SUB)
        socket.rcvhwm = QUEUE_LENGTH if topic == RESPONSE else 1000
        socket.subscribe(topic)
        connect(socket, self._address, heartbeat=False)
        return socket

    def _subscribe_again(self, topic: bytes) -> None:
        self._sockets[topic].close()
        self._sockets[topic] = self._subscribe(topic)

    def _run(self) -> None:
        try:
            while True:
                self._turn()
        except zmq.ZMQError as error:
            if error.errno not in (zmq.ETERM, zmq.EFAULT, zmq.ENOTSUP, zmq.ENOTSOCK):
                raise
        finally:
            for socket in (*self._sockets.values(), self._fetch, self._sentinel, self._losses):
                if socket is not None:
                    socket.close()

    def _turn(self) -> None:
        waiting = [*self._sockets.values(), self._losses, *([self._fetch] if self._fetch else [])]
        ready = zmq.select(waiting, [], [], _TICK)[0]
        counts = {t: self._drain(t) for t, socket in self._sockets.items() if socket in ready}
        if self._fetch is not None and self._fetch in ready:
            self._keep(RESPONSE, self._fetch.recv_multipart(copy=False), fetched=True)
            self._fetch.close()
            self._fetch = None
        now = time.monotonic()
        if now - self._awake > _FROZEN:
            self._catch_up(counts.get(RESPONSE, 0))
            now = time.monotonic()
        elif self._missed and now > self._missed[0]:
            self._ask_for_latest()
        self._watch_connection(self._losses in ready, now)
        with self._changed:
            self._awake = now
            self._changed.notify_all()

    def _watch_connection(self, lost: bool, now: float) -> None:
        if lost:
            self._losses.recv_multipart()
            self._renew_at = min(self._renew_at, now + _LAST_WORDS)
        if now > self._renew_at:
            self._renew_at = math.inf
            for topic in self._sockets:
                self._drain(topic)
                self._subscribe_again(topic)

    def _drain(self, topic: bytes, wait: float = 0.0, most: int = 1000) -> int:
        socket, count = self._sockets[topic], 0
        while count < most and socket.poll(round(wait * 1000)):
            self._keep(topic, socket.recv_multipart(copy=False)[1:])
            count += 1
        return count

    def _catch_up(self, backlog: int) -> None:
        """After standing still, trust the backlog only if it is too short to have overflowed."""
        safe = QUEUE_LENGTH // 2  # the publisher learns of reads only this often
        backlog += self._drain(RESPONSE, _IN_FLIGHT, safe - backlog)
        backlog += self._drain(RESPONSE)
        if backlog >= safe and not self._final:
            self._subscribe_again(RESPONSE)
            with self._changed:
                self._inbox[RESPONSE].clear()
            self._seq -= 1  # the one just thrown away may come again
            self._ask_for_latest()
        self._drain(STATUS)

    def _ask_for_latest(self) -> None:
        self._missed = None
        if self._control is None:
            return
        if self._fetch is not None:
            if time.monotonic() < self._asked + _FETCH_PATIENCE:
                return
            self._fetch.close()
        self._asked = time.monotonic()
        self._fetch = open_request_socket(self._context, self._control, self._keys)
        self._fetch.send(dump_json({"command": "latest"}))

    def _keep(self, topic: bytes, frames: list[zmq.Frame], fetched: bool = False) -> None:
        message: Message | InputError
        try:
            message = Message(decode_header(frames[0].bytes if frames else b""), frames[1:])
        except InputError as error:
            if fetched:
                return
            message = error
        else:
            if not self._is_news(topic, message.header, fetched):
                return
        with self._changed:
            self._inbox[topic].append(message)

    def _is_news(self, topic: bytes, header: dict[str, Any], fetched: bool) -> bool:
        """Follow the responses' numbers, to skip repeats and to notice a missed one."""
        run_id, seq = (
            header.get("session"),
            header.get("seq" if topic == RESPONSE else "response_seq"),
        )
        if topic == EVENT or not isinstance(seq, int):
            return not fetched
        newer = seq > (self._seq if run_id == self._run_id else 0)
        if topic == STATUS:
            if newer and self._missed is None:
                self._missed = (time.monotonic() + _IN_FLIGHT, run_id, seq)
            return True
        if newer:
            self._run_id, self._seq, self._final = run_id, seq, header.get("final") is True
            if self._missed and (run_id != self._missed[1] or seq >= self._missed[2]):
                self._missed = None
        return newer


def open_request_socket(
    context: zmq.Context, address: str, keys: Mapping[int, bytes], immediate: bool = False
) -> zmq.Socket:
    """A REQ socket. With `immediate`, it is writable only while the server is connected."""
    socket = context.socket(zmq.REQ)
    socket.immediate = immediate
    for option, value in keys.items():
        socket.setsockopt(option, value)
    connect(socket, address, heartbeat=True)
    return socket
