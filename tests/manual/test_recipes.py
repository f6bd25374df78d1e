"""The manual's pages by task, followed with real processes. A quiet subject keeps them short."""

import re

import pytest

from rtdeconv import Client, load
from tests.recipes import follow
from tests.support import wait_for

QUIET = ("--noise", 0.1, "--hum", 0)
PROMPT = ("--interval", 0.25, "--max-delay", 1)


def test_the_rehearsal_finds_the_delay_and_wave_v(tmp_path):
    with follow("docs/rehearsal.md", tmp_path) as page:
        subject, run = page.start("simulate", *QUIET), page.start("run", *PROMPT)
        engine = page.start("stim")
        page.start("dashboard", "--no-browser", "--port", 0).wait_for_output("Dashboard:", 90)
        engine.wait_for_output("Waiting for start", 90)
        subject.wait_for_output("Listening to", 90)
        with (
            Client(page.ports["5555"], page.ports["5556"]) as daemon,
            Client(control=page.ports["5557"]) as play,
        ):
            play.request("start")
            wait_for(lambda: daemon.receive(60).peaks, "named waves", 90)
            trigger = daemon.request("status")["analysis"]["timing"]["trigger"]
            daemon.request("stop")
        assert run.wait() == 0, run.output
    assert trigger["delay"] == pytest.approx(0.012, abs=0.0005)
    (result,) = load(tmp_path / "s01.npz")
    promised = float(re.search(r"wave V near ([\d.]+) ms", page.text)[1])
    latencies = [1000 * peak.latency for peak in result.peaks if peak.name == "V"]
    assert latencies == [pytest.approx(promised, abs=0.2)]


def test_the_closed_loop_descends_until_the_response_is_gone(tmp_path):
    with follow("docs/closed-loop.md", tmp_path) as page:
        subject, engine = page.start("simulate", *QUIET), page.start("stim")
        page.start("run", *PROMPT)
        engine.wait_for_output("Waiting for start", 90)
        subject.wait_for_output("Listening to", 90)
        assert page.python()["decisions"] == {-30: "present", -60: "absent"}
        with Client(control=page.ports["5557"]) as client:
            assert not client.request("status")["playing"]
