"""The ROUTER socket that takes commands, for the daemon and the stimulus engine."""

import logging
from collections.abc import Callable, Mapping
from typing import Any

import zmq
from zmq.utils import z85

from rtdeconv.base.closing import Closing
from rtdeconv.base.errors import InputError, RtdeconvError
from rtdeconv.core.estimate import Estimate
from rtdeconv.wire.address import DEFAULT_CONTROL, bind, is_local
from rtdeconv.wire.keys import Security
from rtdeconv.wire.messages import MAX_REQUEST_BYTES, encode, load_json
from rtdeconv.wire.response import pack

Handler = Callable[[dict[str, Any]], Mapping[str, Any] | Estimate | None]

_MAX_BATCH = 16  # requests in one call of `serve`, so that a flood cannot hold its caller


class ControlServer(Closing):
    """Answers JSON requests. Use it from one thread at a time.

    Attributes
    ----------
    address : str
        Where it listens, with the real port if ``0`` was asked for.
    """

    def __init__(self, address: str = DEFAULT_CONTROL, security: Security | None = None) -> None:
        self._security = security = security or Security()
        if not (is_local(address) or security.secret_key or security.insecure):
            raise InputError(
                f"Anyone on the network could send commands to {address}. Give --secret-key and "
                "--allow (see rtdeconv ctl keygen --help), or accept that with --insecure-control."
            )
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.ROUTER)
        self._socket.maxmsgsize = 16 * MAX_REQUEST_BYTES  # past this, the sender is disconnected
        self._socket.rcvhwm = self._socket.sndhwm = 8
        self._socket.linger = 500  # ms for the answer to "stop" to leave
        # A domain shuts out ZeroMQ's oldest framing, which a web page's POST could imitate.
        self._socket.zap_domain = b"rtdeconv"
        self._poller = zmq.Poller()
        self._poller.register(self._socket, zmq.POLLIN)
        self._gate: zmq.Socket | None = None
        try:
            if security.secret_key:
                # Without this socket, CURVE admits anyone who knows our public key.
                self._gate = self._context.socket(zmq.REP)
                self._gate.linger = 0
                self._gate.bind("inproc://zeromq.zap.01")
                self._poller.register(self._gate, zmq.POLLIN)
                self._socket.curve_secretkey = security.secret_key
                self._socket.curve_server = True
            self.address = bind(self._socket, address, "--control")
        except BaseException:
            self._context.destroy(0)
            raise

    def serve(self, handler: Handler, timeout: float = 0.0) -> int:
        """Answer waiting requests on this thread, and return how many there were.

        Parameters
        ----------
        handler : callable
            Takes the request, whose ``command`` is a string. Returns the reply's fields, an
            `Estimate`, or fields with an `Estimate` under ``"estimate"``. It refuses by raising
            `RtdeconvError`.
        timeout : float
            Seconds to wait for the first request.
        """
        answered = 0
        for turn in range(_MAX_BATCH):
            ready = dict(self._poller.poll(0 if turn else max(0, round(timeout * 1000))))
            if not ready:
                break
            if self._gate is not None and self._gate in ready:
                self._admit(self._gate)
            if self._socket in ready:
                frames = self._socket.recv_multipart()
                # REQ ends its envelope with an empty frame; a DEALER may send none.
                body = frames.index(b"", 1) + 1 if b"" in frames[1:] else 1
                self._socket.send_multipart([*frames[:body], *_answer(frames[body:], handler)])
                answered += 1
        return answered

    def close(self) -> None:
        """Let the last reply leave, for half a second at most, and free the port."""
        self._socket.close()
        if self._gate is not None:
            self._gate.close()
        self._context.term()

    def _admit(self, gate: zmq.Socket) -> None:
        """Answer one question of ZeroMQ's authentication protocol (RFC 27)."""
        version, number, _, _, _, mechanism, *keys = gate.recv_multipart()
        known = mechanism == b"CURVE" and z85.encode(keys[0]) in self._security.allowed
        gate.send_multipart([version, number, b"200" if known else b"400", b"", b"", b""])


def parse_request(frames: list[bytes]) -> dict[str, Any]:
    """The request in a message's frames, or `InputError`."""
    if len(frames) != 1:
        raise InputError(f"A request is one frame of JSON; this one has {len(frames)} frames.")
    if len(frames[0]) > MAX_REQUEST_BYTES:
        raise InputError(f"A request may have {MAX_REQUEST_BYTES} bytes at most.")
    request = load_json(frames[0])
    if not isinstance(request.get("command"), str):
        raise InputError('A request needs a command, as in {"command": "status"}.')
    return request


def _answer(frames: list[bytes], handler: Handler) -> list[Any]:
    try:
        result = handler(parse_request(frames))
        reply = {"estimate": result} if isinstance(result, Estimate) else dict(result or {})
        arrays = None
        if isinstance(reply.get("estimate"), Estimate):
            header, arrays = pack(reply.pop("estimate"))
            reply |= header
        return encode({"ok": True} | reply, arrays)
    except (RtdeconvError, OSError) as error:
        message = str(error)
    except Exception as error:  # a bug in one command must not end a recording
        logging.getLogger(__name__).exception("A command has failed.")
        message = f"The command failed unexpectedly: {error!r}"
    return encode({"ok": False, "error": message[:2000]})
