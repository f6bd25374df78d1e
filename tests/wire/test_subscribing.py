import json
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
import pytest
import zmq

from rtdeconv import Client
from rtdeconv.base.items import Notice
from rtdeconv.wire.publisher import Publisher
from tests.support import wait_for
from tests.wire.rig import ANY_PORT, join, plain_estimate, raw_socket, serving

BIG = (1, 32, 16_384)  # 2 MB on the wire

READER = """
import sys
from rtdeconv import Client

with Client(*sys.argv[1:]) as client:
    for _ in sys.stdin:
        print(client.receive(30).n_events[0], flush=True)
"""


@pytest.fixture
def publisher():
    with Publisher(ANY_PORT) as publisher:
        yield publisher


def test_a_raw_subscriber_reads_all_three_topics(publisher):
    with raw_socket(zmq.SUB, publisher.address, subscribe=b"") as socket:
        join(lambda: publisher.status({}), lambda: socket.poll(20))
        publisher.response(plain_estimate(4, info={"block": "a", "lsl_time": 2.5}))
        publisher.event(Notice("gap", "Samples were lost.", details={"n": 3}))
        publisher.status({"state": "running"}, {"eeg": np.ones((2, 3), np.float32)})
        while (response := socket.recv_multipart())[0] == b"status/":
            pass
        messages = [response, socket.recv_multipart(), socket.recv_multipart()]
    assert [frames[0] for frames in messages] == [b"response/", b"event/", b"status/"]
    header, event, status = (json.loads(frames[1]) for frames in messages)
    expected = {"version": 1, "seq": 1, "sfreq": 1000, "tmin": 0, "n_events": [4], "lsl_time": 2.5}
    assert header.items() >= expected.items()
    assert np.frombuffer(response[2], "<f4").tolist() == [4] * 50
    assert (event["kind"], event["details"], event["arrays"]) == ("gap", {"n": 3}, [])
    assert (status["state"], status["response_seq"]) == ("running", 1)
    assert status["arrays"] == [{"name": "eeg", "dtype": "<f4", "shape": [2, 3]}]


def test_each_estimate_is_received_once_and_across_a_restart():
    first = Publisher(ANY_PORT)
    with Client(first.address) as client:
        with first:
            join(lambda: first.response(plain_estimate(1)), lambda: client.receive(0.02))
            first.response(plain_estimate(2))
            wait_for(lambda: client.receive(30).n_events[0] == 2)
            with pytest.raises(TimeoutError, match="No new response"):
                client.receive(0.05)
        with Publisher(first.address) as second:
            estimate = join(
                lambda: second.response(plain_estimate(3)), lambda: client.receive(0.02)
            )
    assert estimate.info["session"] == second.run_id != first.run_id


def test_a_subscriber_that_never_reads_costs_bounded_memory_and_no_one_else_anything(publisher):
    process, big = psutil.Process(), plain_estimate(shape=BIG)
    with (
        raw_socket(zmq.SUB, publisher.address, subscribe=b"", rcvhwm=1) as stalled,
        Client(publisher.address) as client,
    ):
        join(lambda: publisher.response(big), lambda: stalled.poll(20) and client.receive(0.1))
        join(lambda: publisher.event(Notice("hello", "")), client.events)
        before = process.memory_info().rss
        for number in range(100):
            seq = publisher.response(big).info["seq"]
            publisher.event(Notice("tick", str(number)))
            while client.receive(30).info["seq"] < seq:
                pass
        assert process.memory_info().rss - before < 70e6  # of 210 MB sent
        assert heard(client, 100) == [str(number) for number in range(100)]


def heard(client, count):
    ticks = []

    def enough():
        ticks.extend(event["message"] for event in client.events() if event["kind"] == "tick")
        return len(ticks) >= count

    wait_for(enough, "the events")
    return ticks


