"""A calibration for the virtual subject, which no real output accepts."""

from collections.abc import Iterable
from pathlib import Path

from rtdeconv.stim.calibration import REFERENCE, Calibration, Reading, write_calibration
from rtdeconv.stim.output_plan import OutputPlan
from rtdeconv.stim.waveforms import Sound

# The engine plays a calibration only on the output that it names, and every output's name has
# a comma in it, before its driver.
DEVICE = "the virtual subject"
# The virtual subject takes -40 dBFS, 95 dB peSPL and 60 dB nHL for one level.
_DBFS, _PESPL, _NHL = -40.0, 95.0, 60.0


def virtual_calibration(sounds: Iterable[Sound]) -> Calibration:
    sounds = list(sounds)
    frequencies = {REFERENCE} | {sound.frequency or REFERENCE for sound in sounds}
    readings = [
        Reading(ear, frequency, _DBFS, _PESPL, OutputPlan().path(ear))
        for ear in ("left", "right")
        for frequency in sorted(frequencies)
    ]
    zeros = {sound.name.casefold(): _PESPL - _NHL for sound in sounds}
    return Calibration(DEVICE, tuple(readings), zeros)


def write_virtual_calibration(folder: Path, calibration: Calibration) -> Path:
    path = folder / "virtual-calibration.toml"
    write_calibration(path, calibration)
    return path
