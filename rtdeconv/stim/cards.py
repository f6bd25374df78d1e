"""What plays the mix: a sound card through PortAudio, or a silent clock."""

import atexit
import threading
from collections import deque
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from rtdeconv.base.errors import RtdeconvError
from rtdeconv.stim.devices import load_sounddevice
from rtdeconv.stim.output_plan import OutputPlan
from rtdeconv.stim.sinks import Sink, SinkWatch
from rtdeconv.stim.timing import Callback, CardClock, Dropout

Render = Callable[[int], np.ndarray]  # the next n samples of left, right and sync: (n, 3)

_DEAD_AFTER = 10.0  # seconds with no callback
_CLOSE_WITHIN = 3.0  # seconds
_UNSTEADY_FOR = 60.0  # seconds in which its clock must settle


class Card(Protocol):
    name: str
    failure: str | None  # why it has stopped for good

    @property
    def ready(self) -> bool:
        """Whether `time_of` can be relied on."""

    def start(self, render: Render) -> None: ...

    def poll(self) -> list[Dropout]:
        """Do the work that the audio thread may not; call it every few milliseconds."""

    def time_of(self, sample: int) -> float:
        """The LSL time at which a sample leaves the card."""

    def status(self) -> dict[str, Any]: ...

    def close(self) -> None: ...


class SilentCard:
    """Takes samples at the pace of `clock`, `latency` seconds ahead, and plays nothing."""

    name = "a silent clock"
    failure: str | None = None
    ready = True

    def __init__(self, sfreq: float, latency: float, clock: Callable[[], float]) -> None:
        self._sfreq, self._latency, self._clock = sfreq, latency, clock
        self._count, self._origin = 0, 0.0

    def start(self, render: Render) -> None:
        self._render = render
        self._origin = self._clock() + self._latency

    def poll(self) -> list[Dropout]:
        now = self._clock()
        # After a hold-up, go on from here: markers for the past would reach listeners too late.
        self._origin += max(now - self.time_of(self._count), 0.0)
        n = int((now + self._latency - self.time_of(self._count)) * self._sfreq)
        if n > 0:
            self._render(n)
            self._count += n
        return []

    def time_of(self, sample: int) -> float:
        return self._origin + sample / self._sfreq

    def status(self) -> dict[str, Any]:
        return {"source": "silent", "jitter": 0.0, "drift_ppm": 0.0}

    def close(self) -> None:
        pass


class SoundCard:
    """A PortAudio output. Its callback renders and takes notes; `poll` does the rest."""

    def __init__(self, plan: OutputPlan, latency: float, clock: Callable[[], float]) -> None:
        routing, sfreq = plan.routing, plan.sfreq
        self.name = str(plan.output)
        self.failure: str | None = None
        self._sd = load_sounddevice()
        self._plan, self._clock = plan, clock
        self._columns = [
            (column, channel - 1)
            for column, channel in enumerate((routing.left, routing.right, routing.sync))
            if channel is not None
        ]
        self._calls: deque[Callback] = deque(maxlen=100_000)
        self._count = 0
        self.trouble: str | None = None  # set by any thread; `poll` makes it a failure
        self._watch: SinkWatch | None = None
        self._on_path = plan.sink is None  # nothing sounds until the sink has been seen
        self._stream = plan.open(
            latency=latency, callback=self._callback, finished_callback=self._finished
        )
        if abs((actual := self._stream.samplerate) / sfreq - 1) > 0.002:
            self._stream.close()
            raise RtdeconvError(f"{self.name} runs at {actual:g} Hz. Pass --sfreq {actual:.0f}.")
        self._timing = CardClock(sfreq, self._stream.latency or latency)

    @property
    def ready(self) -> bool:
        return self._timing.ready and self._on_path

    def start(self, render: Render) -> None:
        self._render = render
        self._last_call = self._last_ready = self._clock()
        if self._plan.sink:
            self._watch = SinkWatch(self._check_sink, self._lose_sink)
        try:
            self._stream.start()
        except self._sd.PortAudioError as error:
            raise RtdeconvError(f"{self.name} could not be started ({error}).") from None

    def poll(self) -> list[Dropout]:
        now = self._clock()
        found = [self._timing.observe(self._calls.popleft()) for _ in range(len(self._calls))]
        found.append(self._timing.check(now))
        if self.ready or any(found):
            self._last_ready = now
        elif now - self._last_ready > _UNSTEADY_FOR:
            self.trouble = self.trouble or "Its clock does not settle. Try a longer --latency."
        if now - self._last_call > _DEAD_AFTER:
            self.trouble = self.trouble or f"It has taken no sound for {_DEAD_AFTER:g} s."
        if self.trouble and not self.failure:
            self.failure = f"Playing on {self.name} has stopped. {self.trouble}"
            if self.ready:
                found.append(self._timing.interrupt(now, "the sound card stopped"))
        return [dropout for dropout in found if dropout]

    def time_of(self, sample: int) -> float:
        return self._timing.time_of(sample)

    def status(self) -> dict[str, Any]:
        return self._timing.status()

    def close(self) -> None:
        # PortAudio waits for ever on a frozen sound server, here and again when Python exits.
        closing = threading.Thread(target=self._close, daemon=True)
        closing.start()
        closing.join(_CLOSE_WITHIN)
        if self._watch:
            self._watch.close()
        if closing.is_alive() and hasattr(self._sd, "_exit_handler"):
            atexit.unregister(self._sd._exit_handler)

    def _close(self) -> None:
        if self.ready and not self.trouble:
            self._stream.stop()  # plays what is in the buffer, which `close` would throw away
        self._stream.close()

    def _callback(self, out: np.ndarray, frames: int, times: Any, flags: Any) -> None:
        self._last_call = now = self._clock()
        out.fill(0)  # PortAudio's buffer is not initialised
        if self.trouble:
            raise self._sd.CallbackAbort  # which also throws away what is in the buffer
        # Both times are on PortAudio's own clock, so only their difference is of use.
        lead = times.outputBufferDacTime - times.currentTime
        self._calls.append(Callback(self._count, now, lead, flags.output_underflow))
        self._count += frames
        try:
            block = self._render(frames)
        except Exception as error:  # sounddevice would only print it
            self.trouble = str(error) or repr(error)
            raise self._sd.CallbackStop from None
        if self._on_path:
            for column, channel in self._columns:
                out[:, channel] = block[:, column]

    def _check_sink(self, sink: Sink) -> None:
        if change := self._plan.change(sink):
            self.trouble = self.trouble or change
        else:
            self._on_path = True

    def _lose_sink(self) -> None:
        self.trouble = self.trouble or "The sound server no longer says where the sound goes."

    def _finished(self) -> None:
        self.trouble = self.trouble or "The sound card has gone. Was it unplugged?"
