"""Saving an estimate, in the format that the file's name asks for."""

import re
import secrets
import time
import zipfile
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

from rtdeconv.base.errors import InputError
from rtdeconv.base.text import Lines
from rtdeconv.core.estimate import Estimate
from rtdeconv.files import writers
from rtdeconv.files.atomic import write_atomically
from rtdeconv.files.mne_reader import import_mne

Writer = Callable[[Estimate, Path], None]


def _write_figure(estimate: Estimate, path: Path) -> None:
    from rtdeconv.files.figure import write_figure  # Matplotlib is slow to load

    write_figure(estimate, path)


# By the ending of its name, each file of a format: what it adds to the name, and its writer.
_FORMATS: dict[str, dict[str, Writer]] = {
    ".npz": {"": writers.write_npz},
    ".csv": {"": writers.write_csv, ".json": writers.write_summary},
    ".mat": {"": writers.write_mat},
    "-ave.fif": {"": writers.write_fif},
    "_ave.fif": {"": writers.write_fif},
    ".png": {"": _write_figure},
    ".pdf": {"": _write_figure},
}


def ending_of(path: Path) -> str:
    """The ending that gives a result's format."""
    for ending in _FORMATS:
        if path.name.lower().endswith(ending):
            return ending
    raise InputError(f"The name {path} gives no known format. End it in {', '.join(_FORMATS)}.")


def _files(path: Path) -> dict[Path, Writer]:
    return {path.with_name(path.name + more): f for more, f in _FORMATS[ending_of(path)].items()}


def family(path: Path) -> list[Path]:
    """The files that exist of the result `path`, and of its earlier blocks."""
    cut = len(path.name) - len(ending_of(path))
    stem, ending = re.escape(path.name[:cut]), re.escape(path.name[cut:])
    name = re.compile(rf"{stem}(_block-[\w+-]*)?{ending}(\.json)?")
    found = sorted(file for file in path.parent.iterdir() if name.fullmatch(file.name))
    unlisted = path.exists() and not any(map(path.samefile, found))  # its letter case differs
    return found + [path] * unlisted


def check_export_path(path: str | Path, inputs: Iterable[str | Path] = ()) -> None:
    """Raise `InputError` now if saving to `path` would fail, or replace anything but a result."""
    path = Path(path)
    if ending_of(path).endswith(".fif"):
        import_mne()
    check_writable(path)
    try:
        sources = [Path(other) for other in inputs if Path(other).exists()]
        for file in filter(Path.exists, _files(path)):
            if any(map(file.samefile, sources)):
                raise InputError(f"{file} is an input. Choose another name for the result.")
            if not file.is_file() or _holds_other_data(file):
                raise InputError(
                    f"{file} exists and is not a result of rtdeconv, so it is not overwritten. "
                    "Choose another name."
                )
    except OSError as error:
        raise InputError(f"Cannot save to {path}: {error.strerror}.") from None


def check_writable(path: Path) -> None:
    """Raise `InputError` if no file can be made in the folder of `path`."""
    try:
        if not path.parent.is_dir():
            raise InputError(f"There is no folder {path.parent} to save in. Make it first.")
        probe = path.with_name(f".rtdeconv-{secrets.token_hex(6)}")
        probe.touch(exist_ok=False)
        probe.unlink()
    except OSError as error:
        raise InputError(f"Cannot save to {path}: {error.strerror}.") from None


def is_result(path: Path) -> bool:
    """Whether `path` is a result that `load` reads, rather than a recording of the same ending."""
    if not path.name.lower().endswith((".npz", ".mat", ".csv", "-ave.fif", "_ave.fif")):
        return False
    try:
        if not path.exists():  # a last block with no events has no file
            return bool(family(path))
        return path.is_file() and path.stat().st_size > 0 and not _holds_other_data(path)
    except OSError:
        return False


def is_report(path: Path) -> bool:
    """Whether `path` is a table of waves that `rtdeconv report` wrote."""
    try:
        if path.suffix.lower() != ".csv" or not path.is_file():
            return False
        with Lines(path) as lines:
            header = re.split("[,;\t]", next(lines, (0, ""))[1].replace('"', ""))
    except (InputError, OSError):
        return False
    return tuple(header[: len(writers.WAVE_COLUMNS)]) == writers.WAVE_COLUMNS


def _holds_other_data(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(64)
    if path.suffix == ".json":
        return bool(head) and b'"rtdeconv_version"' not in head
    if path.suffix.lower() == ".csv":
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


def _block_paths(path: Path, names: Iterable[str]) -> list[Path]:
    cut = len(path.name) - len(ending_of(path))
    tags: list[str] = []
    for name in names:
        tag = re.sub(r"[^\w+-]+", "_", name)[:40]
        while tag.casefold() in (taken.casefold() for taken in tags):
            tag += "+"
        tags.append(tag)
    return [path.with_name(f"{path.name[:cut]}_block-{tag}{path.name[cut:]}") for tag in tags]


def export(
    estimate: Estimate | None, path: str | Path, blocks: Mapping[str, Estimate] | None = None
) -> list[Path]:
    """Save an estimate in µV, with the settings in its `info`, and return the files written.

    Each of the earlier `blocks` goes beside it, as ``NAME_block-BLOCK``. An earlier result of the
    same name is replaced once the new one is whole; no other data is overwritten.
    """
    path, blocks = Path(path), blocks or {}
    named = zip([path, *_block_paths(path, blocks)], [estimate, *blocks.values()], strict=True)
    targets = {target: result for target, result in named if result and result.labels}
    if not targets:
        raise InputError("There is no response to save: no events have been counted.")
    for target in targets:
        check_export_path(target)
    written, saved = [], {"saved": datetime.now(UTC).isoformat(timespec="microseconds")}
    for target, result in targets.items():
        for file, write in _files(target).items():
            stamped = partial(write, replace(result, info=result.info | saved))
            write_atomically(file, stamped, ending_of(file) if file == target else "")
            written.append(file)
    return written


def set_aside(path: Path) -> Path | None:
    """Move an earlier run's result and its blocks into a new folder, and return that."""
    check_export_path(path)
    if not (earlier := family(path)):
        return None
    stem = path.name[: -len(ending_of(path))]
    folder = path.parent / f"{stem}_before-{time.strftime('%Y%m%d-%H%M%S')}"
    while any((folder / file.name).exists() for file in earlier):
        folder = folder.with_name(f"{folder.name}+")
    folder.mkdir(exist_ok=True)
    for file in earlier:
        file.rename(folder / file.name)
    return folder
