"""The live pipeline on a recorded file, at full speed."""

import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from rtdeconv.base.declare import Time
from rtdeconv.base.errors import InputError
from rtdeconv.base.items import Action, Item, Notice
from rtdeconv.core.estimate import Estimate
from rtdeconv.files.reader import open_recording
from rtdeconv.files.recording import Recording, first_seconds
from rtdeconv.pipeline.pipeline import Pipeline
from rtdeconv.pipeline.settings import Settings

_OFFSET_RATIO = 5.0  # of the plain average's level to its peak-to-peak size
_ADVICE = (
    "--markers, --trigger-channel or --events say where the events are; --select and "
    "--rename '*=stimulus' make classes of them; --tmax sets the window; --plain turns off "
    "rejection and statistics."
)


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
        has its ``"block"`` and ``"settings"`` in `info`.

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

    items: Iterator[Item] = filter(wanted, recording.items())
    if duration is not None:
        items = first_seconds(items, Time().check("--duration", Time().read(duration)))
    pipeline = Pipeline(settings)
    for notice in _feed(recording, items, pipeline, progress):
        if notice.kind != "silence":  # a lull needs no explaining, unless nothing is counted at all
            tell(notice)
    try:
        last = _solve(pipeline)
    except InputError as error:
        if not pipeline.blocks:
            raise InputError(f"{error}\n{recording.contents}\n{_ADVICE}") from None
        tell(Notice("empty-block", f"Block {pipeline.block!r} has no result. {error}"))
        return pipeline.blocks, None
    if not last.converged:
        tell(Notice("unconverged", "The solver did not converge."))
    if not pipeline.settings.highpass and (warning := _offset_warning(last)):
        tell(warning)
    return pipeline.blocks, last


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


def _feed(
    recording: Recording,
    items: Iterator[Item],
    pipeline: Pipeline,
    progress: Callable[[float], None],
) -> Iterator[Notice]:
    n_told = len(recording.notices)
    yield from recording.notices
    for item in items:
        try:
            yield from pipeline.feed(item)
        except InputError as error:
            raise InputError(f"{error}\n{recording.contents}\n{_ADVICE}") from None
        progress(recording.progress)
    yield from recording.notices[n_told:]
    yield from pipeline.finish()


def _solve(pipeline: Pipeline) -> Estimate:
    why = f"No events were counted. {pipeline.status()['silence'] or ''}".rstrip()
    if job := pipeline.snapshot():
        estimate = job.solve()
        if estimate.n_events.any():
            return estimate
        if estimate.n_rejected is not None and estimate.n_rejected.any():
            why = "Every event was rejected. Check --reject and --unit."
    raise InputError(why)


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
