"""``rtdeconv analyze``: the live pipeline on a file, at full speed."""

import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

import click
import numpy as np

from rtdeconv.base.items import Notice
from rtdeconv.base.text import plain
from rtdeconv.base.units import roughly
from rtdeconv.cli.analysis import analysis_options, given_settings
from rtdeconv.cli.common import DURATION, on_signal
from rtdeconv.cli.protocol import protocol_option
from rtdeconv.cli.source import source_options
from rtdeconv.core.estimate import Estimate

_INTERRUPTED = 130
_LOG_EVERY = 5.0  # seconds between lines of progress where no bar can be drawn
_MAX_LINES = 20  # of classes or channels, in a summary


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
@click.option("--quiet", is_flag=True, help="Print only warnings, errors and events left out.")
@analysis_options
def command(file: Path, output: tuple[Path, ...], quiet: bool, **options: Any) -> None:
    """Deconvolve a recorded file: XDF, text, MAT, NPZ, or what MNE-Python opens.

    A recording by `rtdeconv run` is analysed with its own settings, unless flags replace them.
    """
    with _ending_on_signal():
        from rtdeconv.files.export import check_export_path, export
        from rtdeconv.pipeline.offline import analyse_file

        for path in output:
            check_export_path(path, inputs=filter(None, [file, options["events"]]))
        flags = given_settings(options)
        display = _Display(quiet)
        with display.bar if display.drawn else nullcontext():
            blocks, last = analyse_file(file, display.tell, display.show, **options, **flags)
        if not quiet:
            results = [*blocks.values(), *([last] if last else [])]
            click.echo(_channels(results[0]))
            for result in results:
                click.echo("".join(_summary(result, named=bool(blocks))), nl=False)
        for path in output:
            written = export(last, path, blocks)
            if not quiet:
                click.echo(f"Wrote {', '.join(map(str, written))}.")
        if not output and not quiet:
            click.echo("Nothing was saved; add -o FILE.npz for that.")


@contextmanager
def _ending_on_signal() -> Iterator[None]:
    """Stop at once, even inside a library. Part of a file is not saved as if it were the whole."""
    try:
        with on_signal(signal.default_int_handler):
            yield
    except KeyboardInterrupt:
        click.echo("Interrupted. The analysis is unfinished.", err=True)
        raise click.exceptions.Exit(_INTERRUPTED) from None


def _channels(estimate: Estimate) -> str:
    """Shows when a channel was taken for another sensor, or one that is no EEG for EEG."""
    names = estimate.channels
    more = f" and {len(names) - _MAX_LINES} more" if len(names) > _MAX_LINES else ""
    return plain(f"Channels: {', '.join(names[:_MAX_LINES])}{more}")


def _summary(estimate: Estimate, named: bool) -> Iterator[str]:
    block = f"Block {estimate.info.get('block')}, " if named else ""
    for index, label in enumerate(estimate.labels[:_MAX_LINES]):
        line = f"{block}{label}: {estimate.n_events[index]} events"
        if estimate.n_rejected is not None and (rejected := estimate.n_rejected[index].max()):
            line += f", up to {rejected} rejected on a channel"
        if estimate.n_skipped is not None and (skipped := estimate.n_skipped[index]):
            line += f", {skipped} skipped"
        if estimate.withheld and estimate.withheld[index]:
            line += "; withheld"
        elif estimate.joint_decision is not None:
            line += _decision(estimate, index)
        yield plain(line) + "\n"
    if len(estimate.labels) > _MAX_LINES:
        yield f"... and {len(estimate.labels) - _MAX_LINES} more classes\n"


def _decision(estimate: Estimate, index: int) -> str:
    assert estimate.detected is not None and estimate.residual_noise is not None
    assert estimate.joint_decision is not None and estimate.joint_time_needed is not None
    found = [c for c, d in zip(estimate.channels, estimate.detected[index], strict=True) if d]
    if (word := estimate.joint_decision[index]) == "present":
        return f"; present, detected on {', '.join(found) or 'all channels together'}"
    noise = estimate.residual_noise[index]
    if len(noise := noise[np.isfinite(noise)]):
        line = f"; {word}, not detected, with {np.median(noise):.2g} µV of residual noise"
    else:
        line = "; absent" if word == "absent" else "; open, too little EEG to test for a response"
    if found:  # among many channels, one may well pass by chance
        line += f", but for {', '.join(found)} taken alone"
    if word == "open" and np.isfinite(needed := estimate.joint_time_needed[index]):
        line += f" (a decision needs {roughly(needed)} more)"
    return line


class _Display:
    """Notices and progress, on standard error."""

    def __init__(self, quiet: bool) -> None:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeRemainingColumn

        self._console, self._quiet = Console(stderr=True, highlight=False), quiet
        self.drawn = self._console.is_interactive and not quiet
        columns = ("Analysing", BarColumn(), TaskProgressColumn(), TimeRemainingColumn())
        self.bar = Progress(*columns, console=self._console, transient=True)
        self._task = self.bar.add_task("", total=None)
        self._shown = time.monotonic()

    def tell(self, notice: Notice) -> None:
        notice.log()
        if notice.level == "info" and self._quiet and notice.kind != "left-out":
            return
        warning, at = notice.level != "info", notice.details.get("eeg_time")
        text = f"{'Warning: ' * warning}{f'At {at:.1f} s: ' if at else ''}{plain(notice.message)}"
        self._console.out(text, style="yellow" if warning else None)

    def show(self, progress: float) -> None:
        now = time.monotonic()
        if self._quiet or now - self._shown < (0.1 if self.drawn else _LOG_EVERY):
            return
        self._shown = now
        if self.drawn:
            self.bar.update(self._task, total=1.0, completed=progress)
        else:
            self._console.print(f"{progress:.0%} analysed")
