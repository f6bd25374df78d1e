"""Ways to damage bytes and JSON."""

import json
import random
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

Case = Callable[[random.Random], None]

NUMBERS = ["0", "-1", "1e-320", "1e308", "-1e308", "1e999", "nan", "inf", "9" * 30, "1,5", "1.2.3"]
PIECES = [*NUMBERS, *"\"',;\t\n\r#[]{}<>&=\\/ µ²٣\0\ufeff", "\n\n", "ms", "true", "9" * 5000]
VALUES = [None, True, False, 0, -1, 1, 0.5, 1e-320, 1e308, -1e308, 2**31, 10**400, "", " ", "nan"]
VALUES += ["auto", "off", "\ud800", "\0", "\x1b[2J", "../a.npz", "a" * 5000, "0dBFS", "1e9ms"]
VALUES += [[], [[]], [0, 0], [1e308, -1], ["a", None], {}, {"a": {}}]


def damage(content: bytes, rng: random.Random) -> bytes:
    """A few changes of bytes, words and lines."""
    data = bytearray(content)
    for _ in range(rng.choice([1, 1, 2, 3, 8])):
        at = int(
            len(data) * rng.random() ** rng.choice([1, 3])
        )  # headers get more than their share
        kind, size = rng.randrange(7), rng.choice([1, 2, 8, 40, 400])
        if kind == 0:
            data[at : at + size] = (
                rng.randbytes(size) if size < 9 else bytes([rng.choice(b"\0\xff")]) * size
            )
        elif kind == 1:
            del data[at : at + size]
        elif kind == 2:
            data[at:at] = data[at : at + size] * rng.choice([1, 30])
        elif kind == 3 and rng.random() < 0.3:
            del data[at:]
        elif kind == 4 and (word := re.compile(rb"[-\w.]+").search(data, at)):
            data[word.start() : word.end()] = rng.choice(NUMBERS).encode()
        elif kind == 5:
            data[at : at + 1] = bytes([rng.choice(b"0123456789\x01\x04\x08\x7f\xf0")])
        else:
            data[at : at + rng.randrange(2)] = rng.choice(PIECES).encode()
    return bytes(data)


def swap(value: Any, rng: random.Random) -> Any:
    """A JSON value with one part of it replaced or removed."""
    if not isinstance(value, dict | list) or not value or rng.random() < 0.1:
        return rng.choice(VALUES)
    value = value.copy()
    key = rng.choice(list(value) if isinstance(value, dict) else range(len(value)))
    if rng.random() < 0.15:
        del value[key]
    else:
        value[key] = swap(value[key], rng)
    return value


def damaged_json(value: Any, rng: random.Random) -> bytes:
    if rng.random() < 0.3:
        return damage(json.dumps(value).encode(), rng)
    return json.dumps(swap(value, rng)).encode()


def file_case(path: Path, contents: list[bytes], read: Callable[[Path], object]) -> Case:
    def case(rng: random.Random) -> None:
        path.write_bytes(damage(rng.choice(contents), rng))
        read(path)

    return case


def in_styles(text: str) -> list[bytes]:
    german = text.replace(",", ";").replace(".", ",")
    return [text.encode(), text.encode(), german.encode("utf-8-sig"), text.encode("utf-16")]
