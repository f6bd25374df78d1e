"""Class labels: always strings, and the same string for 1, 1.0 and "1"."""

import math
import unicodedata
from enum import Enum
from numbers import Integral, Real
from typing import NamedTuple

Gap = tuple[float, float]  # the samples between which events are unknown or mistimed

# A marker whose text starts like this is a note from the stimulus engine, not a stimulus.
NOTE_PREFIX = "rtdeconv:"
# A marker's text may end with this and a number, by which its response is scaled.
_AMPLITUDE = f" {NOTE_PREFIX}amplitude="
MAX_AMPLITUDE = 1e12  # its fourth power must still be summed


class Event(NamedTuple):
    """A stimulus at a sample."""

    onset: int
    label: str
    amplitude: float = 1.0
    context: str = ""  # words for what came before it, which make a class of their own


class LeftOut(Enum):
    """Why an event is in no result. A value is the phrase that follows a count."""

    NO_ONSET = "with no onset"
    NO_LABEL = "with no label"
    BAD = "marking a bad stretch"
    DEVICE = "written by the headset's app, such as blinks"
    OUTSIDE = "outside the recording"
    REPEATED = "repeating another's time and label"
    UNPLACED = "not placed in the EEG (stamped outside it or in a break, or late)"
    UNPAIRED = "with no trigger near"
    ZERO = "with the code 0"
    NO_AMPLITUDE = "with an amplitude that is 0 or no number"
    UNPRINTABLE = "with an unprintable text"
    NO_FIELD = "without the field of --marker-field"
    UNSELECTED = "by --select or --ignore"
    STRAY = "with a text that makes no class"
    NO_ROOM = "beyond the limit on classes"
    SKIPPED = "near a break, a pause or the start"
    REJECTED = "for artifacts or bad samples on every channel"
    CUT = "too near the end for a whole window"
    EARLIER = "before a reset, or at the end of a block"
    OVERLAPPED = "overlapping a class that has no usable event"


def to_label(value: object) -> str:
    """The label for a marker's text or number."""
    if type(value) is str:
        return value
    if isinstance(value, bytes):
        return value.decode("utf-8", errors="replace")
    if isinstance(value, Integral) or (isinstance(value, Real) and float(value).is_integer()):
        return str(int(value))  # type: ignore[call-overload]
    return str(value)


def with_amplitude(label: str, amplitude: float) -> str:
    """The marker's text for an event whose response is scaled."""
    return label if amplitude == 1 else f"{label}{_AMPLITUDE}{float(amplitude)!r}"


def split_amplitude(text: str) -> tuple[str, float]:
    """The inverse of `with_amplitude`. An amplitude that cannot be used is NaN.

    >>> split_amplitude("pulse rtdeconv:amplitude=0.5"), split_amplitude("click")
    (('pulse', 0.5), ('click', 1.0))
    """
    label, found, number = text.rpartition(_AMPLITUDE)
    if not found:
        return text, 1.0
    try:
        amplitude = float(number.strip("\0").replace(",", "."))
    except ValueError:
        amplitude = math.nan
    return label, amplitude if abs(amplitude) <= MAX_AMPLITUDE else math.nan


def visible(text: str) -> str:
    """A text as it looks, so that labels which look the same are the same.

    Characters of no width go, and tabs, line ends and no-break spaces become spaces.

    >>> visible("tone\\u200b1\\xa0left\\n")
    'tone1 left'
    """
    if not (text.isascii() and text.isprintable()):
        shown = (" " if c.isspace() else c for c in text if unicodedata.category(c) != "Cf")
        text = unicodedata.normalize("NFC", "".join(shown))
    return text.strip()
