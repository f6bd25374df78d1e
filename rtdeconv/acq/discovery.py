"""Finding LSL streams, and choosing the one that the user means."""

import threading
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from rtdeconv.acq.inlet import Inlet
from rtdeconv.base.description import parse_stream
from rtdeconv.base.errors import InputError, RtdeconvError
from rtdeconv.base.items import Stream
from rtdeconv.base.resolver import Resolver

Role = Literal["eeg", "markers"]
NOUNS = {"eeg": "EEG stream", "markers": "marker stream"}

_EEG_TYPES = {"eeg", "exg", "ieeg", "ecog", "abr"}
_VAGUE_TYPES = {"", "signal", "signals", "biosignal", "data", "raw", "unknown"}
_MARKER_WORDS = ("marker", "event", "trigger", "stim", "annotation", "tags")
_MOST_LISTED = 12


@dataclass(frozen=True)
class Advert:
    """What an outlet says of itself before anyone connects."""

    name: str
    type: str
    sfreq: float
    n_channels: int
    text: bool
    hostname: str = ""
    source_id: str = ""
    uid: str = ""  # differs between two outlets, and after a restart
    info: Any = field(default=None, compare=False, repr=False)  # pylsl's StreamInfo
    answered: int | None = field(default=None, compare=False)  # rises with each of its answers

    @property
    def address(self) -> str:
        return f"{self.name}@{self.hostname}"

    def __str__(self) -> str:
        rate = f"{self.sfreq:g} Hz" if self.sfreq else "irregular"
        return (
            f"{self.address!r} (type {self.type!r}, {self.n_channels} ch, {rate}, "
            f"source id {self.source_id!r})"
        )


class Finder(Resolver):
    """Call it for the outlets on the network. Close it when done."""

    def __call__(self) -> list[Advert]:
        adverts = [
            Advert(
                info.name(),
                info.type(),
                info.nominal_srate(),
                info.channel_count(),
                info.channel_format() == self._pylsl.cf_string,
                info.hostname(),
                info.source_id(),
                info.uid(),
                info,
                self.last_answer(info.uid()),
            )
            for info in self.results()
        ]
        return sorted(adverts, key=lambda advert: (advert.address, advert.uid))


def _fit(advert: Advert, role: Role) -> int:
    """3: declares itself fit for the role; 2: looks fit; 1: only if named; 0: unusable."""
    kind = advert.type.strip().lower()
    says_markers = any(word in kind for word in _MARKER_WORDS)
    if role == "markers":
        return 3 if says_markers else 2 if advert.text else 1
    if advert.text or advert.sfreq <= 0:
        return 0
    return 3 if kind in _EEG_TYPES else 2 if kind in _VAGUE_TYPES else 1


def listing(adverts: Sequence[Advert]) -> str:
    """Streams for a message."""
    more = len(adverts) - _MOST_LISTED
    return "; ".join(map(str, adverts[:_MOST_LISTED])) + (f"; and {more} more" if more > 0 else "")


def choose(adverts: Sequence[Advert], role: Role, wanted: str | None = None) -> list[Advert]:
    """The outlets to listen to for a role: none, one, or twins of one name on one host.

    `wanted` is a name, ``NAME@HOST`` or a source id. Raises `InputError` if different streams fit
    equally well, or if the one that is named cannot serve.
    """
    if wanted is None:
        matches = [advert for advert in adverts if _fit(advert, role) >= 2]
    else:
        matches = [a for a in adverts if wanted in (a.name, a.address, a.source_id)] or [
            a for a in adverts if wanted.lower() in (a.name.lower(), a.address.lower())
        ]
    if not matches:
        return []
    best = max(_fit(advert, role) for advert in matches)
    if best == 0:
        raise InputError(
            f"{listing(matches)} cannot be the EEG, which must be numbers at a regular rate. "
            "Name another stream with --eeg."
        )
    matches = [advert for advert in matches if _fit(advert, role) == best]
    if len({advert.address for advert in matches}) > 1:
        raise several(matches, role)
    return matches


def several(adverts: Sequence[Advert], role: Role) -> InputError:
    """The error that lists the choices."""
    return InputError(
        f"Several streams could be the {NOUNS[role]}: {listing(adverts)}. "
        f"Choose one with --{role} NAME, NAME@HOST or its source id."
    )


@dataclass(frozen=True)
class Sighting:
    """A stream, and what came of listening to it for a moment."""

    stream: Stream
    rate: float | None = None  # measured samples per second, for a regular stream
    samples: int = 0
    offset: float | None = None  # our clock minus the sender's, seconds
    trouble: str = ""  # why it could not be read


def _listen(advert: Advert, seconds: float, stop: threading.Event) -> Sighting:
    try:
        inlet = Inlet(advert.info)
        pulls, deadline = [np.empty(0)], time.monotonic() + seconds
        while (left := deadline - time.monotonic()) > 0 and not stop.is_set():
            pulls.append(inlet.pull(min(left, 0.2))[1])
        offset = inlet.offset()
    except RtdeconvError as error:
        return Sighting(parse_stream(advert.info.as_xml(), 0), trouble=str(error))
    stamps, rate = np.concatenate(pulls), None
    if advert.sfreq and not advert.text and len(stamps) > 2 and np.isfinite(stamps).all():
        period = np.polyfit(np.arange(len(stamps)), stamps - stamps[0], 1)[0]
        rate = float(1 / period) if period > 0 else None
    return Sighting(inlet.stream, rate, len(stamps), offset)


def listen(
    adverts: Sequence[Advert], seconds: float, stop: threading.Event | None = None
) -> list[Sighting]:
    """Listen to all of these outlets at once."""
    event = stop or threading.Event()
    with ThreadPoolExecutor(32) as pool:
        return list(pool.map(lambda advert: _listen(advert, seconds, event), adverts))


def survey(
    wait: float = 1.0, listen_for: float = 1.0, stop: threading.Event | None = None
) -> list[Sighting]:
    """Every stream that answers within `wait` seconds, each heard for `listen_for` seconds.

    Setting `stop` cuts both short.
    """
    stop = stop or threading.Event()
    with closing(Finder()) as finder:
        if stop.wait(wait):
            return []
    return listen(finder(), listen_for, stop)


def check_choice(adverts: Sequence[Advert], role: Role, wanted: str | None) -> None:
    """Raise `InputError` if the choice is open, which it also is between twins that both send."""
    twins = choose(adverts, role, wanted)
    if len(twins) > 1:
        live = [twin for twin, seen in zip(twins, listen(twins, 1.0), strict=True) if seen.samples]
        if len(live) > 1:
            raise several(live, role)
