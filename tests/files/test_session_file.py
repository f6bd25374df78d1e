"""A session's folder and its session.json."""

import json
import re
from datetime import datetime

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from rtdeconv.base.errors import InputError
from rtdeconv.files.session_file import (
    is_session,
    new_folder,
    read_session,
    safe_name,
    write_session,
)

RECORD = {"subject": '=Müller <b>"007"', "task": "series", "steps": [{"label": "a"}]}


@given(st.text())
@example("../..")
@example("NUL")
@example('a:b*?"<>|\\ .')
@example("耳" * 300)
def test_any_subject_makes_a_name_that_windows_takes(text):
    name = safe_name(text)
    assert name and len(name.encode()) <= 41 and name.upper() != "NUL"
    assert not re.search(r'[\x00-\x20<>:"/\\|?*.]', name) and not name.startswith("-")


def test_two_visits_in_one_second_get_a_folder_each(tmp_path):
    when = datetime(2026, 3, 4, 5, 6, 7)
    folders = [new_folder(tmp_path / "new", "Müller, J.", "click-series", when) for _ in "12"]
    stem = "Müller-J_click-series_2026-03-04_050607"
    assert [folder.name for folder in folders] == [stem, f"{stem}-2"]
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="--out"):
        new_folder(tmp_path / "file", "s", "p", when)


def test_a_record_comes_back_whole_and_a_failed_write_keeps_the_old(tmp_path):
    assert not is_session(tmp_path)
    write_session(tmp_path, RECORD)
    with pytest.raises(ValueError):
        write_session(tmp_path, RECORD | {"engine": {"x": float("nan")}})
    record = read_session(tmp_path)
    assert is_session(tmp_path) and record.items() >= RECORD.items()
    assert (record["version"], record["ended"], record["thresholds"]) == (1, None, [])
    assert [path.name for path in tmp_path.iterdir()] == ["session.json"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"version": 1, "subj', "damaged"),
        ("[]", "not written by"),
        (json.dumps(RECORD | {"version": 2}), "Upgrade"),
        (json.dumps(RECORD | {"version": 1, "steps": [3]}), "steps cannot be"),
    ],
)
def test_a_damaged_or_foreign_record_is_named(tmp_path, text, message):
    (tmp_path / "session.json").write_text(text)
    with pytest.raises(InputError, match=message):
        read_session(tmp_path)
