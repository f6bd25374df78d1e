"""All that is settled about a visit before anything is started."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rtdeconv.files.atomic import write_atomically
from rtdeconv.files.session_file import PROTOCOL
from rtdeconv.session.repertoire import Repertoire
from rtdeconv.session.strategy import Strategy
from rtdeconv.stim.calibration import Calibration

MARKERS = "rtdeconv-stim"


@dataclass(frozen=True, kw_only=True)
class SessionPlan:
    """A protocol that has been checked, for one subject.

    Attributes
    ----------
    tables : dict
        The protocol as it is run: with the typed flags in it, and its paths made absolute.
    engine_flags : tuple
        What the engine is told besides, because it holds only today.
    cautions : tuple of str
        What a reader of the result should know.
    resumed, earlier : Path, dict
        The folder of the visit that is continued, and its record.
    """

    subject: str
    name: str
    task: str
    strategy: Strategy
    repertoire: Repertoire
    tables: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    engine_flags: tuple[str, ...] = ()
    virtual: bool = False
    calibration: str | None = None  # in words
    virtual_calibration: Calibration | None = None
    cautions: tuple[str, ...] = ()
    resumed: Path | None = None
    earlier: dict[str, Any] = field(default_factory=dict)

    def write_protocol(self, folder: Path) -> None:
        lines = ["# The protocol as it was run, with the flags that were typed.", "version = 1"]
        for name, table in self.tables.items():
            lines += ["", f"[{name}]", *(f"{key} = {_toml(value)}" for key, value in table.items())]
        text = "\n".join(lines) + "\n"
        write_atomically(folder / PROTOCOL, lambda draft: draft.write_text(text, "utf-8"))


def _toml(value: Any) -> str:
    """JSON's texts, numbers and lists are TOML's too, but for two characters."""
    text = json.dumps(value, ensure_ascii=False)
    return text.replace("\x7f", r"\u007f").replace("\xa0", r"\u00a0")
