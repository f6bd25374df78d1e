"""The daemon when its parts are slow or fail, and how a run ends."""

import threading

import numpy as np
import psutil
import pytest
import pyxdf
import zmq

from rtdeconv.acq.stopping import StopRules
from rtdeconv.base.errors import InputError, RtdeconvError
from rtdeconv.pipeline.blocks import Job
from rtdeconv.pipeline.pipeline import Pipeline
from tests.acq.live import Amplifier, live
from tests.support import accuracy, wait_for


def recorded_samples(path):
    streams, _ = pyxdf.load_xdf(path, select_streams=[{"type": "EEG"}], dejitter_timestamps=False)
    return len(streams[0]["time_stamps"])


def test_interval_zero_updates_for_each_event_and_stop_publishes_a_final_estimate():
    with live(Amplifier(), interval=0) as daemon:
        daemon.send(2.0)
        daemon.send(0.2, None)
        n_events = daemon.request("solve")["estimate"].n_events[0]
        for n in range(1, 6):
            daemon.amplifier.rig.play([daemon.amplifier.rig.now + 0.03])
            daemon.send(0.15, None)
            while (estimate := daemon.client.receive(30)).n_events[0] < n_events + n:
                pass
            assert (estimate.n_events[0], estimate.info["final"]) == (n_events + n, False)
        daemon.request("stop")
        daemon.wait_ended()
        final = daemon.client.receive(30)
        assert final.info["final"]
        assert final.info["seq"] == estimate.info["seq"] + 1
        assert accuracy(final.data[0], daemon.amplifier.subject.truth(final.times, "click")) > 100
        wait_for(lambda: daemon.client.receive_status(30)["state"] == "stopped")


def test_a_stuck_solve_holds_up_nothing_and_its_updates_are_skipped(monkeypatch):
    entered, released, calls, solve = threading.Event(), threading.Event(), [], Job.solve

    def stuck(job):
        calls.append(job)
        entered.set()
        released.wait(60)
        return solve(job)

    with live(Amplifier(), interval=0) as daemon:
        monkeypatch.setattr(Job, "solve", stuck)
        daemon.send(0.5)
        wait_for(entered.is_set)
        daemon.send(5.0)  # returns only once all of it has been read and summed
        assert daemon.request("pause")["paused"]
        released.set()
        wait_for(lambda: daemon.request("status")["result"]["events"] > 220)
        assert len(calls) == 2
        wait_for(lambda: daemon.request("status")["updates"]["skipped"] > 200)


def test_onsets_that_cannot_be_separated_are_reported_and_the_daemon_goes_on():
    with live(Amplifier()) as daemon:
        daemon.send(1.0, (0.02, 0.02))
        wait_for(lambda: daemon.request("status")["updates"]["trouble"])
        daemon.send(4.0, (0.02, 0.02))
        assert "cannot be separated" in daemon.wait_told("inseparable").message
        with pytest.raises(RtdeconvError, match="cannot be separated"):
            daemon.client.latest()
        daemon.send(5.0)
        daemon.wait_told("solved")
        estimate = daemon.request("solve")["estimate"]
        truth = daemon.amplifier.subject.truth(estimate.times, "click")
        assert accuracy(estimate.data[0], truth) > 80
        assert len(daemon.told("inseparable")) == 1


def test_recording_goes_on_when_the_settings_do_not_fit_the_stream(tmp_path):
    path = tmp_path / "run.xdf"
    with live(Amplifier(), path, {"channels": ["Oz"]}) as daemon:
        assert "recording goes on" in daemon.wait_told("error").message
        daemon.send(3.0)
        status = daemon.request("status")
        assert (status["state"], status["recording"]["active"]) == ("failed", True)
        with pytest.raises(RtdeconvError, match="Oz"):
            daemon.request("reset")
    assert isinstance(daemon.daemon.error, InputError)
    assert recorded_samples(path) == daemon.amplifier.n_sent


def test_eeg_is_recorded_while_the_markers_are_missing(tmp_path):
    path, settings = tmp_path / "run.xdf", {"marker_labels": True}
    with live(Amplifier(), path, settings, markers="absent") as daemon:
        daemon.send(1.0)
        status = daemon.request("status")
        assert (status["state"], status["streams"]["eeg"]["state"]) == ("waiting", "connected")
        assert "'absent'" in status["message"]
    assert recorded_samples(path) == daemon.amplifier.n_sent


