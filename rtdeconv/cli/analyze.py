"""``rtdeconv analyze``: the live pipeline on a file, at full speed."""

import signal
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from rtdeconv.base.errors import InputError
from rtdeconv.cli.analysis import analysis_options, settings_from
from rtdeconv.cli.common import DURATION
from rtdeconv.cli.protocol import protocol_option
from rtdeconv.cli.source import source_options

if TYPE_CHECKING:
    from rtdeconv.base.items import Item, Notice
    from rtdeconv.core.estimate import Estimate
    from rtdeconv.files.recording import Recording
    from rtdeconv.pipeline.pipeline import Pipeline
    from rtdeconv.pipeline.settings import Settings

_INTERRUPTED = 130
_LOG_EVERY = 5.0  # seconds between lines of progress where no bar can be drawn
_MAX_LINES = 20  # of classes or channels, in a summary
_TEST_SECONDS, _TEST_WINDOWS = 6.0, 24  # the least EEG in which any response is detected
_OFFSET_RATIO = 5.0  # of the plain average's level to its peak-to-peak size
_ADVICE = (
    "--markers, --trigger-channel or --events say where the events are; --select and "
    "--rename '*=stimulus' make classes of them; --tmax sets the window; --plain turns off "
    "rejection and statistics."
)


@click.command(epilog="Example: rtdeconv analyze s01.xdf -o s01.npz -o s01.png")
@click.argument("file", type=click.Path(path_type=Path))
@click.option(
    "-o",
    "--output",
    type=click.Path(path_type=Path),
    multiple=True,
    help="Write the result: .npz, .csv, .mat, -ave.fif, .png or .pdf. Repeatable.",
)
@protocol_option("run", "analyze")
@source_options
@click.option("--duration", type=DURATION, help="Use only this much of the EEG, from its start.")
@click.option("--ignore-actions", is_flag=True, help="Pass over a run's pauses, resets and blocks.")
@click.option("--quiet", is_flag=True, help="Print only warnings and errors.")
@analysis_options
def command(file: Path, output: tuple[Path, ...], quiet: bool, **options: Any) -> None:
    """Deconvolve a recorded file: XDF, CSV, BDF, EDF, BrainVision, FIF or EEGLAB.

    A recording by `rtdeconv run` is analysed with its own settings, unless flags replace them.
    """
    with _ending_on_signal():
        from rtdeconv.files.export import check_export_path, export
        from rtdeconv.pipeline.pipeline import Pipeline

        for path in output:
            check_export_path(path, inputs=filter(None, [file, options["events"]]))
        with _Display(quiet) as display:
            recording, settings = _open(file, dict(options))
            pipeline = Pipeline(settings)
            _feed(recording, _items(recording, options), pipeline, display)
            estimate = _solve(recording, pipeline, display)
        if not quiet:
            click.echo(_channels(estimate))
            for result in [*pipeline.blocks.values(), estimate]:
                click.echo("".join(_summary(result, named=bool(pipeline.blocks))), nl=False)
        stored = pipeline.settings.model_dump(mode="json")
        for path in output:
            written = export(estimate, path, stored, pipeline.blocks)
            if not quiet:
                click.echo(f"Wrote {', '.join(map(str, written))}.")
        if not output and not quiet:
            click.echo("Nothing was saved; add -o FILE.npz for that.")


@contextmanager
def _ending_on_signal() -> Iterator[None]:
    """Stop at once, even inside a library. Part of a file is not saved as if it were the whole."""
    numbers = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGBREAK") if hasattr(signal, n)]
    before = {number: signal.signal(number, signal.default_int_handler) for number in numbers}
    try:
        yield
    except KeyboardInterrupt:
        click.echo("Interrupted. The analysis is unfinished.", err=True)
        raise click.exceptions.Exit(_INTERRUPTED) from None
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _open(file: Path, options: dict[str, Any]) -> tuple["Recording", "Settings"]:
    from rtdeconv.files.reader import open_recording

    source = {name: options[name] for name in ("eeg", "markers", "events", "sfreq")}
    wanted = not options["trigger_channel"] or bool(options["marker_labels"])
    recording = open_recording(file, **source, want_markers=wanted)
    roles = {stream.role for stream in recording.streams}
    if "eeg" not in roles:
        raise InputError(f"No EEG was recorded. {recording.contents}")
    base = recording.settings
    if base is not None and options["events"]:  # the table replaces the run's own onsets
        base = {k: v for k, v in base.items() if not k.startswith(("trigger_", "marker_"))}
    if "markers" not in roles:
        options["markers"] = None
        options["trigger_channel"] = options["trigger_channel"] or recording.trigger_channel
    elif options["events"] and options["trigger_channel"]:
        options["markers"] = str(options["events"])  # labels from it, as from any markers
    settings = settings_from(options, base)
    if settings.needs_markers and "markers" not in roles:
        raise InputError(
            "No events were found. Pass --trigger-channel LABEL, --markers NAME or --events TABLE. "
            + recording.contents
        )
    return recording, settings


def _items(recording: "Recording", options: dict[str, Any]) -> Iterator["Item"]:
    from rtdeconv.base.items import Action
    from rtdeconv.files.recording import first_seconds

    # A threshold that was set during the run must not undo the flags given now.
    overridden = any(options[name] for name in ("reject", "plain", "preset"))

    def wanted(item: "Item") -> bool:
        return not isinstance(item, Action) or not (
            options["ignore_actions"] or (overridden and item.command == "set")
        )

    items = filter(wanted, recording.items())
    return first_seconds(items, options["duration"]) if options["duration"] else items


