"""``rtdeconv dashboard``: a local web page that shows a running daemon."""

import threading
from collections.abc import Callable
from pathlib import Path

import click

from rtdeconv.cli.common import stop_on_signal
from rtdeconv.cli.security import client_security_options


def page_options(function: Callable[..., None]) -> Callable[..., None]:
    """Add ``--port`` and ``--no-browser`` to a command."""
    port = click.option(
        "--port",
        type=click.IntRange(0, 65535),
        default=5580,
        show_default=True,
        help="The page's port on 127.0.0.1; 0 takes any free one.",
    )
    quiet = click.option("--no-browser", is_flag=True, help="Only print the page's address.")
    return port(quiet(function))


def announce(url: str, no_browser: bool) -> None:
    """Print the page's address, and open it."""
    import webbrowser

    click.echo(f"Dashboard: {url}")
    if not no_browser:  # with some browsers, opening blocks until they are closed
        threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()


@click.command()
@click.option(
    "--publish",
    metavar="ADDRESS",
    help="Where the daemon publishes.  [default: tcp://127.0.0.1:5555]",
)
@click.option(
    "--control",
    metavar="ADDRESS",
    help="Where the daemon takes commands. With --publish alone, the page only shows.  "
    "[default: tcp://127.0.0.1:5556]",
)
@click.option("--stim", metavar="ADDRESS", help="Where the stimulus engine takes commands.")
@click.option(
    "--session",
    metavar="ADDRESS",
    help="Where a session takes commands. The page then steers the session, and not its parts.",
)
@page_options
@client_security_options
@click.option(
    "--stim-key",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="The stimulus engine's .key file.",
)
def command(
    publish: str | None,
    control: str | None,
    stim: str | None,
    session: str | None,
    port: int,
    no_browser: bool,
    secret_key: Path | None,
    server_key: Path | None,
    stim_key: Path | None,
) -> None:
    """Show a running daemon in the browser, and control it from there.

    The page is served to this machine only. To watch from another one, run the dashboard there
    and give it the daemon's addresses.
    """
    stop = click.get_current_context().with_resource(stop_on_signal())
    import asyncio

    from rtdeconv.dashboard.feed import Feed
    from rtdeconv.dashboard.server import serve
    from rtdeconv.wire.address import DEFAULT_CONTROL, DEFAULT_PUBLISH
    from rtdeconv.wire.client import Client

    if control and not publish:
        raise click.UsageError("Give --publish too, so that the page shows the daemon it controls.")
    if not publish:
        publish, control = DEFAULT_PUBLISH, DEFAULT_CONTROL

    # The daemon and the engine may each be with or without keys.
    own_key = None if stim_key and not server_key else secret_key
    daemon = Client(publish, control, secret_key=own_key, server_key=server_key)
    engine = None
    if stim:
        engine = Client(control=stim, secret_key=stim_key and secret_key, server_key=stim_key)
    feed = Feed(daemon, engine, Client(control=session) if session else None)
    asyncio.run(serve(feed, port, stop, lambda url: announce(url, no_browser)))
