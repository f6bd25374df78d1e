import io
import threading

import pytest
from rich.console import Console

from rtdeconv.acq.terminal import Terminal, status_line
from rtdeconv.base.items import Notice
from tests.support import wait_for


def status(**changes):
    return {
        "state": "running",
        "message": "",
        "uptime": 1.0,
        "lag": 0.012,
        "block_time": 65.0,
        "blocks": [],
        "analysis": {},
        "streams": {"eeg": {"samples": 100}},
        "recording": {"active": False, "trouble": None},
        "updates": {"trouble": None},
        "result": {"events": 2870, "rejected": 3, "noise": 0.0412}
        | {"present": 1, "absent": 0, "open": 1, "time_needed": 43.0},
    } | changes


def test_the_line_shows_state_recording_events_and_lag():
    assert status_line(status()).plain == (
        "running | not recording | 1:05 | 2870 events (3 rejected) | "
        "1 present, 1 open, about 45 s more | lag 12 ms | noise 0.0412 µV"
    )
    line = status_line(status(recording={"active": True, "trouble": "full"})).plain
    assert line.startswith("running | RECORDING IN TROUBLE")


@pytest.mark.parametrize("interactive", [False, True])
def test_names_stay_text(interactive):
    file, name = io.StringIO(), "[red]:smile:[/nothing]\x1b]0;title\x07"
    console = Console(
        file=file, force_terminal=interactive, force_interactive=interactive, width=300
    )
    with Terminal(console) as terminal:
        terminal.notice(Notice("gap", name))
        terminal.status(status(message=name))
    assert file.getvalue().count("[red]:smile:[/nothing] ]0;title") >= 2
    assert "\x07" not in file.getvalue()
    assert interactive or "\x1b" not in file.getvalue()


def test_a_log_gets_a_line_on_a_change_and_seldom_otherwise():
    file = io.StringIO()
    terminal = Terminal(Console(file=file))
    for tick in range(60):
        terminal._log(status(uptime=tick / 2, state="running" if tick else "waiting"))
    assert [line.split()[0] for line in file.getvalue().splitlines()] == ["waiting"] + 3 * [
        "running"
    ]


def test_a_blocked_or_closed_terminal_holds_nobody_up():
    entered, released = threading.Event(), threading.Event()

    class Blocked(io.StringIO):
        def write(self, text):
            entered.set()
            released.wait()
            raise BrokenPipeError

    with Terminal(Console(file=Blocked())) as terminal:
        terminal.notice(Notice("gap", "first"))
        wait_for(entered.is_set)
        for _ in range(5000):
            terminal.notice(Notice("gap", "more"))
        assert len(terminal._notices) == 1000
        released.set()
