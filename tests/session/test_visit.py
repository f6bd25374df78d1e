"""The manual's level series with real processes, two of which are killed on the way."""

import csv
import re

import pytest

from rtdeconv import InputError, load
from rtdeconv.base.lsl import open_outlet
from rtdeconv.files.session_file import read_session
from rtdeconv.pipeline.opening import open_visits
from rtdeconv.session.checks import refuse_second_engine
from rtdeconv.session.tasks import TASKS
from rtdeconv.sim.subject import Subject
from tests.recipes import follow
from tests.session.visits import RunningSession

# A quiet subject, fast clicks and a count keep it short.
SHORT = {
    "[run]": 'intervals = "7-15ms"\n[run]\npublish = 0\ncontrol = 0\nmax-delay = 1',
    'task = "series"': 'task = "series"\nstop-count = 300\n[simulate]\nnoise = 0.2\nsfreq = 8192',
}
LABELS = [f"click {ear} {level}dBFS" for ear in ("left", "right") for level in (-30, -40, -50)]


def test_a_visit_outlives_its_daemon_and_its_own_process(tmp_path):
    with follow("docs/session.md", tmp_path) as page:
        page.save("toml", "series.toml", changes=SHORT)
        first = RunningSession(page.start("session", "--silent", "--no-browser"))
        status = first.ask("status")
        assert (status["state"], status["engine"]["n_stimuli"]) == ("waiting", 0)
        first.ask("start")
        first.ask("add", level=re.search(r"`add (\S+)`", page.text)[1])
        finished = first.done(2)
        first.processes["run"].kill()
        assert first.command.wait() == 1 and "--resume" in first.command.output
        first.wait_until_gone()
        folder = first.folder
        assert read_session(folder)["state"] == "failed"
        assert finished.keys() <= set(load(folder / "results.npz")[-1].labels)

        second = RunningSession(page.start("session", "--no-browser", "--start", nth=1))
        finished = second.done(4)
        second.processes["session"].kill()
        second.wait_until_gone()

        page.run("session", "--no-browser", "--start", nth=1)

    assert list((tmp_path / "visits").iterdir()) == [folder]
    ((visit,), problems) = open_visits([folder])
    (result,) = visit.blocks
    assert not problems and visit.record["state"] == "finished" and result.labels == LABELS
    assert result.n_events.min() >= 120  # a kill takes back the sweeps of up to 2 s
    steps = {step["label"]: step for step in visit.record["steps"]}
    assert {step["state"] for step in steps.values()} == {"done"}
    for label, trace in zip(result.labels, result.data[:, 0], strict=True):
        truth = Subject().truth(result.times, label)[0]
        late = result.times > 0.005
        assert result.times[late][trace[late].argmax()] == pytest.approx(
            result.times[late][truth[late].argmax()], abs=0.0003
        )
    with (folder / "waves.csv").open(encoding="utf-8-sig") as file:
        waves = [row for row in csv.DictReader(file) if row["subject"] == "s01"]
    assert sorted({row["label"] for row in waves}) == LABELS
    assert (folder / "report.pdf").read_bytes().startswith(b"%PDF")
    named = {*status, *status["checks"][0], *steps[LABELS[0]], "strategy"} - {"arrays"}
    named |= {key.replace("_", "-") for key in vars(TASKS["series"]())}
    assert [name for name in named if f"`{name}`" not in page.text] == []


def test_another_engine_on_this_machine_is_refused(monkeypatch):
    monkeypatch.setattr("rtdeconv.session.checks._LOOKS", 1)
    monkeypatch.setattr("rtdeconv.session.checks.MARKERS", "left-running")
    outlet = open_outlet("left-running", "Markers", ["marker"], 0, "string")
    with pytest.raises(InputError, match="End that rtdeconv stim"):
        refuse_second_engine()
    del outlet
