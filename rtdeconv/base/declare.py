"""Declaring a setting once: its kind of value, its bounds and its meaning.

Flags, protocol keys, stored settings and the checks on Python arguments all derive from that.
"""

import math
import sys
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from functools import partial
from numbers import Integral, Real
from typing import Any

from rtdeconv.base.errors import InputError
from rtdeconv.base.text import quote
from rtdeconv.base.units import parse_number, parse_time, parse_time_range


class Kind:
    """A kind of value; by itself, a name."""

    metavar, expects = "TEXT", "a text of 1 to 200 characters"

    def read(self, value: Any) -> Any:
        """The value that a person means, who may have typed it as text."""
        return str(value) if type(value) is int else value

    def fits(self, value: Any) -> bool:
        return isinstance(value, str) and 0 < len(value) <= 200

    def check(self, name: str, value: Any) -> Any:
        """`value` in its normal form, if it is within bounds."""
        if not self.fits(value):
            raise InputError(f"{name} must be {self.expects}, not {repr(value)[:80]}.")
        return value.item() if hasattr(value, "item") else value


class Switch(Kind):
    expects = "True or False"

    def read(self, value: Any) -> Any:
        return {"on": True, "off": False}.get(value, value) if isinstance(value, str) else value

    def fits(self, value: Any) -> bool:
        return not isinstance(value, str)  # "off" would count as true


class Choice(Kind):
    def __init__(self, *words: str) -> None:
        self.words, self.expects = words, f"one of {', '.join(words)}"

    def read(self, value: Any) -> Any:
        return value.lower() if isinstance(value, str) else value

    def fits(self, value: Any) -> bool:
        return isinstance(value, str) and value in self.words


@dataclass
class Number(Kind):
    """From `low` to `high`, or `word`; with no `low`, above zero. Text is read by `parse`."""

    low: float | None = None
    high: float = sys.float_info.max
    metavar: str = "N"
    parse: Callable[[str], Any] = parse_number
    word: str | None = None
    whole: bool = False

    def __post_init__(self) -> None:
        bounds = "above zero" if self.low is None else f"of at least {self.low:g}"
        bounds += f" and at most {self.high:.10g}" * (self.high < 1e100)
        what = "a time in seconds" if self.metavar == "TIME" else f"a {'whole ' * self.whole}number"
        self.expects = f"{what} {bounds}{f', or {self.word!r}' * bool(self.word)}"

    def read(self, value: Any) -> Any:
        return self.parse(value) if isinstance(value, str) else value

    def fits(self, value: Any) -> bool:
        kind: Any = Integral if self.whole else Real
        if isinstance(value, bool) or not isinstance(value, kind):
            return isinstance(value, str) and value == self.word
        number = math.nan if isinstance(value, int) and abs(value) > 1e300 else float(value)
        return (number > 0 if self.low is None else number >= self.low) and number <= self.high


Time = partial(Number, metavar="TIME", parse=parse_time)


class TimeRange(Kind):
    metavar, expects = "RANGE", "two rising times in seconds"

    def __init__(self, limit: float) -> None:
        self._end = Time(-limit, limit)

    def read(self, value: Any) -> Any:
        return parse_time_range(value) if isinstance(value, str) else value

    def check(self, name: str, value: Any) -> Any:
        ends = [self._end.check(f"Each end of {name}", end) for end in _entries(value)]
        if len(ends) != 2 or ends[0] >= ends[1]:
            raise InputError(f"{name} must be {self.expects}, not {value!r}.")
        return tuple(ends)


class Pair(Kind):
    """A name and a value, typed as in `example`."""

    def __init__(self, value: Kind, example: str) -> None:
        self.value, self.metavar = value, f"NAME={value.metavar}"
        self.expects = f"like {example}"

    def read(self, value: Any) -> Any:
        if isinstance(value, str):
            name, _, rest = (part.strip() for part in value.rpartition("="))
            if not name or not rest:
                raise InputError(f"{quote(value)} cannot be read. Write it {self.expects}.")
            value = name, rest
        parts = _entries(value)
        return (NAME.read(parts[0]), self.value.read(parts[1])) if len(parts) == 2 else value

    def check(self, name: str, value: Any) -> Any:
        if len(parts := _entries(value)) != 2:
            raise InputError(f"{name} must be {self.expects}, not {value!r}.")
        return NAME.check(name, parts[0]), self.value.check(name, parts[1])


class Many(Kind):
    """Up to `most` values. Its flag repeats, and with `commas` each may be a list."""

    def __init__(self, each: Kind, most: int = 1024, commas: bool = False) -> None:
        self.each, self.most, self.commas = each, most, commas
        self.metavar = "LIST" if commas else each.metavar

    def read(self, value: Any) -> Any:
        if self.commas and isinstance(value, str):
            value = filter(None, map(str.strip, value.split(",")))
        return tuple(map(self.each.read, _entries(value)))

    def check(self, name: str, value: Any) -> Any:
        if len(entries := _entries(value)) > self.most:
            raise InputError(f"{name} takes up to {self.most} values, not {len(entries)}.")
        return tuple(self.each.check(name, entry) for entry in entries)


class Named(Many):
    """A dict of values, or None for each, by name; `name` is what errors call one."""

    def __init__(self, name: str, value: Kind, example: str) -> None:
        super().__init__(Pair(value, example))
        self.name, self.value = name, value

    def check(self, name: str, value: Any) -> Any:
        if any(len(_entries(entry)) != 2 for entry in _entries(value)):
            raise InputError(f"{name} must be {self.each.expects}, as a dict, not {value!r}.")
        return {
            key: None if entry is None else self.value.check(f"{self.name} {key}", entry)
            for key, entry in _entries(value)
        } or None


NAME, SWITCH = Kind(), Switch()


def _entries(value: Any) -> list[Any]:
    if isinstance(value, Mapping):
        return list(value.items())
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


@dataclass(frozen=True)
class Setting:
    """What `setting` declares.

    Attributes
    ----------
    step : bool
        It is a step of processing: off by default and under ``--plain``, and "off" can be typed.
    flag : str or None
        Its flag, where that is not its name; None if only Python can give it.
    needs : str
        Another setting, without which this one means nothing.
    """

    default: Any
    kind: Kind | None
    meaning: str
    step: bool = False
    flag: str | None = ""
    needs: str = ""

    def check(self, name: str, value: Any) -> Any:
        if self.kind is None or (value is None and self.default is None):
            return value
        return self.kind.check(name, value)


def setting(default: Any, kind: Kind | None, meaning: str, **traits: Any) -> Any:
    """A field of a dataclass. The `traits` are those of `Setting`."""
    return field(default=default, metadata={"setting": Setting(default, kind, meaning, **traits)})


def declared(cls: Any) -> dict[str, Setting]:
    """The settings of a dataclass, by name."""
    return {f.name: f.metadata["setting"] for f in fields(cls) if f.metadata}
