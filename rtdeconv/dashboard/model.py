"""What the dashboard knows. It has no socket, thread or clock of its own."""

from collections import deque
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rtdeconv import Estimate
from rtdeconv.base.finding import Finding
from rtdeconv.dashboard.subject import Subject

_MAX_HISTORY = 400  # points of residual noise; older ones are thinned out
_MAX_EVENTS = 100
ENDED = ("finished", "stopped", "failed")  # a session's last states


@dataclass
class PageState:
    """The newest of everything. Times ending in ``_at`` are on the caller's monotonic clock."""

    address: str = ""  # where the daemon should be publishing
    status: dict[str, Any] = field(default_factory=dict)
    status_at: float | None = None
    estimate: Estimate | None = None
    estimate_at: float = 0.0
    unsolved_at: float | None = None  # since when the daemon's solves have failed
    blocks: dict[str, Estimate | None] = field(default_factory=dict)  # None: still to be fetched
    history: list[tuple[float, dict[str, np.ndarray]]] = field(default_factory=list)
    events: deque[dict[str, Any]] = field(default_factory=lambda: deque(maxlen=_MAX_EVENTS))
    trouble: str = ""  # why the last message could not be read
    engine: dict[str, Any] | None = None  # its status; empty while it does not answer
    session: dict[str, Any] | None = None  # its last status; empty before the first
    session_at: float | None = None
    session_notices: dict[str, float] = field(default_factory=dict)  # when each was first seen
    live: Subject = field(default_factory=Subject)
    saved: list[Subject] = field(default_factory=list)  # shown in place of the daemon's results
    problems: dict[Hashable, str] = field(default_factory=dict)  # with files
    last_edited: str | None = None  # the subject's name
    revision: int = 0  # counts the changes of the traces
    _run_id: Any = None
    _last_notice: float = -1.0  # its uptime
    _charted: bool = True  # whether `estimate` is in `history`
    _spacing: float = 0.0  # of `history`, in seconds

    @property
    def analysis(self) -> dict[str, Any]:
        return self.status.get("analysis") or {}

    @property
    def block(self) -> str:
        """The name of the block that `estimate` belongs to."""
        info = self.estimate.info if self.estimate else self.analysis
        return str(info.get("block", ""))

    @property
    def mode(self) -> str:
        return "session" if self.session is not None else "review" if self.saved else "live"

    @property
    def over(self) -> bool:
        """Whether the results are final."""
        return bool(self.saved) or (self.session or {}).get("state") in ENDED

    def subjects(self) -> list[Subject]:
        if self.saved:
            return self.saved
        earlier = (self.blocks.get(name) for name in self._earlier())
        self.live.blocks = [block for block in (*earlier, self.estimate) if block is not None]
        return [self.live]

    def unfetched(self) -> list[str]:
        """The daemon's earlier blocks that have not come yet, oldest first."""
        return [] if self.saved else [n for n in self._earlier() if self.blocks.get(n) is None]

    def _earlier(self) -> list[str]:
        return [name for name in self.status.get("blocks", []) if name != self.block]

    def take_session(self, session: dict[str, Any], now: float) -> None:
        """Raises `InputError`, `KeyError` or `TypeError` if it is no session's status."""

        def drawn(status: dict[str, Any]) -> list[Any]:
            steps = [(step["label"], step["state"]) for step in status["steps"]]
            return [status["subject"], status["state"], status["thresholds"], steps]

        findings = [Finding.from_dict(each) for each in session["thresholds"]]
        if drawn(session) != (self.session and drawn(self.session)):
            self.revision += 1
        self.live.name, self.live.findings = session["subject"], findings
        self.session, self.session_at = session, now
        seen = self.session_notices
        self.session_notices = {text: seen.get(text, now) for text in session.get("notices", [])}

    def take_estimate(self, estimate: Estimate, now: float) -> None:
        self._follow(estimate.info.get("session"))
        if estimate.info.get("block", "") != self.block:
            self._forget_history()
        self.estimate, self.estimate_at, self.trouble = estimate, now, ""
        self._charted = False
        self.revision += 1

    def take_status(self, status: dict[str, Any], now: float) -> None:
        self._follow(status.get("session"))
        before, self.status, self.status_at = self.status, status, now
        names = status.get("blocks", [])
        if names != before.get("blocks"):
            self.blocks = {name: kept for name, kept in self.blocks.items() if name in names}
            self.revision += 1
        if not status.get("updates", {}).get("trouble"):
            self.unsolved_at = None
        elif self.unsolved_at is None:
            self.unsolved_at = now
        if self.unsolved_at is not None and self.estimate is not None:
            self.estimate = None  # the daemon itself no longer stands by it
            self.revision += 1
        block_time = status.get("block_time", 0.0)
        if block_time < before.get("block_time", 0.0):  # a reset or a new block
            self._forget_history()
        elif not self._charted:
            self._chart(block_time)
        self._charted = True
        for notice in [n for n in status.get("notices", []) if n["uptime"] > self._last_notice]:
            self._last_notice = notice["uptime"]
            when = status["time"] - (status["uptime"] - notice["uptime"])
            self.events.appendleft(notice | {"time": when})

    def take_block(self, name: str, estimate: Estimate, run_id: Any) -> None:
        if run_id == self._run_id and name in self.blocks:
            self.blocks[name] = replace(estimate, info=estimate.info | {"block": name})
            self.revision += 1

    def _follow(self, run_id: Any) -> None:
        """Nothing of a daemon that has been replaced may pass for the new one's."""
        if run_id != self._run_id:
            self._run_id, self._last_notice, self.trouble = run_id, -1.0, ""
            self.status, self.status_at, self.estimate, self.blocks = {}, None, None, {}
            self._forget_history()
            self.revision += 1

    def _forget_history(self) -> None:
        self.history, self._spacing = [], 0.0

    def _chart(self, block_time: float) -> None:
        estimate = self.estimate
        if estimate is None or estimate.residual_noise is None:
            return
        if self.history and block_time <= self.history[-1][0] + self._spacing:
            return
        noise = dict(zip(estimate.labels, estimate.residual_noise, strict=True))
        self.history.append((block_time, noise))
        if len(self.history) > _MAX_HISTORY:
            self.history = self.history[::2]
            self._spacing = (block_time - self.history[0][0]) / _MAX_HISTORY
