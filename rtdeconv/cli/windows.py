"""What a Unix shell would do to the arguments, and cmd.exe and PowerShell do not.

Click would do it to every argument, and so turn ``--select c*`` into the names of files.
"""

import glob
import os
from collections.abc import Sequence

import click

from rtdeconv.cli.common import SOUND_FILES

_SOUND_OR_SEQUENCE = (*SOUND_FILES, ".csv", ".txt", ".tsv")
_MAY_BE_FILES = ("sound", "sequences")  # parameters that take a file's name among other forms


class _Word(str):
    """An argument that keeps its identity through the parser, even beside an equal one."""


def expand_paths(command: click.Command, arguments: Sequence[str]) -> list[str]:
    """Expand ``~``, variables and wildcards in those of `arguments` that name files."""
    words: list[str] = [_Word(argument) for argument in arguments]
    # Resilient, so that mistakes are left for the real parsing to report.
    context = click.Context(command, resilient_parsing=True, **command.context_settings)
    values = command.make_parser(context).parse_args(list(words))[0]
    paths = set()
    for parameter in command.params:
        value = values.get(parameter.name or "")
        for word in value if isinstance(value, list | tuple) else [value]:
            if isinstance(word, _Word) and _is_path(parameter, word):
                paths.add(id(word))
    return [new for word in words for new in (_expand(word) if id(word) in paths else [str(word)])]


def _is_path(parameter: click.Parameter, word: str) -> bool:
    if parameter.name in _MAY_BE_FILES:
        return word.lower().endswith(_SOUND_OR_SEQUENCE)
    return isinstance(parameter.type, click.Path)


def _expand(word: str) -> list[str]:
    path = os.path.expandvars(os.path.expanduser(word))  # noqa: PTH111
    # Brackets are ordinary in the names of Windows files: s[1].xdf must never become s1.xdf.
    return sorted(glob.glob(path.replace("[", "[[]"), recursive=True)) or [path]  # noqa: PTH207
