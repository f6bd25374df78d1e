"""Keeping a session's folder up to date, on a thread of its own so that no disk holds up sound."""

import logging
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, suppress
from datetime import datetime
from pathlib import Path
from typing import Any

from rtdeconv.base.closing import Closing
from rtdeconv.base.errors import InputError, RtdeconvError
from rtdeconv.base.finding import Finding
from rtdeconv.base.version import __version__
from rtdeconv.core.estimate import Estimate
from rtdeconv.files import session_file as names
from rtdeconv.files.edits import Edits, edits_path
from rtdeconv.files.export import export, family
from rtdeconv.files.loading import load
from rtdeconv.files.lock import NoLocksError, TakenError, open_alone
from rtdeconv.session.plan import SessionPlan

LOG = logging.getLogger(__name__)
_SAVE_EVERY = 20.0  # s, when no step ends
_RELEASE = 12.0  # s for the daemon of a killed session to close the recording


def _now() -> str:
    return datetime.now().astimezone().isoformat(timespec="seconds")


class SessionFolder(Closing):
    """The folder of a new visit under `parent`, or that of a resumed one. One session holds it.

    Attributes
    ----------
    record : dict
        What ``session.json`` is to hold.
    handover : Path
        Where the daemon leaves its last result, which `finish` takes over.
    """

    def __init__(self, plan: SessionPlan, parent: Path) -> None:
        made = plan.resumed or names.new_folder(parent, plan.subject, plan.name, datetime.now())
        self.path = made.resolve()
        self.logs = self.path / names.LOGS
        self.handover = self.logs / names.RESULTS
        self.logs.mkdir(exist_ok=True)
        self._stack = ExitStack()
        self._lock()
        self._writer = self._stack.enter_context(ThreadPoolExecutor(1, "folder"))
        self._saving: Future[None] | None = None
        self._saved: tuple[object, float] = (None, 0.0)
        self._blocks: dict[str, Estimate] = {}  # those before the current one
        self._estimate: Estimate | None = None
        self.record: dict[str, Any] = {
            "version": names.VERSION,
            "subject": plan.subject,
            "protocol": plan.name,
            "task": plan.task,
            "started": _now(),
            "virtual": plan.virtual,
            "calibration": plan.calibration,
            "engine": {},
            "steps": [step.to_dict() for step in plan.strategy.steps()],
            "thresholds": [],
            "notices": [],
            "strategy": plan.strategy.state(),
        }
        self.record |= plan.earlier | {"state": "waiting", "ended": None, "rtdeconv": __version__}
        try:
            if plan.resumed:
                self._reopen()
            plan.write_protocol(self.path)
            names.write_session(self.path, self.record)
        except BaseException:
            self.close()
            raise

    def update(self, record: dict[str, Any], estimate: Estimate | None) -> None:
        """Take these, and save them if a step has ended or it is time. Raises a failed save."""
        self.record |= record
        if estimate is not None and estimate is not self._estimate:
            self._take(estimate)
        if self._saving is not None:
            if not self._saving.done():
                return
            saving, self._saving = self._saving, None
            saving.result()
        gist = (self.record["state"], [step["state"] for step in self.record["steps"]])
        if gist != self._saved[0] or time.monotonic() > self._saved[1] + _SAVE_EVERY:
            self._saved = gist, time.monotonic()
            parts = dict(self.record), self._estimate, dict(self._blocks)
            self._saving = self._writer.submit(self._save, *parts)

    def finish(self, state: str) -> "Future[list[str]]":
        """Write everything for good, once the daemon has ended. Its result lists what failed."""
        return self._writer.submit(self._finish, state)

    def close(self) -> None:
        self._stack.close()

    def _lock(self) -> None:
        path = self.logs / "session.lock"
        try:
            with suppress(NoLocksError):  # the recorder then refuses to resume
                self._stack.enter_context(open_alone(path, create=not path.exists()))
        except TakenError:
            raise InputError(f"A session is still running in {self.path}. End it first.") from None

    def _reopen(self) -> None:
        deadline = time.monotonic() + _RELEASE
        while _is_taken(self.path / names.RECORDING) and time.monotonic() < deadline:
            time.sleep(0.1)
        for path in (self.path / names.RESULTS, self.handover):
            with suppress(RtdeconvError):  # the daemon rebuilds them from the recording
                self._read(path)
        self._drop_handover()

    def _read(self, path: Path) -> None:
        *earlier, last = load(path)
        self._take(last)
        self._blocks |= {block.info["block"]: block for block in earlier}

    def _drop_handover(self) -> None:
        for file in family(self.handover):
            file.unlink()

    def _take(self, estimate: Estimate) -> None:
        """No finished class is lost when the daemon begins other sums."""
        old, self._estimate = self._estimate, estimate
        if old is None or not old.n_events.any():
            return
        name = old.info["block"]
        if name != estimate.info["block"]:
            self._blocks[name] = old
        elif _events_met(estimate) < _events_met(old) / 2:  # a reset
            old.info["block"] = name = f"{name} before {time.strftime('%H.%M.%S')}"
            self._blocks[name] = old

    def _save(
        self, record: dict[str, Any], estimate: Estimate | None, blocks: dict[str, Estimate]
    ) -> None:
        try:
            current = estimate if estimate is not None and estimate.n_events.any() else None
            if current or blocks:
                export(current, self.path / names.RESULTS, blocks)
        finally:
            names.write_session(self.path, record)

    def _finish(self, state: str) -> list[str]:
        with suppress(RtdeconvError):  # a killed daemon leaves none, and its last message serves
            self._read(self.handover)
        record = self.record | {"state": state, "ended": _now()}
        failures = _attempt(names.RESULTS, lambda: self._save(record, self._estimate, self._blocks))
        if not failures:
            self._drop_handover()
        self.record = record
        if record["task"] == "threshold":
            failures += _attempt(names.THRESHOLDS, self._write_thresholds)
        if family(self.path / names.RESULTS):
            for name in (names.WAVES, names.REPORT):
                failures += _attempt(name, self._write_report, name)
        return failures

    def _write_thresholds(self) -> None:
        from rtdeconv.files.thresholds import write_thresholds

        findings = [Finding.from_dict(each) for each in self.record["thresholds"]]
        write_thresholds(findings, self.path / names.THRESHOLDS, Edits(edits_path(self.path)))

    def _write_report(self, name: str) -> None:
        from rtdeconv.report import write_report  # Matplotlib is slow to load

        write_report([self.path], self.path / name)


def _events_met(estimate: Estimate) -> int:
    """With those left out, since a fault that is reported late takes back counted ones."""
    skipped = 0 if estimate.n_skipped is None else estimate.n_skipped.sum()
    rejected = 0 if estimate.n_rejected is None else estimate.n_rejected.min(axis=-1).sum()
    return int(estimate.n_events.sum() + skipped + rejected)


def _is_taken(path: Path) -> bool:
    try:
        open_alone(path, create=False).close()
    except OSError as error:
        return isinstance(error, TakenError)
    return False


def _attempt(name: str, write: Callable[..., object], *arguments: object) -> list[str]:
    """One file that fails must not cost the others."""
    try:
        write(*arguments)
    except Exception as error:
        LOG.exception("%s could not be written.", name)
        known = isinstance(error, RtdeconvError | OSError)
        return [f"{name} could not be written: {error if known else repr(error)}"]
    return []
