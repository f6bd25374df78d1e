"""The arrays in a MAT, NPZ or NPY file, by name."""

import warnings
import zipfile
from collections.abc import Iterator, Mapping
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from rtdeconv.base.errors import InputError, RtdeconvError
from rtdeconv.base.labels import to_label
from rtdeconv.base.text import quote

_MAX_BYTES = 8 << 30  # these formats are read whole
_MAX_DEPTH = 4  # of structs within structs
_MAX_LISTED = 40


def read_variables(path: Path) -> dict[str, np.ndarray]:
    """Arrays of real numbers or texts, with no axes of length 1. A struct's field is ``a.b``."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            _check_size(path, path.stat().st_size)
            read = _read_mat if path.suffix.lower() == ".mat" else _read_numpy
            return dict(_flatten("", read(path), 0))
    except RtdeconvError:
        raise
    except Exception as error:  # each library has its own for a damaged file
        cause = quote(str(error) or type(error).__name__, 150)
        kind = path.suffix[1:].upper()
        raise InputError(f"{path} is damaged, or is no {kind} file: {cause}.") from None


def describe(variables: Mapping[str, np.ndarray]) -> str:
    """The names and shapes, for a message."""
    parts = [
        f"{quote(name, 30)} ({'×'.join(map(str, value.shape)) or 'one'}"
        f"{' text' * (value.dtype.kind == 'U')})"
        for name, value in list(variables.items())[:_MAX_LISTED]
    ]
    return ", ".join(parts) or "no plain arrays"


def _check_size(path: Path, size: int) -> None:
    if size > _MAX_BYTES:
        raise InputError(
            f"{path} holds over {_MAX_BYTES >> 30} GB, and this format is read whole. Save the EEG "
            "as FIF, BDF or BrainVision, which are read in pieces."
        )


def _read_numpy(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        if path.suffix.lower() == ".npy":
            return {path.stem: np.lib.format.read_array(file)}
        variables = {}
        with zipfile.ZipFile(file) as archive:
            _check_size(path, sum(entry.file_size for entry in archive.infolist()))
            for name in (name for name in archive.namelist() if name.endswith(".npy")):
                with archive.open(name) as member:
                    if b"'|O'" not in member.read(256):  # a pickle could run code
                        member.seek(0)
                        variables[name[:-4]] = np.lib.format.read_array(member)
        return variables


def _read_mat(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat

    with path.open("rb") as file:
        if not file.read(10).startswith(b"MATLAB 7.3"):
            file.seek(0)
            return loadmat(file, simplify_cells=True)
    try:
        from pymatreader import read_mat
    except ImportError:
        raise RtdeconvError(
            f"{path} was saved with -v7.3, which needs: python -m pip install pymatreader"
        ) from None
    return read_mat(path)


def _flatten(name: str, value: Any, depth: int) -> Iterator[tuple[str, np.ndarray]]:
    if isinstance(value, np.ndarray) and value.dtype.names:
        value = {field: value[field] for field in value.dtype.names}
    elif isinstance(value, np.ndarray) and value.dtype == object:
        value = value.ravel().tolist()
    if isinstance(value, list) and len(value) == 1:
        yield from _flatten(name, value[0], depth)
        return
    if isinstance(value, list) and value and all(isinstance(each, dict) for each in value):
        value = {field: [each.get(field) for each in value] for field in value[0]}
    if isinstance(value, dict):
        for field, inner in value.items() if depth < _MAX_DEPTH else ():
            if not field.startswith("__"):
                yield from _flatten(f"{name}.{field}" if name else field, inner, depth + 1)
        return
    if isinstance(value, list):
        value = _from_cells(value)
    array = np.squeeze(value)
    if array.dtype.kind == "S":
        array = np.char.decode(array, "utf-8", "replace")
    if array.size and array.dtype.kind in "biufU":
        yield name, np.asarray(np.char.strip(array) if array.dtype.kind == "U" else array)


def _from_cells(cells: list[Any]) -> np.ndarray:
    """A cell array as one array: numbers, or texts, or segments that have one shape."""
    cells = [np.nan if isinstance(c, np.ndarray) and not c.size else c for c in cells]
    if all(isinstance(cell, Real | str) for cell in cells):
        texts = any(isinstance(cell, str) for cell in cells)
        return np.array([to_label(cell) for cell in cells] if texts else cells)
    shapes = {cell.shape if isinstance(cell, np.ndarray) else None for cell in cells}
    return np.array(cells if len(shapes) == 1 and None not in shapes else [])
