"""The analysis flags that ``run`` and ``analyze`` share, made from the declared settings."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import click

from rtdeconv.base.declare import SWITCH, Choice, Many, Setting
from rtdeconv.cli.common import Parsed
from rtdeconv.pipeline.presets import PRESETS
from rtdeconv.pipeline.settings import SETTINGS, flag, read_value

_Function = TypeVar("_Function", bound=Callable[..., Any])


def _read(name: str, text: str) -> Any:
    value = read_value(name, text)
    return "off" if value is None else value  # to click, None is a flag that was not given


def _option(name: str, setting: Setting) -> Callable[[_Function], _Function]:
    kind, names, text = setting.kind, flag(name), setting.meaning
    assert kind is not None
    repeats = isinstance(kind, Many)
    how: dict[str, Any] = {"type": Parsed(kind.metavar, partial(_read, name)), "multiple": repeats}
    if kind is SWITCH:
        names, how = f"{names}/--no-{names[2:]}", {}
    elif isinstance(kind, Choice):
        how = {"type": click.Choice(kind.words, case_sensitive=False)}
    else:
        text += " Or 'off'." * setting.step + " Repeatable." * repeats
    if setting.default and name not in PRESETS["full"]:
        text += f" Default: {setting.default}."
    return click.option(names, name, default=None, help=text, **how)


def analysis_options(function: _Function) -> _Function:
    """Add the flags; the command takes them as ``**options`` and calls `given_settings`."""
    for name, setting in reversed(SETTINGS.items()):
        function = _option(name, setting)(function)
    return function


def given_settings(options: dict[str, Any]) -> dict[str, Any]:
    """Take the analysis flags out of `options`, and return those that were given."""
    given = {name: value for name in SETTINGS if (value := options.pop(name)) not in (None, ())}
    repeated = [name for name in given if isinstance(SETTINGS[name].kind, Many)]
    return given | {name: sum(given[name], ()) for name in repeated}
