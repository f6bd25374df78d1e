"""``--protocol FILE.toml``: one file of settings for the engine, the daemon and a session.

Each table but [session] holds the flags of one command and becomes their defaults, so typed flags
win.
"""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

import click

from rtdeconv.base.errors import InputError
from rtdeconv.base.text import quote, read_toml, suggest
from rtdeconv.cli import group
from rtdeconv.cli.common import SOUND_FILES

VERSION = 1
COMMAND_TABLES = ("stim", "run", "analyze", "simulate")
TABLES = (*COMMAND_TABLES, "session")
_HEADINGS = "[stim], [run], [session], [analyze] or [simulate]"
SHIPPED = Path(__file__).parents[1] / "protocols"

_Function = TypeVar("_Function", bound=Callable[..., Any])


def shipped() -> list[str]:
    return sorted(path.stem for path in SHIPPED.glob("*.toml"))


def find_protocol(path: Path) -> Path:
    """The file itself, or else the shipped protocol of that name."""
    if path.is_file() or path.name != str(path):
        return path
    if (name := path.name.lower().removesuffix(".toml")) in shipped() and not path.suffix:
        return SHIPPED / f"{name}.toml"
    raise InputError(
        f"There is no file {path}.{suggest(name, shipped())} Give a protocol's file, or the name "
        f"of a shipped one: {', '.join(shipped())}."
    )


def protocol_option(*tables: str) -> Callable[[_Function], _Function]:
    """Add ``--protocol``, which reads `tables` in turn; the last is the command's own.

    From another command's table, only the flags that this one shares are taken.
    """

    def load(ctx: click.Context, param: click.Parameter, path: Path | None) -> None:
        if path is None:
            return
        try:
            protocol = read_protocol(path := find_protocol(path))
            defaults = dict(ctx.default_map or {})
            for table in tables:
                values = protocol.get(table, {})
                if table != tables[-1] and values:
                    values = _shared(values, table, ctx.command, path)
                defaults |= _defaults(values, ctx, f"{path}, [{table}]", path.parent)
        except InputError as error:
            raise click.BadParameter(str(error), ctx, param) from None
        ctx.default_map = defaults

    return click.option(
        "--protocol",
        type=click.Path(path_type=Path),
        metavar="FILE.toml",
        is_eager=True,
        expose_value=False,
        callback=load,
        help=f"Take settings from {' and '.join(f'[{t}]' for t in tables)} in this file, or in "
        f"{', '.join(shipped())}. Flags override them.",
    )


def _normal_keys(values: dict[str, Any], where: str) -> dict[str, Any]:
    result: dict[str, Any] = {}
    for typed, value in values.items():
        key = typed.strip().lower().replace("_", "-").lstrip("-")
        if key in result:
            raise InputError(f"{where} sets {quote(key)} twice. Remove one.")
        result[key] = value
    return result


def read_protocol(path: Path) -> dict[str, dict[str, Any]]:
    """The tables of a protocol, with keys spelled as flags are."""
    document = _normal_keys(read_toml(path), str(path))
    version = document.pop("version", VERSION)
    if str(version) not in (f"{VERSION}", f"{VERSION}.0"):
        raise InputError(
            f"{path} has version {quote(str(version))}, and this rtdeconv reads version "
            f"{VERSION}. Upgrade rtdeconv, or correct the number."
        )
    document.pop("description", None)
    for name, values in document.items():
        if name not in TABLES or not isinstance(values, dict):
            hint = suggest(name, {*TABLES, "version", "description"} - {name})
            raise InputError(
                f"{path} has {quote(name)} at its top level.{hint} "
                f"Settings go under a line {_HEADINGS}."
            )
    if not document:
        raise InputError(f"{path} holds no settings. They go under {_HEADINGS}.")
    return {name: _normal_keys(values, f"{path}, [{name}]") for name, values in document.items()}


def _options(command: click.Command) -> dict[str, click.Option]:
    return {
        flag[2:]: option
        for option in command.params
        if isinstance(option, click.Option) and not option.is_eager
        for flag in (*option.opts, *option.secondary_opts)
        if flag.startswith("--")
    }


def options_of(table: str) -> dict[str, click.Option]:
    """A command's flags, by their keys in its table."""
    return _options(group.get_command(click.Context(group), table) or group)


def home_of(key: str) -> str:
    """A hint at the table that has this key, with its leading space, or ""."""
    from rtdeconv.session.tasks import SESSION_KEYS

    home = next((table for table in COMMAND_TABLES if key in options_of(table)), None)
    home = home or ("session" if key in SESSION_KEYS else None)
    return f" It belongs under [{home}]." if home else ""


def _check_keys(keys: Iterable[str], known: dict[str, click.Option], where: str) -> None:
    for key in keys:
        if key not in known:
            hint = home_of(key) or suggest(key, known)
            raise InputError(
                f"{where} has the unknown key {quote(key)}.{hint} "
                "Keys are the flags that --help lists."
            )


def _shared(values: dict[str, Any], table: str, ours: click.Command, path: Path) -> dict[str, Any]:
    _check_keys(values, options_of(table), f"{path}, [{table}]")
    # One command's result must not replace the other's, nor its duration cut a resumed run short.
    wanted = _options(ours).keys() - {"output", "duration"}
    return {key: value for key, value in values.items() if key in wanted}


def _defaults(values: dict[str, Any], ctx: click.Context, where: str, folder: Path) -> dict:
    options = _options(ctx.command)
    _check_keys(values, options, where)
    defaults = {}
    for key, value in values.items():
        option = options[key]
        try:
            if option.name in defaults:
                raise InputError("another key sets the same thing. Remove one.")
            defaults[option.name] = _as_typed(value, option, key, folder)
            if not isinstance(option.type, click.Path):  # a flag may replace a missing file
                option.type_cast_value(ctx, defaults[option.name])
        except (InputError, click.BadParameter) as error:
            raise InputError(f"{where}, {key}: {error.args[0]}") from None
    return defaults


def _as_typed(value: Any, option: click.Option, key: str, folder: Path) -> Any:
    """A TOML value as the text that would follow its flag, so that both are checked alike."""
    if option.is_flag:
        on = click.BOOL.convert(str(value), None, None)
        return on != (f"--{key}" in option.secondary_opts)
    if isinstance(value, dict) and option.multiple:
        value = [f"{name}={_word(item, option, folder)}" for name, item in value.items()]
    entries = value if isinstance(value, list) else [value]
    words = [_word(entry, option, folder) for entry in entries]
    return words if option.multiple or option.nargs > 1 else ",".join(words)


def _word(value: Any, option: click.Option, folder: Path) -> str:
    if isinstance(value, list) and not any(isinstance(entry, list) for entry in value):
        return ",".join(_word(entry, option, folder) for entry in value)
    if not isinstance(value, str | int | float):
        raise InputError("write a number, a text in quotes, or a list of those.")
    if isinstance(value, bool):
        return "on" if value else "off"
    text = str(value).strip()
    if "\0" in text:
        raise InputError("the text holds a zero byte.")
    if isinstance(option.type, click.Path) or text.lower().endswith(SOUND_FILES):
        home = text[:2] in ("~/", "~\\")
        return str(Path.home() / text[2:] if home else folder / text)
    if isinstance(option.type, click.Choice):
        choices = {str(choice).casefold(): str(choice) for choice in option.type.choices}
        return choices.get(text.casefold(), text)
    return text
