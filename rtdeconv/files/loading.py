"""Reading results back: the inverse of `writers`."""

import csv
import html
import json
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from rtdeconv.base.errors import InputError, RtdeconvError
from rtdeconv.base.text import open_binary
from rtdeconv.core.estimate import LAYOUTS, Estimate, assemble
from rtdeconv.files.export import ending_of, family
from rtdeconv.files.mne_reader import import_mne
from rtdeconv.files.writers import CSV_COLUMNS, FORMAT_VERSION, ORIGIN


def _rows(variables: dict[str, Any], prefix: str) -> list[dict[str, Any]]:
    columns = {k.removeprefix(prefix): v for k, v in variables.items() if k.startswith(prefix)}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _unflattened(variables: dict[str, Any]) -> dict[str, Any]:
    """With peaks and conditions as dicts and the settings parsed, as in the JSON summary."""
    conditions = [
        {name: part for name, part in row.items() if part == part and part != ""}
        for row in _rows(variables, "condition_")
    ]
    settings = json.loads(variables.get("settings", "{}"))
    peaks = _rows(variables, "peak_")
    return variables | {"peaks": peaks, "conditions": conditions, "settings": settings}


def _read_npz(path: Path) -> dict[str, Any]:
    with path.open("rb") as file, np.load(file) as archive:
        return _unflattened({k: v if v.ndim else v.item() for k, v in archive.items()})


def _read_mat(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat

    variables: dict[str, Any] = {}
    for name, value in loadmat(path).items():
        if isinstance(value, np.ndarray):
            if value.dtype == object:  # a cell array of texts
                value = np.array(["".join(cell) for cell in value.flat], str).reshape(value.shape)
            in_table = "peak_" in name or name.startswith("condition_")
            n_axes = len(LAYOUTS[name].axes) if name in LAYOUTS else in_table
            if not n_axes:
                variables[name] = value.item() if value.size else ""
            else:  # MATLAB has no flat arrays
                variables[name] = value.ravel() if n_axes == 1 else value
    variables["peak_channel"] -= 1
    return _unflattened(variables)


def _read_csv(path: Path) -> dict[str, Any]:
    with open_binary(path.with_name(f"{path.name}.json")) as file:
        summary = json.load(file)
    with path.open(encoding="utf-8-sig", newline="") as text:
        rows = [row[len(CSV_COLUMNS) - 1 :] for row in csv.reader(text)][1:]
    cells = np.array([[cell or "nan" for cell in row] for row in rows], float)
    columns = cells.reshape(len(summary["labels"]), -1, cells.shape[1]).swapaxes(1, 2)
    data, stderr = np.split(columns[:, 1:], [len(summary["channels"])], axis=1)
    errors = {"stderr": stderr} if stderr.size else {}
    return summary | {"times": columns[0, 0], "data": data} | errors


def _read_fif(path: Path) -> dict[str, Any]:
    evokeds = import_mne().read_evokeds(path, verbose="error")
    info = evokeds[0].info
    return json.loads(info["description"]) | {
        "data": [evoked.data * 1e6 for evoked in evokeds],
        "times": evokeds[0].times,
        "labels": [html.unescape(evoked.comment) for evoked in evokeds],
        "n_events": [evoked.nave for evoked in evokeds],
        "sfreq": info["sfreq"],
        "channels": list(map(html.unescape, info.ch_names)),
        "peaks": [],
    }


_READERS: dict[str, Callable[[Path], dict[str, Any]]] = {
    ".npz": _read_npz,
    ".mat": _read_mat,
    ".csv": _read_csv,
    "-ave.fif": _read_fif,
    "_ave.fif": _read_fif,
}


def _read(path: Path) -> Estimate:
    open_binary(path).close()
    try:
        values = _READERS[ending_of(path)](path)
        if values["format_version"] > FORMAT_VERSION:
            raise InputError(f"{path} comes from a newer rtdeconv. Upgrade to open it.")
        info = {key: values.get(key, default) for key, default in ORIGIN.items()}
        stated = info["settings"].get("stimulus") or {}
        if not all(isinstance(text, str) for text in (info["block"], *stated.values())):
            raise TypeError("a block or a stimulus is not named by text")
        return assemble(values, values["peaks"], info | {"unit": "µV"}, values.get("conditions"))
    except RtdeconvError:
        raise
    except Exception as error:  # each library has its own for a damaged file
        raise InputError(
            f"{path} is damaged, or is not a result of rtdeconv ({str(error)[:100]}). "
            "For a recording, use rtdeconv.analyze."
        ) from None


def _order(estimate: Estimate) -> tuple[int, list[Any]]:
    """Files that have no block number go by the block's name, with 2 before 10."""
    parts = re.split(r"(\d+)", estimate.info["block"])
    return estimate.info["block_number"], [int(p) if n % 2 else p for n, p in enumerate(parts)]


def load(path: str | Path) -> list[Estimate]:
    """Read a saved result, with the earlier blocks that were saved beside it.

    Parameters
    ----------
    path : str or Path
        The name that was given to ``-o``, ending in ``.npz``, ``.mat``, ``.csv`` or ``-ave.fif``.
        The first two hold every field, a table lacks some traces, and FIF has the responses only.

    Returns
    -------
    list of Estimate
        One for each block, oldest first, in µV. Each has its ``"block"`` and ``"settings"`` in
        `info`.

    Examples
    --------
    >>> [block.info["block"] for block in load("s01.npz")]
    ['1', 'second']
    """
    path = Path(path)
    if not path.name.lower().endswith(tuple(_READERS)):
        raise InputError(
            f"{path} is not a result that can be read back: those end in {', '.join(_READERS)}. "
            "For a recording, use rtdeconv.analyze."
        )
    files = [f for f in family(path) if f.suffix != ".json"] if path.parent.is_dir() else []
    earlier = [file for file in files if not (path.exists() and path.samefile(file))]
    blocks = sorted(map(_read, earlier), key=_order)
    if path.exists() or not blocks:  # a last block with no events has no file
        blocks.append(_read(path))
    # An older result of this name may have had more blocks, and left their files.
    newest = max(block.info["saved"] for block in blocks)
    return [block for block in blocks if block.info["saved"] == newest]
