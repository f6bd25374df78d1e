"""``--log FILE``, which every command takes: its notices, and its errors with their tracebacks."""

import logging
import queue
from logging.handlers import QueueHandler, QueueListener
from pathlib import Path

import click

from rtdeconv.base.version import __version__

LOG = logging.getLogger("rtdeconv")


def begin_log(ctx: click.Context, param: click.Parameter, path: Path | None) -> None:
    if path is None:
        return
    file = logging.FileHandler(path, encoding="utf-8", errors="replace")
    file.setFormatter(logging.Formatter("%(asctime)s %(levelname)s [%(threadName)s] %(message)s"))
    handler = QueueHandler(queue.Queue())  # so that a slow disk holds up no thread
    writer = QueueListener(handler.queue, file)
    writer.start()
    LOG.addHandler(handler)
    LOG.setLevel(logging.INFO)
    for tidy in (file.close, writer.stop, lambda: LOG.removeHandler(handler)):
        ctx.find_root().call_on_close(tidy)
    LOG.info("rtdeconv %s %s", __version__, ctx.info_name)


LOG_OPTION = click.Option(
    ["--log"],
    type=click.Path(dir_okay=False, path_type=Path),
    expose_value=False,
    callback=begin_log,
    help="Append notices, and errors with their tracebacks, to this file.",
)