def _feed(
    recording: "Recording", items: Iterator["Item"], pipeline: "Pipeline", display: "_Display"
) -> None:
    n_told = len(recording.notices)
    display.tell(recording.notices)
    for item in items:
        try:
            display.tell(pipeline.feed(item))
        except InputError as error:
            raise InputError(f"{error}\n{recording.contents}\n{_ADVICE}") from None
        display.show(recording.progress)
    display.tell(recording.notices[n_told:])
    display.tell(pipeline.finish())


def _solve(recording: "Recording", pipeline: "Pipeline", display: "_Display") -> "Estimate":
    from rtdeconv.base.items import Notice

    why = f"No events were counted. {pipeline.status()['silence'] or ''}".rstrip()
    try:
        if job := pipeline.snapshot():
            estimate = job.solve()
            if not estimate.converged:
                display.tell([Notice("unconverged", "The solver did not converge.")])
            if estimate.n_events.any():
                if not pipeline.settings.highpass:
                    display.tell(_offset_warnings(estimate))
                return estimate
            if estimate.n_rejected is not None and estimate.n_rejected.any():
                why = "Every event was rejected. Check --reject and --unit."
    except InputError as error:
        why = str(error)
    if not pipeline.blocks:
        raise InputError(f"{why}\n{recording.contents}\n{_ADVICE}")
    display.tell([Notice("empty-block", f"Block {pipeline.block!r} has no result. {why}")])
    return replace(next(iter(pipeline.blocks.values())), labels=[])  # only the blocks are saved


def _channels(estimate: "Estimate") -> str:
    """Shows when a channel was taken for another sensor, or one that is no EEG for EEG."""
    from rtdeconv.acq.terminal import plain

    names = estimate.channels
    more = f" and {len(names) - _MAX_LINES} more" if len(names) > _MAX_LINES else ""
    return plain(f"Channels: {', '.join(names[:_MAX_LINES])}{more}")


def _summary(estimate: "Estimate", named: bool) -> Iterator[str]:
    from rtdeconv.acq.terminal import plain

    block = f"Block {estimate.info.get('block')}, " if named else ""
    for index, label in enumerate(estimate.labels[:_MAX_LINES]):
        line = f"{block}{label}: {estimate.n_events[index]} events"
        if estimate.n_rejected is not None and (rejected := estimate.n_rejected[index].max()):
            line += f", up to {rejected} rejected on a channel"
        if estimate.n_skipped is not None and (skipped := estimate.n_skipped[index]):
            line += f", {skipped} skipped"
        if estimate.detected is not None:
            found = [
                c for c, d in zip(estimate.channels, estimate.detected[index], strict=True) if d
            ]
            line += f"; detected on {', '.join(found)}" if found else _absence(estimate, index)
        yield plain(line) + "\n"
    if len(estimate.labels) > _MAX_LINES:
        yield f"... and {len(estimate.labels) - _MAX_LINES} more classes\n"


def _absence(estimate: "Estimate", index: int) -> str:
    """Why a class was not detected: its noise, or too little EEG for the test to succeed."""
    import numpy as np

    assert estimate.residual_noise is not None
    noise = estimate.residual_noise[index]
    noise = noise[np.isfinite(noise)]
    if not len(noise):
        return "; too little EEG to test for a response"
    line = f"; not detected, with {np.median(noise):.2g} µV of residual noise"
    needed = max(_TEST_SECONDS, _TEST_WINDOWS * float(np.ptp(estimate.times)))
    if estimate.newest_sample < needed * estimate.sfreq:
        line += f" (detection needs about {needed:.0f} s of EEG with this window)"
    return line


def _offset_warnings(estimate: "Estimate") -> Iterator["Notice"]:
    """Least squares has no term for an offset, and turns one into waves where responses overlap."""
    import numpy as np

    from rtdeconv.base.items import Notice

    if estimate.average is None:
        return
    level = np.nan_to_num(np.abs(estimate.average.mean(axis=2)))
    swamped = level > _OFFSET_RATIO * np.ptp(estimate.average, axis=2)
    if swamped.any():
        yield Notice(
            "offset",
            f"The EEG has an offset of up to {level[swamped].max():.0f} µV, which distorts the "
            "responses beyond their error bands. Remove it with a high-pass, such as "
            "--highpass 1.",
        )


class _Display:
    """Notices and progress, on standard error."""

    def __init__(self, quiet: bool) -> None:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeRemainingColumn

        self._console, self._quiet = Console(stderr=True, highlight=False), quiet
        self._drawn = self._console.is_interactive and not quiet
        columns = ("Analysing", BarColumn(), TaskProgressColumn(), TimeRemainingColumn())
        self._bar = Progress(*columns, console=self._console, transient=True)
        self._task = self._bar.add_task("", total=None)
        self._shown = time.monotonic()

    def __enter__(self) -> "_Display":
        if self._drawn:
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._drawn:
            self._bar.stop()

    def tell(self, notices: Iterable["Notice"]) -> None:
        for notice in notices:
            # A lull in the events needs no explaining, unless none was counted in the end.
            if notice.kind != "silence" and (notice.level != "info" or not self._quiet):
                self._print(notice)

    def _print(self, notice: "Notice") -> None:
        from rtdeconv.acq.terminal import plain

        warning, at = notice.level != "info", notice.details.get("eeg_time")
        text = f"{'Warning: ' * warning}{f'At {at:.1f} s: ' if at else ''}{plain(notice.message)}"
        self._console.out(text, style="yellow" if warning else None)

    def show(self, progress: float) -> None:
        now = time.monotonic()
        if self._quiet or now - self._shown < (0.1 if self._drawn else _LOG_EVERY):
            return
        self._shown = now
        if self._drawn:
            self._bar.update(self._task, total=1.0, completed=progress)
        else:
            self._console.print(f"{progress:.0%} analysed")
