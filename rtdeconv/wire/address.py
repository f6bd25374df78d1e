"""ZeroMQ addresses: reading them as users type them, and binding with clear errors."""

import ipaddress
import re

import zmq

from rtdeconv.base.errors import InputError, RtdeconvError

DEFAULT_PUBLISH = "tcp://127.0.0.1:5555"
DEFAULT_CONTROL = "tcp://127.0.0.1:5556"

# A PC that loses its power or its cable closes nothing, and ZeroMQ would wait for it for ever.
_HEARTBEAT = 1.0  # seconds between a client's questions whether the other side is still there
_GONE_AFTER = 5.0  # seconds with no answer; a busy program still answers, from ZeroMQ's own thread
_KEEPALIVE = 30  # seconds between TCP's own probes, which clear up what heartbeats do not watch

_TCP = re.compile(r"(?:tcp://)?(?:([\w.*-]+|\[[0-9a-f:.]+\]):)?(\d{1,5}|\*)", re.I | re.A)


def parse_address(text: str) -> str:
    """The full form of ``tcp://host:port``, ``host:port``, a bare port or ``ipc://path``."""
    text = str(text).strip()
    if text.startswith("ipc://") and len(text) > len("ipc://"):
        if not zmq.has("ipc"):
            raise InputError(
                f"{text} cannot be used: ZeroMQ has no ipc:// on this system. Use an address like "
                f"{DEFAULT_PUBLISH}, which also stays on this machine."
            )
        return text
    match = _TCP.fullmatch(text)
    if not match or (match[2] != "*" and int(match[2]) > 65535):
        raise InputError(
            f"{text!r} is not an address. Write it like {DEFAULT_PUBLISH}, with a port up to 65535."
        )
    host = match[1] or "localhost"
    return f"tcp://{'127.0.0.1' if host.lower() == 'localhost' else host}:{match[2]}"


def is_local(address: str) -> bool:
    """Whether only this machine can reach a socket bound to `address`."""
    address = parse_address(address)
    if address.startswith("ipc://"):
        return True
    try:
        return ipaddress.ip_address(address[6:].rpartition(":")[0].strip("[]")).is_loopback
    except ValueError:  # "*", or the name of an interface
        return False


def _prepare(socket: zmq.Socket, address: str) -> None:
    socket.ipv6 = "[" in address
    socket.tcp_keepalive = 1
    socket.tcp_keepalive_idle = socket.tcp_keepalive_intvl = _KEEPALIVE


def bind(socket: zmq.Socket, address: str, flag: str) -> str:
    """Bind, and return the address with the port that was chosen for ``0`` or ``*``."""
    address = parse_address(address)
    _prepare(socket, address)
    try:
        socket.bind(address)
    except zmq.ZMQError as error:
        if error.errno == zmq.EADDRINUSE:
            raise RtdeconvError(
                f"{address} is already in use, perhaps by another rtdeconv. "
                f"Stop that program, or choose another port with {flag}."
            ) from None
        wanted = (
            "a short path in a folder that exists and can be written to"
            if address.startswith("ipc://")
            else "an IP address of this machine and a free port above 1023"
        )
        raise RtdeconvError(
            f"Cannot listen on {address} ({zmq.strerror(error.errno or 0)}). Give {flag} {wanted}."
        ) from None
    return socket.getsockopt_string(zmq.LAST_ENDPOINT)


def connect(socket: zmq.Socket, address: str, *, heartbeat: bool) -> None:
    """Connect in the background; the other side need not be there yet.

    With `heartbeat`, a connection whose other end has vanished is dropped and made anew. That is
    only for a socket whose queue cannot fill: on any other, libzmq 4.3 aborts the process.
    """
    _prepare(socket, address)
    socket.handshake_ivl = socket.connect_timeout = round(1000 * _GONE_AFTER)
    if heartbeat:
        socket.heartbeat_ivl = round(1000 * _HEARTBEAT)
        socket.heartbeat_timeout = round(1000 * _GONE_AFTER)
    try:
        socket.connect(address)
    except zmq.ZMQError:
        socket.close(0)
        raise InputError(
            f"Cannot connect to {address}. Name one machine and one port, like {DEFAULT_PUBLISH}."
        ) from None
