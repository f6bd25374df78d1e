"""The flags that say which parts of a recorded file to read; `analyze` and `replay` share them."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

_OPTIONS = (
    click.option("--eeg", metavar="NAME", help="An XDF stream by name or number, or a variable."),
    click.option(
        "--markers",
        metavar="NAME",
        help="Where the events are: an XDF stream, a column, a variable, a stim channel or "
        "'annotations'.",
    ),
    click.option(
        "--events",
        type=click.Path(path_type=Path),
        metavar="TABLE",
        help="Take the events from this table, with a column 'onset' or 'sample'.",
    ),
    click.option(
        "--sfreq",
        type=float,
        metavar="HZ",
        help="The rate of text or arrays. [default: from the file]",
    ),
)


def source_options(function: Callable[..., Any]) -> Callable[..., Any]:
    """Add ``eeg``, ``markers``, ``events`` and ``sfreq``, as `open_recording` takes them."""
    for option in reversed(_OPTIONS):
        function = option(function)
    return function
