"""Keeps a `PageState` up to date from the daemon, the stimulus engine and a session."""

import asyncio
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from rtdeconv import Estimate
from rtdeconv.base.errors import InputError, RtdeconvError
from rtdeconv.dashboard.model import ENDED, PageState
from rtdeconv.dashboard.source import Job, PageSource
from rtdeconv.dashboard.subject import Subject
from rtdeconv.files import session_file
from rtdeconv.files.edits import Edits, edits_path
from rtdeconv.files.loading import load
from rtdeconv.wire.address import is_local
from rtdeconv.wire.client import Client


def _here(client: Client, path: Any) -> Path | None:
    """A path that `client` has named, if it surely means the same on this side."""
    address = client.address or client.control or ""
    named = isinstance(path, str) and is_local(address) and Path(path).is_absolute()
    return Path(path) if named else None


class Feed(PageSource):
    """The page on a running daemon."""

    def __init__(
        self, daemon: Client, engine: Client | None = None, session: Client | None = None
    ) -> None:
        super().__init__(PageState(daemon.address or ""))
        self.model.engine = None if engine is None else {}
        self.model.session = None if session is None else {}
        self.can_control = daemon.control is not None
        self._daemon, self._engine, self._session = daemon, engine, session
        self._home: Any = None  # whose the edits are

    def jobs(self) -> list[Job]:
        return [
            self._keep_reading,
            self._keep_fetching_blocks,
            self._keep_asking_engine,
            self._keep_asking_session,
        ]

    def read(self) -> None:
        """Take whatever has been published since the last call."""
        for receive, take in (
            (self._daemon.receive, self.model.take_estimate),
            (self._daemon.receive_status, self.model.take_status),
        ):
            try:
                take(receive(0), time.monotonic())  # type: ignore[arg-type]
            except TimeoutError:
                pass
            except InputError as error:
                self.model.trouble = str(error)
            except (KeyError, TypeError, AttributeError) as error:
                self.model.status = {}
                self.model.trouble = f"It is not from rtdeconv run ({error!r}). Check --publish."
        self._place_edits()

    def _folder(self) -> Path | None:
        folder = self._session and _here(self._session, (self.model.session or {}).get("folder"))
        return folder if folder and session_file.is_session(folder) else None

    def _place_edits(self) -> None:
        """They go beside the data. With no recording in reach, they last as long as the run."""
        status = self.model.status
        named = (status.get("recording") or {}).get("absolute_path")
        home = (self.model.session or {}).get("folder") or named or status.get("session")
        if home is None or (home == self._home and self.model.live.edits.path):
            return
        data = self._folder()
        if self._session is None and (path := _here(self._daemon, named)):
            data = path if path.suffix.lower() == ".xdf" and path.is_file() else None
        if data or home != self._home:
            self._home, self.model.live.edits = home, Edits(data and edits_path(data))
            self.model.revision += 1

    async def _keep_reading(self) -> None:
        while True:
            self.read()
            await asyncio.sleep(0.25)

    async def _keep_fetching_blocks(self) -> None:
        while self.can_control:
            run_id = self.model.status.get("session")
            for name in [name for name, kept in self.model.blocks.items() if kept is None]:
                with suppress(RtdeconvError, TimeoutError):  # tried again in the next round
                    estimate = await asyncio.to_thread(self._daemon.latest, name, 5.0)
                    self.model.take_block(name, estimate, run_id)
            await asyncio.sleep(0.25)

    async def _keep_asking_engine(self) -> None:
        while self._engine is not None:
            await self._ask_engine(self._engine)
            await asyncio.sleep(1.0)

    async def _keep_asking_session(self) -> None:
        while self._session is not None:
            await self._ask_session(self._session)
            await asyncio.sleep(0.25)

    async def send(self, target: str, request: dict[str, Any]) -> dict[str, Any]:
        """Pass a command to ``daemon``, ``stim`` or ``session``, and return the reply."""
        if self._session is not None and target != "session":
            raise InputError("A session is running the daemon and the engine. Use its controls.")
        clients = {"daemon": self._daemon, "stim": self._engine, "session": self._session}
        client = clients.get(target)
        if client is None or client.control is None:
            raise InputError("The dashboard was started without that control address.")
        arguments = dict(request)
        command = arguments.pop("command", None)
        if not isinstance(command, str) or "timeout" in arguments:
            raise InputError("A request needs a command, and takes no timeout.")
        reply = await asyncio.to_thread(client.request, command, **arguments)
        if client is self._engine:
            await self._ask_engine(client)
        if client is self._session:
            await self._ask_session(client)
        reply.pop("estimate", None)
        return reply

    async def close(self) -> None:
        """Close the clients, which ends the requests that are still waiting."""
        for client in filter(None, (self._daemon, self._engine, self._session)):
            client.close()
        await asyncio.sleep(0.05)  # for their handlers to send the error

    async def _ask_engine(self, engine: Client) -> None:
        try:
            self.model.engine = await asyncio.to_thread(engine.request, "status", timeout=2.0)
        except (RtdeconvError, TimeoutError):
            self.model.engine = {}

    async def _ask_session(self, session: Client) -> None:
        model = self.model
        try:
            status = await asyncio.to_thread(session.request, "status", timeout=1.0)
        except (RtdeconvError, TimeoutError):
            if model.over or not (status := self._left_behind()):
                return
        ended = status.get("state") in ENDED
        blocks = await asyncio.to_thread(self._results) if ended and not model.over else None
        try:
            model.take_session(status, time.monotonic())
        except (InputError, KeyError, TypeError) as error:
            model.problems["session"] = f"Check --session: it is no session ({error!r})."
            return
        self._place_edits()
        if blocks:  # the last estimate that was published may be older
            model.saved = [Subject(model.live.name, blocks, model.live.findings, model.live.edits)]
        elif not ended:
            model.saved = []

    def _left_behind(self) -> dict[str, Any]:
        """The last status of a session that has ended in order and gone, or nothing."""
        with suppress(InputError):
            folder = self._folder()
            if folder and (record := session_file.read_session(folder))["state"] in ENDED:
                return (self.model.session or {}) | {"message": ""} | record
        return {}

    def _results(self) -> list[Estimate]:
        with suppress(InputError):
            if folder := self._folder():
                return load(folder / session_file.RESULTS)
        return []
