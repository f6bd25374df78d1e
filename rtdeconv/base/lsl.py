"""LSL set-up: loading liblsl, keeping it on this machine, and opening outlets."""

import functools
import os
import sys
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
    if path := os.environ.get("LSLAPICFG"):
        _configure(pylsl, path)
    return pylsl


@functools.cache
def _configure(pylsl: Any, path: str) -> None:
    """Hand liblsl the text of its configuration, since it may fail to open the file.

    It would then use its defaults in silence, and broadcast. On Windows that happens to any path
    with a letter outside the system's code page.
    """
    try:
        pylsl.set_config_content(Path(path).read_text("utf-8-sig", errors="replace"))
    except OSError as error:
        raise RtdeconvError(
            f"LSLAPICFG names {path}, which cannot be read: {error.strerror}. Correct the "
            "variable, or unset it to use LSL's defaults, which search the whole network."
        ) from None
    except NotImplementedError:
        if sys.platform == "win32" and not path.isascii():
            raise RtdeconvError(
                f"This liblsl may not find its configuration at {path}. Use liblsl 1.17.7 or "
                "later, or a path of English letters for LSLAPICFG and TEMP."
            ) from None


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
