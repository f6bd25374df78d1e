"""Writing the results of a live run, which may exist nowhere else."""

import tempfile
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import click

from rtdeconv.acq.daemon import Daemon
from rtdeconv.base.errors import RtdeconvError
from rtdeconv.files.export import export, set_aside


def write_results(daemon: Daemon, paths: tuple[Path, ...], quiet: bool) -> None:
    estimate, blocks = daemon.final, daemon.pipeline.blocks()
    if not paths:
        return
    if estimate is None or not estimate.n_events.any():
        why = f"Block {daemon.pipeline.block!r} has no result to write. {daemon.why_no_estimate()}"
        if not blocks:
            raise RtdeconvError(why)
        _say(why)
        estimate = None
    about = {"warnings": str(daemon.caveats)}
    estimate = estimate and replace(estimate, info=estimate.info | about)
    blocks = {name: replace(block, info=block.info | about) for name, block in blocks.items()}
    failures = []
    for path in dict.fromkeys(paths):
        try:
            if folder := set_aside(path):
                _say(f"An earlier result named {path.name} is now in {folder}.")
            written = export(estimate, path, blocks)
        except (RtdeconvError, OSError) as error:
            failures.append(f"{path} could not be written: {str(error).rstrip('.')}.")
        else:
            if not quiet:
                _say(f"Wrote {', '.join(map(str, written))}.")
    if failures:
        # Without a recording, these sums exist nowhere else.
        with suppress(RtdeconvError, OSError):
            spare = Path(tempfile.mkdtemp(prefix="rtdeconv-")) / "result.npz"
            export(estimate, spare, blocks)
            failures.append(f"The result was saved as {spare} instead.")
        raise RtdeconvError(" ".join(failures))


def _say(text: str) -> None:
    with suppress(OSError):  # the terminal has been closed
        click.echo(text)
