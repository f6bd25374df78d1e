"""``rtdeconv analyze``: the live pipeline on files, at full speed."""

import os
import re
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

import click

from rtdeconv.base.errors import InputError
from rtdeconv.base.items import Notice
from rtdeconv.base.text import listing, plain
from rtdeconv.cli.analysis import analysis_options, given_settings
from rtdeconv.cli.common import DURATION, on_signal, warn
from rtdeconv.cli.log import LOG
from rtdeconv.cli.protocol import protocol_option
from rtdeconv.cli.source import source_options

_INTERRUPTED = 130
_LOG_EVERY = 5.0  # seconds between lines of progress where no bar can be drawn
_NAME, _FOLDER = "{name}", "{folder}"  # in a path, these stand for those of each file


@click.command(epilog="Example: rtdeconv analyze s01.xdf -o s01.npz -o s01.png")
@click.argument("file", nargs=-1, required=True, type=click.Path(path_type=Path, readable=False))
@click.option(
    "-o",
    "--output",
    type=click.Path(path_type=Path),
    multiple=True,
    help="Write the result: .npz, .csv, .mat, -ave.fif, .png or .pdf. Repeatable. Here and in "
    "--events, {name} and {folder} stand for those of each file.",
)
@protocol_option("run", "analyze")
@source_options
@click.option("--duration", type=DURATION, help="Use only this much of the EEG, from its start.")
@click.option("--ignore-actions", is_flag=True, help="Pass over a run's pauses, resets and blocks.")
@click.option("--quiet", is_flag=True, help="Print only warnings, errors and events left out.")
@analysis_options
def command(file: tuple[Path, ...], output: tuple[Path, ...], quiet: bool, **options: Any) -> None:
    """Deconvolve recorded files: XDF, text, MAT, NPZ, or what MNE-Python opens.

    A recording by `rtdeconv run` is analysed with its own settings, unless flags replace them.
    Among several files, one that fails is named and passed over.
    """
    with _ending_on_signal():
        options |= given_settings(options)
        outputs = _outputs(file, output, options["events"])
        if len(outputs) == 1:
            _analyse(file[0], outputs[file[0]], quiet, options)
        else:
            _analyse_each(outputs, quiet, options)
        if not output and not quiet:
            example = "FILE.npz" if len(outputs) == 1 else f'"{_NAME}-result.npz"'
            click.echo(f"Nothing was saved; add -o {example} for that.")


def _filled(path: Path, file: Path) -> Path:
    from rtdeconv.pipeline.opening import stem_of

    parts = {_NAME: stem_of(file), _FOLDER: str(file.parent)}
    return Path(re.sub("|".join(map(re.escape, parts)), lambda m: parts[m[0]], str(path)))


def _outputs(
    files: tuple[Path, ...], output: tuple[Path, ...], events: Path | None
) -> dict[Path, list[Path]]:
    """Where each file's results go. None may take the place of another, or of an input."""
    from rtdeconv.files.export import check_export_path

    outputs = {file: [_filled(path, file) for path in output] for file in files}
    tables = [_filled(events, file) for file in files] if events else []
    owners: dict[str, Path] = {}
    for file, paths in outputs.items():
        for path in paths:
            if (other := owners.setdefault(os.path.realpath(path).casefold(), file)) != file:
                raise InputError(
                    f"The results of {other} and {file} would both be {path}. Name each after its "
                    f'file, as in -o "{_FOLDER}/{_NAME}-result.npz".'
                )
            check_export_path(path, inputs=[*files, *tables] if path.exists() else ())
    if len(outputs) > 1 and len(set(tables)) == 1:
        warn(f'All files get the events of one table. For one each, write --events "{_NAME}.tsv".')
    return outputs


def _analyse_each(outputs: dict[Path, list[Path]], quiet: bool, options: dict[str, Any]) -> None:
    from rtdeconv.pipeline.opening import passed_over

    failed = []
    for file, paths in outputs.items():
        click.echo(plain(f"== {file}"), err=quiet)
        try:
            _analyse(file, paths, quiet, options)
        except BrokenPipeError:
            raise
        except Exception as error:  # a foreign file can fail in any way, in any library
            LOG.exception("%s is passed over.", file)
            warn(passed_over(file, error))
            failed.append(str(file))
    if len(failed) == len(outputs):
        raise InputError(f"None of the {len(outputs)} files could be analysed.")
    if failed:
        warn(f"{len(failed)} of {len(outputs)} files gave no result: {listing(failed)}.")


def _analyse(file: Path, output: list[Path], quiet: bool, options: dict[str, Any]) -> None:
    from rtdeconv.cli.summary import summary
    from rtdeconv.files.export import export
    from rtdeconv.pipeline.offline import analyse_file

    if options["events"]:
        options = options | {"events": _filled(options["events"], file)}
    display = _Display(quiet)
    with display.bar if display.drawn else nullcontext():
        blocks, last = analyse_file(file, display.tell, display.show, **options)
    if not quiet:
        for line in summary([*blocks.values(), *([last] if last else [])], named=bool(blocks)):
            click.echo(plain(line))
    for path in output:
        written = export(last, path, blocks)
        if not quiet:
            click.echo(f"Wrote {', '.join(map(str, written))}.")


@contextmanager
def _ending_on_signal() -> Iterator[None]:
    """Stop at once, even inside a library. Part of a file is not saved as if it were the whole."""
    try:
        with on_signal(signal.default_int_handler):
            yield
    except KeyboardInterrupt:
        click.echo("Interrupted. The analysis is unfinished.", err=True)
        raise click.exceptions.Exit(_INTERRUPTED) from None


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
