"""A live run's result cannot be made again, so none is replaced."""

import signal
from contextlib import ExitStack

import pytest

from rtdeconv.cli.common import end_on_hangup, stop_on_signal
from rtdeconv.files.export import set_aside


@pytest.mark.parametrize("ending", [".png", "-ave.fif"])
def test_earlier_results_are_kept_with_their_blocks(tmp_path, ending):
    path, other = tmp_path / f"s01{ending}", tmp_path / f"s011{ending}"
    other.write_text("another subject")
    assert set_aside(path) is None
    folders = []
    for run in ("first", "second"):
        path.write_text(run)
        (tmp_path / f"s01_block-60_dB{ending}").write_text(run)
        folders.append(set_aside(path))
    kept = [[file.read_text() for file in folder.iterdir()] for folder in folders]
    assert kept == [["first"] * 2, ["second"] * 2]
    assert set(tmp_path.iterdir()) == {other, *folders}


@pytest.mark.skipif(not hasattr(signal, "SIGHUP"), reason="Windows has no SIGHUP")
@pytest.mark.parametrize("nohup", [False, True])
def test_a_closed_terminal_ends_the_run_cleanly_unless_under_nohup(nohup):
    before = signal.signal(signal.SIGHUP, signal.SIG_IGN if nohup else signal.SIG_DFL)
    with stop_on_signal(), ExitStack() as stack:
        stack.callback(signal.signal, signal.SIGHUP, before)
        end_on_hangup(stack)
        expected = signal.SIG_IGN if nohup else signal.getsignal(signal.SIGTERM)
        assert signal.getsignal(signal.SIGHUP) == expected
