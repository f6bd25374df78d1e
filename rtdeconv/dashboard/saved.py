"""The page on saved visits, with no daemon."""

import asyncio
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Literal

from rtdeconv.base.errors import InputError, RtdeconvError
from rtdeconv.base.text import plain
from rtdeconv.dashboard.model import PageState
from rtdeconv.dashboard.selection import Shown
from rtdeconv.dashboard.source import Job, PageSource
from rtdeconv.dashboard.subject import Subject, Warner, subjects_of
from rtdeconv.dashboard.traces import responses
from rtdeconv.files.session_file import REPORT, THRESHOLDS, WAVES
from rtdeconv.files.thresholds import write_thresholds
from rtdeconv.files.visit import Visit

# Writes the report or the table of some visits, as the path's ending says.
ReportWriter = Callable[[Sequence[Visit], Path], object]
_SETTLED_AFTER = 2.0  # seconds without an edit; a report takes too long to write after each


class SavedVisits(PageSource):
    """Edits are saved as they are made, and a session's own report and tables follow them."""

    def __init__(
        self, visits: list[Visit], problems: list[str], write: ReportWriter, warner: Warner
    ) -> None:
        """A visit that cannot be drawn joins `problems`. With none left, it raises `InputError`."""
        self._visits, self._write = {}, write
        for subject, visit in zip(subjects_of(visits, warner), visits, strict=True):
            try:
                responses(PageState(saved=[subject]), Shown())
                self._visits[subject] = visit
            except Exception as error:  # a damaged result can fail in any way
                problems = [
                    *problems,
                    plain(f"{visit.path} is passed over. It cannot be drawn ({error!r:.200})."),
                ]
        if not self._visits:
            raise InputError(" ".join(["There is nothing to show.", *problems]))
        super().__init__(PageState(saved=[*self._visits], problems=dict(enumerate(problems))))
        self._outdated: dict[Subject, float] = {}  # when each was last edited
        self._writing = asyncio.Lock()  # matplotlib draws one thing at a time

    def jobs(self) -> list[Job]:
        return [self._keep_reports_current]

    def edited(self, subject: Subject) -> None:
        super().edited(subject)
        if self._visits[subject].record:
            self._outdated[subject] = asyncio.get_running_loop().time()

    async def report(self, names: list[str], kind: Literal["pdf", "csv"]) -> bytes:
        if not (visits := [visit for each, visit in self._visits.items() if each.name in names]):
            raise InputError("Choose at least one subject.")

        def contents() -> bytes:
            with tempfile.TemporaryDirectory() as folder:
                self._write(visits, path := Path(folder) / f"report.{kind}")
                return path.read_bytes()

        async with self._writing:
            return await asyncio.to_thread(contents)

    async def close(self) -> None:
        for subject in list(self._outdated):
            await self._renew(subject)

    async def _keep_reports_current(self) -> None:
        while True:
            await asyncio.sleep(0.25)
            for subject, when in list(self._outdated.items()):
                if asyncio.get_running_loop().time() - when > _SETTLED_AFTER:
                    await asyncio.shield(self._renew(subject))

    async def _renew(self, subject: Subject) -> None:
        visit = self._visits[subject]
        async with self._writing:
            if (when := self._outdated.get(subject)) is None:
                return
            for path in (visit.path / name for name in (THRESHOLDS, WAVES, REPORT)):
                self.model.problems.pop(path, None)
                try:
                    if path.exists() and path.name == THRESHOLDS:
                        write_thresholds(visit.thresholds, path, visit.edits)
                    elif path.exists():
                        await asyncio.to_thread(self._write, [visit], path)
                except (RtdeconvError, OSError) as error:
                    self.model.problems[path] = f"{path} lacks the newest edits. {error}"
            if self._outdated[subject] == when:
                del self._outdated[subject]
