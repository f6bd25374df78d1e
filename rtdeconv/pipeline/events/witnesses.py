"""Telling lost samples from stamps that jumped. They look the same, but not beside the markers."""

import math
from collections.abc import Callable, Sequence

from rtdeconv.base.clock import Step
from rtdeconv.pipeline.events.sender import Delays

# How much time passed at a step, going by other evidence than the EEG's stamps, and the least step
# that this can judge; None until known.
Witness = Callable[[Step], tuple[float, float] | None]

NO_EVIDENCE = 0.0, math.inf
_ALIKE = 0.3  # two measures of one step differ by less than this share of it
_FINEST = 0.001  # s; a computer's load moves the least delay by less
_BEFORE, _LAG = 5.0, 0.3  # s of delays before a step, and after it until they show it


def only_stamps_moved(step: Step, witnesses: Sequence[Witness]) -> tuple[bool | None, bool]:
    """The verdict, or None; and whether a witness is still to be heard."""
    heard, size = [witness(step) for witness in witnesses], abs(step.size)
    for passed, finest in filter(None, heard):
        if size > finest and min(abs(passed), abs(passed - step.size)) < _ALIKE * size:
            return abs(passed) < _ALIKE * size, False
    return None, not heard or None in heard


def by_arrival(
    eeg: Delays, markers: Delays | None, sfreq: float, step: Step
) -> tuple[float, float] | None:
    """Stamps that jump alone change the EEG's delay. `markers` is None if theirs are sure."""
    early = step.start - _BEFORE * sfreq, step.start
    late = step.stop + _LAG * sfreq, math.inf
    passed, finest = step.size, _FINEST
    for delays, sign in (eeg, 1), (markers, -1):
        if delays is None:
            continue
        if (before := delays.level(*early)) is None:
            return NO_EVIDENCE
        if (after := delays.level(*late)) is None:
            return None
        passed += sign * (after.low - before.low)
        finest = max(finest, 2 * before.scatter)
    return passed, finest
