"""How simulated equipment misbehaves: faults that come and go, and quirks that stay."""

import math
import re
from dataclasses import dataclass

from rtdeconv.base.errors import InputError
from rtdeconv.base.units import parse_time
from rtdeconv.sim.subject import check_limits

# Each kind with its default length in seconds.
EEG_FAULTS = {
    "drop": 0.02,  # samples are lost
    "jump": -0.5,  # stamps shift by the length, which may be negative, and stay shifted
    "nan": 0.1,  # every EEG channel is NaN
    "flat": 2.0,  # the last EEG channel is constant
    "clip": 2.0,  # the last EEG channel sits at its rails
    "stall": 1.0,  # the app hangs, then sends its backlog with late stamps
    "hold": 1.0,  # the network hangs, then delivers the backlog with the right stamps
    "restart": 2.0,  # the stream closes and comes back
    "restart-rate": 2.0,  # ... at half the rate
    "restart-channels": 2.0,  # ... with one more channel
}
MARKER_FAULTS = {
    "lost-markers": 0.5,  # sounds play, but their markers never arrive
    "marker-restart": 2.0,  # the marker stream closes and comes back while sounds play on
    "dropout": 0.2,  # markers are sent, but the card plays nothing; a note follows
    "garbage": 0.0,  # one marker of meaningless text
}
_LENGTHS = EEG_FAULTS | MARKER_FAULTS
TRIGGER_STYLES = ("plain", "biosemi", "actichamp")


@dataclass(frozen=True)
class Fault:
    """Trouble of one `kind` that starts `at` seconds after the first sample."""

    kind: str
    at: float
    length: float | None = None  # s; None for the kind's default

    def __post_init__(self) -> None:
        if self.kind not in _LENGTHS:
            raise InputError(f"{self.kind!r} is not a fault. Choose from: {', '.join(_LENGTHS)}.")
        shortest = -math.inf if self.kind == "jump" else 0
        check_limits(self, {"at": (0, math.inf), "length": (shortest, math.inf)})

    @property
    def seconds(self) -> float:
        """The length, or the kind's default."""
        return _LENGTHS[self.kind] if self.length is None else self.length

    @property
    def end(self) -> float:
        return self.at + max(self.seconds, 0.0)


def parse_fault(text: str) -> Fault:
    """A fault from ``KIND@TIME`` or ``KIND@TIME:LENGTH``, such as ``drop@10s:20ms``."""
    match = re.fullmatch(r"([^@]+)@([^:]+)(?::(.+))?", text)
    if not match:
        raise InputError(f"{text!r} is not a fault. Write KIND@TIME[:LENGTH], like drop@10s:20ms.")
    length = None if match[3] is None else parse_time(match[3])
    return Fault(match[1].strip().lower(), parse_time(match[2]), length)


@dataclass(frozen=True, kw_only=True)
class Quirks:
    """An amplifier's lasting habits. The defaults describe a perfect one. Times are in seconds."""

    chunk: float = 0.02  # samples are sent in pieces this long
    drift: float = 0.0  # ppm by which the sample clock runs fast
    delay: float = 0.0  # mean of the exponential delay with which a chunk is stamped and sent
    jitter: float = 0.0  # standard deviation of symmetric error in the stamps
    stalls: float = 0.0  # share of chunks held up by as much as 50 ms more
    bursts: bool = False  # all samples of a chunk are stamped at the moment it is sent
    unix_time: bool = False  # stamps are Unix time, which LSL's clock offsets do not mend
    clock_offset: float = 0.0  # the amplifier PC's LSL clock is this far ahead
    declared_rate: float | None = None  # the nominal rate that the stream claims, if wrong
    volts: bool = False  # says microvolts, sends volts
    unlabelled: bool = False  # no channel has a label, unit or type
    counter: bool = False  # adds a channel that counts the samples
    trigger_style: str = "plain"  # biosemi: a negative status word; actichamp: -1 for unchanged

    def __post_init__(self) -> None:
        limits = {"chunk": (0.0005, 1.0), "drift": (-1e4, 1e4), "declared_rate": (1.0, 1e6)}
        check_limits(self, limits | dict.fromkeys(("delay", "jitter", "stalls"), (0.0, 1.0)))
        if self.trigger_style not in TRIGGER_STYLES:
            raise InputError(f"The trigger style must be one of: {', '.join(TRIGGER_STYLES)}.")
