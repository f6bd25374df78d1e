"""Saving an estimate, in the format that the file's name asks for."""

import os
import re
import secrets
import zipfile
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from rtdeconv.base.errors import InputError
from rtdeconv.core.estimate import Estimate
from rtdeconv.files import writers
from rtdeconv.files.mne_reader import import_mne

Writer = Callable[[Estimate, Path, dict[str, Any]], None]


def _write_figure(estimate: Estimate, path: Path, settings: dict[str, Any]) -> None:
    from rtdeconv.files.figure import write_figure  # Matplotlib is slow to load

    write_figure(estimate, path, settings)


_WRITERS: dict[str, Writer] = {
    ".npz": writers.write_npz,
    ".csv": writers.write_csv,
    ".mat": writers.write_mat,
    "-ave.fif": writers.write_fif,
    "_ave.fif": writers.write_fif,
    ".png": _write_figure,
    ".pdf": _write_figure,
}


def _ending(path: Path) -> str:
    for ending in _WRITERS:
        if path.name.lower().endswith(ending):
            return ending
    raise InputError(
        f"The name {path} gives no known format. "
        "End it in .npz, .csv, .mat, -ave.fif, .png or .pdf."
    )


def check_export_path(path: str | Path, inputs: Iterable[str | Path] = ()) -> None:
    """Raise `InputError` now if saving to `path` would fail, or replace anything but a result."""
    path = Path(path)
    ending = _ending(path)
    if ending.endswith(".fif"):
        import_mne()
    try:
        if not path.parent.is_dir():
            raise InputError(f"There is no folder {path.parent} to save in. Make it first.")
        if path.exists():
            if any(Path(other).exists() and path.samefile(other) for other in inputs):
                raise InputError(f"{path} is an input. Choose another name for the result.")
            if not path.is_file() or _holds_other_data(path, ending):
                raise InputError(
                    f"{path} exists and is not a result of rtdeconv, so it is not overwritten. "
                    "Choose another name."
                )
        probe = _beside(path)
        probe.touch(exist_ok=False)
        probe.unlink()
    except OSError as error:
        raise InputError(f"Cannot save to {path}: {error.strerror}.") from None


def _holds_other_data(path: Path, ending: str) -> bool:
    with path.open("rb") as file:
        head = file.read(64)
    if ending == ".csv":
        return bool(head) and ",".join(writers.CSV_COLUMNS).encode() not in head.replace(b'"', b"")
    try:
        if head.startswith(b"PK"):
            with zipfile.ZipFile(path) as archive:
                return "rtdeconv_version.npy" not in archive.namelist()
        if head.startswith(b"MATLAB"):
            from scipy.io import whosmat

            return all(name != "rtdeconv_version" for name, _, _ in whosmat(path))
    except Exception:  # damaged, or of a kind that we never write
        return True
    return head.startswith(b"XDF:")


def _beside(path: Path) -> Path:
    """A hidden name in the same folder, with the same ending."""
    ending = ".json" if path.suffix == ".json" else _ending(path)
    return path.with_name(f".rtdeconv-{secrets.token_hex(6)}{ending}")


def _write_atomically(write: Writer, estimate: Estimate, path: Path, settings: dict) -> None:
    draft = _beside(path)
    try:
        write(estimate, draft, settings)
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        hint = " Is it open in another program?" if isinstance(error, PermissionError) else ""
        raise InputError(f"Cannot save to {path}: {error.strerror or error}.{hint}") from None
    finally:
        draft.unlink(missing_ok=True)


def _block_paths(path: Path, names: Iterable[str]) -> list[Path]:
    cut = len(path.name) - len(_ending(path))
    tags: list[str] = []
    for name in names:
        tag = re.sub(r"[^\w+-]+", "_", name)[:40]
        while tag.casefold() in (taken.casefold() for taken in tags):
            tag += "+"
        tags.append(tag)
    return [path.with_name(f"{path.name[:cut]}_block-{tag}{path.name[cut:]}") for tag in tags]


def export(
    estimate: Estimate,
    path: str | Path,
    settings: dict[str, Any],
    blocks: Mapping[str, Estimate] | None = None,
) -> list[Path]:
    """Save an estimate in µV, with the settings that produced it, and return the files written.

    Each of the earlier `blocks` goes beside it, as ``NAME_block-BLOCK``. An earlier result of the
    same name is replaced once the new one is whole; no other data is overwritten.
    """
    path, blocks = Path(path), blocks or {}
    write = _WRITERS[_ending(path)]
    targets = {path: estimate} | dict(zip(_block_paths(path, blocks), blocks.values(), strict=True))
    targets = {target: result for target, result in targets.items() if result.labels}
    if not targets:
        raise InputError("There is no response to save: no events have been counted.")
    for target in targets:
        check_export_path(target)
    written = []
    for target, result in targets.items():
        _write_atomically(write, result, target, settings)
        written.append(target)
        if write is writers.write_csv:  # a table has no place for the settings
            written.append(target.with_name(f"{target.name}.json"))
            _write_atomically(writers.write_summary, result, written[-1], settings)
    return written
