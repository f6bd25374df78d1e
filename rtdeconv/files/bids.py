"""The tables that BIDS keeps beside a recording."""

import re
from pathlib import Path

from rtdeconv.base.errors import InputError
from rtdeconv.base.table import MISSING, Table

_RECORDING = re.compile(r"(sub-.+)_(eeg|ieeg|meg)\.[\w.]+")
_ELECTRODES = ("eeg", "ref", "seeg", "ecog", "dbs")


def sidecar(recording: Path, what: str) -> Path | None:
    """The table of "events" or "channels" that belongs to a recording, if there is one."""
    match = _RECORDING.fullmatch(recording.name)
    path = recording.with_name(f"{match[1]}_{what}.tsv") if match else None
    return path if path and path.is_file() else None


def read_channels(path: Path) -> tuple[set[str], set[str]]:
    """The names of the channels that are no EEG, and of those that are marked bad."""
    others, bads = set(), set()
    with Table(path) as table:
        name, kind, status = (table.column(heading) for heading in ("name", "type", "status"))
        if name is None:
            raise InputError(f"{path} has no column 'name', which BIDS requires.")
        for _, cells in table.rows():
            if kind is not None and cells[kind].lower() not in {*_ELECTRODES, *MISSING}:
                others.add(cells[name])
            if status is not None and cells[status].lower() == "bad":
                bads.add(cells[name])
    return others, bads
