"""The layouts of result files. Estimates come in µV."""

import json
from dataclasses import asdict, fields
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from rtdeconv.base.condition import NUMBERS, PARTS
from rtdeconv.base.version import __version__
from rtdeconv.core.estimate import (
    LAYOUTS,
    Estimate,
    Interpeak,
    Peak,
    channel_names,
    conditions_of,
    contents,
)
from rtdeconv.files.mne_reader import import_mne
from rtdeconv.files.spreadsheet import as_text, write_rows

FORMAT_VERSION = 1
CSV_COLUMNS = ("label", "n_events", "time (s)")
WAVE_COLUMNS = ("subject", "label", "channel", "wave", "latency (ms)")  # a table of waves begins so
# What an estimate's `info` adds to a file. Blocks that were saved together share `saved`.
ORIGIN: dict[str, Any] = {"block": "", "block_number": 0, "saved": "", "settings": {}}
ORIGIN |= {"recorded": "", "warnings": "", "virtual": False}


def origin(estimate: Estimate) -> dict[str, Any]:
    """What every format says of where a result comes from."""
    versions = {"format_version": FORMAT_VERSION, "rtdeconv_version": __version__}
    about = {key: estimate.info.get(key, default) for key, default in ORIGIN.items()}
    return versions | about | {"conditions": [each.to_dict() for each in conditions_of(estimate)]}


def _variables(estimate: Estimate) -> dict[str, Any]:
    values: dict[str, Any] = {
        k: np.asarray(v, LAYOUTS[k].type) for k, v in contents(estimate).items()
    }
    tables = ("peak", Peak, estimate.peaks), ("interpeak", Interpeak, estimate.interpeak)
    for prefix, kind, rows in tables:
        for field in fields(kind):
            column = [getattr(row, field.name) for row in rows]
            values[f"{prefix}_{field.name}"] = np.array(column, field.type)
    about = origin(estimate)
    conditions = about.pop("conditions")
    for name in PARTS:  # what is unknown is NaN, or an empty text
        column = [condition[name] for condition in conditions]
        values[f"condition_{name}"] = (
            np.array(column, float) if name in NUMBERS else np.array([c or "" for c in column], str)
        )
    return values | about | {"unit": "uV", "settings": json.dumps(about["settings"])}


def write_npz(estimate: Estimate, path: Path) -> None:
    np.savez(path, **_variables(estimate))


def write_mat(estimate: Estimate, path: Path) -> None:
    from scipy.io import savemat

    variables = _variables(estimate)
    for name in ("peak_channel", "interpeak_channel"):
        variables[name] = variables[name] + 1  # MATLAB counts from 1
    for name, value in variables.items():
        if isinstance(value, np.ndarray) and value.dtype.kind == "U":
            variables[name] = value.astype(object)  # a cell array, not padded rows
        elif isinstance(value, np.ndarray) and value.dtype.kind in "iu":
            variables[name] = value.astype(float)  # MATLAB rounds arithmetic on integers
    with path.open("wb") as file:
        savemat(file, variables)


def write_fif(estimate: Estimate, path: Path) -> None:
    evokeds = estimate.to_mne()
    for evoked in evokeds:
        evoked.info["description"] = json.dumps(origin(estimate) | {"doubts": estimate.doubts})
    import_mne().write_evokeds(path, evokeds, verbose="error")


def write_csv(estimate: Estimate, path: Path) -> None:
    """A row for each class and time, and a column for each channel and its standard error."""
    names = [as_text(name) for name in channel_names(estimate)]
    labels = [as_text(label) for label in estimate.labels]
    header, values = [*CSV_COLUMNS, *(f"{name} (uV)" for name in names)], estimate.data
    if estimate.stderr is not None:
        header += [f"{name} stderr (uV)" for name in names]
        values = np.concatenate([values, estimate.stderr], axis=1)
    rows = (
        [label, int(count), time, *(value if value == value else "" for value in row.tolist())]
        for label, count, traces in zip(labels, estimate.n_events, values, strict=True)
        for time, row in zip(estimate.times.tolist(), traces.T, strict=True)
    )
    write_rows(path, chain([header], rows), "".join(names + labels))


def write_summary(estimate: Estimate, path: Path) -> None:
    """All but the traces, as strict JSON."""
    summary = {k: v for k, v in contents(estimate).items() if not {*LAYOUTS[k].axes} & {*"TFGQ"}}
    summary |= {"unit": "uV", "peaks": [asdict(peak) for peak in estimate.peaks]}
    summary["interpeak"] = [asdict(interval) for interval in estimate.interpeak]
    loose = json.dumps(origin(estimate) | summary, default=lambda value: value.tolist())
    strict = json.loads(loose, parse_constant=lambda _: None)
    path.write_text(json.dumps(strict, indent=1) + "\n", encoding="ascii")
