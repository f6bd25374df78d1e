"""The daemon's PC goes without closing its connections, and comes back."""

import subprocess
import sys
import time

import pytest

from rtdeconv import Client
from rtdeconv.wire import address
from rtdeconv.wire.keys import Security, write_keys
from rtdeconv.wire.publisher import Publisher
from tests.support import wait_for
from tests.wire.rig import ANY_PORT, Cable, join, plain_estimate, serving


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(address, "_HEARTBEAT", 0.1)
    monkeypatch.setattr(address, "_GONE_AFTER", 1.0)


def test_responses_come_again_from_the_restarted_daemon():
    with (
        Publisher(ANY_PORT) as before,
        Publisher(ANY_PORT) as after,
        Cable(before.address) as cable,
        Client(cable.address) as client,
    ):
        join(lambda: before.response(plain_estimate(1)), lambda: client.receive(0.1))
        cable.pull()
        connected = cable.n_accepted
        wait_for(lambda: cable.n_accepted >= connected + 4, "attempts that also meet silence")
        cable.plug(after.address)
        join(
            lambda: after.response(plain_estimate(2)),
            lambda: client.receive(0.1).info["session"] == after.run_id,
        )


@pytest.mark.parametrize("secure", [False, True])
def test_the_first_command_after_the_return_is_answered_and_none_comes_late(secure, tmp_path):
    security, keys, seen = None, {}, []
    if secure:
        (server, server_secret), (ours, secret) = (write_keys(tmp_path / n) for n in "ab")
        security = Security.from_files(server_secret, [ours])
        keys = {"secret_key": secret, "server_key": server}
    with (
        serving(lambda request: seen.append(request["command"]), security) as control,
        Cable(control) as cable,
        Client(control=cable.address, **keys) as client,
    ):
        client.request("before")
        cable.pull()
        with pytest.raises(TimeoutError):
            client.request("meanwhile", timeout=0.2)
        cable.plug(control)
        client.request("again")
        cable.pull()
        connected = cable.n_accepted
        cable.plug(control)
        wait_for(lambda: cable.n_accepted > connected, "the idle connection to be replaced")
        client.request("after")
    assert seen == ["before", "again", "after"]


def test_a_slow_answer_is_not_taken_for_a_vanished_peer():
    with (
        serving(lambda _: time.sleep(1.5 * address._GONE_AFTER)) as control,
        Client(control=control) as client,
    ):
        assert client.request("slow", timeout=10)["ok"]


def test_a_client_whose_python_stands_still_with_a_full_queue_survives(tmp_path):
    joined = tmp_path / "joined"
    # A call through PyDLL keeps the interpreter's lock, as some long library calls do.
    script = """
import ctypes, os, sys
from rtdeconv import Client
from rtdeconv.wire import address
address._HEARTBEAT = 0.1
with Client(sys.argv[1]) as client:
    client.receive(30)
    os.mkdir(sys.argv[2])
    ctypes.PyDLL("kernel32").Sleep(2000) if os.name == "nt" else ctypes.PyDLL(None).sleep(2)
    client.events(0.5)
"""
    with Publisher(ANY_PORT) as publisher:
        child = subprocess.Popen([sys.executable, "-c", script, publisher.address, joined])
        wait_for(lambda: publisher.response(plain_estimate()) and joined.exists())
        for _ in range(50):
            publisher.response(plain_estimate())
            time.sleep(0.005)
    assert child.wait(30) == 0
