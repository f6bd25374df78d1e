"""`Client`: receive responses from a daemon, and send it commands."""

import threading
import weakref
from pathlib import Path
from typing import Any

import zmq

from rtdeconv.base.closing import Closing
from rtdeconv.base.errors import InputError, RtdeconvError
from rtdeconv.core.estimate import Estimate
from rtdeconv.wire.address import DEFAULT_CONTROL, DEFAULT_PUBLISH, parse_address
from rtdeconv.wire.keys import client_options
from rtdeconv.wire.listener import THREAD_NAME, Listener, Message, open_request_socket
from rtdeconv.wire.messages import (
    EVENT,
    MAX_REQUEST_BYTES,
    RESPONSE,
    STATUS,
    decode_arrays,
    dump_json,
    load_json,
)
from rtdeconv.wire.response import unpack

_CONNECT_TIMEOUT = 5.0


class Client(Closing):
    """A connection to a daemon, or to the control socket of a stimulus engine.

    It connects in the background and again after a restart. Any thread may call it.

    Parameters
    ----------
    address : str, optional
        Where the daemon publishes. Needed by `receive`, `receive_status` and `events`.
    control : str, optional
        Where it takes commands. Needed by `request` and `latest`. With neither address, both are
        those of a daemon on this machine with default settings.
    secret_key, server_key : path, optional
        For a control socket that uses CURVE: this client's ``.key_secret`` file and the server's
        ``.key`` file.

    Examples
    --------
    >>> with Client("tcp://127.0.0.1:5555", control="tcp://127.0.0.1:5556") as client:
    ...     estimate = client.receive(timeout=30.0)
    ...     reply = client.request("block", name="40 dB")
    >>> estimate.data.ndim, reply["block"]  # classes × channels × times, in µV
    (3, '40 dB')
    """

    def __init__(
        self,
        address: str | None = None,
        control: str | None = None,
        *,
        secret_key: str | Path | None = None,
        server_key: str | Path | None = None,
    ) -> None:
        if address is None and control is None:
            address, control = DEFAULT_PUBLISH, DEFAULT_CONTROL
        self.address = None if address is None else parse_address(address)
        self.control = None if control is None else parse_address(control)
        self._keys = client_options(secret_key, server_key)
        self._lock = threading.Lock()
        self._idle: list[zmq.Socket] = []  # request sockets that are ready for another request
        self._context = zmq.Context()
        self._context.linger = 0
        self._close = weakref.finalize(self, _shut, self._context, self._idle, self._lock)
        self._listener = None
        if self.control is not None:
            self._idle.append(open_request_socket(self._context, self.control, self._keys, True))
        if self.address is not None:
            self._listener = Listener(self._context, self.address, self.control, self._keys)

    def receive(self, timeout: float | None = None) -> Estimate:
        """The newest estimate that this method has not yet returned; older ones are skipped.

        Its `info` is the message's header. Raises `TimeoutError` if none comes within `timeout`
        seconds.
        """
        message = self._newest(RESPONSE, timeout)
        return unpack(message.header, decode_arrays(message.header, message.frames))

    def receive_status(self, timeout: float | None = None) -> dict[str, Any]:
        """As `receive`, for ``status/``: the header, with each array added under its name."""
        message = self._newest(STATUS, timeout)
        return message.header | decode_arrays(message.header, message.frames)

    def events(self, timeout: float | None = 0.0) -> list[dict[str, Any]]:
        """The events since the last call, oldest first, waiting up to `timeout` s for one.

        Each has ``kind``, ``message``, ``level`` and ``details``. The last 10,000 are kept.
        """
        return [message.header for message in self._take(EVENT, timeout)]

    def request(
        self, command: str, /, *, timeout: float = 30.0, **arguments: Any
    ) -> dict[str, Any]:
        """Send a command and return the reply. An estimate in it is under ``"estimate"``.

        Raises
        ------
        RtdeconvError
            If the command was refused; the message is the server's.
        TimeoutError
            If nothing listens for 5 s, or no reply comes within `timeout` seconds.
        """
        request = dump_json({**arguments, "command": command})
        if len(request) > MAX_REQUEST_BYTES:
            raise InputError(f"A request may have {MAX_REQUEST_BYTES} bytes at most.")
        first, *frames = self._exchange(request, timeout)
        reply = load_json(first)
        if reply.get("ok") is not True:
            raise RtdeconvError(str(reply.get("error", "The command was refused.")))
        if frames:
            return reply | {"estimate": unpack(reply, decode_arrays(reply, frames))}
        return reply

    def latest(self, block: str | None = None, timeout: float = 30.0) -> Estimate:
        """Ask for the last estimate of the current block, or of an earlier one by name."""
        arguments = {} if block is None else {"block": block}
        reply = self.request("latest", timeout=timeout, **arguments)
        if not isinstance(reply.get("estimate"), Estimate):
            raise RtdeconvError("There is no estimate yet.")
        return reply["estimate"]

    def close(self) -> None:
        """Disconnect. A request on another thread ends with an error."""
        self._close()

    def _take(self, topic: bytes, timeout: float | None) -> list[Message]:
        if self._listener is None:
            raise InputError("To receive, give Client the address on which the daemon publishes.")
        messages = self._listener.take(topic, timeout)
        self._check_open()
        return messages

    def _newest(self, topic: bytes, timeout: float | None) -> Message:
        if messages := self._take(topic, timeout):
            return messages[-1]
        raise TimeoutError(f"No new {topic.decode()[:-1]} came from {self.address} in {timeout} s.")

    def _check_open(self) -> None:
        if not self._close.alive:
            raise RtdeconvError("This Client is closed.")

    def _exchange(self, request: bytes, timeout: float) -> list[bytes]:
        if self.control is None:
            raise InputError("To send commands, give Client the control address: control=...")
        with self._lock:
            self._check_open()
            if not self._idle:
                self._idle.append(
                    open_request_socket(self._context, self.control, self._keys, True)
                )
            socket = self._idle.pop()
        socket.sndtimeo = max(0, round(1000 * min(timeout, _CONNECT_TIMEOUT)))
        socket.rcvtimeo = max(0, round(1000 * min(timeout, 1e6)))
        trouble = (
            f"Nothing answers at {self.control}. Check that the daemon or engine is running with "
            "this control address, and that both sides have the right keys or none."
        )
        try:
            socket.send(request)
            trouble = (
                f"No reply came from {self.control} in {timeout:g} s. "
                "The command may still have been carried out."
            )
            reply = socket.recv_multipart()
        except BaseException as error:
            socket.close()  # it is stuck, and must not deliver the command at some later time
            if isinstance(error, zmq.Again):
                raise TimeoutError(trouble) from None
            self._check_open()
            raise
        with self._lock:
            if self._close.alive:
                self._idle.append(socket)
            else:
                socket.close()
        return reply


def _shut(context: zmq.Context, idle: list[zmq.Socket], lock: threading.Lock) -> None:
    with lock:
        for socket in idle:
            socket.close()
    # This wakes the threads that use the other sockets, and waits for them to close those. The
    # garbage collector may run on the listener's thread, which must not wait for itself.
    if threading.current_thread().name == THREAD_NAME:
        threading.Thread(target=context.term, daemon=True).start()
    else:
        context.term()
