"""Following one role's stream through twins, stalls and restarts, as a sequence of items."""

import itertools
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from rtdeconv.acq.discovery import NOUNS, Advert, Role, choose, listing, several
from rtdeconv.acq.inlet import Inlet, StreamLost
from rtdeconv.base.errors import InputError, RtdeconvError
from rtdeconv.base.items import Chunk, ClockOffset, Item, Lost, Notice

STALL = 2.0  # seconds without a sample until the operator is told
GIVE_UP = 10.0  # until the connection is replaced; before that, late samples may still come
_OFFSET_EVERY = 2.0  # liblsl measures no more often
_LOOK_EVERY = 0.1
_RETRY_AFTER = 1.0
_PULL_TIMEOUT = 0.2
_MOST_TWINS = 8
_PROMPT = 5  # every so many pulls follow at once, to see when data really arrive
_BACKLOG = 1.0  # seconds of EEG, read faster than real time, after which ...
_HEAD_START = 0.1  # ... the markers get this long to come first


class Host(Protocol):
    """What a connection needs of the daemon."""

    def clock(self) -> float: ...
    def put(self, item: Item) -> None: ...
    def notify(self, notice: Notice) -> None: ...
    def pace(self) -> float: ...
    def spawn(self, name: str, work: Callable[[], None]) -> threading.Thread: ...


@dataclass(eq=False)
class Link:
    """An open connection. It has an `id` once its samples are passed on."""

    advert: Advert
    inlet: Inlet
    opened: float
    id: int | None = None
    heard: float | None = None  # when its last sample came
    offset: float | None = None
    offset_due: float = 0.0
    backlog: float = 0.0
    stalled: bool = False
    closed: bool = False


