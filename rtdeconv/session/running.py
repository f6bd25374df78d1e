"""A session from start to end: its processes, its socket and its loop."""

import re
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from rtdeconv.acq.daemon import Display
from rtdeconv.base.errors import RtdeconvError
from rtdeconv.base.items import Notice
from rtdeconv.files import session_file as names
from rtdeconv.session.booth import Booth, Interrupted
from rtdeconv.session.children import Child
from rtdeconv.session.conductor import Conductor
from rtdeconv.session.folder import LOG, SessionFolder
from rtdeconv.session.plan import MARKERS, SessionPlan
from rtdeconv.session.virtual import write_virtual_calibration
from rtdeconv.wire.control import ControlServer

_TURN = 0.05  # s
_REPORT_EVERY = 0.25  # s between looks at the folder, the logs and the terminal
_LAST_SOLVE = 120.0  # s for the daemon to analyse what still waits, and save it
_LINGER = 1.5  # s for the page to see how the session has ended


@dataclass(frozen=True)
class Outcome:
    """How a session has ended: its record, and what went wrong."""

    record: dict[str, Any]
    errors: list[str]
    truth: str = ""  # a virtual person's thresholds


class Session:
    """One run of a plan in its folder. `run` blocks until the visit has ended and is saved."""

    def __init__(
        self, plan: SessionPlan, folder: SessionFolder, server: ControlServer, display: Display
    ) -> None:
        self._plan, self._folder, self._server, self._display = plan, folder, server, display
        self._conductor: Conductor | None = None
        self._subject: Child | None = None
        self._errors: list[str] = []

    def run(self, stop: threading.Event, *, start: bool, browser: bool) -> Outcome:
        """With `start`, it does not wait for the operator. Setting `stop` ends it."""
        with Booth(stop, self._folder.logs, confined=self._plan.virtual) as booth:
            try:
                ending = self._conduct(booth, stop, start, browser)
            except Interrupted:
                ending = "stopped"
            except Exception as error:
                LOG.exception("The session has failed.")
                known = isinstance(error, RtdeconvError | OSError)
                self._errors.append(str(error) if known else f"The session failed: {error!r}")
                ending = "failed"
            if self._conductor:
                self._conductor.end(ending)
                ending = self._conductor.ending or ending
            self._end_daemon(booth)
            self._save(ending)
        truth = re.search(r"(?s)This person's.*?(?=\n(Sending|Listening))", self._said())
        return Outcome(self._folder.record, self._errors, truth[0] if truth else "")

    def status(self) -> dict[str, Any]:
        """The reply to ``status``."""
        status: dict[str, Any] = {"time_left": None, "message": "", "checks": [], "wanted": False}
        status |= {"elapsed": 0.0} | self._folder.record
        if self._conductor and not status["ended"]:
            status |= self._conductor.record() | self._conductor.outlook()
        elif self._errors:
            status["message"] = self._errors[0].partition(" Its last output")[0]
        del status["strategy"]
        return status | {"folder": str(self._folder.path)}

    def _conduct(self, booth: Booth, stop: threading.Event, start: bool, browser: bool) -> str:
        self._start_parts(booth)
        self._tell(
            Notice("page", booth.show("--session", self._server.address, browser=browser), "info")
        )
        conductor = Conductor(self._plan, booth.engine, booth.daemon, self._tell, time.monotonic)
        self._conductor = conductor
        for number, caution in enumerate(self._plan.cautions):
            conductor.note(Notice(f"plan {number}", caution))
        if start:
            conductor.handle({"command": "start"})
        due = 0.0
        while not conductor.ending:
            booth.check()
            if booth.daemon_stopped:
                raise RtdeconvError("The daemon was stopped from outside the session.")
            if stop.is_set():
                return "stopped"
            conductor.turn()
            if time.monotonic() >= due:
                due = time.monotonic() + _REPORT_EVERY
                self._report(booth, conductor)
            self._server.serve(self._answer, _TURN)
        return conductor.ending

    def _start_parts(self, booth: Booth) -> None:
        plan, folder = self._plan, self._folder
        protocol = "--protocol", folder.path / names.PROTOCOL
        stim = [*protocol, "--standby", "--name", MARKERS, *plan.engine_flags]
        if plan.virtual_calibration is not None:
            stim += [
                "--calibration",
                write_virtual_calibration(folder.logs, plan.virtual_calibration),
            ]
        if plan.virtual:
            self._subject = booth.spawn("simulate", *protocol)
        # Another booth on the lab's network has markers of the same name.
        host = socket.gethostname()
        markers = f"{MARKERS}@{host}" if host.isascii() else MARKERS
        recording = folder.path / names.RECORDING
        run = [*protocol, "--markers", markers, "--record", recording, "-o", folder.handover]
        run += ["--output-folder", folder.path, *["--resume"] * recording.exists()]
        booth.connect(stim, run, default_ports=True)
        if self._subject:
            booth.expect(self._subject, "Listening to")
        where = f"publishes on {booth.daemon.address} and takes commands at {booth.daemon.control}"
        self._tell(Notice("daemon", f"The daemon {where}.", "info"))

    def _answer(self, request: dict[str, Any]) -> dict[str, Any]:
        if request["command"] != "status":
            if self._conductor is None:
                raise RtdeconvError("The session has ended.")
            self._conductor.handle(request)
            arguments = [str(value) for key, value in request.items() if key != "command" and value]
            said = " ".join([request["command"], *arguments])
            self._tell(Notice("command", f"Command: {said}.", "info"))
        return self.status()

    def _tell(self, notice: Notice) -> None:
        notice.log()
        self._display.notice(notice)

    def _report(self, booth: Booth, conductor: Conductor) -> None:
        for child in filter(None, (booth.engine_process, self._subject)):
            for line in child.new_lines():  # they have no other way to warn
                if (message := line.removeprefix("Warning: ")) != line:
                    # If the engine has stopped for want of a word from us, no sweep is the worse.
                    kind = "behind" if "--standby" in message else f"{child.name} {message[:12]}"
                    conductor.note(Notice(kind, message))
        try:
            self._folder.update(conductor.record(), conductor.estimate)
        except (RtdeconvError, OSError) as error:  # the recording may well go on
            if str(error) not in conductor.notices:
                conductor.note(Notice("saving", str(error)))
        self._display.status(self.status())

    def _end_daemon(self, booth: Booth) -> None:
        """Let it close the recording and leave its last result, before its streams go."""
        if self._conductor:
            self._report(booth, self._conductor)
            with suppress(RtdeconvError, TimeoutError):
                if booth.daemon_process.code is None:
                    booth.daemon.request("stop", timeout=2.0)
                    self._serve_until(lambda: booth.daemon_process.code is not None, _LAST_SOLVE)
        booth.end_daemon()
        if self._conductor:
            with suppress(RtdeconvError):
                self._conductor.conclude()
            self._folder.record |= self._conductor.record()

    def _save(self, ending: str) -> None:
        if self._errors:
            brief = self._errors[0].partition(" Its last output")[0]
            self._folder.record["notices"] = [*self._folder.record["notices"], brief]
        saving = self._folder.finish(ending)
        self._serve_until(lambda: bool(self._folder.record["ended"]) or saving.done())
        seen = time.monotonic() + _LINGER * bool(self._conductor)
        self._serve_until(lambda: saving.done() and time.monotonic() > seen)
        self._errors += saving.result()

    def _serve_until(self, done: Callable[[], bool], patience: float = float("inf")) -> None:
        deadline = time.monotonic() + patience
        while not done() and time.monotonic() < deadline:
            self._server.serve(self._answer, _TURN)

    def _said(self) -> str:
        return self._subject.output if self._subject else ""
