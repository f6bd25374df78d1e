"""CURVE keys, in ZeroMQ's certificate files, and who may use a control socket."""

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import zmq

from rtdeconv.base.errors import InputError
from rtdeconv.base.text import read_text

_KEY = r"""^\s*{}-key\s*=\s*["']([0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{{}}@%$#]{{40}})["']"""


@dataclass(frozen=True)
class Security:
    """Who may send commands. The default admits this machine only.

    Attributes
    ----------
    secret_key : bytes or None
        The server's own key, in Z85. With it, every client must use CURVE.
    allowed : frozenset of bytes
        The public keys of the clients that may connect, in Z85.
    insecure : bool
        Listen on any address with no keys.
    """

    secret_key: bytes | None = field(default=None, repr=False)
    allowed: frozenset[bytes] = frozenset()
    insecure: bool = False

    def __post_init__(self) -> None:
        if self.insecure and (self.secret_key or self.allowed):
            raise InputError("Give either --insecure-control or keys, not both.")
        if bool(self.secret_key) != bool(self.allowed):
            raise InputError(
                "Secure control needs both --secret-key (this program's own key) and --allow "
                "(the clients' public keys). Make them with: rtdeconv ctl keygen NAME"
            )

    @classmethod
    def from_files(
        cls, secret_key: Path | None, allow: Iterable[Path] = (), insecure: bool = False
    ) -> Self:
        """Read the keys. Each of `allow` is a public key file or a folder of ``*.key`` files."""
        files: list[Path] = []
        for path in map(Path, allow):
            found = sorted(path.glob("*.key")) if path.is_dir() else [path]
            if not found:
                raise InputError(f"{path} holds no .key file. Copy the clients' public keys there.")
            files += found
        secret = read_key(secret_key, "secret") if secret_key else None
        return cls(secret, frozenset(read_key(file, "public") for file in files), insecure)


def read_key(path: str | Path, kind: str) -> bytes:
    """The ``public`` or ``secret`` key in a certificate file, in Z85."""
    match = re.search(_KEY.format(kind), read_text(Path(path)), re.MULTILINE)
    if not match:
        suffix = ".key_secret" if kind == "secret" else ".key"
        raise InputError(
            f"{path} holds no {kind} key. Give the {suffix} file from: rtdeconv ctl keygen NAME"
        )
    return match[1].encode("ascii")


def write_keys(name: Path) -> tuple[Path, Path]:
    """Write a new pair as ``NAME.key`` and ``NAME.key_secret``, and return those paths."""
    public_path, secret_path = Path(f"{name}.key"), Path(f"{name}.key_secret")
    for path in (public_path, secret_path):
        if path.exists():
            raise InputError(f"{path} exists already. Choose another name, or delete it first.")
    name.parent.mkdir(parents=True, exist_ok=True)
    public, secret = (key.decode("ascii") for key in zmq.curve_keypair())
    text = f'metadata\ncurve\n    public-key = "{public}"\n'
    for path, mode, content in (
        (
            secret_path,
            0o600,
            f'# Secret: keep it on this machine.\n{text}    secret-key = "{secret}"\n',
        ),
        (public_path, 0o644, f"# Public: copy it to the other side.\n{text}"),
    ):
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode)
        with os.fdopen(descriptor, "w", encoding="ascii") as file:
            file.write(content)
    return public_path, secret_path


def client_options(
    secret_key: str | Path | None, server_key: str | Path | None
) -> dict[int, bytes]:
    """The socket options with which a client proves who it is; none without keys."""
    if not (secret_key or server_key):
        return {}
    if not (secret_key and server_key):
        raise InputError(
            "Secure control needs both --secret-key (this client's .key_secret file) and "
            "--server-key (the other side's .key file)."
        )
    return {
        zmq.CURVE_SERVERKEY: read_key(server_key, "public"),
        zmq.CURVE_PUBLICKEY: read_key(secret_key, "public"),
        zmq.CURVE_SECRETKEY: read_key(secret_key, "secret"),
    }
