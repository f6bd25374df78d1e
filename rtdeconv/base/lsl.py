"""LSL set-up: loading liblsl, keeping it on this machine, and opening outlets."""

import uuid
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rtdeconv.base.description import Promises
from rtdeconv.base.errors import RtdeconvError


def load_pylsl() -> Any:
    """Import pylsl, which loads liblsl; nothing else in the package imports it directly."""
    try:
        import pylsl
    except (ImportError, OSError, RuntimeError) as error:
        cause = str(error).strip().partition("\n")[0]
        raise RtdeconvError(
            f"liblsl could not be loaded ({cause}). "
            "Install it and set PYLSL_LIB to the library file."
        ) from None
    return pylsl


def write_loopback_config(folder: Path) -> Path:
    """Write a configuration for ``LSLAPICFG`` that confines LSL to 127.0.0.1.

    Each call makes a new LSL session, whose streams no other session sees. liblsl reads the
    variable once, at its first use in a process.
    """
    sections = {
        "ports": ["IPv6 = disable"],
        "multicast": [
            "ResolveScope = machine",
            "ListenAddress = 127.0.0.1",
            "Interfaces = {127.0.0.1}",
        ],
        "lab": ["KnownPeers = {127.0.0.1}", f"SessionID = {uuid.uuid4().hex}"],
        "log": ["level = -3"],
    }
    path = folder / "lsl_loopback.cfg"
    text = "".join(f"[{name}]\n" + "\n".join(lines) + "\n" for name, lines in sections.items())
    path.write_text(text, encoding="ascii")
    return path


def open_outlet(
    name: str,
    stream_type: str,
    labels: Sequence[str],
    sfreq: float = 0.0,
    channel_format: str = "float32",
    *,
    units: Sequence[str] = (),
    types: Sequence[str] = (),
    promises: Promises | None = None,
    max_buffered: int = 30,
) -> Any:
    """Open a described outlet."""
    pylsl = load_pylsl()
    info = pylsl.StreamInfo(
        name, stream_type, len(labels), sfreq, channel_format, f"rtdeconv-{stream_type}-{name}"
    )
    channels = info.desc().append_child("channels")
    for index in range(len(labels)):
        channel = channels.append_child("channel")
        for tag, values in (("label", labels), ("unit", units), ("type", types)):
            if values:
                channel.append_child_value(tag, values[index])
    if promises:
        ours = info.desc().append_child("rtdeconv")
        for tag, text in promises.children().items():
            ours.append_child_value(tag, text)
    return pylsl.StreamOutlet(info, max_buffered=max_buffered)
