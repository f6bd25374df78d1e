"""Statuses as the daemon sends them, the dashboard as a real process, and what it draws."""

import base64
import csv
import re
from contextlib import contextmanager

import numpy as np

from tests.support import Command, wait_for

# A column of the data that the response plots hold, such as "ys" of their "MultiLine" glyphs.
DRAWN = """([type, column]) => Bokeh.documents.map(d => d.roots()[0])
    .filter(plot => plot.below[0].axis_label == "Latency (ms)")
    .flatMap(plot => plot.renderers.find(r => r.glyph.type == type).data_source.data[column])
    .map(value => typeof value == "object" ? Array.from(value) : value)"""


def floats(text):
    return np.frombuffer(base64.b64decode(text), "<f4")


def curves(page):
    return [ys for ys in page.evaluate(DRAWN, ["MultiLine", "ys"]) if len(ys) > 2]


def fill_in(page, button, **fields):
    page.click(button)
    for name, value in fields.items():
        page.fill(f"dialog [name={name}]", value)
    page.click("dialog [type=submit]")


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


def row_of(table, label, wave):
    with table.open(encoding="utf-8-sig", newline="") as file:
        (row,) = [r for r in csv.DictReader(file) if (r["label"], r["wave"]) == (label, wave)]
    return row


def url_of(command):
    command.wait_for_output("http://", 90)
    return wait_for(lambda: re.search(r"http://127.0.0.1:\d+/", command.output))[0]


@contextmanager
def dashboard(*flags, port=0, name="dashboard"):
    with Command(name, "--no-browser", "--port", port, *flags) as command:
        command.url = url_of(command)
        yield command
