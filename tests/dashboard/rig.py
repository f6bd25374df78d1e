"""Statuses as the daemon sends them, and the dashboard as a real process."""

import re
from contextlib import contextmanager

from tests.support import Command


def status(**changes):
    """A healthy daemon's status. A dict in `changes` is merged into the field of that name."""
    healthy = {
        "session": "a",
        "time": 1e9,
        "state": "running",
        "message": "",
        "uptime": 100.0,
        "block_time": 60.0,
        "interval": 1.0,
        "lag": 0.001,
        "dropped": 0,
        "blocks": [],
        "notices": [],
        "streams": {
            "eeg": {"state": "connected", "name": "amp", "hostname": "pc", "reconnects": 0}
        },
        "recording": {"active": True, "path": "s1.xdf", "trouble": None},
        "updates": {"skipped": 0, "solve_time": 0.01, "trouble": None},
        "stop": {"detection": False, "noise": None, "count": None, "time": None, "met": None},
        "analysis": {
            "block": "1",
            "paused": False,
            "channels": ["E0", "E1", "E2"],
            "silence": None,
        },
    }
    return healthy | {
        key: healthy[key] | value if isinstance(value, dict) else value
        for key, value in changes.items()
    }


@contextmanager
def dashboard(*flags, port=0):
    with Command("dashboard", "--no-browser", "--port", port, *flags) as command:
        command.wait_for_output("/\n")
        command.url = re.search(r"Dashboard: (\S+)", command.output)[1]
        yield command
