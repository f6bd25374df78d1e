"""A person's corrections to waves, decisions and thresholds, kept in a file beside the data.

The file is a log. The newest entry for each wave, decision or threshold holds, so to undo is to
drop the last one. `review` lays them over the results.
"""

import json
import threading
from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from datetime import datetime
from pathlib import Path
from typing import Any

from rtdeconv.base.errors import InputError
from rtdeconv.base.text import MAX_TEXT, quote, read_json
from rtdeconv.core.estimate import UNSURE
from rtdeconv.core.options import MAX_LATENCY
from rtdeconv.files.atomic import write_atomically

VERSION = 1
IN_SESSION, BESIDE_FILE = "edits.json", ".edits.json"
AUTOMATIC = "automatic"  # the value of an entry that takes back the earlier ones
DECISIONS = ("present", "absent", "open")
MAX_EDITS = 10_000
_LONGEST_WAVE = 20  # characters
_LEVEL_LIMIT = 200.0  # dB, to either side of zero
# What each kind of entry must name. A decision's channel may be None, for the whole class.
_TARGETS = {
    "wave": ("block", "label", "channel", "wave"),
    "decision": ("block", "label", "channel"),
    "threshold": ("sound", "ear"),
}

Key = tuple[str | None, ...]  # the kind, and then its targets


@dataclass(frozen=True)
class Edit:
    """One entry.

    `value` is a wave's latency in seconds, a decision's word, or a threshold's level. It is None
    for a wave that is removed and for a threshold that is struck out; or else `AUTOMATIC`.
    """

    kind: str
    value: float | str | None
    block: str | None = None
    label: str | None = None
    channel: str | None = None  # its name
    wave: str | None = None
    sound: str | None = None
    ear: str | None = None
    time: str = field(default_factory=lambda: f"{datetime.now().astimezone():%Y-%m-%dT%H:%M:%S%z}")

    def __post_init__(self) -> None:
        if not isinstance(self.kind, str) or self.kind not in _TARGETS:
            raise InputError(f"An edit is of a {', '.join(_TARGETS)}, not {self.kind!r:.40}.")
        for name in (*_TARGETS[self.kind], "time"):
            text = getattr(self, name)
            whole_class = (self.kind, name, text) == ("decision", "channel", None)
            if not (isinstance(text, str) or whole_class):
                raise InputError(f"An edit of a {self.kind} needs its {name}, as text.")
        if self.kind == "wave" and not _is_wave_name(str(self.wave)):
            raise InputError(
                f"A wave's name has 1 to {_LONGEST_WAVE} printable characters and no {UNSURE} at "
                f"its end, unlike {quote(str(self.wave))}."
            )
        if self.value != AUTOMATIC and (wanted := self._instead_of_value()):
            raise InputError(f"A {self.kind} needs {wanted}, not {self.value!r:.40}.")

    def _instead_of_value(self) -> str:
        if self.kind == "decision":
            return "" if self.value in DECISIONS else f"one of {', '.join(DECISIONS)}"
        limit, unit = (MAX_LATENCY, "s") if self.kind == "wave" else (_LEVEL_LIMIT, "dB")
        value: Any = self.value
        number = isinstance(value, int | float) and not isinstance(value, bool)
        fits = value is None or (number and abs(value) <= limit)  # which NaN does not
        return "" if fits else f"a number from -{limit:g} to {limit:g} {unit}"

    @property
    def key(self) -> Key:
        return (self.kind, *(getattr(self, name) for name in _TARGETS[self.kind]))

    def to_dict(self) -> dict[str, Any]:
        names = ("kind", *_TARGETS[self.kind], "value", "time")
        return {name: getattr(self, name) for name in names}


def _is_wave_name(name: str) -> bool:
    tidy = name.isprintable() and name == name.strip() and not name.endswith(UNSURE)
    return tidy and 0 < len(name) <= _LONGEST_WAVE


def edits_path(data: Path) -> Path:
    """Where the edits of a session's folder, or of any other recording or result, are kept."""
    in_session = data.is_dir() and (data / "session.json").exists()
    return data / IN_SESSION if in_session else data.with_name(data.name + BESIDE_FILE)


