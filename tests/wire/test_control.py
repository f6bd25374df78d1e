import json
import os
import threading
from contextlib import suppress
from socket import create_connection

import numpy as np
import pytest
import zmq
import zmq.auth

from rtdeconv import Client, InputError, RtdeconvError
from rtdeconv.wire import control
from rtdeconv.wire.control import ControlServer
from rtdeconv.wire.keys import Security, read_key, write_keys
from rtdeconv.wire.publisher import Publisher
from tests.support import free_address
from tests.wire.rig import ANY_PORT, full_estimate, raw_socket, serving


def echo(request):
    if request["command"] == "refuse":
        raise InputError("Not now.")
    if request["command"] == "bug":
        return {"ratio": 1 / 0}
    return full_estimate() if request["command"] == "latest" else {"got": request}


def test_requests_replies_and_refusals():
    with serving(echo) as address, Client(control=address) as client:
        reply = client.request("set", level=np.float32(-40), name="µ")
        assert reply["ok"] is True
        assert reply["got"] == {"command": "set", "level": -40, "name": "µ"}
        with pytest.raises(RtdeconvError, match="Not now"):
            client.request("refuse")
        with pytest.raises(RtdeconvError, match="ZeroDivisionError"):
            client.request("bug")
        assert np.allclose(client.latest().replicates, full_estimate().replicates)
        with pytest.raises(InputError, match="65536 bytes"):
            client.request("set", name="x" * 70_000)
        with pytest.raises(InputError, match="publishes"):
            client.receive(0)
    with pytest.raises(RtdeconvError, match="closed"):
        client.request("status")


def test_malformed_requests_get_an_error_and_the_server_goes_on():
    bad = [
        [b""],
        [b"\xff\xfe"],
        [b"[1]"],
        [b"{}"],
        [b'{"command": 3}'],
        [b'{"command": "set", "level": NaN}'],
        [b'{"command": "set", "level": 1e999}'],
        [b"[" * 60_000],
        [b'{"command": "' + b"x" * 70_000 + b'"}'],
        [b'{"command": "status"}', b"extra"],
    ]
    with serving(echo) as address, raw_socket(zmq.REQ, address) as socket:
        for frames in bad:
            socket.send_multipart(frames)
            reply = socket.recv_json()
            assert reply["ok"] is False
            assert "unexpectedly" not in reply["error"]
        socket.send_json({"command": "status"})
        assert socket.recv_json()["ok"] is True


def test_a_huge_request_is_dropped_unread_and_a_dealer_is_served():
    with serving(echo) as address:
        with (
            raw_socket(zmq.DEALER, address) as socket,
            socket.get_monitor_socket(zmq.EVENT_DISCONNECTED) as monitor,
        ):
            socket.send(b" " * 2_000_000)
            assert monitor.poll(30_000)
            socket.disable_monitor()
        with raw_socket(zmq.DEALER, address) as socket:
            socket.send(b'{"command": "status"}')
            assert json.loads(socket.recv())["ok"] is True


def test_the_oldest_framing_which_needs_no_handshake_is_refused():
    seen, request = [], b'{"command": "reset"}'
    with serving(seen.append) as address:
        port = int(address.rpartition(":")[2])
        with create_connection(("127.0.0.1", port), timeout=30) as plain:
            plain.sendall(b"\x01\x00" + bytes([len(request) + 1, 0]) + request)
            with suppress(ConnectionResetError):
                while received := plain.recv(100):  # a greeting, and then the end
                    assert b"ok" not in received
    assert seen == []


def test_a_request_that_timed_out_is_never_delivered_later():
    address, seen = free_address(), []
    with Client(control=address) as client:
        with pytest.raises(TimeoutError, match="Nothing answers"):
            client.request("reset", timeout=0.05)
        with serving(seen.append, address=address):
            client.request("status")
    assert seen == [{"command": "status"}]


def test_a_late_reply_is_not_taken_for_the_next_one():
    release = threading.Event()

    def slow(request):
        assert request["command"] != "slow" or release.wait(30)
        return echo(request)

    with serving(slow) as address, Client(control=address) as client:
        client.request("first")
        with pytest.raises(TimeoutError, match="may still"):
            client.request("slow", timeout=0.05)
        release.set()
        assert client.request("next")["got"] == {"command": "next"}


@pytest.mark.parametrize(("kind", "flag"), [(Publisher, "--publish"), (ControlServer, "--control")])
def test_a_port_in_use(kind, flag):
    with kind(ANY_PORT) as first, pytest.raises(RtdeconvError, match=f"already in use.*{flag}"):
        kind(first.address)


@pytest.fixture
def keys(tmp_path):
    for name in ("server", "allowed/friend", "stranger"):
        write_keys(tmp_path / name)
    return tmp_path


def test_control_beyond_this_machine_needs_keys_or_the_flag(keys, monkeypatch):
    monkeypatch.setattr(control, "bind", lambda socket, address, flag: address)  # opens nothing
    with pytest.raises(InputError, match="--insecure-control"):
        ControlServer("tcp://*:5556")
    ControlServer("tcp://*:5556", Security(insecure=True)).close()
    secure = Security.from_files(keys / "server.key_secret", [keys / "allowed"])
    ControlServer("tcp://*:5556", secure).close()


def test_curve_admits_listed_clients_only(keys):
    security, seen = Security.from_files(keys / "server.key_secret", [keys / "allowed"]), []
    server_key = keys / "server.key"
    with (
        serving(seen.append, security) as address,
        Client(control=address) as keyless,
        Client(
            control=address, secret_key=keys / "stranger.key_secret", server_key=server_key
        ) as stranger,
        Client(
            control=address, secret_key=keys / "allowed/friend.key_secret", server_key=server_key
        ) as friend,
    ):
        friend.request("before")
        for client in (keyless, stranger):
            with pytest.raises(TimeoutError, match="keys"):
                client.request("stop", timeout=0.4)
        friend.request("after")
    assert [request["command"] for request in seen] == ["before", "after"]


def test_half_a_set_of_keys_is_refused(keys):
    secret = keys / "server.key_secret"
    with pytest.raises(InputError, match="both --secret-key"):
        Security.from_files(secret)
    with pytest.raises(InputError, match="not both"):
        Security.from_files(secret, [keys / "allowed"], insecure=True)
    with pytest.raises(InputError, match="no secret key"):
        Security.from_files(keys / "server.key", [keys / "allowed"])
    with pytest.raises(InputError, match="--server-key"):
        Client(control="1", secret_key=secret)


def test_key_files_are_zeromq_certificates_and_are_never_overwritten(keys):
    path = keys / "server.key_secret"
    assert zmq.auth.load_certificate(path) == (read_key(path, "public"), read_key(path, "secret"))
    assert "secret-key" not in (keys / "server.key").read_text()
    assert os.name == "nt" or path.stat().st_mode & 0o077 == 0
    theirs, _ = zmq.auth.create_certificates(keys, "theirs")
    assert read_key(theirs, "public") == zmq.auth.load_certificate(theirs)[0]
    with pytest.raises(InputError, match="exists"):
        write_keys(keys / "server")


def test_ipc_works_or_is_refused_for_its_true_cause(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if zmq.has("ipc"):
        with ControlServer("ipc://control") as server:
            assert server.address == "ipc://control"
        with pytest.raises(RtdeconvError, match="folder that exists"):
            ControlServer("ipc://absent/control")
        monkeypatch.setattr(zmq, "has", lambda _: False)
    for opener in (ControlServer, Publisher, Client):
        with pytest.raises(InputError, match="no ipc:// on this system"):
            opener("ipc://control")
