"""The flags for CURVE keys: one set for those who take commands, one for those who send them."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from rtdeconv.cli.common import typed
from rtdeconv.cli.log import LOG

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
        _warn_if_protocol_opens(kwargs.get("control"), insecure_control, bool(allow))
        return function(*args, security=security, **kwargs)

    return with_security


def _warn_if_protocol_opens(address: str | None, to_anyone: bool, with_keys: bool) -> None:
    """Protocols are passed around, and whoever starts one may never have read it."""
    from rtdeconv.wire.address import is_local

    if not address or is_local(address) or not (to_anyone or with_keys):
        return  # with neither, `ControlServer` refuses the address
    if typed("control") and typed("insecure_control" if to_anyone else "allow"):
        return
    who = "Anyone who can reach this PC" if to_anyone else "Whoever holds an allowed key"
    engine = click.get_current_context().command.name == "stim"
    what = "start the sound and raise it to the ceiling" if engine else "reset or stop the run"
    message = (
        f"THE PROTOCOL FILE OPENS CONTROL TO THE NETWORK, at {address}. {who} can {what}. If you "
        "did not mean that, press Ctrl-C and take control out of the file."
    )
    LOG.warning(message)
    click.secho(f"Warning: {message}", err=True, fg="red", bold=True)


def client_security_options(function: Callable[..., Any]) -> Callable[..., Any]:
    """Add ``--secret-key`` and ``--server-key``, named as `Client` takes them."""
    secret = click.option("--secret-key", type=_FILE, help="This client's .key_secret file.")
    server = click.option("--server-key", type=_FILE, help="The other side's .key file.")
    return secret(server(function))