class Edits:
    """The edits of one visit. Each change is saved at once, or raises `InputError` and is not made.

    A change first reads the file again, so that two pages do not undo each other's work.

    Parameters
    ----------
    path : Path or None
        The file, which need not exist yet. With None, the edits are in memory only.

    Attributes
    ----------
    entries : tuple of Edit
        Oldest first.
    problem : str
        Why the file cannot be read, if so. It then counts as empty, and is never replaced.
    """

    def __init__(self, path: Path | None = None) -> None:
        self.path = path
        self.entries: tuple[Edit, ...] = ()
        self.problem = ""
        self._lock = threading.RLock()
        self.reload()

    def reload(self) -> None:
        """Take up what others have written."""
        if self.path is not None:
            with self._lock:
                try:
                    self.entries, self.problem = _read(self.path), ""
                except InputError as error:
                    self.entries, self.problem = (), str(error)

    def in_force(self) -> dict[Key, Edit]:
        """The newest entry for each target that is not automatic again."""
        newest = {edit.key: edit for edit in self.entries}
        return {key: edit for key, edit in newest.items() if edit.value != AUTOMATIC}

    def set_wave(
        self, block: str, label: str, channel: str, wave: str, latency: float | str | None
    ) -> None:
        """Move or add a wave at `latency` seconds. None removes it, and `AUTOMATIC` reverts it."""
        self.add(Edit("wave", latency, block, label, channel, wave))

    def set_decision(self, block: str, label: str, channel: str | None, decision: str) -> None:
        """Overrule the decision of one channel, or with None that of the class and all channels."""
        self.add(Edit("decision", decision, block, label, channel))

    def set_threshold(self, sound: str, ear: str, level: float | str | None) -> None:
        """Overrule a threshold, in its own unit. None strikes it out; `AUTOMATIC` reverts it."""
        self.add(Edit("threshold", level, sound=sound, ear=ear))

    def add(self, edit: Edit) -> None:
        with self._lock:
            self._save((*self._current(), edit))

    def undo(self) -> Edit | None:
        """Drop the newest entry, and return it."""
        with self._lock:
            if not (entries := self._current()):
                return None
            self._save(entries[:-1])
            return entries[-1]

    def _current(self) -> tuple[Edit, ...]:
        self.reload()
        if self.problem:
            raise InputError(f"{self.problem} Mend it or move it away before you edit.")
        return self.entries

    def _save(self, entries: tuple[Edit, ...]) -> None:
        text = _text(entries)
        if len(entries) > MAX_EDITS or len(text) > MAX_TEXT:
            raise InputError(f"This visit has {len(entries) - 1} edits, and no room for more.")
        if self.path is not None:
            write_atomically(self.path, lambda draft: draft.write_text(text, "ascii"))
        self.entries = entries


def _text(entries: Iterable[Edit]) -> str:
    rows = ",\n".join(f" {json.dumps(edit.to_dict())}" for edit in entries)
    return f'{{"version": {VERSION}, "edits": [\n{rows}\n]}}\n'


def _read(path: Path) -> tuple[Edit, ...]:
    try:
        if not path.exists():
            return ()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    stored = read_json(path)
    if not isinstance(stored, dict) or not isinstance(stored.get("edits"), list):
        raise InputError(f"{path} holds no edits of rtdeconv.")
    if stored.get("version") != VERSION:
        raise InputError(
            f"{path} has version {quote(str(stored.get('version')))}, and this rtdeconv reads "
            f"version {VERSION}."
        )
    entries, names = [], {each.name for each in fields(Edit)}
    for number, row in enumerate(stored["edits"], 1):
        try:
            if not isinstance(row, dict) or not {"kind", "value"} <= row.keys():
                raise InputError("It needs a kind and a value.")
            entries.append(Edit(**{k: v for k, v in ({"time": ""} | row).items() if k in names}))
        except InputError as error:
            raise InputError(f"{path} is damaged at edit {number}. {error}") from None
    return tuple(entries)
