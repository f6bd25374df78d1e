"""Writing the results of a live run, which may exist nowhere else."""

import re
import tempfile
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from rtdeconv.base.errors import RtdeconvError

if TYPE_CHECKING:
    from rtdeconv.acq.daemon import Daemon


def write_results(daemon: "Daemon", paths: tuple[Path, ...], quiet: bool) -> None:
    from rtdeconv.files.export import export

    estimate, blocks = daemon.final, daemon.pipeline.blocks()
    if not paths:
        return
    if estimate is None or not estimate.n_events.any():
        why = f"Block {daemon.pipeline.block!r} has no result to write. {daemon.why_no_estimate()}"
        if not blocks:
            raise RtdeconvError(why)
        _say(why)
        estimate = replace(next(iter(blocks.values())), labels=[])  # only the blocks are written
    settings = daemon.pipeline.settings.model_dump(mode="json")
    failures = []
    for path in dict.fromkeys(paths):
        try:
            if folder := set_aside(path):
                _say(f"An earlier result named {path.name} is now in {folder}.")
            written = export(estimate, path, settings, blocks)
        except (RtdeconvError, OSError) as error:
            failures.append(f"{path} could not be written: {str(error).rstrip('.')}.")
        else:
            if not quiet:
                _say(f"Wrote {', '.join(map(str, written))}.")
    if failures:
        # Without a recording, these sums exist nowhere else.
        try:
            spare = Path(tempfile.mkdtemp(prefix="rtdeconv-")) / "result.npz"
            export(estimate, spare, settings, blocks)
            failures.append(f"The result was saved as {spare} instead.")
        except (RtdeconvError, OSError):
            pass
        raise RtdeconvError(" ".join(failures))


def set_aside(path: Path) -> Path | None:
    """Move an earlier run's result and its blocks into a new folder, and return that."""
    from rtdeconv.files.export import check_export_path

    check_export_path(path)
    stem = re.sub(r"([-_]ave)?\.fif$|\.\w+$", "", path.name, flags=re.IGNORECASE)
    ending = re.escape(path.name[len(stem) :])
    family = re.compile(rf"{re.escape(stem)}(_block-[\w+-]*)?{ending}(\.json)?")
    earlier = {file for file in path.parent.iterdir() if family.fullmatch(file.name)}
    if path.exists() and not any(map(path.samefile, earlier)):  # its letter case differs
        earlier.add(path)
    if not earlier:
        return None
    prefix = f"{stem}_before-{time.strftime('%Y%m%d-%H%M%S')}"
    folder = path.parent / prefix
    while any((folder / file.name).exists() for file in earlier):
        folder = folder.with_name(f"{folder.name}+")
    folder.mkdir(exist_ok=True)
    for file in earlier:
        file.rename(folder / file.name)
    return folder


def _say(text: str) -> None:
    with suppress(OSError):  # the terminal has been closed
        click.echo(text)
