import os
import re
import urllib.request

import psutil
import pytest

from rtdeconv import Client, RtdeconvError
from rtdeconv.cli.booth import VirtualBooth
from tests.support import Command, alive, wait_for


@pytest.fixture
def no_sound(tmp_path):
    """An environment with no PortAudio, whose temporary files can be seen."""
    (tmp_path / "sounddevice.py").write_text("raise OSError('PortAudio library not found')")
    (tmp_path / "Иван").mkdir()
    temporary = dict.fromkeys(("TMPDIR", "TEMP", "TMP"), str(tmp_path / "Иван"))
    return os.environ | {"PYTHONPATH": str(tmp_path)} | temporary


def test_the_demo_beats_the_plain_average_and_leaves_nothing_behind(no_sound, tmp_path):
    with Command("demo", "--no-browser", "--duration", 12, env=no_sound) as demo:
        demo.wait_for_output("Playing", timeout=120)
        children = psutil.Process(demo.process.pid).children(recursive=True)
        assert len(children) >= 4
        assert all(c.environ()["LSLAPICFG"] != os.environ["LSLAPICFG"] for c in children)
        with Client(*re.findall(r"tcp://[\d.]+:\d+", demo.output)) as client:
            assert client.request("status")["state"] == "running"
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(re.search(r"Dashboard: (\S+)", demo.output)[1], timeout=60) as page:
            assert b"rtdeconv" in page.read()
        assert demo.wait() == 0
        output = demo.output
    assert "without sound" in output
    deconvolved, averaged = map(float, re.findall(r"([\d.]+) µV RMS error", output))
    assert deconvolved < averaged / 2
    assert not alive(children)
    assert not list(tmp_path.rglob("rtdeconv-*"))


def test_a_killed_demo_takes_its_processes_along(no_sound):
    with Command("demo", "--no-browser", "--silent", env=no_sound) as demo:
        parent = psutil.Process(demo.process.pid)

        def started():  # Wine never ends a process whose parent died while creating it
            return sum(child.num_threads() > 1 for child in parent.children()) >= 3

        wait_for(started, "the processes to start", 60)
        children = parent.children(recursive=True)
        parent.kill()
        wait_for(lambda: not alive(children), "the processes to end")


def test_a_process_that_fails_is_quoted_and_the_others_are_ended():
    before = set(psutil.Process().children())
    with (
        pytest.raises(RtdeconvError, match=r"(?s)rtdeconv simulate ended.*No such option"),
        VirtualBooth() as booth,
    ):
        booth.start(stim=["--silent"], simulate=["--nonsense"])
    assert not alive(set(psutil.Process().children()) - before)
