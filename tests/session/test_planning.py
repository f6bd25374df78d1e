"""What a session makes of a protocol and its flags, and what it refuses before any sound."""

import json
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from rtdeconv import InputError, load
from rtdeconv.base.finding import Finding
from rtdeconv.cli import group
from rtdeconv.cli.planning import Wishes, make_plan
from rtdeconv.files.session_file import read_session, write_session
from rtdeconv.session.folder import SessionFolder
from rtdeconv.stim.devices import Output
from rtdeconv.stim.output_plan import Routing, plan_output
from tests.session.plans import L40, R40, SERIES, clear, estimate_of, plan_of
from tests.support import wait_for

TASK = '\n[session]\ntask = "series"\n'
SEARCH = '\n[session]\ntask = "threshold"\n'
MANY = [x / 2 for x in range(-240, -100)]


def shipped(name, **wishes):
    return make_plan(Wishes(Path(name), **{"virtual": True, "silent": True} | wishes), [].append)


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("[stim]\nlevel = [-50, -20]\nmax-level = -30" + TASK, "", "-20dBFS.* ceiling of -30dBFS"),
        ("[stim]\nlevel = -20\nmax-level = -30" + SEARCH, "", "above the ceiling"),
        ("[stim]\nlevel = [-40, -41]", "", "above the ceiling"),
        ("[stim]\nlevel = [-40, -50]" + TASK + "order='interleaved'", "", 'order = "in-turn"'),
        ("[stim]\nlevel = '60dBnHL'" + TASK, "", "needs a calibration"),
        ("[stim]\nlevel = '60dBnHL'" + SEARCH, "--virtual", "--calibration virtual"),
        ("[stim]\nlevel = '60dBnHL'" + TASK, "--calibration virtual", "no real ear"),
        (f"[stim]\near = ['left', 'right']\nlevel = {MANY}" + TASK, "", "280 classes"),
        ("[stim]\nlevel = [-40, -40]" + TASK, "", "twice"),
        ("[stim]\nlevel = [-40, -50]" + SEARCH, "", "one level"),
        ("[stim]\nsound = ['1kHz', '2kHz']\nprobability = [0.8, 0.2]" + TASK, "", '"record"'),
        ("[stim]\nintervals = '25ms'\n[run]\npreset = 'mlr'" + TASK, "", "cannot be told apart"),
        ("[stim]\nsync-channel = 2\nright-channel = 'none'" + TASK, "", "type --sync-channel 2"),
        ("[run]\nplain = true" + SEARCH, "", "statistics"),
        ("[run]\nrename = {a = 'b'}" + TASK, "", "Take rename out"),
        ("[run]\nby-interval = '5-15ms,15-30ms'", "", "Take by-interval out"),
        ("[run]\ntask = 'series'", "", r"belongs under \[session\]"),
        ("[run]\ntmax = 'soon'" + TASK, "", r"\[run\], tmax"),
        ("[session]\ntask = 'audiogram'", "", "one of series, threshold, record"),
        (TASK + "levels = [1, 2]", "", r"belongs under \[stim\]"),
        (TASK + "oder = 'in-turn'", "", "Did you mean 'order'"),
        (TASK + "spread = 20", "", 'for task = "threshold"'),
        (TASK + "stop-time = '3 weeks'", "", "stop-time: '3 weeks' is not a time"),
        (TASK + "stop-count = true", "", "stop-count must be"),
        (TASK, "--person sloping", "Add --virtual"),
        (TASK, "--virtual --person nobody", "'nobody' is not one of"),
        (TASK, "--control *:0", "this machine only"),
        (TASK, "--subject=", "Say who is recorded"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_what_cannot_work_is_refused_and_leaves_nothing(tmp_path, text, flags, message):
    (tmp_path / "p.toml").write_text(text)
    words = [tmp_path / "p.toml", "--silent", "--subject", "s", "--out", tmp_path / "out"]
    result = CliRunner().invoke(group, ["session", *map(str, words), *flags.split()])
    assert result.exit_code in (1, 2) and isinstance(result.exception, SystemExit)
    with pytest.raises(InputError, match=message):
        raise InputError(result.stderr)
    assert not (tmp_path / "out").exists()


def test_the_shipped_protocols():
    assert len(shipped("click-series").strategy.steps()) == 8
    assert len(shipped("audiogram").strategy.thresholds()) == 8
    assert shipped("full-range").strategy.time_left() == 360
    assert [step.label for step in shipped("abr").strategy.steps()] == [R40]
    with pytest.raises(InputError, match="Did you mean 'audiogram'"):
        shipped("audigram")
    with pytest.raises(InputError, match="needs a calibration"):
        shipped("audiogram", virtual=False, subject="s01")


def test_the_virtual_calibration_plays_on_no_output():
    plan = shipped("audiogram", silent=False)
    assert plan.tables["stim"]["silent"] is True
    with pytest.raises(InputError, match="was made on"):
        output = Output(0, plan.virtual_calibration.device, "ASIO", 2, 48000)
        plan_output(output, Routing(), calibration=plan.virtual_calibration)


def test_the_stored_protocol_is_the_one_that_was_run(tmp_path):
    said = []
    text = SERIES + "stop-noise = '40nV'\n[run]\nrecord = 'old.xdf'\nstop-time = '1min'\n"
    text += "control = '*:5556'\ninsecure-control = true\nno-weighting = true\nchannels = ['Ü', 2]"
    plan = plan_of(tmp_path, text, said, typed={"stim": {"level": ("-45dBFS",)}})
    assert "[run] record" in said[0] and "[run] control" in said[0]
    with SessionFolder(plan, tmp_path) as folder:
        stored = tomllib.loads((folder.path / "protocol.toml").read_text("utf-8"))
        with pytest.raises(InputError, match="still running"):
            SessionFolder(make_plan(Wishes(resume=folder.path), print), tmp_path)
    assert stored["run"] == {"weighting": False, "channels": ["Ü", "2"]}
    assert stored["session"] == {"task": "series", "stop-time": 60, "stop-noise": 0.04}
    again = make_plan(Wishes(resume=folder.path), print)
    assert again.tables == plan.tables and again.strategy.steps() == plan.strategy.steps()
    assert [step.condition.level for step in again.strategy.steps()] == [-45, -45]


@pytest.mark.parametrize(
    ("wishes", "changes", "message"),
    [
        ({"subject": "s02"}, {}, "has the subject 's01'"),
        ({"virtual": True}, {}, "Leave out --virtual"),
        ({"typed": {"stim": {"max-level": "0dBFS"}}}, {}, "Leave out --max-level"),
        ({"silent": True}, {"engine": {"device": "Card, ASIO"}}, "Leave out --silent"),
        ({}, {"engine": {"device": "Card, ASIO"}}, "was played on 'Card, ASIO'"),
        ({}, {"strategy": {"entries": [{}]}}, "damaged"),
        ({}, {"elapsed": "long"}, "damaged"),
    ],
)
def test_a_resumed_visit_stays_what_it_was(tmp_path, wishes, changes, message):
    with SessionFolder(plan_of(tmp_path, SERIES), tmp_path) as folder:
        write_session(folder.path, read_session(folder.path) | changes)
    with pytest.raises(InputError, match=message):
        make_plan(Wishes(resume=folder.path, **wishes), print)


def test_a_saved_step_cannot_pass_the_ceiling(tmp_path):
    with SessionFolder(plan_of(tmp_path, SERIES), tmp_path) as folder:
        path = folder.path / "session.json"
    path.write_text(json.dumps(json.loads(path.read_text())).replace("-50.0", "-5.0"))
    with pytest.raises(InputError, match="above the ceiling"):
        make_plan(Wishes(resume=folder.path), print)


@pytest.mark.parametrize("block", ["1", "2"], ids=["reset", "new block"])
def test_finished_traces_outlive_the_daemons_sums(tmp_path, block):
    with SessionFolder(plan_of(tmp_path, SERIES), tmp_path) as folder:
        folder.update({"state": "running"}, clear(R40))
        wait_for((folder.path / "results.npz").exists)
        after = estimate_of({L40: (1,)}, block)
        wait_for(lambda: folder.update({"state": "paused"}, after) or len(blocks(folder)) == 2)
    assert [estimate.labels for estimate in load(folder.path / "results.npz")] == [[R40], [L40]]


def test_sweeps_that_a_dropout_takes_back_are_no_reset(tmp_path, monkeypatch):
    monkeypatch.setattr("rtdeconv.report.write_report", lambda *_: None)
    with SessionFolder(plan_of(tmp_path, SERIES), tmp_path) as folder:
        folder.update({"state": "running"}, estimate_of({R40: (3,)}))
        folder.update({}, replace(estimate_of({R40: (1,)}), n_skipped=np.array([100])))
        folder.finish("stopped").result()
    assert [estimate.n_events[0] for estimate in load(folder.path / "results.npz")] == [40]


def test_a_report_that_fails_costs_nothing_else(tmp_path, monkeypatch):
    monkeypatch.setattr("rtdeconv.report.write_report", lambda *_: 1 / 0)
    with SessionFolder(shipped("audiogram"), tmp_path) as folder:
        folder.update({"thresholds": [Finding("500Hz", "left", 20.0).to_dict()]}, clear(R40))
        failures = folder.finish("finished").result()
    assert [text.split()[0] for text in failures] == ["waves.csv", "report.pdf"]
    assert load(folder.path / "results.npz")[0].labels == [R40]
    assert "500Hz" in (folder.path / "thresholds.csv").read_text("utf-8")
    assert read_session(folder.path)["state"] == "finished"


def blocks(folder):
    return list(folder.path.glob("results*.npz"))
