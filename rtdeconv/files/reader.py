"""Opening a recorded file, whatever its format."""

from pathlib import Path

from rtdeconv.base.errors import InputError
from rtdeconv.base.text import open_binary
from rtdeconv.files.csv_reader import CsvRecording
from rtdeconv.files.mne_reader import MneRecording
from rtdeconv.files.recording import Choice, Recording
from rtdeconv.files.xdf_reader import open_xdf

_XDF = (".xdf", ".xdfz", ".xdf.gz")
_TEXT = (".csv", ".tsv", ".txt")
_MNE = (".bdf", ".edf", ".vhdr", ".fif", ".fif.gz", ".set")
_COMPANIONS = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set"}


def open_recording(
    path: str | Path,
    eeg: str | None = None,
    markers: str | None = None,
    events: str | Path | None = None,
    sfreq: float | None = None,
    want_markers: bool = True,
) -> Recording:
    """Open XDF, CSV or, with MNE-Python, BDF, EDF, BrainVision, FIF or EEGLAB.

    Parameters
    ----------
    eeg : str, optional
        The EEG stream of an XDF file, by name or number.
    markers : str, optional
        Where the events are: a stream of an XDF file, a column of a table or of `events`, or
        else ``"annotations"`` or a stim channel.
    events : path, optional
        A table of events, to be used in place of the file's own.
    sfreq : float, optional
        The rate of a CSV file in Hz, in place of what its time column gives.
    want_markers : bool
        Look for markers even if `markers` names none. A file with none still opens.
    """
    path = Path(path)
    with open_binary(path) as file:
        if not file.read(1):
            raise InputError(f"{path} is empty.")
    if path.suffix.lower() in _COMPANIONS:
        header = path.with_suffix(_COMPANIONS[path.suffix.lower()])
        raise InputError(f"{path} is one part of a recording. Give {header} instead.")
    name = path.name.lower()
    if not name.endswith(_XDF + _TEXT + _MNE):
        known = ", ".join(_XDF + _TEXT + _MNE)
        raise InputError(f"The format of {path} is not known. These can be read: {known}.")
    if sfreq is not None and not name.endswith(_TEXT):
        raise InputError(f"{path} states its own rate. Leave out --sfreq, which is for CSV files.")
    if sfreq is not None and not 1 <= sfreq <= 1e6:
        raise InputError(f"--sfreq must be from 1 to 1000000 Hz, not {sfreq:g}.")
    choice = Choice(eeg, markers, Path(events) if events else None, sfreq, want_markers)
    if name.endswith(_XDF):
        return open_xdf(path, choice)
    if eeg is not None:
        raise InputError(f"{path} has no streams to choose from. Leave out --eeg.")
    return (CsvRecording if name.endswith(_TEXT) else MneRecording)(path, choice)
