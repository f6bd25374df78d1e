"""One subject's saved results, with all that is known about them."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rtdeconv.base.finding import Finding
from rtdeconv.core.estimate import Estimate
from rtdeconv.files.edits import Edits
from rtdeconv.files.review import Review, review


@dataclass(frozen=True, eq=False)
class Visit:
    """A session's folder, a recording or a result, as `pipeline.opening.open_visits` gives it."""

    subject: str  # a session's, or else the file's name
    path: Path
    blocks: list[Estimate]  # oldest first; none if a session ended before its first response
    thresholds: list[Finding] = field(default_factory=list)  # those of a session's search
    record: dict[str, Any] = field(default_factory=dict)  # session.json, if there is one
    edits: Edits = field(default_factory=Edits)
    notices: list[str] = field(default_factory=list)  # the session's warnings, and the analysis's

    @property
    def virtual(self) -> bool:
        """Whether the subject is known to have been simulated."""
        return bool(self.record.get("virtual")) or any(b.info.get("virtual") for b in self.blocks)

    @property
    def recorded(self) -> str:
        """When it began, in ISO 8601; or "" if that is not stored."""
        stored = (block.info.get("recorded") for block in self.blocks)
        return str(self.record.get("started") or next(filter(None, stored), ""))

    @property
    def source(self) -> str:
        """The name of its folder or file."""
        return self.path.name or self.path.resolve().name

    def review(self) -> Review:
        """Its waves, decisions and thresholds, with the edits as they are now."""
        return review(self.blocks, self.thresholds, self.edits)
