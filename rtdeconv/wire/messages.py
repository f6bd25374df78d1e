"""The message format: a strict JSON header, then one raw frame for each of its ``arrays``."""

import json
import math
from collections.abc import Mapping, Sequence
from pathlib import PurePath
from typing import Any

import numpy as np
from pydantic_core import to_json

from rtdeconv.base.errors import InputError

VERSION = 1
RESPONSE, STATUS, EVENT = b"response/", b"status/", b"event/"
MAX_REQUEST_BYTES = 65_536

_DTYPES = ("<f4", "<f8", "<i2", "<i4", "<i8", "<u2", "<u4", "<u8", "|i1", "|u1", "|b1")
_NAMES = {np.dtype(name): name for name in _DTYPES}


def _plain(value: Any) -> Any:
    """`value` in JSON's types, with null for NaN and infinity."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return str(value) if isinstance(value, PurePath) else value


def _listed(value: Any) -> Any:
    if not isinstance(value, np.ndarray | np.generic):
        raise ValueError(f"{type(value).__name__} has no form in JSON")
    return value.tolist()


def dump_json(content: Mapping[str, Any]) -> bytes:
    """Strict JSON in ASCII. NumPy values are converted, and NaN and infinity become null."""
    try:  # several times as fast as the standard library
        return to_json(content, ensure_ascii=True, inf_nan_mode="null", fallback=_listed)
    except ValueError:  # such as a file name that is no Unicode
        return json.dumps(_plain(content), allow_nan=False, separators=(",", ":")).encode("ascii")


def _finite(text: str) -> float:
    if not math.isfinite(number := float(text)):
        raise ValueError(f"{text[:20]} is not a finite number")
    return number


def load_json(frame: bytes) -> dict[str, Any]:
    """The object in a frame of strict UTF-8 JSON."""
    try:
        content = json.loads(frame.decode("utf-8"), parse_float=_finite, parse_constant=_finite)
    except (ValueError, RecursionError) as error:
        raise InputError(f"The message is not strict UTF-8 JSON: {error}.") from None
    if not isinstance(content, dict):
        raise InputError('The message must be a JSON object, such as {"command": "status"}.')
    return content


def encode(header: Mapping[str, Any], arrays: Mapping[str, np.ndarray] | None = None) -> list[Any]:
    """The frames that follow the topic. They may share memory with `arrays`."""
    frames, entries = [], []
    for name, values in (arrays or {}).items():
        array = np.asarray(values, order="C")
        if array.dtype not in _NAMES:
            array = array.astype(array.dtype.newbyteorder("<"))
        if (dtype := _NAMES.get(array.dtype)) is None:
            raise InputError(f"The array {name!r} holds {array.dtype}, which cannot be sent.")
        entries.append({"name": name, "dtype": dtype, "shape": array.shape})
        frames.append(array.ravel().data)
    return [dump_json({**header, "version": VERSION, "arrays": entries}), *frames]


def decode_header(frame: bytes) -> dict[str, Any]:
    """A message's header, if it is of the version that this package reads."""
    header = load_json(frame)
    if header.get("version") != VERSION:
        raise InputError(
            f"The message has version {header.get('version')!r}, and this rtdeconv reads version "
            f"{VERSION}. Check the address, and install the same rtdeconv on both sides."
        )
    return header


def decode_arrays(header: Mapping[str, Any], frames: Sequence[Any]) -> dict[str, np.ndarray]:
    """The arrays that `header` announces, by name, as views of `frames`."""
    arrays = {}
    try:
        for entry, frame in zip(header["arrays"], frames, strict=True):
            if entry["dtype"] not in _DTYPES or min(entry["shape"], default=0) < 0:
                raise ValueError("unknown type or shape")
            arrays[entry["name"]] = np.frombuffer(frame, entry["dtype"]).reshape(entry["shape"])
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise InputError(f"The message's frames do not match its header ({error}).") from None
    return arrays
