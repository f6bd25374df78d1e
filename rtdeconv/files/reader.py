"""Opening a recorded file, whatever its format."""

from pathlib import Path

from rtdeconv.base.errors import InputError
from rtdeconv.base.text import open_binary
from rtdeconv.files.array_reader import ArrayRecording
from rtdeconv.files.csv_reader import CsvRecording
from rtdeconv.files.mne_reader import MneRecording
from rtdeconv.files.recording import Recording, Selection
from rtdeconv.files.xdf_reader import open_xdf

_XDF = (".xdf", ".xdfz", ".xdf.gz")
_TEXT = (".csv", ".tsv", ".txt")
_ARRAYS = (".mat", ".npz", ".npy")
_FOLDERS = (".mff", ".ds", ".mefd")  # formats in which a recording is a folder
# Parts of a recording, and the headers that may go with them. Some are also formats of their own.
_COMPANIONS = {
    ".vmrk": (".vhdr",),
    ".fdt": (".set",),
    ".eeg": (".vhdr", ".ahdr"),
    ".dat": (".vhdr", ".lay"),
}


def is_folder_format(path: Path) -> bool:
    """Whether `path` is a recording in a format that makes it a folder."""
    return path.name.lower().endswith(_FOLDERS) and path.is_dir()


def is_part(path: Path) -> bool:
    """Whether `path` belongs to a recording that is opened by a header beside it."""
    return any(path.with_suffix(s).exists() for s in _COMPANIONS.get(path.suffix.lower(), ()))


def open_recording(
    path: str | Path,
    eeg: str | None = None,
    markers: str | None = None,
    events: str | Path | None = None,
    sfreq: float | None = None,
    want_markers: bool = True,
) -> Recording:
    """Open XDF, text, arrays in MAT, NPZ or NPY, or whatever ``mne.io.read_raw`` opens.

    Parameters
    ----------
    eeg : str, optional
        The EEG stream of an XDF file, by name or number; or the variable that holds the EEG.
    markers : str, optional
        Where the events are: a stream of an XDF file, a column of a table or of `events`, a
        variable, or else ``"annotations"`` or a stim channel.
    events : path, optional
        A table of events, to be used in place of the file's own.
    sfreq : float, optional
        The rate of text or arrays in Hz, in place of what the file gives.
    want_markers : bool
        Look for markers even if `markers` names none. A file with none still opens.
    """
    path = Path(path)
    name = path.name.lower()
    if not is_folder_format(path):
        with open_binary(path) as file:
            if not file.read(1):
                raise InputError(f"{path} is empty.")
    headers = [path.with_suffix(suffix) for suffix in _COMPANIONS.get(path.suffix.lower(), ())]
    for header in headers:
        if len(headers) == 1 or header.exists():
            raise InputError(f"{path} is one part of a recording. Give {header} instead.")
    if sfreq is not None and not name.endswith(_TEXT + _ARRAYS):
        raise InputError(
            f"--sfreq is for text and arrays ({', '.join(_TEXT + _ARRAYS)}); other formats state "
            f"their own rate. Leave it out for {path}."
        )
    if sfreq is not None and not 1 <= sfreq <= 1e6:
        raise InputError(f"--sfreq must be from 1 to 1000000 Hz, not {sfreq:g}.")
    choice = Selection(eeg, markers, Path(events) if events else None, sfreq, want_markers)
    if name.endswith(_XDF):
        return open_xdf(path, choice)
    if name.endswith(_ARRAYS):
        return ArrayRecording(path, choice)
    if eeg is not None:
        raise InputError(f"{path} has no streams to choose from. Leave out --eeg.")
    return (CsvRecording if name.endswith(_TEXT) else MneRecording)(path, choice)
