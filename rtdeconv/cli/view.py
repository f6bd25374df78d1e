"""``rtdeconv view``: the page on saved sessions, recordings and results."""

import socket
from pathlib import Path

import click

from rtdeconv.cli.common import stop_on_signal, typed, warn
from rtdeconv.cli.dashboard import announce, page_options


def _is_taken(port: int) -> bool:
    try:
        socket.create_server(("127.0.0.1", port)).close()
    except OSError:
        return True
    return False


@click.command()
@click.argument(
    "paths", metavar="PATH...", nargs=-1, required=True, type=click.Path(path_type=Path)
)
@page_options
def command(paths: tuple[Path, ...], port: int, no_browser: bool) -> None:
    """Show saved sessions, recordings and results in the browser, and correct them there.

    A PATH may also be a folder of them. Edits are saved beside the data, which is never changed.
    If the default port is in use, a free one is taken. Ctrl-C ends it.
    """
    import asyncio

    from rtdeconv.dashboard.saved import SavedVisits
    from rtdeconv.dashboard.server import serve
    from rtdeconv.pipeline.opening import open_visits
    from rtdeconv.report import write_report
    from rtdeconv.report.facts import warnings_of

    visits, problems = open_visits(paths, lambda path: click.echo(f"Analysing {path}", err=True))
    source = SavedVisits(visits, problems, write_report, warnings_of)
    for problem in source.model.problems.values():
        warn(problem)
    if not typed("port") and _is_taken(port):
        port = 0
    with stop_on_signal() as stop:
        asyncio.run(serve(source, port, stop, lambda url: announce(url, no_browser)))
    for key, problem in source.model.problems.items():
        if isinstance(key, Path):  # a report that could not follow the edits
            warn(problem)
