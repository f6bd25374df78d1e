"""BDF, EDF, BrainVision, FIF and EEGLAB, read in pieces through MNE-Python."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from rtdeconv.base.errors import InputError, RtdeconvError
from rtdeconv.base.items import Notice
from rtdeconv.base.text import quote, suggest
from rtdeconv.files.events import Events, EventTable, cell_label
from rtdeconv.files.grid import GridRecording
from rtdeconv.files.recording import Choice

ANNOTATIONS = "annotations"  # the value of --markers that selects them

_BREAK = re.compile(r"((bad|edge) )?boundary|new segment/.*", re.IGNORECASE)
_NOT_STIMULUS = re.compile(r"(bad|edge)([ _/].*)?|syncstatus/.*|", re.IGNORECASE | re.DOTALL)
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

    def __init__(self, path: Path, choice: Choice) -> None:
        super().__init__(path)
        mne = import_mne()
        self._warned: set[str] = set()
        with self._reading():
            _refuse_paused_edf(path)
            self._raw = raw = mne.io.read_raw(path, preload=False, verbose="warning")
        self.sfreq, self.n_samples = float(raw.info["sfreq"]), int(raw.n_times)
        types = raw.get_channel_types()
        stims = [name for name, kind in zip(raw.ch_names, types, strict=True) if kind == "stim"]
        annotated = self._read_annotations()
        self.contents = (
            f"{path} holds {len(types)} channels at {self.sfreq:g} Hz, "
            f"{len(annotated.samples)} annotated events, and "
            + (
                f"the stim channels {', '.join(map(quote, stims))}."
                if stims
                else "no stim channel."
            )
        )
        if choice.events:
            self.use_table(self._from_first_sample(EventTable(choice.events, choice.markers)))
        elif choice.markers or choice.want_markers:
            self._choose_events(choice.markers, annotated, stims)
        volt = mne.io.constants.FIFF.FIFF_UNIT_V
        units = [
            "V" if channel["unit"] == volt and kind != "stim" else ""
            for channel, kind in zip(raw.info["chs"], types, strict=True)
        ]
        self.declare(raw.ch_names, units, types, self.events is not None)
        if bads := raw.info["bads"]:
            names = ", ".join(map(quote, bads))
            self.note("file-bad", f"The file marks {names} as bad. --channels can leave them out.")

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
                cause = quote(" ".join(str(error).split()) or type(error).__name__, 300)
                raise InputError(f"MNE-Python cannot read {self.path}: {cause}.") from None
        for warning in caught:
            text = " ".join(str(warning.message).split())[:300]
            matters = warning.category is RuntimeWarning and not _HARMLESS.search(text)
            if matters and text not in self._warned and len(self._warned) < 10:
                self._warned.add(text)
                self.notices.append(Notice("file-warning", f"MNE-Python warns: {text}"))

    def _read_annotations(self) -> Events:
        """The stimuli among the annotations; breaks and bad spans are noted on the way."""
        annotations = self._raw.annotations
        onsets = (annotations.onset - self._raw.first_time) * self.sfreq
        starts = np.rint(onsets).astype(np.int64)
        stops = np.rint(onsets + annotations.duration * self.sfreq).astype(np.int64)
        samples, labels, spans = [], [], []
        for start, stop, text in zip(starts.tolist(), stops, annotations.description, strict=True):
            if _BREAK.fullmatch(text):
                if 0 < start < self.n_samples:
                    self.gaps[start] = 1
            elif not _NOT_STIMULUS.fullmatch(text):
                if 0 <= start < self.n_samples:
                    samples.append(start)
                    labels.append(_annotation_label(str(text)))
            elif text.lower().startswith("bad") and stop > start:
                spans.append((start, stop))
        self._bad_spans = np.array(spans, np.int64).reshape(-1, 2)
        self.report_gaps("joins between segments")
        if spans:
            self.note("file-bad", f"{len(spans)} stretches annotated as bad are left out.")
        return Events(np.array(samples, np.int64), np.array(labels, object)).sorted()

    def _from_first_sample(self, table: EventTable) -> EventTable:
        """MNE's own events count from the start of acquisition, `first_samp` before the file."""
        first, indices = int(self._raw.first_samp), table.indices
        if not first or indices is None or table.seconds is not None:
            return table
        from_file, from_acquisition = (
            bool(((indices >= start) & (indices < start + self.n_samples)).all())
            for start in (0, first)
        )
        if from_file and from_acquisition:
            raise InputError(
                f"{self.path} begins at sample {first} (first_samp), and the samples in "
                f"{table.path} could count from 0 there or, as MNE's events do, include that "
                "number. Give a column 'onset' instead, in seconds from the file's first sample."
            )
        if from_acquisition:
            table.indices = indices - first
        how = "include it, as MNE's events do" if from_acquisition else "count from 0 there"
        message = (
            f"{self.path} begins at sample {first} (first_samp). The samples in {table.path} are "
            f"taken to {how}."
        )
        self.notices.append(Notice("file-events", message))
        return table

    def _choose_events(self, name: str | None, annotated: Events, stims: list[str]) -> None:
        if name is None:
            counts = (
                self._count_triggers(stims) if len(stims) + bool(len(annotated.samples)) > 1 else {}
            )
            counts = {ANNOTATIONS: len(annotated.samples)} | (counts or dict.fromkeys(stims, 1))
            name = max(counts, key=counts.__getitem__)
            if not counts[name]:
                return
            if sum(map(bool, counts.values())) > 1:
                found = ", ".join(f"{n} in {quote(key)}" for key, n in counts.items() if n)
                self.note("file-events", f"Events: {found}. Using {quote(name)}; see --markers.")
        if name in self._raw.ch_names:
            self.trigger_channel = name
        elif name.lower() == ANNOTATIONS:
            self.events = annotated
            self._check_precision(annotated)
        else:
            raise InputError(
                f"--markers must be '{ANNOTATIONS}' or the name of a channel, not {quote(name)}."
                f"{suggest(name, [ANNOTATIONS, *stims])} {self.contents}"
            )

    def _check_precision(self, annotated: Events) -> None:
        """FIF keeps the onsets of annotations in single precision."""
        if ".fif" in self.path.name.lower() and len(annotated.samples):
            step = float(np.spacing(np.float32(self._raw.annotations.onset.max())))
            if step * self.sfreq > 1:
                message = (
                    f"FIF holds the later annotations to {step * 1e6:.0f} µs only, which is more "
                    "than a sample. A stim channel or --events with samples is exact."
                )
                self.notices.append(Notice("file-events", message))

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

    def pieces(self, size: int) -> Iterator[tuple[np.ndarray, Events | None]]:
        types = np.array(self.streams[0].types)
        step = size * max(_READ // (size * len(types)), 1)
        for start in range(0, self.n_samples, step):
            stop = min(start + step, self.n_samples)
            with self._reading():
                data = self._raw.get_data(np.arange(len(types)), start, stop).real
            spans = self._bad_spans
            for first, last in spans[(spans[:, 0] < stop) & (spans[:, 1] > start)] - start:
                data[types != "stim", max(first, 0) : last] = np.nan
            for at in range(0, stop - start, size):
                yield data[:, at : at + size], None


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
