"""The live pipeline on a recorded file, at full speed."""

import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rtdeconv.base.caveats import Caveats
from rtdeconv.base.channel_kinds import eeg_channels
from rtdeconv.base.declare import Time
from rtdeconv.base.errors import InputError
from rtdeconv.base.items import Action, Item, Notice, Stream
from rtdeconv.base.labels import LeftOut
from rtdeconv.base.text import listing
from rtdeconv.core.estimate import Estimate
from rtdeconv.files.reader import open_recording
from rtdeconv.files.recording import Recording, first_seconds
from rtdeconv.pipeline import tally
from rtdeconv.pipeline.blocks import withheld_notices
from rtdeconv.pipeline.events.fields import field_hint, is_object
from rtdeconv.pipeline.events.markers import MarkerSource
from rtdeconv.pipeline.pipeline import Pipeline
from rtdeconv.pipeline.settings import Settings

_OFFSET_RATIO = 5.0  # of the plain average's level to its peak-to-peak size
_FEWEST_AMID_JSON = 10  # events of a class that is more than a 'start' or a 'stop'
_MOST_JSON_CLASSES = 8  # more suggest that a trial's number is part of the text
_OTHER_EVENTS = "If the events are elsewhere, pass --markers, --trigger-channel or --events."
_OTHER_STREAMS = "--eeg and --markers choose other streams."
# What suggests that the markers which were read are not those of the stimuli, and that they are.
_NO_STIMULI = {LeftOut.OUTSIDE, LeftOut.UNPLACED, LeftOut.DEVICE, LeftOut.ZERO, LeftOut.STRAY}
_STIMULI = {LeftOut.REJECTED, LeftOut.UNSELECTED}
_LIVE_ONLY = ("no-markers", "no-marker-stream", "settling")  # reasons that speak to an operator


def analyze(path: str | Path, **flags: Any) -> list[Estimate]:
    """Deconvolve a recorded file, as ``rtdeconv analyze`` does.

    A recording by ``rtdeconv run`` is analysed with its own settings, unless `flags` replace them.
    What the command prints as a warning is a `UserWarning` here.

    Parameters
    ----------
    path : str or Path
        A recording in any format that the command reads.
    **flags
        The command's flags, with ``_`` for ``-``: those that choose what to read, such as `events`
        and `duration`, and the analysis settings. Give numbers in seconds, Hz and µV, lists and
        dicts, or text as on the command line. None or "off" turns a step off.

    Returns
    -------
    list of Estimate
        One for each block, oldest first; `data` is (n_classes, n_channels, n_times) in µV. Each
        has its ``"block"`` and ``"settings"`` in `info`, and as ``"left_out"`` how many events of
        the whole file are in no result, by the reason.

    Examples
    --------
    >>> first, second = analyze("s01.xdf", tmax="60ms", highpass=30, channels=[1])
    >>> first.labels, first.data.shape
    (['click'], (1, 1, 31))
    """
    notices: list[Notice] = []
    blocks, last = analyse_file(path, notices.append, lambda _: None, **flags)
    for notice in notices:
        if notice.level != "info":
            warnings.warn(notice.message, stacklevel=2)
    return [*blocks.values(), *([last] if last else [])]


def analyse_file(
    path: str | Path,
    tell: Callable[[Notice], None],
    progress: Callable[[float], None],
    /,
    duration: float | str | None = None,
    ignore_actions: bool = False,
    **flags: Any,
) -> tuple[dict[str, Estimate], Estimate | None]:
    """The earlier blocks by name, and the last block if it has a result."""
    recording, settings = _open(path, flags)
    # A threshold that was set during the run must not undo the flags given now.
    overridden = "reject" in flags or flags.get("plain") or flags.get("preset")

    def wanted(item: Item) -> bool:
        return not isinstance(item, Action) or not (
            ignore_actions or (overridden and item.command == "set")
        )

    limit = None if duration is None else Time().check("--duration", Time().read(duration))

    def items() -> Iterator[Item]:
        chosen = filter(wanted, recording.items())
        return chosen if limit is None else first_seconds(chosen, limit)

    run = _Run(recording, settings, tell, progress)
    run.feed(items(), set())
    # A run's own recording is to give what was seen live. Any other file is known whole.
    if recording.settings is None:
        run.recount(items)
    return run.results()


