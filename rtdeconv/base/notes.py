"""The stimulus engine's notes: what it says of itself among its markers.

A marker's text is only a label. What each label stands for is in the stream's description, as the
engine began. Each command adds a note with the new classes. For as long as they differ from the
description's, or the sound is stopped, they are repeated for whoever has just connected.
"""

import json
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, Self

from rtdeconv.base.condition import Condition
from rtdeconv.base.labels import NOTE_PREFIX, split_amplitude

REPEAT = 0.2  # s; two markers that are further apart have a repeat between them, if there are any
MAX_NOTE = 200_000  # characters; room for as many classes as can be played

Classes = Mapping[str, Condition]  # by the markers' text
UNREADABLE = (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError)


def write_note(kind: str, **fields: Any) -> str:
    return NOTE_PREFIX + json.dumps({"kind": kind, **fields})


def read_note(text: str) -> Any:
    """May raise any of `UNREADABLE`, as may the use of what it returns."""
    return json.loads(text[len(NOTE_PREFIX) : MAX_NOTE])


def class_entries(classes: Classes) -> list[dict[str, Any]]:
    """As JSON, without the parts that are unknown."""
    return [
        {"label": label} | {name: part for name, part in vars(each).items() if part is not None}
        for label, each in classes.items()
    ]


def _classes(entries: Any) -> Classes:
    return {str(entry["label"]): Condition.from_dict(entry) for entry in entries}


@lru_cache(maxsize=4)
def _state(text: str) -> tuple[Classes, bool]:
    note = read_note(text)
    return _classes(note["classes"]), bool(note["playing"])


class Marked(str):
    """A marker's text, or its label, with the condition that it was played in.

    Attributes
    ----------
    text : str
        The marker's own text without an amplitude, whatever --rename has made of it.
    """

    text: str
    condition: Condition

    def __new__(cls, label: str, text: str, condition: Condition) -> Self:
        marked = super().__new__(cls, label)
        marked.text, marked.condition = text, condition
        return marked


def like(label: str, source: str) -> str:
    """`label` with the condition of `source`, if that has one."""
    return Marked(label, source.text, source.condition) if type(source) is Marked else label


class EngineFollower:
    """Gives one connection's markers their conditions. `promised` is from its description.

    The first markers wait until a note has come, or would have come if the description were out
    of date.

    Attributes
    ----------
    classes : dict
        What the engine plays, by its newest word.
    playing : bool
        False while it says that its sound is stopped.
    held : list
        The markers that wait, each with its stamp and its tag.
    """

    def __init__(self, promised: str) -> None:
        try:
            self.classes, self.is_engine = _classes(json.loads(promised[:MAX_NOTE])), True
        except UNREADABLE:
            self.classes, self.is_engine = {}, False
        self.playing = True
        self.held: list[tuple[float, str, Any]] = []
        self._sure = not self.is_engine

    def marker(self, stamp: float, text: str, tag: Any = None) -> list[tuple[float, str, Any]]:
        """Take a marker. Returns those whose condition is now known, their texts `Marked`."""
        self.playing = True
        self.held.append((stamp, text, tag))
        return self.release() if self._sure or stamp - self.held[0][0] > REPEAT else []

    def note(self, text: str) -> list[tuple[float, str, Any]]:
        """Take a note of the kind "change" or "classes", and return as `marker` does."""
        if self.is_engine:  # an older one's labels do not keep their conditions apart
            self.classes, self.playing = _state(text)
        return self.release()

    def release(self) -> list[tuple[float, str, Any]]:
        """Wait no longer."""
        held, self.held, self._sure = self.held, [], True
        return [(stamp, self._marked(text), tag) for stamp, text, tag in held]

    def _marked(self, text: str) -> str:
        label = split_amplitude(text)[0]
        return Marked(text, label, self.classes[label]) if label in self.classes else text
