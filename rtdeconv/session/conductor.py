"""A running session's decisions: what sounds now, and what the operator's commands do."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any, Protocol

from rtdeconv.base.caveats import Caveats
from rtdeconv.base.condition import Condition
from rtdeconv.base.errors import InputError, RtdeconvError
from rtdeconv.base.finding import SEARCHING
from rtdeconv.base.items import Notice
from rtdeconv.base.text import quote, suggest
from rtdeconv.core.estimate import Estimate
from rtdeconv.files.session_file import FINISHING
from rtdeconv.session.checks import check_rig, hindrance
from rtdeconv.session.plan import SessionPlan
from rtdeconv.session.record import WholeProgram
from rtdeconv.session.speaker import Requests, Speaker
from rtdeconv.session.strategy import DONE, PLAYING, SKIPPED, WAITING, Step

_LAST_WORD = 2.0  # s of silence at the end, in which the last responses reach the strategy
_IN_VAIN = 30.0  # s of sound with no new sweep, after which it is paused
_GIVE_UP = 60.0  # s without an answer from the engine or the daemon


class Subscription(Protocol):
    def receive(self, timeout: float | None = ...) -> Estimate: ...
    def receive_status(self, timeout: float | None = ...) -> dict[str, Any]: ...
    def events(self, timeout: float | None = ...) -> list[dict[str, Any]]: ...


class Conductor:
    """Call `turn` many times a second, and `handle` for each request, on one thread.

    Sound plays only while the operator wants it, the rig passes its checks and the strategy asks
    for it. All three are judged afresh at each turn.

    Attributes
    ----------
    ending : str or None
        "finished", "stopped" or "failed", once no more will be played.
    estimate : Estimate or None
        The daemon's newest.
    """

    def __init__(
        self,
        plan: SessionPlan,
        engine: Requests,
        daemon: Subscription,
        tell: Callable[[Notice], None],
        clock: Callable[[], float],
    ) -> None:
        self._plan, self._strategy, self._daemon = plan, plan.strategy, daemon
        self._tell, self._clock = tell, clock
        self._speaker = Speaker(engine, plan.task == "record", clock)
        self.ending: str | None = None
        self.estimate: Estimate | None = None
        self._caveats = Caveats(plan.earlier.get("notices", ()))
        self.notices = self._caveats.messages
        self._elapsed = float(plan.earlier.get("elapsed", 0.0))
        self._engine_status: dict[str, Any] = plan.earlier.get("engine", {})
        self._daemon_status: dict[str, Any] | None = None
        self._checks = check_rig(None, None, 0.0)[1:]
        self._wanted, self._begun, self._why_paused = False, False, ""
        self._hindrance = hindrance(self._checks)
        self._told = self._ended(self._strategy.steps())
        self._asked: dict[str, Condition] = {}
        self._sweeps = 0
        self._now = self._heard = self._counted = self._needed = clock()
        self._advance()

    def turn(self) -> None:
        """Raises `RtdeconvError` if the visit cannot go on."""
        before, self._now = self._now, self._clock()
        self._elapsed += min(self._now - before, 1.0) * self._speaker.playing
        self._listen()
        self._check()
        sounding = self._wanted and not self._hindrance and not self.ending
        self._speaker.play(self._asked if sounding else {})
        self._engine_status = self._speaker.status or self._engine_status
        if isinstance(self._strategy, WholeProgram) and self._strategy.follow(self._engine_status):
            self._advance()
        self._begun |= sounding
        if self._asked or not (self._wanted and self._begun):
            self._needed = self._now
        elif self._now >= self._needed + _LAST_WORD:
            self.end("finished")
        self._watch_sweeps()

    def end(self, how: str) -> None:
        """Fall silent for good."""
        endless = isinstance(self._strategy, WholeProgram) and self._strategy.endless
        if not self.ending and how == "stopped" and endless and self._begun:
            with suppress(InputError):  # it has been skipped already
                self._strategy.skip(None)
            how = "finished"
        self.ending = self.ending or how
        with suppress(RtdeconvError):  # it is ending by itself
            self._speaker.play({})

    def conclude(self) -> None:
        """Take the last warnings and result of a daemon that has ended, which the report shows."""
        before, was_done = self._strategy.state(), not self._asked
        self._listen()
        if was_done and self._asked:  # it is too late for second thoughts
            self._strategy.restore(before)

    def note(self, notice: Notice) -> None:
        """Show a notice, and keep it in the record if it bears on the result."""
        self._tell(notice)
        self._caveats.take(notice)

    def handle(self, request: dict[str, Any]) -> None:
        """Follow a command of the operator, or raise `InputError`."""
        handlers: dict[str, Callable[..., None]] = {
            "start": self._start,
            "pause": self._pause,
            "resume": self._start,
            "skip": self._skip,
            "repeat": self._repeat,
            "add": self._add,
            "stop": lambda: self.end("stopped"),
        }
        arguments = {key: value for key, value in request.items() if value is not None}
        if (command := arguments.pop("command")) not in handlers:
            raise InputError(
                f"A session has no command {quote(command)}.{suggest(command, handlers)} "
                f"It takes status, {', '.join(handlers)}."
            )
        signature = inspect.signature(handlers[command])
        try:
            signature.bind(**arguments)
        except TypeError:
            takes = ", ".join(signature.parameters) or "no arguments"
            raise InputError(f"{command} takes {takes}.") from None
        if self.ending and command != "stop":
            raise InputError("The session has ended. To go on, start it again with --resume.")
        handlers[command](**arguments)
        if not self.ending:
            self._advance()

    @property
    def state(self) -> str:
        if not self._begun:
            return "waiting"
        return "running" if self._wanted and not self._hindrance else "paused"

    @property
    def message(self) -> str:
        """What the operator should know now."""
        if self.ending or (self._wanted and self._begun and not self._asked):
            return FINISHING
        if self._hindrance:
            return self._hindrance + " The sound waits for that." * self._wanted
        return "" if self._wanted else self._why_paused or "Ready to start."

    def steps(self) -> list[Step]:
        steps = self._strategy.steps()
        if self._begun and not self.ending:
            return steps
        return [replace(step, state=WAITING) if step.state == PLAYING else step for step in steps]

    def record(self) -> dict[str, Any]:
        """The fields of ``session.json`` that change."""
        return {
            "state": self.state,
            "elapsed": round(self._elapsed, 1),
            "engine": self._engine_status,
            "steps": [step.to_dict() for step in self.steps()],
            "thresholds": [finding.to_dict() for finding in self._strategy.thresholds()],
            "notices": list(self.notices),
            "strategy": self._strategy.state(),
        }

    def outlook(self) -> dict[str, Any]:
        """The fields that only the status has."""
        return {
            "time_left": None if self.ending else self._strategy.time_left(),
            "message": self.message,
            "wanted": self._wanted,
            "checks": [check.to_dict() for check in self._checks],
        }

    def _start(self) -> None:
        self._wanted, self._why_paused = True, ""

    def _pause(self) -> None:
        if self._wanted:
            self._wanted, self._why_paused = False, "Paused by the operator." * self._begun

    def _skip(self, label: object = None) -> None:
        self._strategy.skip(None if label is None else str(label))

    def _repeat(self, label: object) -> None:
        self._strategy.repeat(str(label))

    def _add(self, level: object, sound: object = None, ear: object = None) -> None:
        before = self._strategy.state()
        try:
            for condition in self._plan.repertoire.at_level(level, sound, ear):
                self._strategy.add(condition)
        except InputError:
            if self._strategy.state() != before:  # all or none
                self._strategy.restore(before)
            raise

    def _listen(self) -> None:
        with suppress(TimeoutError):
            self._daemon_status = self._daemon.receive_status(timeout=0)
            self._heard = self._now
        self._take_events()
        try:
            self.estimate = self._daemon.receive(timeout=0)
        except TimeoutError:
            return
        self._advance()

    def _take_events(self) -> None:
        for event in self._daemon.events(timeout=0):
            if event["level"] != "info":
                self.note(Notice(event["kind"], event["message"], event["level"]))

    def _advance(self) -> None:
        conditions = self._strategy.advance(self.estimate)
        steps = self._strategy.steps()
        labels = {step.condition: step.label for step in steps}
        self._asked = {labels[condition]: condition for condition in conditions}
        told, self._told = self._told, self._ended(steps)
        for name, said in self._told.items():
            if name not in told:
                self._tell(Notice("step", said, "info"))

    def _ended(self, steps: list[Step]) -> dict[str, str]:
        """A sentence on each step that has ended, or each search: that may return to a level."""
        if findings := self._strategy.thresholds():
            return {f"{f.sound} {f.ear}": str(f) for f in findings if f.status != SEARCHING}
        return {
            step.label: f"{step.label}: {step.outcome or step.state} after {step.seconds:.0f} s."
            for step in steps
            if step.state in (DONE, SKIPPED)
        }

    def _check(self) -> None:
        daemon, age = self._daemon_status, self._now - self._heard
        if daemon and daemon["state"] == "failed":
            raise RtdeconvError(f"The analysis has failed. {daemon['message']}")
        for part, since in (("daemon", self._heard), ("stimulus engine", self._speaker.answered)):
            if self._now - since > _GIVE_UP and self._hindrance:
                raise RtdeconvError(f"The {part} has not answered for {_GIVE_UP:g} s.")
        if self._speaker.status is None and not self._begun:
            self._speaker.play({})
        self._checks = check_rig(self._speaker.status, daemon, age, self._plan.task != "record")
        was, self._hindrance = self._hindrance, hindrance(self._checks)
        if self._hindrance and not was and self._speaker.playing:
            self.note(Notice("held", f"The sound was stopped. {self._hindrance}"))
        elif was and not self._hindrance and not self._begun:
            for check in self._checks:
                level: Any = "info" if check.ok else "warning"
                self.note(Notice("check", f"{check.name}: {check.message}", level))

    def _watch_sweeps(self) -> None:
        """Nobody should listen on while nothing is counted, whatever the reason."""
        now = self.estimate
        counts = zip(now.labels, now.n_events, strict=True) if now else ()
        sweeps = sum(int(count) for label, count in counts if label in self._asked)
        if sweeps != self._sweeps or not (self._speaker.playing and self._asked):
            self._sweeps, self._counted = sweeps, self._now
        elif self._now - self._counted > _IN_VAIN + 3 * self._plan.repertoire.slowest:
            status = self._daemon_status or {}
            why = status["analysis"].get("silence") or status["updates"]["trouble"]
            self._wanted = False
            self._why_paused = (
                f"Paused, since no sweep was counted for {self._now - self._counted:.0f} s. "
                f"{why or 'Check the electrodes.'}"
            )
            self.note(Notice("in-vain", self._why_paused))
