"""Protocols, and what a visit leaves behind."""

import json
import random
import re
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import click
import numpy as np
from pydantic import ValidationError

from fuzzing.damage import Case, damage, damaged_json, file_case, swap
from rtdeconv import RtdeconvError, deconvolve, load
from rtdeconv.base.condition import Condition
from rtdeconv.base.finding import Finding
from rtdeconv.cli import run
from rtdeconv.cli.analysis import given_settings
from rtdeconv.cli.planning import Wishes, make_plan
from rtdeconv.core.estimate import Estimate
from rtdeconv.dashboard.editing import EditRequest, apply_edit, changes, describe_threshold
from rtdeconv.dashboard.subject import subjects_of
from rtdeconv.files import session_file
from rtdeconv.files.edits import Edits
from rtdeconv.files.export import export
from rtdeconv.files.visit import Visit
from rtdeconv.pipeline.opening import open_visits
from rtdeconv.pipeline.settings import Settings
from rtdeconv.report.facts import edits_of, facts_of, warnings_of
from rtdeconv.report.listings import threshold_tables
from rtdeconv.session.conductor import Conductor
from rtdeconv.session.console import read_command
from rtdeconv.session.folder import SessionFolder


def protocols(folder: Path, _: ExitStack) -> Case:
    def read(path: Path) -> None:
        try:
            Settings.build(
                **given_settings(run.command.make_context("run", ["--protocol", str(path)]).params)
            )
        except click.UsageError as error:
            raise RtdeconvError(error.message) from None

    examples = sorted((Path(__file__).parents[2] / "rtdeconv" / "protocols").glob("*.toml"))
    contents = [re.sub(rb"(?m)^#.*\n", b"", path.read_bytes()) for path in examples]
    contents.append(b"[run]\ntmin = -0.1\nchannels = [1, 'Cz']\nsubspace = 40\nplain = false\n")
    return file_case(folder / "protocol.toml", contents, read)


def sessions(folder: Path, _: ExitStack) -> Case:
    """A protocol, a saved visit or a typed command never asks for a level over the ceiling."""
    stim = b'[stim]\near = ["left", "right"]\nlevel = -50\nmax-level = -30\n[session]\n'
    keys = [b'task = "series"\nuntil = "clear"\nstop-noise = "40nV"\norder = "interleaved"\n']
    keys += [b'task = "threshold"\nstep = 5\npatience = "2min"\n', b"stop-count = 200\n"]
    lines = [b"add click left -45dBFS", b"skip click left -50dBFS", b"repeat click left -50dBFS"]
    wishes, visits = Wishes(folder / "p.toml", "s01", silent=True), {}
    for each in keys:
        (folder / "p.toml").write_bytes(stim + each)
        (plan := make_plan(wishes, print)).strategy.advance(None)
        with SessionFolder(plan, folder) as visit:
            visits[visit.path] = visit.record

    def case(rng: random.Random) -> None:
        path, kind = rng.choice(list(visits)), rng.randrange(3)
        (folder / "p.toml").write_bytes(stim + damage(rng.choice(keys), rng))
        saved = damaged_json(visits[path], rng) if kind == 1 else json.dumps(visits[path]).encode()
        (path / "session.json").write_bytes(saved)
        plan = make_plan(Wishes(resume=path) if kind else wishes, lambda _: None)
        conductor = Conductor(plan, None, None, lambda _: None, float)
        if kind == 2:
            typed = damage(rng.choice(lines), rng).decode(errors="replace")
            command, arguments = read_command(typed, running=True)
            conductor.handle({"command": command, **arguments})
        json.dumps(conductor.record() | conductor.outlook(), allow_nan=False)
        assert all(condition.level <= -30 for condition in plan.strategy.advance(None))

    return case


