"""Whatever MNE-Python opens, such as BDF, EDF, BrainVision, FIF and EEGLAB, read in pieces."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from rtdeconv.base.channel_kinds import BAD
from rtdeconv.base.errors import InputError, RtdeconvError
from rtdeconv.base.text import listing, quote, suggest
from rtdeconv.files.bids import read_channels, sidecar
from rtdeconv.files.event_table import EventTable, read_event_table
from rtdeconv.files.events import cell_label, entry_kinds
from rtdeconv.files.grid import GridRecording
from rtdeconv.files.recording import Selection

ANNOTATIONS = "annotations"  # the value of --markers that selects them

_ELECTRODES = ("eeg", "csd", "seeg", "ecog", "dbs")  # among MNE's types of channel
_HARMLESS = re.compile("naming conventions|preloaded|measurement date|head radius")
_READ = 1 << 20  # values fetched at a time


def import_mne() -> Any:
    try:
        import mne
    except ImportError:
        raise RtdeconvError(
            "This format needs MNE-Python. Install it with: python -m pip install mne pymatreader"
        ) from None
    return mne


class MneRecording(GridRecording):
    """Events are the annotations or a stim channel, whichever holds more."""

    def __init__(self, path: Path, choice: Selection) -> None:
        super().__init__(path)
        mne = import_mne()
        self._warned: set[str] = set()
        with self._reading():
            _refuse_paused_edf(path)
            self._raw = raw = mne.io.read_raw(path, preload=False, verbose="warning")
        self.sfreq, self.n_samples = float(raw.info["sfreq"]), int(raw.n_times)
        types = self._channel_types()
        stims = [name for name, kind in zip(raw.ch_names, types, strict=True) if kind == "stim"]
        annotations = self._read_annotations()
        n_annotated = int(np.sum(annotations.kinds == "stimulus"))
        self.contents = (
            f"{path} holds {len(types)} channels at {self.sfreq:g} Hz, "
            f"{n_annotated} annotated events, and "
            + (f"the stim channels {listing(stims)}." if stims else "no stim channel.")
        )
        source, table = choice.markers, choice.events
        if not table and not source and choice.want_markers:
            source = self._fullest_source(n_annotated, stims)
            if not source and (table := sidecar(path, "events")):
                self.note("file-events", f"The events are taken from {table}.")
        if table:
            self.use_table(self._from_first_sample(read_event_table(table, source, self.duration)))
        elif source in raw.ch_names:
            self.trigger_channel = source
        elif source and source.lower() == ANNOTATIONS:
            self.use_table(annotations)
            self._check_precision()
        elif source:
            raise InputError(
                f"--markers must be '{ANNOTATIONS}' or the name of a channel, not {quote(source)}."
                f"{suggest(source, [ANNOTATIONS, *stims])} {self.contents}"
            )
        if table or self.events is None:
            self.use_marks(annotations, annotations.samples(self.samples_after, self.sfreq))
        volt = mne.io.constants.FIFF.FIFF_UNIT_V
        units = [
            "V" if channel["unit"] == volt and kind != "stim" else ""
            for channel, kind in zip(raw.info["chs"], types, strict=True)
        ]
        self.declare(raw.ch_names, units, types)
        self.acquisition = _acquisition(raw.info)
        if date := raw.info["meas_date"]:  # most formats hold local time, which MNE calls UTC
            self.recorded = f"{date:%Y-%m-%dT%H:%M:%S}"

    def _channel_types(self) -> list[str]:
        """Most formats call every channel EEG, so BIDS's table of channels knows better."""
        raw, table = self._raw, sidecar(self.path, "channels")
        others, bads = read_channels(table) if table else (set(), set())
        bads |= set(raw.info["bads"])
        types = []
        for name, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True):
            if kind != "stim" and (kind not in _ELECTRODES or name in others):
                kind = "misc"
            types.append(BAD if name in bads and kind in _ELECTRODES else kind)
        if names := [name for name, kind in zip(raw.ch_names, types, strict=True) if kind == BAD]:
            message = (
                f"The file marks {listing(names)} as bad, so they are no part of an average "
                "reference. --channels can leave them out altogether."
            )
            self.note("file-bad", message)
        return types

    @contextmanager
    def _reading(self) -> Iterator[None]:
        """MNE's warnings become notices, and its many kinds of error one kind."""
        mne = import_mne()
        with warnings.catch_warnings(record=True) as caught, mne.use_log_level("warning"):
            warnings.simplefilter("always")
            try:
                yield
            except RtdeconvError:
                raise
            except Exception as error:
                if str(error).startswith("Unsupported file type"):
                    raise InputError(
                        f"The format of {self.path} is not known. These can be read: XDF, text "
                        "(.csv, .tsv, .txt), arrays (.mat, .npz, .npy), and what MNE-Python opens."
                    ) from None
                cause = quote(" ".join(str(error).split()) or type(error).__name__, 300)
                raise InputError(f"MNE-Python cannot read {self.path}: {cause}.") from None
        for warning in caught:
            text = " ".join(str(warning.message).split())[:300]
            matters = warning.category is RuntimeWarning and not _HARMLESS.search(text)
            if matters and text not in self._warned and len(self._warned) < 10:
                self._warned.add(text)
                self.warn("file-warning", f"MNE-Python warns: {text}")

    def _read_annotations(self) -> EventTable:
        annotations = self._raw.annotations
        texts = list(map(str, annotations.description))
        return EventTable(
            f"the annotations of {self.path}",
            np.array([_annotation_label(text) for text in texts], object),
            entry_kinds(texts, annotations.duration),
            annotations.duration,
            "Is the file cut short?",
            indices=(annotations.onset - self._raw.first_time) * self.sfreq,
        )

    def _from_first_sample(self, table: EventTable) -> EventTable:
        """MNE's own events count from the start of acquisition, `first_samp` before the file."""
        first, indices = int(self._raw.first_samp), table.indices
        if not first or indices is None or table.seconds is not None:
            return table
        known = indices[~np.isnan(indices)]
        from_file, from_acquisition = (
            bool(((known >= start) & (known < start + self.n_samples)).all())
            for start in (0, first)
        )
        if from_file and from_acquisition:
            raise InputError(
                f"{self.path} begins at sample {first} (first_samp), and the samples in "
                f"{table.name} could count from 0 there or, as MNE's events do, include that "
                "number. Give a column 'onset' instead, in seconds from the file's first sample."
            )
        if from_acquisition:
            table.indices = indices - first
        how = "include it, as MNE's events do" if from_acquisition else "count from 0 there"
        message = (
            f"{self.path} begins at sample {first} (first_samp). The samples in {table.name} are "
            f"taken to {how}."
        )
        self.warn("file-events", message)
        return table

    def _fullest_source(self, n_annotated: int, stims: list[str]) -> str | None:
        """The annotations or the stim channel with most events, or the only stim channel."""
        compare = len(stims) + bool(n_annotated or sidecar(self.path, "events")) > 1
        counts = {ANNOTATIONS: n_annotated}
        counts |= self._count_triggers(stims) if compare else dict.fromkeys(stims, 1)
        name = max(counts, key=counts.__getitem__)
        if sum(map(bool, counts.values())) > 1:
            found = ", ".join(f"{n} in {quote(key)}" for key, n in counts.items() if n)
            self.warn("file-events", f"Events: {found}. Only {quote(name)} is used; see --markers.")
        return name if counts[name] else None

    def _check_precision(self) -> None:
        """FIF keeps the onsets of annotations in single precision."""
        if ".fif" in self.path.name.lower():
            step = float(np.spacing(np.float32(self._raw.annotations.onset.max(initial=0))))
            if step * self.sfreq > 1:
                message = (
                    f"FIF holds the later annotations to {step * 1e6:.0f} µs only, which is more "
                    "than a sample. A stim channel or --events with samples is exact."
                )
                self.warn("file-events", message)

    def _count_triggers(self, stims: list[str]) -> dict[str, int]:
        counts, last = np.zeros(len(stims), int), None
        for start in range(0, self.n_samples, _READ // 8):
            with self._reading():
                stop = min(start + _READ // 8, self.n_samples)
                codes = np.nan_to_num(self._raw.get_data(stims, start, stop)).astype(np.int64)
            codes &= 0xFFFF
            counts += (np.diff(codes, prepend=codes[:, :1] if last is None else last) > 0).sum(1)
            last = codes[:, -1:]
        return dict(zip(stims, counts.tolist(), strict=True))

    def pieces(self, size: int) -> Iterator[np.ndarray]:
        channels = np.arange(len(self._raw.ch_names))
        step = size * max(_READ // (size * len(channels)), 1)
        for start in range(0, self.n_samples, step):
            stop = min(start + step, self.n_samples)
            with self._reading():
                data = self._raw.get_data(channels, start, stop).real
            for at in range(0, stop - start, size):
                yield data[:, at : at + size]


def _acquisition(info: Any) -> dict[str, Any]:
    """The filters in Hz, and the places of electrodes and landmarks in the head's frame."""
    fiff = import_mne().io.constants.FIFF
    names = {fiff.FIFFV_POINT_NASION: "nasion", fiff.FIFFV_POINT_LPA: "lpa"}
    names[fiff.FIFFV_POINT_RPA] = "rpa"
    places = {c["ch_name"]: c["loc"][:3] for c in info["chs"] if c["kind"] == fiff.FIFFV_EEG_CH}
    return {
        "highpass": float(info["highpass"] or 0),
        "lowpass": float(info["lowpass"] or 0),
        "line_freq": info["line_freq"],
        "positions": {n: p.tolist() for n, p in places.items() if p.any() and np.isfinite(p).all()},
        "landmarks": {
            names[point["ident"]]: point["r"].tolist()
            for point in info["dig"] or ()
            if point["kind"] == fiff.FIFFV_POINT_CARDINAL and point["ident"] in names
            if point["coord_frame"] == fiff.FIFFV_COORD_HEAD
        },
    }


def _annotation_label(text: str) -> str:
    """BrainVision's ``Stimulus/S  1`` is the trigger code 1, and ``Comment/left`` the text."""
    match = re.fullmatch(r"Stimulus/S *(\d+)|(?:Stimulus|Comment)/(.+)", text)
    return cell_label((match[1] or match[2]) if match else text)


def _refuse_paused_edf(path: Path) -> None:
    """MNE joins the records of EDF+D as if there were no pauses, which misplaces the events."""
    if path.suffix.lower() not in (".edf", ".bdf"):
        return
    with path.open("rb") as file:
        head = file.read(256)
        if head[195:197] != b"+D":
            return
        start, duration, count = int(head[184:192]), float(head[244:252]), int(head[252:256])
        signals = file.read(256 * count)
        width = 3 if head[0] == 0xFF else 2
        sizes = [width * int(signals[216 * count + 8 * n :][:8]) for n in range(count)]
        notes = next(n for n in range(count) if b"Annotations" in signals[16 * n :][:16])
        last = (path.stat().st_size - start) // sum(sizes) - 1
        onsets = []
        for record in (0, last):  # each record begins its annotations with its own time
            file.seek(start + record * sum(sizes) + sum(sizes[:notes]))
            onsets.append(float(file.read(sizes[notes]).partition(b"\x14")[0]))
    if (paused := onsets[1] - onsets[0] - last * duration) > 1e-4:
        raise InputError(
            f"{path} is discontinuous (EDF+D) with {paused:.6g} s of pauses, which MNE-Python "
            "does not follow. Export each continuous part as a file of its own."
        )
