"""A session's folder: its name, the names of its files, and ``session.json``."""

import json
import re
import unicodedata
from collections.abc import Mapping
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import Any

from rtdeconv.base.errors import InputError
from rtdeconv.base.text import quote, read_json
from rtdeconv.files.atomic import write_atomically

VERSION = 1
RECORD = "session.json"
PROTOCOL = "protocol.toml"
RECORDING = "recording.xdf"
RESULTS = "results.npz"
THRESHOLDS = "thresholds.csv"
WAVES = "waves.csv"
REPORT = "report.pdf"
LOGS = "logs"

STATES = ("waiting", "running", "paused", "finished", "stopped", "failed")
FINISHING = "Finishing."  # the status's message from the last sound until the results are saved

# Each field's types. The first, called, gives the value of a field that is missing.
_NONE = type(None)
_FIELDS: dict[str, tuple[Any, ...]] = {
    "subject": (str,),
    "protocol": (str,),
    "task": (str,),
    "started": (_NONE, str),
    "ended": (_NONE, str),
    "elapsed": (float, int),
    "state": (str,),
    "virtual": (bool,),
    "rtdeconv": (str,),
    "calibration": (_NONE, str),
    "engine": (dict,),
    "steps": (list,),
    "thresholds": (list,),
    "notices": (list,),
    "strategy": (dict,),
}
_ENTRIES = {"steps": dict, "thresholds": dict, "notices": str}
_LONGEST_PART = 40  # bytes of a subject or protocol in a name; Windows limits a path to 260
_WINDOWS_DEVICE = re.compile(r"con|prn|aux|nul|com.|lpt.", re.IGNORECASE)


def safe_name(text: str) -> str:
    """`text` as part of a file's name on every system: letters of any script, digits and ``-``."""
    letters = unicodedata.normalize("NFC", text)
    kept = "".join(c if unicodedata.category(c)[0] in "LNM" or c == "_" else "-" for c in letters)
    name = re.sub("-+", "-", kept).encode()[:_LONGEST_PART].decode(errors="ignore").strip("-")
    return f"{name}-" if _WINDOWS_DEVICE.fullmatch(name) else name or "unnamed"


def new_folder(parent: Path, subject: str, protocol: str, when: datetime) -> Path:
    """Make a folder for a visit that no other has, and `parent` too if need be."""
    stem = f"{safe_name(subject)}_{safe_name(protocol)}_{when:%Y-%m-%d_%H%M%S}"
    try:
        parent.mkdir(parents=True, exist_ok=True)
        for number in count(1):
            folder = parent / (stem if number == 1 else f"{stem}-{number}")
            try:
                folder.mkdir()
                break
            except FileExistsError:
                continue
    except OSError as error:
        raise InputError(
            f"Cannot make a folder in {parent}: {error.strerror}. Choose another with --out."
        ) from None
    return folder


def is_session(path: Path) -> bool:
    """Whether `path` is a session's folder."""
    return (path / RECORD).is_file()


def write_session(folder: Path, record: Mapping[str, Any]) -> None:
    """Replace the folder's ``session.json``, atomically."""
    text = json.dumps({"version": VERSION, **record}, indent=1, allow_nan=False)
    write_atomically(folder / RECORD, lambda draft: draft.write_text(text + "\n", "utf-8"))


def read_session(folder: Path) -> dict[str, Any]:
    """The folder's ``session.json``, with every field there and of its type, or `InputError`.

    `steps` and `thresholds` are lists of dicts, and `notices` is a list of texts.
    """
    path = folder / RECORD
    record = read_json(path)
    if not isinstance(record, dict) or not {"version", "subject", "task"} <= record.keys():
        raise InputError(f"{path} was not written by rtdeconv session.")
    if record["version"] != VERSION:
        raise InputError(
            f"{path} has version {quote(str(record['version']))}, and this rtdeconv reads version "
            f"{VERSION}. Upgrade rtdeconv."
        )
    for name, kinds in _FIELDS.items():
        value = record.setdefault(name, kinds[0]())
        if not isinstance(value, kinds) or (
            name in _ENTRIES and not all(isinstance(entry, _ENTRIES[name]) for entry in value)
        ):
            raise InputError(f"{path} is damaged: {name} cannot be {quote(str(value), 30)}.")
    return record
