"""Keeping track of the LSL outlets on the network."""

import threading
import time
from typing import Any

from rtdeconv.base.lsl import load_pylsl

_ROUND = 0.8  # seconds; liblsl asks its known peers only after 0.5 s


class Resolver:
    """Asks for all outlets, round after round, until `close`.

    It stands in for pylsl's ``ContinuousResolver``, each of which holds five of the 32 ports that
    LSL has on a machine. An outlet that finds none free is invisible on loopback, and behind a
    firewall that admits only those ports. This holds two at most.

    Attributes
    ----------
    ready : threading.Event
        Set once the first round is over.
    """

    def __init__(self, forget_after: float = 10.0) -> None:
        self.ready = threading.Event()
        self._pylsl, self._forget_after = load_pylsl(), forget_after
        self._seen: dict[str, tuple[int, Any]] = {}  # by uid: the last round, and its StreamInfo
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="resolver", daemon=True)
        self._thread.start()

    def results(self) -> list[Any]:
        """pylsl's ``StreamInfo`` for each outlet that has answered within `forget_after` s."""
        return [info for _, info in self._seen.values()]

    def last_answer(self, uid: str) -> int | None:
        """The round in which an outlet last answered."""
        entry = self._seen.get(uid)
        return entry and entry[0]

    def close(self, wait: bool = True) -> None:
        """Stop asking. Wait for that before the process ends; it takes a round at most."""
        self._closing.set()
        if wait:
            self._thread.join()

    def _run(self) -> None:
        # Counting rounds, not seconds, forgets nothing while the computer sleeps.
        number, memory = 0, self._forget_after / _ROUND
        while not self._closing.is_set():
            number += 1
            due = time.monotonic() + _ROUND
            found = {info.uid(): (number, info) for info in self._pylsl.resolve_streams(_ROUND)}
            kept = {uid: entry for uid, entry in self._seen.items() if number - entry[0] < memory}
            self._seen = kept | found
            self.ready.set()
            self._closing.wait(due - time.monotonic())  # with no network, a round fails at once
