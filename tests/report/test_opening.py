"""Finding and opening saved visits, among files that are neither."""

import shutil
from pathlib import Path

import numpy as np

from rtdeconv.files.export import export
from rtdeconv.pipeline.opening import open_visits
from tests.report.visits import level_series, save_session

RELEASE = Path(__file__).parents[1] / "release" / "28f206f"


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_study_opens_with_each_visit_once_and_nothing_is_written(tmp_path):
    session = save_session(tmp_path / "visits", "Ms. <b>", virtual=True, notices=["Hum."])
    for name in ("s10.npz", "s2.npz", "s2.csv", "s2.mat"):
        export(level_series(), tmp_path / name, {"first": level_series()})
    shutil.copy(RELEASE / "recording.xdf", tmp_path / "old.xdf")
    before = contents(tmp_path)
    given = [tmp_path, session / "results.npz", tmp_path / "s10_block-first.npz"]
    visits, problems = open_visits(given)
    assert [(v.subject, len(v.blocks)) for v in visits] == [
        ("old", 2),
        ("s2", 2),
        ("s10", 2),
        ("Ms. <b>", 1),
    ]
    assert (visits[-1].virtual, visits[-1].notices, problems) == (True, ["Hum."], [])
    assert visits[-1].edits.path == session / "edits.json"
    assert visits[0].edits.path == tmp_path / "old.xdf.edits.json"
    assert contents(tmp_path) == before


def test_every_result_of_the_release_can_be_reviewed():
    names = ["result.npz", "result.mat", "result.csv", "result-ave.fif"]
    visits, problems = open_visits(RELEASE / name for name in names)
    assert problems == [] and len(visits) == len(names)
    counts = [sum(len(t.peaks) for t in visit.review().traces.values()) for visit in visits]
    assert counts == [sum(len(block.peaks) for block in visits[0].blocks)] * 3 + [0]


def test_damaged_and_foreign_files_are_named_and_passed_over(tmp_path):
    good, broken = save_session(tmp_path, "good"), save_session(tmp_path, "broken")
    (broken / "session.json").write_text("{")
    (tmp_path / "cut.npz").write_bytes((good / "results.npz").read_bytes()[:999])
    (tmp_path / "empty.xdf").touch()
    (tmp_path / "notes.csv").write_text("name,age\nAnn,4\n")
    np.savez(tmp_path / "other.npz", x=np.zeros(3))
    visits, problems = open_visits([tmp_path, tmp_path / "missing.npz"])
    assert [visit.subject for visit in visits] == ["good"]
    names = ["broken", "cut.npz", "empty.xdf", "notes.csv", "other.npz", "missing.npz"]
    for name, problem in zip(names, problems, strict=True):
        assert problem.startswith(f"{tmp_path / name} is passed over.")


def test_a_session_whose_results_are_damaged_opens_from_its_recording(tmp_path):
    folder = save_session(tmp_path)
    (folder / "results.npz").write_bytes(b"PK")
    shutil.copy(RELEASE / "recording.xdf", folder)
    (visit,), (problem,) = open_visits([folder])
    assert len(visit.blocks) == 2 and "in its place" in problem


def test_files_of_one_name_are_told_apart_by_their_folders(tmp_path):
    for subject in ("a", "b"):
        (tmp_path / subject / "eeg").mkdir(parents=True)
        export(level_series(), tmp_path / subject / "eeg" / "abr.npz")
    assert [visit.subject for visit in open_visits([tmp_path])[0]] == ["a/abr", "b/abr"]


def test_a_result_keeps_the_warnings_and_the_date_of_its_recording(tmp_path):
    (tmp_path / "cut.xdf").write_bytes((RELEASE / "recording.xdf").read_bytes()[:30_000])
    (recording,), _ = open_visits([tmp_path / "cut.xdf"])
    export(recording.blocks[0], tmp_path / "s.mat")
    (result,), _ = open_visits([tmp_path / "s.mat"])
    assert not result.virtual
    assert "cut short" in result.notices[0] and result.notices == recording.notices
    assert f"<datetime>{result.recorded}<".encode() in (tmp_path / "cut.xdf").read_bytes()
