"""Levels with no unit. They mean dBFS, but 0 and -10 are also everyday values in dB nHL."""

from collections.abc import Sequence

from rtdeconv.base.errors import InputError
from rtdeconv.stim.calibration import Calibration, amplitude
from rtdeconv.stim.levels import Level
from rtdeconv.stim.waveforms import Sound

LOUDEST_BARE = 90.0  # dB peSPL; a click of about 55 dB nHL, which startles but does no harm
_LOWEST_NHL = -20.0  # audiometers go no lower, so a number below it can only mean dBFS
_ROUNDING = 1e-6  # dB, or a share of an amplitude


def check_bare_level(
    level: Level,
    sound: Sound,
    ear: str,
    calibration: Calibration | None,
    *,
    what: str = "level",
    protocol: Sequence[Level] = (),
) -> None:
    """Refuse a level that was read as dBFS for want of a unit, if a slip would be loud.

    That is above `LOUDEST_BARE`, or above the loudest of the `protocol`'s levels that it replaces.
    Where no reading says how loud it is, a number that could be in dB nHL must be shown to be safe.
    """
    if not (level.bare and level.unit == "dBFS"):
        return
    readings = calibration.nearest(sound, ear) if calibration else []
    spl = max((level.value + reading.full_scale for reading in readings), default=None)
    if spl is None and level.value < _LOWEST_NHL:
        return
    if spl is not None and spl > LOUDEST_BARE + _ROUNDING:
        reason = f"above the {LOUDEST_BARE:g} dB peSPL that a number with no unit may reach"
    elif protocol and not any(_within(level, p, sound, ear, calibration) for p in protocol):
        reason = f"and the protocol has only {', '.join(map(str, protocol))}"
    elif calibration and spl is None:
        reason = "and the calibration has no reading to say how loud that is"
    else:
        return
    as_nhl = Level(level.value, "dBnHL")
    loud = f"{-level.value:g} dB below full scale" if level.value else "full scale"
    soft = "counted from the threshold of hearing"
    if calibration and spl is not None:
        loud = f"{spl:.4g} dB peSPL in the {ear} ear"
        if (zero := calibration.nhl.get(sound.name.casefold())) is not None:
            soft = f"{level.value + zero:.4g} dB peSPL"
    raise InputError(
        f"The {what} {level.value + 0.0:g} has no unit. As {level} it would be {loud}, {reason}. "
        f"As {as_nhl} it would be {soft}. Write the one that you mean."
    )


def _within(
    level: Level, limit: Level, sound: Sound, ear: str, calibration: Calibration | None
) -> bool:
    try:
        allowed = amplitude(limit, sound, ear, calibration)
    except InputError:  # the calibration cannot convert it
        return level.value < _LOWEST_NHL
    return amplitude(level, sound, ear, calibration) <= allowed * (1 + _ROUNDING)
