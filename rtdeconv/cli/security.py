"""The flags for CURVE keys: one set for those who take commands, one for those who send them."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)


def server_security_options(function: Callable[..., Any]) -> Callable[..., Any]:
    """Add ``--secret-key``, ``--allow`` and ``--insecure-control``.

    The command gets them as one argument, `security`, to hand to `ControlServer`.
    """

    @click.option("--secret-key", type=_FILE, help="This program's .key_secret file, for control.")
    @click.option(
        "--allow",
        type=click.Path(exists=True, path_type=Path),
        multiple=True,
        help="The .key file of a client that may send commands, or a folder of them. Repeatable.",
    )
    @click.option(
        "--insecure-control",
        is_flag=True,
        help="Take commands from anyone on the network, with no keys.",
    )
    @functools.wraps(function)
    def with_security(
        *args: Any,
        secret_key: Path | None,
        allow: tuple[Path, ...],
        insecure_control: bool,
        **kwargs: Any,
    ) -> Any:
        from rtdeconv.wire.keys import Security

        security = Security.from_files(secret_key, allow, insecure_control)
        return function(*args, security=security, **kwargs)

    return with_security


def client_security_options(function: Callable[..., Any]) -> Callable[..., Any]:
    """Add ``--secret-key`` and ``--server-key``, named as `Client` takes them."""
    secret = click.option("--secret-key", type=_FILE, help="This client's .key_secret file.")
    server = click.option("--server-key", type=_FILE, help="The other side's .key file.")
    return secret(server(function))
