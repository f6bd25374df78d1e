"""Arguments as Windows' shells deliver them."""

import shlex
import subprocess
import sys

import pytest

from rtdeconv.base.text import argument
from rtdeconv.cli import group
from rtdeconv.cli.windows import expand_paths
from tests.support import Command


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    for name in ("cat.xdf", "s1.xdf", "s[1].xdf", "da.wav"):
        (tmp_path / name).touch()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SUBJECT", "cat")


@pytest.mark.parametrize(
    ("line", "expanded"),
    [
        ("analyze c* --select c* --rename *=x", "analyze cat.xdf --select c* --rename *=x"),
        ("analyze --markers ~ s[1].xdf -o $SUBJECT.npz", "analyze --markers ~ s[1].xdf -o cat.npz"),
        ("run --select * --protocol c?t.xdf", "run --select * --protocol cat.xdf"),
        ("stim --sound d*.wav --label d*.wav", "stim --sound da.wav --label d*.wav"),
        ("ctl block c*", None),
        ("analyze none* --nonsense --select", None),
    ],
)
def test_only_the_names_of_files_are_expanded(line, expanded):
    name, *words = line.split()
    assert [name, *expand_paths(group.get_command(None, name), words)] == (expanded or line).split()


def test_a_pattern_reaches_the_real_command():
    with Command("analyze", "cat.xdf", "--tmax", "c*") as analyze:
        assert analyze.wait() == 2
        assert "'c*' is not a time" in analyze.output


@pytest.mark.parametrize("value", ["Trig1", "STI 014", "*=x", "a&b", "it's", "(1),2", 'a "b"'])
def test_a_hinted_value_comes_through_the_shell(value):
    if sys.platform == "win32":
        line = f'"{sys.executable}" -c "import sys; print(sys.argv[1])" {argument(value)}'
        assert subprocess.check_output(line, shell=True, text=True).strip() == value
    else:
        assert shlex.split(argument(value)) == [value]
    assert not argument(value).startswith("'")
