"""Keeps a `PageState` up to date from the daemon and the stimulus engine."""

import asyncio
import time
from contextlib import suppress
from typing import Any

from rtdeconv.base.errors import InputError, RtdeconvError
from rtdeconv.dashboard.model import PageState
from rtdeconv.wire.client import Client


class Feed:
    """Only the event loop touches `model`; requests wait on worker threads."""

    def __init__(
        self, daemon: Client, engine: Client | None = None, session: Client | None = None
    ) -> None:
        self.model = PageState(daemon.address or "", engine=None if engine is None else {})
        self.can_control = daemon.control is not None
        self._daemon, self._engine, self._session = daemon, engine, session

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

    async def keep_reading(self) -> None:
        while True:
            self.read()
            await asyncio.sleep(0.25)

    async def keep_fetching_blocks(self) -> None:
        while self.can_control:
            run_id = self.model.status.get("session")
            for name in [name for name, kept in self.model.blocks.items() if kept is None]:
                with suppress(RtdeconvError, TimeoutError):  # tried again in the next round
                    estimate = await asyncio.to_thread(self._daemon.latest, name, 5.0)
                    self.model.take_block(name, estimate, run_id)
            await asyncio.sleep(0.25)

    async def keep_asking_engine(self) -> None:
        while self._engine is not None:
            await self._ask_engine(self._engine)
            await asyncio.sleep(1.0)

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
