"""What the server needs of whatever it shows."""

from collections.abc import Callable, Coroutine
from typing import Any, Literal

from rtdeconv.base.errors import InputError
from rtdeconv.dashboard.model import PageState
from rtdeconv.dashboard.subject import Subject

Job = Callable[[], Coroutine[Any, Any, None]]


class PageSource:
    """Only the event loop touches `model`; whatever is slow waits on a worker thread."""

    can_control = False

    def __init__(self, model: PageState) -> None:
        self.model = model

    def jobs(self) -> list[Job]:
        """What runs for as long as the page is served."""
        return []

    def read(self) -> None:
        """Bring `model` up to date, before a page is told of it."""

    def edited(self, subject: Subject) -> None:
        """Called after each edit that has been saved."""
        self.model.last_edited = subject.name
        self.model.revision += 1

    async def send(self, target: str, request: dict[str, Any]) -> dict[str, Any]:
        """Pass a command on, and return the reply."""
        raise InputError("This page shows saved results, and has nothing to command.")

    async def report(self, names: list[str], kind: Literal["pdf", "csv"]) -> bytes:
        """The report or the table of these subjects."""
        raise InputError("A report is made of saved results. Open them with rtdeconv view.")

    async def close(self) -> None:
        """Called once the server has stopped."""
