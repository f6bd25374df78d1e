"""One subject's results as the page shows them, whether they are live or saved."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from operator import attrgetter
from pathlib import Path
from typing import Any

from rtdeconv import Estimate
from rtdeconv.base.finding import Finding
from rtdeconv.files.edits import Edits
from rtdeconv.files.review import Review, review
from rtdeconv.files.visit import Visit

Warner = Callable[[Visit, Review], list[str]]  # all that may make a visit's results wrong


@dataclass(eq=False)
class Subject:
    """Its `name` is unique on the page, and `blocks` go from the oldest to the newest."""

    name: str = ""
    blocks: list[Estimate] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    edits: Edits = field(default_factory=Edits)
    about: list[tuple[str, str]] = field(default_factory=list)
    warnings: Callable[[Review], list[str]] = attrgetter("warnings")
    virtual: bool = False
    _reviewed: tuple[Any, Review] | None = None

    def review(self) -> Review:
        """Waves, decisions and thresholds in force; worked out again only after a change."""
        basis = [*self.blocks], [*self.findings], self.edits.entries, self.edits.problem
        if self._reviewed is None or self._reviewed[0] != basis:
            self._reviewed = basis, review(self.blocks, self.findings, self.edits)
        return self._reviewed[1]


def block_name(estimate: Estimate) -> str:
    return str(estimate.info.get("block", ""))


def _started(visit: Visit) -> str:
    return visit.recorded[:16].replace("T", " ")


def _about(visit: Visit) -> list[tuple[str, str]]:
    record = visit.record
    rows = {
        "Subject": visit.subject + (" (simulated)" if visit.virtual else ""),
        "Started": _started(visit),
        "Protocol": record.get("protocol"),
        "Calibration": record and (record.get("calibration") or "none"),
        "Data": str(visit.path),
        "Edits": visit.edits.path and Path(visit.edits.path).name,
    }
    return [(name, value) for name, value in rows.items() if value]


def subjects_of(visits: list[Visit], warner: Warner) -> list[Subject]:
    """One for each visit. Those of one name are told apart by their dates, or else by numbers."""
    names: list[str] = []
    for visit in visits:
        name = visit.subject
        if sum(other.subject == name for other in visits) > 1:
            name = f"{name} {_started(visit) or visit.path.suffix}".strip()
        stem, number = name, 1
        while name in names:
            name = f"{stem} ({(number := number + 1)})"
        names.append(name)
    return [
        Subject(name, v.blocks, v.thresholds, v.edits, _about(v), partial(warner, v), v.virtual)
        for name, v in zip(names, visits, strict=True)
    ]