def test_an_error_in_a_thread_ends_a_run_that_is_not_recorded_and_the_sums_survive(monkeypatch):
    with live(Amplifier()) as daemon:
        daemon.send(2.0)
        monkeypatch.setattr(Pipeline, "feed", lambda *_: 1 / 0)
        daemon.amplifier.send(0.1)
        daemon.wait_ended()
        assert isinstance(daemon.daemon.error, ZeroDivisionError)
        assert "ZeroDivisionError" in daemon.wait_told("error").message
        assert daemon.daemon.final.n_events.sum() > 70


def test_stop_rules_pause_each_block_and_are_announced():
    rules, settings = StopRules(detection=True, action="pause"), {"statistics": True}
    with live(Amplifier(noise=0.5), settings=settings, rules=rules) as daemon:
        announced = []

        def record_until(rule):
            def heard():
                announced.extend(e for e in daemon.client.events(0.05) if e["kind"] == "stop-rule")
                return announced or daemon.send(1.0)

            wait_for(heard, rule)
            details = announced.pop()["details"]
            wait_for(lambda: daemon.request("status")["state"] == "paused")
            assert details["rule"] == daemon.request("status")["stop"]["met"] == rule
            return details, daemon.request("solve")["estimate"]

        def next_block(name, **rules):
            daemon.request("block", name=name)
            daemon.request("set", **rules)
            daemon.request("resume")

        assert record_until("detection")[1].detected.all()
        next_block("quiet", stop_detection=False, stop_noise=0.06)
        details, estimate = record_until("noise")
        assert details["block"] == "quiet"
        assert details["value"] <= 0.06
        assert estimate.residual_noise.max() < 0.08
        next_block("timed", stop_noise=None, stop_time=2.5)
        assert 2.5 <= record_until("time")[0]["value"] <= 3.6
        assert len(daemon.told("stop-rule")) == 3
        daemon.request("block", name="decided", template="1")
        daemon.request("set", stop_time=None, stop_decision=True)
        daemon.request("resume")
        assert record_until("decision")[1].joint_decision.tolist() == ["present"]
        assert daemon.told("template")[0].details["block"] == "1"
        wait_for(lambda: daemon.request("status")["result"]["present"] == 1)


def test_a_count_ends_the_run_and_the_compact_form_is_only_published():
    with live(Amplifier(), rules=StopRules(count=100), compact=True) as daemon:
        daemon.send(2.0)
        assert daemon.request("solve")["estimate"].n_events[0] < 100
        assert daemon.thread.is_alive()
        daemon.amplifier.send(1.0)
        daemon.wait_ended()
        full = daemon.daemon.final
        while not (sent := daemon.client.receive(30)).info["final"]:
            pass
    assert full.n_events[0] >= 100
    assert len(sent.times) < len(full.times) == 121
    assert accuracy(sent.data, full.data[..., np.searchsorted(full.times, sent.times)]) > 100


def test_a_subscriber_that_stops_reading_costs_neither_updates_nor_memory():
    settings = {"tmax": 0.25, "solver": "average"}
    with (
        live(Amplifier(8000.0, 32), settings=settings, interval=3600) as daemon,
        zmq.Context() as context,
        context.socket(zmq.SUB) as asleep,
    ):
        asleep.rcvhwm, asleep.rcvbuf, asleep.linger = 1, 4096, 0
        asleep.connect(daemon.publisher.address)
        asleep.subscribe(b"")
        assert asleep.poll(30_000)
        daemon.send(0.6)

        def memory_after(n_updates):
            for _ in range(n_updates):
                daemon.daemon.updater.update()
            return psutil.Process().memory_info().rss

        before = memory_after(40)
        assert memory_after(200) - before < 30e6  # 100 MB were published
        assert daemon.request("status")["updates"]["count"] == 240
        # The client has not asked for any of them either.
        received = [daemon.client.receive(30).info["seq"]]
        while received[-1] < 240:
            received.append(daemon.client.receive(30).info["seq"])
        assert len(received) < 20


def test_a_stop_rule_that_the_eegs_rate_makes_hopeless_ends_the_run():
    amplifier, settings = Amplifier(sfreq=500.0), {"plain": False, "tmax": 0.008}
    with live(amplifier, settings=settings, rules=StopRules(detection=True)) as running:
        running.wait_ended()
        assert "needs statistics" in str(running.daemon.error)
