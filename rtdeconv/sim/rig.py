"""A whole booth on injected time: stimulus markers, a subject and an amplifier."""

import heapq
import itertools
import json
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from rtdeconv.base.arrivals import ArrivalLog
from rtdeconv.base.errors import InputError
from rtdeconv.base.items import SIMULATED_EEG, Chunk, ClockOffset, Item, Lost, Stream
from rtdeconv.base.labels import NOTE_PREFIX
from rtdeconv.sim.amplifier import Amplifier
from rtdeconv.sim.faults import MARKER_FAULTS, Fault, Quirks
from rtdeconv.sim.subject import Subject

_GARBAGE = "\ufffd\x07\x1b[2J\ufffd"
_ARRIVALS_ID = 1 << 20  # beyond those of any restarts


class Rig:
    """The items that a daemon would receive from a booth, made as fast as they are asked for.

    Parameters
    ----------
    markers
        Whether there is a marker stream. Marker streams get the even ids.
    start
        The LSL time of the first sample.
    sound_delay
        Seconds from a marker's stamp to its sound, and so to its trigger and loopback pulse.
    on_samples
        Move each stimulus to the nearest sample, so that a noise-free estimate can be exact.
    network
        The mean of an exponential delay on the way, in seconds. With it, the items include the
        arrival times that a daemon would note.

    Examples
    --------
    >>> rig = Rig(Subject(4096, noise=0, hum=0), faults=[Fault("drop", at=5.0)])
    >>> items = list(rig.items(10.0, intervals=(0.015, 0.03)))
    """

    def __init__(
        self,
        subject: Subject,
        quirks: Quirks | None = None,
        faults: Iterable[Fault] = (),
        *,
        markers: bool = True,
        start: float = 1000.0,
        sound_delay: float = 0.0,
        on_samples: bool = False,
        name: str = SIMULATED_EEG,
        network: float | None = None,
    ) -> None:
        if not 0 <= sound_delay <= 1:
            raise InputError(f"The sound's delay must be between 0 and 1 s, not {sound_delay}.")
        faults = sorted(faults, key=lambda fault: fault.at)
        self.amplifier = Amplifier(subject, quirks or Quirks(), faults, start, name)
        self.flawless = not faults and quirks in (None, Quirks())
        self.start = self.now = start
        self._markers, self._sound_delay, self._on_samples = markers, sound_delay, on_samples
        self._name = f"{name}-markers"
        self._faults = [fault for fault in faults if fault.kind in MARKER_FAULTS]
        self._rng = np.random.default_rng([subject.seed, 2])
        self._network, self._arrivals = network, ArrivalLog(itertools.count(_ARRIVALS_ID))
        self._network_rng = np.random.default_rng([subject.seed, 3])
        self._next_click = start
        self._order = itertools.count()
        # By arrival: items, and marker texts that get their stream's id when they leave.
        self._queue: list[tuple[float, int, Item | str]] = []
        self._marker_id: int | None = None
        if markers:
            self._plan_marker_stream()
        elif self._faults:
            raise InputError(f"The fault {self._faults[0].kind!r} needs a marker stream to act on.")

    def play(
        self, times: Sequence[float] | np.ndarray, labels: Sequence[str] | None = None
    ) -> None:
        """Present stimuli at these LSL times, which should not lie before `now`."""
        times = np.asarray(times, dtype=float)
        names = np.array(["click"] * len(times) if labels is None else labels, dtype=object)
        if self._on_samples:
            times = self.amplifier.time_of(np.round(self.amplifier.sample_at(times)))
        heard = ~self._during("dropout", times)
        self.amplifier.hear(times[heard] + self._sound_delay, list(names[heard]))
        if self._markers:
            sent = ~self._during("lost-markers", times)
            for time, label in zip(times[sent], names[sent], strict=True):
                self._put(time, str(label))

    def play_clicks(
        self, until: float, intervals: tuple[float, float], labels: Sequence[str] = ("click",)
    ) -> None:
        """Go on with a jittered train up to the LSL time `until`, drawing labels at random."""
        if not 0.001 <= intervals[0] <= intervals[1]:
            raise InputError("Intervals must be at least 1 ms, the shorter one first.")
        times, names = [], []
        if self._next_click <= self.now:
            self._next_click = self.now + self._rng.uniform(*intervals)
        while self._next_click <= until:
            times.append(self._next_click)
            names.append(labels[int(self._rng.random() * len(labels))])
            self._next_click += self._rng.uniform(*intervals)
        self.play(times, names)

    def advance(self, until: float) -> list[Item]:
        """Move on to the LSL time `until`; return what arrived, in order."""
        for due, made in self.amplifier.run(until):
            self._put(due, made)
        self.now = max(self.now, until)
        arrived: list[Item] = []
        while self._queue and self._queue[0][0] <= until:
            due, _, item = heapq.heappop(self._queue)
            if isinstance(item, str):
                if self._marker_id is None:
                    continue
                item = Chunk(self._marker_id, np.array([[item]], dtype=object), np.array([due]))
            arrived.append(item)
            if self._network is not None:
                late = self._network_rng.exponential(self._network)
                arrived += self._arrivals.note(item, due + late)
            if isinstance(item, Stream) and item.role == "markers":
                self._marker_id = item.id
                arrived.append(ClockOffset(item.id, due, 0.0))
            elif isinstance(item, Lost) and item.stream == self._marker_id:
                self._marker_id = None
        return arrived

    def items(
        self,
        duration: float,
        intervals: tuple[float, float] | None = (0.015, 0.03),
        labels: Sequence[str] = ("click",),
    ) -> Iterator[Item]:
        """The next `duration` seconds, with clicks unless `intervals` is None. Memory is flat."""
        end = self.now + duration
        while self.now < end:
            until = min(self.now + 1.0, end)
            if intervals is not None:
                self.play_clicks(until, intervals, labels)
            yield from self.advance(until)

    def _put(self, due: float, item: Item | str) -> None:
        heapq.heappush(self._queue, (due, next(self._order), item))

    def _during(self, kind: str, times: np.ndarray) -> np.ndarray:
        inside = np.zeros(len(times), dtype=bool)
        for fault in self._faults:
            if fault.kind == kind:
                inside |= (times >= self.start + fault.at) & (times < self.start + fault.end)
        return inside

    def _plan_marker_stream(self) -> None:
        def describe(id: int) -> Stream:
            columns = ("marker",), ("",), ("",)
            return Stream(id, self._name, "Markers", 0.0, "string", *columns, role="markers")

        id, back = 0, self.start
        self._put(back, describe(id))
        for fault in self._faults:
            begin, end = self.start + fault.at, self.start + fault.end
            if fault.kind == "marker-restart":
                self._put(max(begin, back), Lost(id, "the sender closed it"))
                id, back = id + 2, max(end, back)
                self._put(back, describe(id))
            elif fault.kind == "garbage":
                self._put(begin, _GARBAGE)
            elif fault.kind == "dropout":
                # Like the engine, report a long dropout piece by piece and soon.
                edges = np.append(np.arange(begin, min(end, begin + 3600), 1.0), end)
                for first, last in itertools.pairwise(edges):
                    note = {"kind": "dropout", "start": first, "stop": last}
                    self._put(last + 0.1, NOTE_PREFIX + json.dumps(note))
