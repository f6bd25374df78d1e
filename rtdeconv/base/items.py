"""What flows from streams and files into the pipeline, and the notices that come out.

A live run, its recording and any other file are all one ordered sequence of `Item`. Feeding the
same sequence again gives the same result.
"""

import logging
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

SIMULATED_EEG = "rtdeconv-sim"  # the stream of the virtual subject, unless a user renames it


@dataclass(frozen=True)
class Stream:
    """A stream begins. One that reconnects begins again under a new `id`."""

    id: int
    name: str
    type: str
    sfreq: float  # nominal; 0 for an irregular stream
    format: str  # LSL's name: float32, double64, int8, int16, int32, int64 or string
    labels: tuple[str, ...]  # one per channel, never empty, unique
    units: tuple[str, ...]  # one per channel, as declared; "" if not
    types: tuple[str, ...]  # one per channel, as declared; "" if not
    source_id: str = ""
    hostname: str = ""
    role: Literal["eeg", "markers", ""] = ""  # what it was chosen for
    exact: bool = False  # stamps are a file's own even grid, so there is no clock to fit
    complete: bool = False  # no stimulus came before the first sample
    xml: str = ""  # the source's whole description, if it has one


@dataclass(frozen=True)
class Chunk:
    """Samples of a stream, with their raw stamps on the sender's clock."""

    stream: int
    data: np.ndarray  # (n_channels, n); numbers, or objects of type str
    stamps: np.ndarray  # (n,) float64


@dataclass(frozen=True)
class ClockOffset:
    """At `time` on the sender's clock, adding `offset` to a stamp gave the receiver's time."""

    stream: int
    time: float
    offset: float


@dataclass(frozen=True)
class Lost:
    """A stream ended or stalled; no more of it will come under this id."""

    stream: int
    reason: str = ""


@dataclass(frozen=True)
class Action:
    """A control command that changes the analysis, such as ``reset`` or ``block``."""

    command: str
    arguments: dict[str, Any] = field(default_factory=dict)  # strict JSON
    time: float = 0.0  # the receiver's LSL clock


Item = Stream | Chunk | ClockOffset | Lost | Action


@dataclass(frozen=True)
class Notice:
    """Something the operator should hear of; published on ``event/`` and shown in the terminal."""

    kind: str  # a stable name for programs, such as "gap"
    message: str  # a sentence for people
    level: Literal["info", "warning", "error"] = "warning"
    details: dict[str, Any] = field(default_factory=dict)  # strict JSON

    def log(self) -> None:
        logging.getLogger("rtdeconv").log(getattr(logging, self.level.upper()), "%r", self.message)
