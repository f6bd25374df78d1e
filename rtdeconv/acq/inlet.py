"""One connection to one LSL outlet: raw stamps, no silent recovery, no call that waits forever."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from rtdeconv.base.description import parse_stream
from rtdeconv.base.errors import RtdeconvError
from rtdeconv.base.labels import to_label
from rtdeconv.base.lsl import load_pylsl

MAX_SFREQ = 1e6
_TIMEOUT = 5.0
_BUFFER_SECONDS = (30, 360)  # the longer, as far as these two allow:
_BUFFER_VALUES = 16_000_000
_BUFFER_SAMPLES = 2_000_000  # liblsl allocates a slot for each, whatever the stream really sends
_PULL_VALUES = 2**18


class StreamLost(RtdeconvError):
    """The outlet has closed, or does not answer."""


class Inlet:
    """A subscription to the outlet that `info` describes. Use it from one thread at a time.

    Attributes
    ----------
    stream : Stream
        Its full description, with id 0 and no role.
    capacity : int
        The most samples that one `pull` returns.
    """

    def __init__(self, info: Any) -> None:
        self._pylsl = load_pylsl()
        sfreq = info.nominal_srate()
        if not 0 <= sfreq <= MAX_SFREQ or info.channel_count() < 1 or not info.channel_format():
            raise StreamLost("its rate, channel count or format makes no sense")
        # For an irregular stream, liblsl counts the buffer in hundreds of samples.
        length = _BUFFER_SECONDS[1]
        if sfreq >= 100:
            seconds = np.clip(_BUFFER_VALUES / sfreq / info.channel_count(), *_BUFFER_SECONDS)
            length = int(min(seconds, _BUFFER_SAMPLES / sfreq))
        self._inlet = self._pylsl.StreamInlet(info, length, recover=False, as_numpy=True)
        try:
            self._open(info.channel_count())
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        """Disconnect now. Until it is destroyed, an inlet holds ports and redials a dead outlet."""
        if self._inlet.obj is not None:
            self._inlet.__del__()  # pylsl has no other way, and a traceback may keep it alive
            self._inlet.obj = None

    def _open(self, n_channels: int) -> None:
        with self._translated():
            self.stream = parse_stream(self._inlet.info(_TIMEOUT).as_xml(), 0)
        self._text = self.stream.format == "string"
        self.capacity = max(2, (256 if self._text else _PULL_VALUES) // n_channels)
        # The first measurement is slow. Take it before subscribing, since the samples that wait
        # in liblsl's buffer can no longer be pulled once their outlet has closed.
        self.offset(_TIMEOUT)
        with self._translated():
            self._inlet.open_stream(_TIMEOUT)

    def pull(self, timeout: float) -> tuple[np.ndarray, np.ndarray]:
        """Wait for a sample; return all that have come, (n_channels, n), and their stamps."""
        with self._translated():
            samples, stamps = self._inlet.pull_chunk(timeout, self.capacity, min_samples=1)
        if self._text:
            samples = np.frompyfunc(to_label, 1, 1)(samples)
        return samples.T, stamps

    def offset(self, timeout: float = 0.0) -> float | None:
        """Our clock minus the sender's, or None while it has not been measured."""
        with self._translated(), contextlib.suppress(self._pylsl.util.TimeoutError):
            return self._inlet.time_correction(timeout)
        return None

    @contextlib.contextmanager
    def _translated(self) -> Iterator[None]:
        errors = self._pylsl.util
        try:
            yield
        except errors.LostError:
            raise StreamLost("the sender closed it") from None
        except errors.TimeoutError:
            raise StreamLost("it does not answer; check the firewall on both machines") from None
        except (errors.InternalError, errors.InvalidArgumentError):
            raise StreamLost("liblsl could not read it") from None
