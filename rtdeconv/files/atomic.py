"""Replacing a file so that, whenever the machine stops, it is either the old one or the new."""

import os
import secrets
import sys
import time
from collections.abc import Callable
from pathlib import Path

from rtdeconv.base.errors import InputError

# Windows refuses to replace a file while a reader or a virus scanner has it open.
_RETRIES = (0.05, 0.1, 0.2) if sys.platform == "win32" else ()


def write_atomically(path: Path, write: Callable[[Path], object], ending: str = "") -> None:
    """Have `write` fill a hidden file with the same `ending` beside `path`, then rename that."""
    draft = path.with_name(f".rtdeconv-{secrets.token_hex(6)}{ending or path.suffix}")
    try:
        write(draft)
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        _rename(draft, path)
    except OSError as error:
        hint = " Is it open in another program?" if isinstance(error, PermissionError) else ""
        raise InputError(f"Cannot save to {path}: {error.strerror or error}.{hint}") from None
    finally:
        draft.unlink(missing_ok=True)


def _rename(draft: Path, path: Path) -> None:
    for pause in _RETRIES:
        try:
            draft.replace(path)
            return
        except PermissionError:
            time.sleep(pause)
    draft.replace(path)
