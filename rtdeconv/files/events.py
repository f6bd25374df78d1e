"""Events as files list them, and the entries among them that are no stimuli."""

import re
import sys
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtdeconv.base.labels import visible

_JOIN = re.compile(r"((bad|edge)[ _])?boundary|new segment(/.*)?", re.IGNORECASE)
_BAD = re.compile(r"(?i:bad[ _/].*)|BAD", re.DOTALL)  # a bare "bad" may be a spoken word
_REMARK = re.compile(r"(?i:edge[ _/].*|syncstatus/.*)|EDGE|", re.DOTALL)


class Events(NamedTuple):
    samples: np.ndarray  # (n,) int64, from 0
    labels: np.ndarray  # (n,) objects of type str

    def sorted(self) -> "Events":
        order = np.argsort(self.samples, kind="stable")
        return Events(self.samples[order], self.labels[order])

    def between(self, start: int, stop: int) -> "Events":
        part = slice(*np.searchsorted(self.samples, [start, stop]))
        return Events(self.samples[part], self.labels[part])


def cell_label(cell: str) -> str:
    """The label in a cell: ``1``, ``1.0`` and ``1,00`` are one label."""
    cell = visible(cell)
    if re.fullmatch(r"[-+]?\d{1,18}([.,]0*)?([eE][-+]?0{0,2}\d)?", cell):
        value = float(cell.replace(",", "."))
        if value.is_integer() and abs(value) < 2**53:
            return str(int(value))
    return sys.intern(re.sub(r"^([-+]?\d+),(\d+)$", r"\1.\2", cell))


def entry_kinds(texts: Sequence[str], durations: np.ndarray) -> np.ndarray:
    """For each annotation or row: "stimulus", "bad" stretch, "join" of segments, or "remark"."""

    def kind(text: str, duration: float) -> str:
        if _JOIN.fullmatch(text):
            return "join"
        if _BAD.fullmatch(text) or (text.lower() == "bad" and duration > 0):
            return "bad"
        return "remark" if _REMARK.fullmatch(text) else "stimulus"

    return np.array([kind(*entry) for entry in zip(texts, durations, strict=True)], object)