def _levels() -> Estimate:
    """Two levels of a click, with a wave V in the louder."""
    rng, times = np.random.default_rng(0), np.arange(41) / 4000
    conditions = [Condition("click", "left", level, "dBnHL") for level in (20, 60)]
    eeg = rng.normal(0, 0.2, (600, 100))
    eeg[1::2, :41] += np.exp(-(((times - 0.006) / 0.0005) ** 2))
    labels = [condition.label for condition in conditions] * 300
    found = deconvolve(eeg.ravel(), np.arange(600) * 100, 4000, 0, 0.01, labels, statistics=True)
    return replace(found, channels=["Cz"], conditions=conditions, info={"block": "1"})


def _show(visit: Visit) -> None:
    """As the page and the report put it into words."""
    subject, found = subjects_of([visit], warnings_of)[0], visit.review()
    said = [describe_threshold(ruling, "s", False) for ruling in found.thresholds]
    json.dumps([subject.about, said, [*map(changes, found.traces.values())]], allow_nan=False)
    json.dumps([subject.warnings(found), facts_of(visit, found), edits_of(visit, found)])
    threshold_tables(found.thresholds)


def edits(folder: Path, _: ExitStack) -> Case:
    """edits.json, and the page's requests to add to it."""
    levels, path = _levels(), folder / "edits.json"
    (made := Edits(path)).set_wave("1", levels.labels[1], "Cz", "V", 0.0062)
    made.set_decision("1", levels.labels[0], None, "present")
    made.set_threshold("click", "left", 25)
    stored = json.loads(path.read_text())
    trace = {"subject": "s", "block": "1", "label": levels.labels[1], "channel": "Cz"}
    requests = [trace | {"kind": "wave", "wave": "I", "latency": 0.002}]
    requests += [
        {"kind": "threshold", "subject": "s", "sound": "click", "ear": "left", "threshold": 9}
    ]

    def case(rng: random.Random) -> None:
        asking = rng.random() < 0.3
        path.write_bytes(json.dumps(stored).encode() if asking else damaged_json(stored, rng))
        visit = Visit("s", folder, [levels], edits=Edits(path))
        if asking:
            try:
                request = EditRequest.model_validate(swap(rng.choice(requests), rng))
            except ValidationError as error:
                raise RtdeconvError(str(error)) from None
            apply_edit(subjects_of([visit], warnings_of), request)
            assert not Edits(path).problem
        if visit.edits.problem:
            raise RtdeconvError(visit.edits.problem)
        _show(visit)

    return case


def _open(path: Path) -> None:
    visits, problems = open_visits([path])
    assert not any("It cannot be read (" in problem for problem in problems), problems
    if not visits:
        raise RtdeconvError(problems[0])
    _show(visits[0])


def saved_sessions(folder: Path, _: ExitStack) -> Case:
    """session.json, as it is viewed."""
    found = Finding("click", "left", 25.0, "dBnHL", "found", 20.0, 30.0).to_dict()
    about = {"subject": "s", "protocol": "abr", "task": "threshold", "state": "finished"}
    about |= {"started": "2026-03-01T10:00:00+01:00", "elapsed": 61.0, "calibration": "booth"}
    session_file.write_session(folder, about | {"thresholds": [found], "notices": ["Hum."]})
    stored = json.loads((path := folder / session_file.RECORD).read_text())

    def case(rng: random.Random) -> None:
        hurt = stored | {"thresholds": [swap(found, rng)]}
        path.write_bytes(
            json.dumps(hurt).encode() if rng.random() < 0.4 else damaged_json(stored, rng)
        )
        _open(folder)

    return case


def results(folder: Path, _: ExitStack) -> Case:
    """A table of responses, and its summary in JSON."""
    export(_levels(), path := folder / "r.csv")
    table, stored = path.read_bytes(), json.loads((summary := folder / "r.csv.json").read_text())

    def case(rng: random.Random) -> None:
        in_table = rng.random() < 0.3
        path.write_bytes(damage(table, rng) if in_table else table)
        summary.write_bytes(json.dumps(stored).encode() if in_table else damaged_json(stored, rng))
        _show(Visit("s", path, load(path)))

    return case


TARGETS = protocols, sessions, saved_sessions, edits, results
