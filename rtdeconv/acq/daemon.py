"""The daemon: it joins the parts of a live run, each on its own thread.

    connections -> item queue -> worker -> updater -> publisher
                      |  ^
              recording  control commands

No arrow makes its source wait, so a slow solve, disk or subscriber never holds up LSL.
"""

import itertools
import logging
import threading
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

from rtdeconv.acq.archive import Archive
from rtdeconv.acq.commands import Commands
from rtdeconv.acq.connection import Connection
from rtdeconv.acq.discovery import Finder, Role, check_choice
from rtdeconv.acq.item_queue import ItemQueue
from rtdeconv.acq.locked_pipeline import LockedPipeline
from rtdeconv.acq.stopping import Referee, StopRules
from rtdeconv.acq.updates import Updater
from rtdeconv.acq.worker import Worker
from rtdeconv.base.arrivals import ArrivalLog
from rtdeconv.base.caveats import Caveats
from rtdeconv.base.errors import RtdeconvError
from rtdeconv.base.items import Action, Item, Notice
from rtdeconv.base.lsl import load_pylsl
from rtdeconv.core.estimate import Estimate
from rtdeconv.pipeline.settings import Settings
from rtdeconv.wire.control import ControlServer
from rtdeconv.wire.publisher import Publisher

_STATUS_EVERY = 0.5
_FIRST_LOOK = 5.0  # seconds at most for the outlets to answer, before any is chosen
_PACE = 0.02  # between pulls. What is not yet pulled when a sender closes is lost, so it is short
_EAGER_PACE = 0.0005
_EASY_PACE = 0.04  # for updates far apart. Each quarter second must still have a prompt pull


class Display(Protocol):
    """Shows the run to the operator. Neither call may block."""

    def notice(self, notice: Notice) -> None: ...
    def status(self, status: dict[str, Any]) -> None: ...


@dataclass(frozen=True)
class Plan:
    """How a run goes, apart from its analysis. Times are in seconds."""

    eeg: str | None = None
    markers: str | None = None
    interval: float = 1.0
    compact: bool = False
    duration: float | None = None  # from the first EEG
    wait: float | None = None  # for the streams to appear
    rules: StopRules = field(default_factory=StopRules)
    folder: Path = Path()  # for `save`