class Connection:
    """Finds the stream for `role`, reads it, and finds it again when it is lost.

    Outlets of one name on one host are twins. All are listened to, and the one that sends is
    followed. Once a stream has been followed, only its name on its host can take its place.
    """

    def __init__(
        self,
        role: Role,
        wanted: str | None,
        host: Host,
        ids: Iterator[int],
        find: Callable[[], list[Advert]],
        connect: Callable[[Any], Inlet] = Inlet,
    ) -> None:
        self.role = role
        self.doubt: InputError | None = None  # why no stream can be chosen
        self.first_heard: float | None = None
        self._wanted, self._host, self._ids = wanted, host, ids
        self._find, self._connect = find, connect
        self._lock = threading.RLock()
        self._links: dict[str, Link] = {}
        self._active: Link | None = None
        self._followed: Advert | None = None
        # uid -> when to try it again, if it has answered since: a closed outlet stays listed
        self._retry: dict[str, tuple[float, int | None]] = {}
        self._rivals: set[str] = set()  # sent alongside the followed one: perhaps another subject
        self._replaced: set[str] = set()
        self._why = f"Waiting for {self._subject()}."
        self._samples = self._connections = 0
        self._heard: float | None = None
        self._others_told = False
        self._readers: list[threading.Thread] = []
        self._stop = threading.Event()

    def run(self) -> None:
        """Look for streams until `stop`; each connection is read by a thread of its own."""
        while not self._stop.is_set():
            self._readers = [reader for reader in self._readers if reader.is_alive()]
            self.look(self._start)
            self._stop.wait(_LOOK_EVERY)
        for reader in self._readers:
            reader.join()

    def stop(self) -> None:
        """End the reading; what has already arrived is still passed on."""
        self._stop.set()

    def status(self) -> dict[str, Any]:
        with self._lock:
            if self._active:
                state = "stalled" if self._active.stalled else "connected"
            else:
                state = "lost" if self._followed else "waiting"
            return {
                "state": state,
                "name": self._followed.name if self._followed else None,
                "hostname": self._followed.hostname if self._followed else None,
                "samples": self._samples,
                "age": None if self._heard is None else self._host.clock() - self._heard,
                "clock_offset": self._active.offset if self._active else None,
                "reconnects": max(0, self._connections - 1),
            }

    @property
    def message(self) -> str:
        """Why nothing is coming, or "" while connected."""
        active = self._active
        if active:
            return f"{self._title()} has stalled." if active.stalled else ""
        return self._why

    def look(self, opened: Callable[[Link], None]) -> None:
        """Connect to the outlets that fit, and hand each new link to `opened` for reading."""
        adverts = self._find()
        twins = self._candidates(adverts)
        present = {advert.uid for advert in adverts}
        self._retry = {uid: due for uid, due in self._retry.items() if uid in present}
        failure = ""
        for advert in twins[:_MOST_TWINS]:
            if self._stop.is_set() or not self._worth_trying(advert):
                continue
            try:
                link = Link(advert, self._connect(advert.info), self._host.clock())
            except RtdeconvError as error:
                self._retry[advert.uid] = self._host.clock() + _RETRY_AFTER, advert.answered
                failure = f"Found {advert}, but {error}."
                continue
            with self._lock:
                self._links[advert.uid] = link
            opened(link)
        with self._lock:
            for link in list(self._links.values()):
                # A quiet marker stream is alive for as long as its outlet answers queries.
                if link.advert.uid not in present and self._silence(link) > GIVE_UP:
                    self._close(link, "it has left the network")
            if not self._active and len(self._links) == 1:
                self._adopt(*self._links.values())
            elif not self._followed and (failure or self._links or not twins):
                self._why = failure or self._explain(adverts)

    def read(self, link: Link, timeout: float = _PULL_TIMEOUT) -> int:
        """Pull once from a link and pass on what came; returns the number of samples."""
        try:
            data, stamps = link.inlet.pull(timeout)
            if self.role == "eeg" and len(stamps):
                self._let_markers_lead(link, len(stamps))
            with self._lock:
                if not link.closed:
                    if len(stamps):
                        self._hear(link, data, stamps)
                    else:
                        self._miss(link)
                if link is self._active:
                    self._pass_offset(link)
        except StreamLost as error:
            with self._lock:
                self._close(link, str(error))
            return 0
        return len(stamps)

    def _let_markers_lead(self, link: Link, count: int) -> None:
        """A backlog of EEG must not overtake its markers, which would then be too late."""
        passed = 0.0 if link.heard is None else self._silence(link)
        link.backlog = max(link.backlog - passed, 0.0) + count / link.advert.sfreq
        if link.backlog > _BACKLOG:
            link.backlog = 0.0
            time.sleep(_HEAD_START)

    def _start(self, link: Link) -> None:
        def work() -> None:
            try:
                pulls = itertools.count(1)
                while not link.closed and not self._stop.is_set():
                    began = self._host.clock()
                    # Pausing gathers the samples of a sender that pushes them one by one.
                    if 0 < self.read(link) < link.inlet.capacity and next(pulls) % _PROMPT:
                        pause = began + self._host.pace() - self._host.clock()
                        if pause > 0:
                            time.sleep(pause)  # on Windows, far finer than waiting on an event
                if not link.closed:
                    self.read(link, 0.0)
            except Exception:
                with self._lock:
                    self._close(link, "reading it failed")
                raise
            finally:
                if link.closed:  # so no other thread uses it
                    link.inlet.close()

        self._readers.append(self._host.spawn(f"reading the {NOUNS[self.role]}", work))

    def _candidates(self, adverts: list[Advert]) -> list[Advert]:
        if self._followed:
            self._mention_others(adverts, self._followed)
            adverts = [advert for advert in adverts if advert.address == self._followed.address]
        try:
            twins = choose(adverts, self.role, self._wanted)
        except InputError as error:
            if not self._followed:
                self.doubt = error
            return []
        self.doubt = None
        return twins

    def _mention_others(self, adverts: list[Advert], followed: Advert) -> None:
        """The first to appear may be the wrong one, such as an amplifier's own marker stream."""
        if self._others_told or self._wanted:
            return
        others = [advert for advert in adverts if advert.address != followed.address]
        try:
            choose([followed, *others], self.role)
        except InputError as error:
            self._others_told = True
            self._tell("ambiguous", f"{error} Following {followed.address!r}.", "warning")

    def _worth_trying(self, advert: Advert) -> bool:
        uid = advert.uid
        known = uid in self._links or uid in self._rivals or uid in self._replaced
        due, answered = self._retry.get(uid, (float("-inf"), None))
        silent = answered is not None and answered == advert.answered
        return not (known or silent) and self._host.clock() >= due

    def _explain(self, adverts: list[Advert]) -> str:
        if self.doubt:
            return str(self.doubt)
        if self._links:
            return f"Waiting for one of {len(self._links)} {NOUNS[self.role]}s of one name to send."
        seen = f" Seen: {listing(adverts)}. Choose with --{self.role} NAME." if adverts else ""
        return f"Waiting for {self._subject()}.{seen}"

    def _subject(self) -> str:
        if self._wanted:
            return f"the {NOUNS[self.role]} {self._wanted!r}"
        return "an EEG stream" if self.role == "eeg" else "a marker stream"

    def _title(self) -> str:
        return f"The {NOUNS[self.role]} {self._followed.name if self._followed else ''!r}"

    def _silence(self, link: Link) -> float:
        return self._host.clock() - (link.opened if link.heard is None else link.heard)

    def _tell(self, kind: str, message: str, level: Any) -> None:
        self._host.notify(Notice(kind, message, level, {"role": self.role}))

    def _hear(self, link: Link, data: np.ndarray, stamps: np.ndarray) -> None:
        active = self._active
        if link is not active:
            if active and active.heard is not None and self._silence(active) < STALL:
                self._check_rival(link, active)
                return
            if active:
                self._close(active, "another outlet of its name has taken over")
                self._replaced.add(active.advert.uid)
            self._adopt(link)
        elif link.stalled:
            link.stalled = False
            message = f"{self._title()} is back after {self._silence(link):.1f} s."
            self._tell("stall-ended", message, "info")
        link.heard = self._heard = self._host.clock()
        if self.first_heard is None:
            self.first_heard = link.heard
        self._samples += len(stamps)
        assert link.id is not None
        self._host.put(Chunk(link.id, data, stamps))

    def _check_rival(self, link: Link, active: Link) -> None:
        assert active.heard is not None
        if link.heard is not None and active.heard > link.heard:  # they take turns
            self._rivals.add(link.advert.uid)
            self._close(link, "")
            choices = several([active.advert, link.advert], self.role)
            self._tell("ambiguous", f"{choices} Both are sending; following the first.", "error")
        link.heard = self._host.clock()

    def _miss(self, link: Link) -> None:
        if link is not self._active or self.role != "eeg":
            return
        silence = self._silence(link)
        if silence > GIVE_UP and link.heard is not None:
            self._close(link, f"it sent nothing for {silence:.0f} s")
        elif silence > STALL and not link.stalled:
            link.stalled = True
            message = f"{self._title()} has sent nothing for {silence:.0f} s. Check the amplifier."
            self._tell("stall", message, "warning")

    def _adopt(self, link: Link) -> None:
        link.id = next(self._ids)
        self._active, self._followed = link, link.advert
        self._connections += 1
        self._host.put(replace(link.inlet.stream, id=link.id, role=self.role))
        kind = "connected" if self._connections == 1 else "reconnected"
        self._tell(kind, f"{kind.capitalize()} to the {NOUNS[self.role]} {link.advert}.", "info")
        try:
            measured = self._pass_offset(link)
        except StreamLost:
            return  # its reader closes it
        if not measured:
            message = (
                f"The clock of {link.advert.hostname!r} could not be measured, so its stamps may "
                "be off. Allow LSL's UDP ports through the firewall."
            )
            self._tell("no-clock-offset", message, "warning")

    def _pass_offset(self, link: Link) -> bool:
        now = self._host.clock()
        if now < link.offset_due or (offset := link.inlet.offset()) is None:
            return False
        assert link.id is not None
        link.offset, link.offset_due = offset, now + _OFFSET_EVERY
        self._host.put(ClockOffset(link.id, now - offset, offset))
        return True

    def _close(self, link: Link, reason: str) -> None:
        if link.closed:
            return
        link.closed = True
        del self._links[link.advert.uid]
        if link is self._active:
            assert link.id is not None
            self._active = None
            self._replaced.clear()
            self._why = f"{self._title()} was lost: {reason}. Waiting for it to return."
            self._host.put(Lost(link.id, reason))
