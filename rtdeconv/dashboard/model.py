"""What the dashboard knows of the daemon. It has no socket, thread or clock of its own."""

from collections import deque
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rtdeconv import Estimate

_MAX_HISTORY = 400  # points of residual noise; older ones are thinned out
_MAX_EVENTS = 100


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
            self.blocks[name] = estimate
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