def test_a_burst_of_events_among_big_responses_arrives_whole(publisher):
    big = plain_estimate(shape=BIG)
    with Client(publisher.address) as client:
        join(lambda: publisher.event(Notice("hello", "")), client.events)
        for number in range(300):
            if number % 20 == 0:
                publisher.response(big)
            publisher.event(Notice("tick", str(number)))
        assert heard(client, 300) == [str(number) for number in range(300)]


def test_a_client_that_stopped_calling_receive_gets_the_newest(publisher):
    with Client(publisher.address) as idle, Client(publisher.address) as busy:
        join(
            lambda: publisher.response(plain_estimate(0)),
            lambda: idle.receive(0.02) and busy.receive(0.02),
        )
        for count in range(1, 41):  # more than every queue and buffer on the way can hold
            publisher.response(plain_estimate(count, BIG))
            while busy.receive(30).n_events[0] < count:
                pass
        wait_for(lambda: idle._listener._seq == busy._listener._seq, "the last one to arrive")
        assert idle.receive(30).n_events[0] == 40


@pytest.mark.parametrize("with_control", [True, False])
def test_a_frozen_process_is_not_given_its_stale_backlog(publisher, with_control):
    newest = {}
    with serving(lambda request: newest) as control:
        arguments = [sys.executable, "-c", READER, publisher.address, *[control] * with_control]
        with psutil.Popen(arguments, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as reader:
            try:
                answers = run_frozen(publisher, reader, newest, with_control)
            finally:
                reader.kill()
    assert answers == [0, 40 if with_control else 41]


def run_frozen(publisher, reader, newest, with_control):
    with ThreadPoolExecutor(1) as pool:

        def ask():
            reader.stdin.write(b"\n")
            reader.stdin.flush()
            return pool.submit(reader.stdout.readline)

        first = ask()
        join(lambda: publisher.response(plain_estimate(0)), first.done)
        reader.suspend()
        frozen = time.monotonic()
        for count in range(1, 41):
            newest["estimate"] = publisher.response(plain_estimate(count, BIG))
        second = ask()
        wait_for(lambda: time.monotonic() > frozen + 0.7)
        reader.resume()
        if not with_control:  # the newest was dropped, so only a later one will do
            join(lambda: publisher.response(plain_estimate(41)), second.done)
        return [int(first.result()), int(second.result(40))]


def test_a_late_joiner_learns_from_the_status_what_it_missed(publisher):
    kept = publisher.response(plain_estimate(7))
    with serving(lambda request: kept) as control, Client(publisher.address, control) as client:
        estimate = join(lambda: publisher.status({"state": "paused"}), lambda: client.receive(0.02))
        assert (estimate.n_events[0], estimate.info["seq"]) == (7, 1)
        assert client.receive_status(30)["state"] == "paused"


@pytest.mark.parametrize("indices", [np.arange(50), np.array([0, 1, 9, 30])])
def test_the_example_subscriber(publisher, indices):
    estimate = plain_estimate(0, (2, 3, 50))
    estimate.data[1, 0, 9], estimate.data[1, 1, 30] = 0.5, 2.0
    script = Path(__file__).parents[2] / "scripts" / "subscriber.py"
    command = [sys.executable, script, publisher.address, "1"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            join(lambda: publisher.response(estimate.at(indices)), lambda: process.poll() == 0)
        finally:
            process.kill()
        assert "'class 1': 0 events, highest point 0.500 uV at 9.00 ms" in process.stdout.read()


def test_a_large_response_arrives_whole_and_is_kept_only_as_it_was_sent(publisher):
    data = np.random.default_rng(0).normal(size=(1, 4, 70_000))
    with Client(publisher.address) as client:
        join(lambda: publisher.status({}), lambda: client._listener.take(b"status/", 0.02))
        kept = publisher.response(replace(plain_estimate(shape=data.shape), data=data))
        np.testing.assert_array_equal(client.receive(30).data, data.astype("f4"))
    np.testing.assert_array_equal(kept.data, data.astype("f4"), strict=True)
