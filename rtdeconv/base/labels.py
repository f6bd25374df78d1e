"""Class labels: always strings, and the same string for 1, 1.0 and "1"."""

from numbers import Integral, Real

Event = tuple[int, str]  # sample and label
Gap = tuple[float, float]  # the samples between which events are unknown or mistimed

# A marker whose text starts like this is a note from the stimulus engine, not a stimulus.
NOTE_PREFIX = "rtdeconv:"


def to_label(value: object) -> str:
    """The label for a marker's text or number."""
    if isinstance(value, bytes):
        return value.decode("utf-8", errors="replace")
    if isinstance(value, Integral) or (isinstance(value, Real) and float(value).is_integer()):
        return str(int(value))  # type: ignore[call-overload]
    return str(value)
