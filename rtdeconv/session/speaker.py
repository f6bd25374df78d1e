"""Keeping the stimulus engine at what the session wants to hear."""

from collections.abc import Callable, Mapping
from typing import Any, Protocol

from rtdeconv.base.condition import Condition

# An engine on standby falls silent when it is not spoken to, so that a hung session plays nothing.
_SPEAK_EVERY = 0.2  # s
_REPLY_WITHIN = 1.0  # s; an engine that takes longer has stopped its sound by itself


class Requests(Protocol):
    def request(self, command: str, /, *, timeout: float = ..., **arguments: Any) -> dict: ...


class Speaker:
    """With `own_program`, the engine plays what it was started with, and is only switched.

    Attributes
    ----------
    status : dict or None
        The engine's; None while it does not answer.
    answered : float
        When it last did.
    """

    def __init__(self, engine: Requests, own_program: bool, clock: Callable[[], float]) -> None:
        self._engine, self._own_program, self._clock = engine, own_program, clock
        self.status: dict[str, Any] | None = None
        self.answered = clock()
        self._loaded: Mapping[str, Condition] = {}

    @property
    def playing(self) -> bool:
        return bool(self.status and self.status["playing"])

    def play(self, classes: Mapping[str, Condition]) -> None:
        """Have these sound under these labels, or with none be silent. Call it often."""
        try:
            if self.status is None or self._clock() >= self.answered + _SPEAK_EVERY:
                self._ask("status")
            if classes and classes != self._loaded and not self._own_program:
                self._loaded = {}
                self._ask("set", classes=[c.to_dict() | {"label": k} for k, c in classes.items()])
                self._loaded = dict(classes)
            if self.playing != bool(classes):
                self._ask("start" if classes else "stop")
        except TimeoutError:
            self.status = None

    def _ask(self, command: str, **arguments: Any) -> None:
        self.status = self._engine.request(command, timeout=_REPLY_WITHIN, **arguments)
        self.answered = self._clock()