class Daemon:
    """One live run. `run` blocks until it ends; the caller closes what it handed in.

    Attributes
    ----------
    final : Estimate or None
        The last block's estimate, once `run` has returned.
    error : Exception or None
        The first thing that went wrong, whether or not it ended the run.
    """

    def __init__(
        self,
        settings: Settings,
        plan: Plan,
        archive: Archive,
        publisher: Publisher,
        control: ControlServer,
        display: Display,
    ) -> None:
        self.clock: Callable[[], float] = load_pylsl().local_clock
        self.final: Estimate | None = None
        self._errors: list[Exception] = []
        self._plan, self._archive, self._display = plan, archive, display
        self._publisher, self._control = publisher, control
        self._began = self.clock()
        self._notices: deque[dict[str, Any]] = deque(maxlen=20)
        self.caveats = Caveats()
        self._ending = threading.Event()
        self._reason = ""
        self._failure = ""  # why the analysis has ended
        self._missing: RtdeconvError | None = None
        self._done = False

        self.pipeline = LockedPipeline(settings)
        self.referee = Referee(plan.rules, self._end_block)
        self._queue = ItemQueue(archive.write, self.notify, self.clock)
        calls = publisher.response, self.notify, self._judge, self._queue.waited
        self.updater = Updater(self.pipeline, *calls, plan.interval, plan.compact)
        self._worker = Worker(self.pipeline, self._queue, archive.earlier, self.notify, self._fed)

        self._find, ids = Finder(), itertools.count(archive.first_id)
        self._arrivals, self._noting = ArrivalLog(ids), threading.Lock()
        self._wanted: dict[Role, str | None] = {"eeg": plan.eeg}
        if settings.needs_markers:
            self._wanted["markers"] = plan.markers
        for role in self._wanted:
            if not self._wanted[role] and (stream := archive.last_streams().get(role)):
                self._wanted[role] = f"{stream.name}@{stream.hostname}"
        self._connections = {
            role: Connection(role, name, self, ids, self._find)
            for role, name in self._wanted.items()
        }

    @property
    def error(self) -> Exception | None:
        return next(iter(self._errors), None)

    def run(self, interrupt: threading.Event) -> None:
        """Run until `interrupt` is set, or a command, a rule, the duration or an error ends it."""
        for item in self._archive.seam():
            self.put(item)
        analysis = self.spawn("the analysis", self._worker.run, vital=True)
        updates = self.spawn("publishing", self._update, vital=True)
        control = self.spawn("the control socket", self._serve)
        streams = self.spawn("finding streams", self._follow)
        try:
            due = 0.0
            while not self._ending.is_set():
                if interrupt.is_set():
                    self.stop("it was interrupted")
                self._check_times()
                if self.clock() >= due:
                    due = self.clock() + _STATUS_EVERY
                    self.updater.check_load()
                    self._report()
                self._ending.wait(0.05)
        finally:
            self._ending.set()
            for connection in self._connections.values():
                connection.stop()
            self.updater.stop()
            self._find.close(wait=False)
            streams.join()
            control.join()
            self._queue.close()
            self._archive.close()  # before anything else can go wrong, or be killed
            self._drain(analysis, interrupt)
            updates.join()
        self._conclude()
        self._find.close()

    def stop(self, reason: str) -> None:
        self._reason = self._reason or reason
        self._ending.set()

    def put(self, item: Item) -> None:
        now = self.clock()
        self._queue.put(item)
        with self._noting:
            for note in self._arrivals.note(item, now):
                self._queue.put(note)

    def pace(self) -> float:
        """Seconds from one pull of a stream to the next."""
        if self.updater.interval < 0.1 and len(self._queue) < 4:
            return _EAGER_PACE
        return _EASY_PACE if self.updater.slack >= _EASY_PACE else _PACE

    def notify(self, notice: Notice) -> None:
        brief = {"kind": notice.kind, "message": notice.message, "level": notice.level}
        self._notices.append(brief | {"uptime": self.clock() - self._began})
        self.caveats.take(notice)
        notice.log()
        self._display.notice(notice)
        self._publisher.event(notice)

    def spawn(self, name: str, work: Callable[[], None], vital: bool = False) -> threading.Thread:
        """Start a thread whose error is reported. With `vital`, that ends the analysis."""

        def guarded() -> None:
            try:
                work()
            except Exception as error:
                self._fail(name, error, vital)

        thread = threading.Thread(target=guarded, name=name, daemon=True)
        thread.start()
        return thread

    def require_analysis(self) -> None:
        if self._failure or self._worker.resuming:
            raise RtdeconvError(self._state()[1])

    def act(self, command: str, arguments: dict[str, Any]) -> bool:
        """Record and apply an action. False if it still waits behind EEG to be analysed."""
        self.require_analysis()
        self.pipeline.check(action := Action(command, arguments, self.clock()))
        return self._worker.submit(action)

    def why_no_estimate(self) -> str:
        return (
            self._state()[1]
            or self.updater.trouble
            or self.pipeline.status()["analysis"].get("silence")
            or "No event has been summed."
        )

    def status(self) -> dict[str, Any]:
        state, message = self._state()
        now = self.clock()
        return {
            "session": self._publisher.run_id,
            "state": state,
            "message": message,
            "uptime": now - self._began,
            "lsl_time": now,
            "interval": self.updater.interval,
            "lag": self._worker.lag(),
            "dropped": self._queue.dropped,
            "streams": {
                role: connection.status() for role, connection in self._connections.items()
            },
            "recording": self._archive.status(),
            "stop": self.referee.status(self.pipeline.epoch),
            "block_time": self.pipeline.block_time,
            "settings": self.pipeline.settings.stored(),
            "notices": list(self._notices),
            **self.updater.status(),
            **self.pipeline.status(fresh=not self._failure),
        }

    def _state(self) -> tuple[str, str]:
        connections = list(self._connections.values())
        why = " ".join(filter(None, (connection.message for connection in connections)))
        if self._done:
            return "stopped", self._failure
        if self._failure:
            return "failed", self._failure
        if self._worker.resuming:
            return "resuming", f"Rebuilding the sums: {self._worker.progress:.0%}."
        if why:
            states = {connection.status()["state"] for connection in connections}
            return "stalled" if states & {"stalled", "lost"} else "waiting", why
        return "paused" if self.pipeline.paused else "running", ""

    def _follow(self) -> None:
        self._find.ready.wait(_FIRST_LOOK)
        if self._ending.is_set():
            return
        for role, wanted in self._wanted.items():
            check_choice(self._find(), role, wanted)
        threads = [self.spawn("finding streams", each.run) for each in self._connections.values()]
        for thread in threads:
            thread.join()

    def _update(self) -> None:
        while self._worker.resuming and not self._ending.wait(0.05):
            pass
        self.updater.run()

    def _serve(self) -> None:
        commands = Commands(self, self._plan.folder)
        while not self._ending.is_set():
            self._control.serve(commands, 0.1)

    def _fed(self) -> float:
        self.referee.rules.require(self.pipeline.settings.statistics)  # the EEG's rate decides
        self.updater.fed(idle=not len(self._queue))
        self._consider(self.referee.rules.by_time(self.pipeline.block_time))
        return self.updater.slack

    def _judge(self, estimate: Estimate) -> None:
        if estimate.info["block"] == self.pipeline.block:  # a fault may have ended it meanwhile
            self._consider(self.referee.rules.by_estimate(estimate))

    def _consider(self, verdict: Notice | None) -> None:
        # An action on its way may begin a new block, which this verdict must not end.
        if verdict and not self._worker.n_pending and not self._ending.is_set():
            self.referee.consider(self.pipeline.epoch, verdict)

    def _end_block(self, verdict: Notice) -> None:
        if verdict.details["action"] == "exit":
            self.stop(f"the stop rule on {verdict.details['rule']} was met")
        elif not self.pipeline.paused:
            self.put(Action("pause", {}, self.clock()))
        details = verdict.details | {"block": self.pipeline.block}
        self.notify(Notice(verdict.kind, verdict.message, verdict.level, details))

    def _check_times(self) -> None:
        now, plan, eeg = self.clock(), self._plan, self._connections["eeg"]
        first = eeg.first_heard
        over = plan.duration is not None and first is not None and now >= first + plan.duration
        if over:
            self.stop("its duration has passed")
        overdue = over or (plan.wait is not None and now >= self._began + plan.wait)
        missing = [
            connection
            for connection in self._connections.values()
            if connection.status()["state"] == "waiting" or (connection is eeg and first is None)
        ]
        doubt = next((connection.doubt for connection in missing if connection.doubt), None)
        if not missing and self._missing and self._missing in self._errors:
            self._errors.remove(self._missing)  # they came after all, while the recording went on
        elif missing and (doubt or overdue) and self._missing is None:
            why = " ".join(connection.message for connection in missing)
            self._missing = doubt or RtdeconvError(
                f"A stream is still missing after {now - self._began:.0f} s. {why}"
            )
            self._fail("finding streams", self._missing, vital=False)

    def _report(self) -> None:
        for notice in self._archive.take_notices():
            self.notify(notice)
        try:
            status = self.status()
            strip = None if self._failure else self.pipeline.recent_eeg()
        except Exception as error:
            if self._failure:
                raise
            self._fail("the analysis", error, vital=True)
            return
        self._display.status(status)
        if strip is None:
            self._publisher.status(status)
        else:
            self._publisher.status(status | {"eeg_sfreq": strip[1]}, {"eeg": strip[0]})

    def _fail(self, name: str, error: Exception, vital: bool) -> None:
        """Report an error. It ends the run, unless that would cut a recording short."""
        logging.getLogger(__name__).error("There was an error in %s.", name, exc_info=error)
        self._errors = [*self._errors[:9], error]
        known = isinstance(error, RtdeconvError)
        message = str(error) if known else f"There was an error in {name}: {error!r}."
        if vital:
            self._failure = self._failure or message
            self._queue.close(discard=True)
            self.updater.stop()
        recording = self._archive.active and (vital or self._connections["eeg"].first_heard)
        if recording and not self._ending.is_set():
            message += " The analysis has ended, but" if vital else " Meanwhile,"
            message += " recording goes on."
        else:
            self.stop("of an error")
        self.notify(Notice("error", message, "error"))

    def _drain(self, analysis: threading.Thread, interrupt: threading.Event) -> None:
        analysis.join(_STATUS_EVERY)
        if analysis.is_alive():
            self.notify(Notice("finishing", "Analysing the EEG that is still waiting.", "info"))
        while analysis.is_alive():
            if interrupt.is_set():
                self._worker.abandon_resume()
            self._report()
            analysis.join(_STATUS_EVERY)

    def _conclude(self) -> None:
        if not self._worker.resuming:
            try:
                for notice in self.pipeline.finish():
                    self.notify(notice)
                self.final = self.updater.update(final=True)
            except Exception as error:
                self._fail("the final estimate", error, vital=True)
        self._done = True
        self._report()
        self.notify(
            Notice("stopped", f"Stopped because {self._reason}.", "info", {"reason": self._reason})
        )