def _open(path: str | Path, flags: dict[str, Any]) -> tuple[Recording, Settings]:
    flags = dict(flags)
    source = {name: flags.pop(name, None) for name in ("eeg", "markers", "events", "sfreq")}
    wanted = not flags.get("trigger_channel") or bool(flags.get("marker_labels"))
    recording = open_recording(path, **source, want_markers=wanted)
    roles = {stream.role for stream in recording.streams}
    if "eeg" not in roles:
        raise InputError(f"No EEG was recorded. {recording.contents}")
    stored = recording.settings
    if stored is not None and source["events"]:  # the table replaces the run's own onsets
        stored = {k: v for k, v in stored.items() if not k.startswith(("trigger_", "marker_"))}
    named = source["markers"] or (source["events"] and flags.get("trigger_channel"))
    if "markers" not in roles:
        flags["trigger_channel"] = flags.get("trigger_channel") or recording.trigger_channel
    base = Settings.build() if stored is None else Settings.from_stored(stored)
    settings = base.changed(flags, markers_named=bool(named) and "markers" in roles)
    if settings.needs_markers and "markers" not in roles:
        raise InputError(
            "No events were found. Pass --trigger-channel LABEL, --markers NAME or --events TABLE. "
            + recording.contents
        )
    return recording, settings


