"""Markers that are JSON objects, of which some fields name the class."""

import ast
import json
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

from rtdeconv.base.labels import to_label
from rtdeconv.base.text import listing, plain

_LONGEST = 65_536  # characters that are parsed
_OBJECT = re.compile(r"""\s*\[?\s*\{\s*["']""")
# The texts that hints are made of may be cut short, so they are searched and not parsed.
_PAIR = re.compile(r"""["']([^"']{1,40})["']\s*:\s*("[^"]*"|'[^']*'|[-+.\w]+(?=\s*[,}]))""")


def is_object(text: str) -> bool:
    """Whether a marker's text begins as a JSON object does."""
    return bool(_OBJECT.match(text))


def pick_fields(text: str, names: Sequence[str]) -> str:
    """The values of these fields, joined by spaces. A text that lacks one stays as it is.

    >>> pick_fields('{"trial": 7, "sound": {"ear": "left", "dB": 60.0}}', ["ear", "sound.dB"])
    'left 60'
    """
    if not (names and is_object(text)):
        return text
    try:
        content = _parse(text[:_LONGEST].rstrip("\0").strip())
        values = [_as_text(_find(content, name)).strip() for name in names]
    except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        return text
    return " ".join(values) if all(values) else text


def pick_number(text: str, name: str, default: float) -> float:
    """The number in a field; `default` if the text has no such field, and NaN if it is no number.

    >>> pick_number('{"sound": "pulse", "gain": 0.5}', "gain", 1.0)
    0.5
    """
    if (value := pick_fields(text, [name])) == text:
        return default
    try:
        return float(value)
    except ValueError:
        return math.nan


def field_hint(texts: Iterable[str]) -> str:
    """How to make classes of these texts if they are objects, or else ``""``."""
    values: dict[str, list[str]] = defaultdict(list)
    for text in filter(is_object, texts):
        for name, value in _PAIR.findall(text):
            values[name].append(value)
    if not values:
        return ""

    def rank(name: str) -> tuple[bool, bool, int]:
        kinds = len(set(values[name]))
        return kinds == len(values[name]), kinds == 1, kinds

    return (
        f"The markers are JSON with the fields {listing(list(values))}. Name the one that gives "
        f"the class, as in --marker-field {plain(min(values, key=rank))}."
    )


def _parse(text: str) -> Any:
    try:
        return json.loads(text)
    except ValueError:  # scripts often send str(dict) for JSON
        return ast.literal_eval(text)


def _find(content: Any, name: str) -> Any:
    """The outermost value of that name or dotted path, or ``""``."""
    level = [content]
    while level:
        for each in level:
            value = each
            for key in [name] if isinstance(each, dict) and name in each else name.split("."):
                value = value.get(key) if isinstance(value, dict) else None
            if value is not None and not isinstance(value, dict):
                return value
        inner = (each.values() if isinstance(each, dict) else each for each in level)
        level = [v for values in inner for v in values if isinstance(v, dict | list)]
    return ""


def _as_text(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return " ".join(map(str, value)) if isinstance(value, list) else to_label(value)