class _Run:
    """Feeds a recording to a pipeline, and says what came of it."""

    def __init__(
        self,
        recording: Recording,
        settings: Settings,
        tell: Callable[[Notice], None],
        progress: Callable[[float], None],
    ) -> None:
        self._recording, self._settings = recording, settings
        self._show, self._progress, self._caveats = tell, progress, Caveats()
        self._pipeline = Pipeline(settings)
        self._sources: dict[int, MarkerSource] = {}
        self._told: set[tuple[str, float | None]] = set()
        # The tally says more of strays, and a lull needs no explaining unless nothing is counted.
        self._hushed = {"silence", "strays", *["nan"] * recording.blanks}

    def feed(self, items: Iterator[Item], known: set[str]) -> None:
        """Start afresh, and take all `items`. The `known` labels are classes at once."""
        pipeline = self._pipeline = Pipeline(self._settings)
        self._sources = {}
        self._pass_on([*self._recording.notices, *self._unused_channels()])
        for item in items:
            if isinstance(item, Stream):
                self._keep_sources()
            try:
                self._pass_on(pipeline.feed(item))
            except InputError as error:
                raise InputError(f"{error}{self._other_streams(item)}") from None
            if isinstance(item, Stream) and pipeline.chain:
                pipeline.chain.onsets.labeller.known |= known
            self._progress(self._recording.progress)
        self._pass_on([*self._recording.notices, *pipeline.finish()])
        self._keep_sources()

    def recount(self, items: Callable[[], Iterator[Item]]) -> None:
        """Start again if events were lost while it was unknown that their label would recur."""
        if not (chain := self._pipeline.chain):
            return
        gate = chain.onsets.labeller.gate
        if missed := sorted(gate.repeated() & gate.strayed.keys()):
            message = f"The file is read again, to count the first events of {listing(missed, 4)}."
            self._tell(Notice("file-events", message, "info"))
            self.feed(items(), gate.repeated())

    def results(self) -> tuple[dict[str, Estimate], Estimate | None]:
        """The earlier blocks by name, and the last block if it has a result."""
        pipeline, last = self._pipeline, None
        blocks, job = pipeline.blocks, pipeline.snapshot()
        try:
            last = job.solve() if job else None
        except InputError as error:
            why = " ".join([str(error), *self._hints(self._left_out([]), LeftOut.STRAY)])
        else:
            why = self._why_empty(last)
        reasons = self._left_out([*blocks.values(), *([last] if last else [])])
        if why and not blocks:
            raise InputError(why)
        if why:
            self._tell(Notice("empty-block", f"Block {pipeline.block!r} has no result. {why}"))
            last = None
        for estimate in filter(None, (*blocks.values(), last)):
            for notice in withheld_notices(estimate).values():
                self._tell(notice)
        if last and not last.converged:
            self._tell(Notice("unconverged", "The solver did not converge."))
        if last and not pipeline.settings.highpass and (warning := _offset_warning(last)):
            self._tell(warning)
        if last and sum(map(is_object, last.labels)) > _MOST_JSON_CLASSES:
            message = f"There are {len(last.labels)} classes. {field_hint(last.labels)}"
            self._tell(Notice("file-events", message))
        if reasons:
            counted = sum(int(e.n_events.sum()) for e in (*blocks.values(), last) if e)
            hints = self._hints(reasons, LeftOut.STRAY, LeftOut.ZERO, LeftOut.NO_FIELD)
            self._tell(tally.notice(reasons, counted, hints))
        about = {
            "left_out": {reason.name.lower(): count for reason, count in reasons.items()},
            "acquisition": self._recording.acquisition,
            "recorded": self._recording.recorded,
            "warnings": str(self._caveats),
        }
        blocks = {name: replace(e, info=e.info | about) for name, e in blocks.items()}
        return blocks, last and replace(last, info=last.info | about)

    def _tell(self, notice: Notice) -> None:
        self._caveats.take(notice)
        self._show(notice)

    def _why_empty(self, last: Estimate | None) -> str:
        """The cause and the fix if this is no result worth having, or else ``""``."""
        reasons = self._left_out([last] if last else [])
        counts = last.n_events if last else np.zeros(0, int)
        fewest = 1
        if reasons[LeftOut.STRAY] > counts.sum():
            # Amid texts that are all new, the few that were let in are chance and no classes.
            fewest = _FEWEST_AMID_JSON if any(map(is_object, self._strays())) else 2
        if counts.max(initial=0) >= fewest:
            return ""
        if counts.any():
            return f"Nearly every marker's text is new. {self._hints(reasons, LeftOut.STRAY)[0]}"
        status = self._pipeline.status()
        parts = ["No events were counted.", *[tally.sentence(reasons, 0)] * bool(reasons)]
        if hints := self._hints(reasons, *LeftOut):
            parts += hints
        elif status["silence"] and status["silence_reason"] not in _LIVE_ONLY:
            parts.append(status["silence"])
        elif reasons[LeftOut.REJECTED]:
            parts.append("Every event was rejected. Check --reject and --unit.")
        elif reasons[LeftOut.CUT]:
            parts.append("Shorten the window with --tmax.")
        if not reasons or (reasons.keys() & _NO_STIMULI and not reasons.keys() & _STIMULI):
            parts.append(f"{_OTHER_EVENTS}\n{self._recording.contents}")
        return " ".join(parts)

    def _strays(self) -> list[str]:
        chain = self._pipeline.chain
        return list(chain.onsets.labeller.gate.strayed) if chain else []

    def _left_out(self, results: list[Estimate]) -> Counter[LeftOut]:
        chain = self._pipeline.chain
        later = tally.left_out(chain, self._sources.values(), results) if chain else Counter()
        return self._recording.left_out + later

    def _hints(self, reasons: Counter[LeftOut], *wanted: LeftOut) -> list[str]:
        chain = self._pipeline.chain
        hints = (chain.onsets.labeller.hint(r) for r in wanted if chain and reasons[r])
        return list(dict.fromkeys(filter(None, hints)))

    def _keep_sources(self) -> None:
        """The pipeline forgets a marker stream once another takes its place."""
        if chain := self._pipeline.chain:
            self._sources |= chain.sources.by_id

    def _pass_on(self, notices: list[Notice]) -> None:
        """Tell each notice once, however often the file is read."""
        for notice in notices:
            key = notice.message, notice.details.get("eeg_time")
            if notice.kind not in self._hushed and key not in self._told:
                self._told.add(key)
                self._tell(notice)

    def _unused_channels(self) -> list[Notice]:
        settings = self._settings
        stream = next(stream for stream in self._recording.streams if stream.role == "eeg")
        eeg = {stream.labels[index] for index in eeg_channels(stream)}
        others = [label for label in stream.labels if label not in {*eeg, settings.trigger_channel}]
        if not (eeg and others) or settings.channels or settings.bipolar:
            return []
        message = f"Not taken for EEG: {listing(others, 8)}. --channels can name them."
        return [Notice("file-columns", message, "info")]

    def _other_streams(self, item: Item) -> str:
        """Where a stream of an XDF file holds no EEG, another may have been meant."""
        if isinstance(item, Stream) and item.xml and not eeg_channels(item):
            return f"\n{_OTHER_STREAMS}\n{self._recording.contents}"
        return ""


def _offset_warning(estimate: Estimate) -> Notice | None:
    """Least squares has no term for an offset, and turns one into waves where responses overlap."""
    assert estimate.average is not None
    level = np.nan_to_num(np.abs(estimate.average.mean(axis=2)))
    swamped = level > _OFFSET_RATIO * np.ptp(estimate.average, axis=2)
    message = (
        f"The EEG has an offset of up to {level[swamped].max(initial=0):.0f} µV, which distorts "
        "the responses beyond their error bands. Remove it with a high-pass, such as --highpass 1."
    )
    return Notice("offset", message) if swamped.any() else None
