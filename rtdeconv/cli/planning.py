"""From a protocol and the flags of ``rtdeconv session`` to a plan, or to the reason why not.

Each table is read by its own command's flags, so a session refuses what that command would.
"""

import hashlib
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import click

from rtdeconv.base.errors import InputError
from rtdeconv.base.text import argument, quote
from rtdeconv.cli import group, stim
from rtdeconv.cli.analysis import given_settings
from rtdeconv.cli.choices import choices_of, split_lists
from rtdeconv.cli.common import SOUND_FILES
from rtdeconv.cli.protocol import (
    SHIPPED,
    find_protocol,
    home_of,
    options_of,
    read_protocol,
    shipped,
)
from rtdeconv.files import session_file
from rtdeconv.pipeline.settings import Settings
from rtdeconv.session.plan import SessionPlan
from rtdeconv.session.repertoire import Repertoire
from rtdeconv.session.tasks import make_strategy, read_task
from rtdeconv.session.virtual import DEVICE, virtual_calibration, write_virtual_calibration
from rtdeconv.stim.calibration import Calibration
from rtdeconv.stim.devices import DEFAULT_SFREQ, sound_problem
from rtdeconv.wire.address import is_local

_LONGEST_SUBJECT = 100  # characters
_KEYS = ("secret-key", "allow", "insecure-control")
# What the session decides itself. Stop rules and lengths become keys of [session].
_TAKEN_OVER = {
    "stim": ("name", "label", "paused", "standby", "log", *_KEYS),
    "run": (
        *("markers", "record", "resume", "output", "output-folder", "interval", "on-stop"),
        *("quiet", "log", *_KEYS),
    ),
    "simulate": ("markers", "clicks", "label", "duration", "log"),
}
# These would part a class in the result from the one that was played.
_RELABELLING = ("rename", "select", "ignore", "marker-field", "marker-channel", "by-interval")
_AMPLIFIER = (
    *("eeg", "channels", "bipolar", "reference", "unit", "true-sfreq", "delay", "marker-labels"),
    *("trigger-channel", "trigger-mask", "trigger-edge", "trigger-threshold", "trigger-holdoff"),
)
_OUTPUT = ("device", "sfreq", "mode", "left-channel", "right-channel", "sync-channel")
_ON_RESUMING = ("device", "sync-channel", "eeg")
_UNCALIBRATED = (
    "A level in dB nHL or dB peSPL needs a calibration. Make one with rtdeconv calibrate and pass "
    "it as --calibration, or give level and max-level in dBFS."
)
_VIRTUAL = f"for {DEVICE} only"


@dataclass(frozen=True)
class Wishes:
    """What the operator has typed. `typed` has, for each table, the texts that replace keys."""

    protocol: Path | None = None
    subject: str | None = None
    resume: Path | None = None
    virtual: bool = False
    silent: bool = False
    typed: dict[str, dict[str, Any]] = field(default_factory=dict)


class _Table:
    """One command's table with the typed flags over it: as texts to store, and as parsed."""

    def __init__(self, name: str, path: Path, typed: dict[str, Any]) -> None:
        self.options = options_of(name)
        self._command = group.get_command(click.Context(group), name) or group
        typed = {key: self._absolute(key, value) for key, value in typed.items()}
        words = [f"--protocol={path}"]
        for key, value in typed.items():
            words += [f"--{key}={each}" for each in (value if isinstance(value, list) else [value])]
        try:
            self.context = self._command.make_context(name, words)
        except click.UsageError as error:
            in_file = getattr(getattr(error, "param", None), "name", "") == "protocol"
            raise InputError(error.message if in_file else error.format_message()) from None
        self.context.close()
        stored = self.context.default_map or {}
        keys = {option.name: key for key, option in reversed(self.options.items())}
        self.values = {keys[name]: value for name, value in stored.items()} | typed

    def parsed(self, key: str) -> Any:
        return self.context.params[self.options[key].name or ""]

    def set(self, key: str, value: Any) -> None:
        self.values[key] = self.context.params[self.options[key].name or ""] = value

    def drop(self, *keys: str) -> list[str]:
        """Go by the defaults of these, and return those that had a value."""
        given = [key for key in keys if key in self.values]
        for key in given:
            del self.values[key]
            name = self.options[key].name or ""
            self.context.params[name] = self._command.make_context("", []).params[name]
        return given

    def take(self, key: str) -> Any:
        value = self.parsed(key)
        self.drop(key)
        return value

    def _absolute(self, key: str, value: Any) -> Any:
        if key == "sound":
            sounds = split_lists(value)
            return [str(Path.cwd() / s) if s.lower().endswith(SOUND_FILES) else s for s in sounds]
        if isinstance(self.options[key].type, click.Path):
            return str(Path(value).resolve())
        return list(value) if isinstance(value, tuple) else value


def make_plan(wishes: Wishes, say: Callable[[str], None]) -> SessionPlan:
    """Check all that can be checked without a stream. No sound is played and no file written."""
    earlier = session_file.read_session(wishes.resume) if _resumes(wishes) and wishes.resume else {}
    path = _protocol_path(wishes)
    virtual = earlier.get("virtual", wishes.virtual)
    typed = {name: dict(wishes.typed.get(name, {})) for name in _TAKEN_OVER}
    if earlier:
        _check_resuming(wishes, earlier)
    elif typed["simulate"] and not virtual:
        raise InputError(
            f"--{next(iter(typed['simulate']))} is for a virtual subject. Add --virtual."
        )
    stand_in = earlier.get("calibration") == _VIRTUAL
    if str(typed["stim"].get("calibration")).lower() == "virtual":
        stand_in = bool(typed["stim"].pop("calibration"))
    if stand_in and not virtual:
        raise InputError("The virtual calibration holds for no real ear. It needs --virtual.")

    document = read_protocol(path)
    engine, daemon, person = (_Table(name, path, typed[name]) for name in _TAKEN_OVER)
    rules, total = _take_rules(engine, daemon)
    _take_over({"stim": engine, "run": daemon, "simulate": person}, say)
    foreign = [key for key in _AMPLIFIER if key not in typed["run"]]
    if virtual and "simulate" not in document and (left := daemon.drop(*foreign)):
        say(f"The virtual subject has its own amplifier. Left out: {', '.join(left)}.")
    if not stand_in and _lacks_calibration(engine):
        # A rehearsal should fail as the visit would. A shipped protocol cannot name the file.
        stand_in = virtual and path.parent == SHIPPED.resolve()
        if not stand_in:
            raise InputError(
                _UNCALIBRATED + " To try it out, pass --calibration virtual." * virtual
            )
    try:
        task, values = read_task(document.get("session", {}), rules, home_of)
    except InputError as error:
        raise InputError(f"{path}, [session]: {error}") from None

    if wishes.silent:
        engine.set("silent", True)
    repertoire, calibration = _prepare_sound(engine, virtual, stand_in, say)
    strategy, decides = make_strategy(task, values, repertoire, total)
    settings = Settings.build(**given_settings(dict(daemon.context.params)))
    if decides and not settings.statistics:
        raise InputError(
            f'The task "{task}" goes by decisions or noise here, and [run] turns statistics off. '
            "Take out plain or no-statistics."
        )
    if "preset" in settings.chosen or "tmax" in settings.chosen:
        repertoire.check_window(settings.tmax - settings.tmin)

    values |= (
        {"stop-count": total} if total and task == "series" and "stop-count" not in values else {}
    )
    tables = {"stim": engine.values, "run": daemon.values, "session": {"task": task, **values}}
    tables |= {"simulate": person.values} if virtual and person.values else {}
    plan = SessionPlan(
        subject=earlier["subject"] if earlier else _subject(wishes),
        name=earlier.get("protocol") or path.stem,
        task=task,
        strategy=strategy,
        repertoire=repertoire,
        tables=tables,
        engine_flags=tuple(
            f"--{key}={engine.values[key]}"
            for key in ("sync-channel", "control")
            if key in engine.values
        ),
        virtual=virtual,
        calibration=_VIRTUAL if stand_in else _describe(engine.parsed("calibration"), calibration),
        virtual_calibration=calibration if stand_in else None,
        cautions=("No sound was played.",) * (engine.parsed("silent") and not virtual),
    )
    return _continued(plan, wishes, earlier) if earlier else plan


def _resumes(wishes: Wishes) -> bool:
    if wishes.resume and not session_file.is_session(wishes.resume):
        raise InputError(
            f"{wishes.resume} is not the folder of a visit: it has no {session_file.RECORD}. "
            "Give --resume the folder that the session named when it began."
        )
    return wishes.resume is not None


def _protocol_path(wishes: Wishes) -> Path:
    if wishes.resume:
        return (wishes.resume / session_file.PROTOCOL).resolve()
    if wishes.protocol is None:
        raise click.UsageError(f"Name a protocol: a file, or one of {', '.join(shipped())}.")
    if session_file.is_session(wishes.protocol):
        folder = argument(str(wishes.protocol))
        raise InputError(f"That is a visit's folder. To go on with it, write --resume {folder}")
    return find_protocol(wishes.protocol).resolve()


def _subject(wishes: Wishes) -> str:
    subject = (wishes.subject or "").strip() or "virtual" * wishes.virtual
    if not subject:
        raise InputError("Say who is recorded, with --subject ID. Or try it out with --virtual.")
    if len(subject) > _LONGEST_SUBJECT or not " ".join(subject.split()).isprintable():
        raise InputError(
            f"--subject must be printable text, {_LONGEST_SUBJECT} characters at most."
        )
    return " ".join(subject.split())


def _check_resuming(wishes: Wishes, earlier: dict[str, Any]) -> None:
    """The sums go on, so all that they depend on must stay."""
    changed = [key for keys in wishes.typed.values() for key in keys if key not in _ON_RESUMING]
    if wishes.virtual and not earlier["virtual"]:
        changed.append("virtual")
    if wishes.silent and earlier["engine"].get("device") and not earlier["virtual"]:
        changed.append("silent")
    if changed:
        raise InputError(f"A resumed visit goes on as it began. Leave out --{changed[0]}.")
    for what, given, was in (
        ("subject", wishes.subject and _subject(wishes), earlier["subject"]),
        ("protocol", wishes.protocol and wishes.protocol.stem, earlier["protocol"]),
    ):
        if given and given != was:
            raise InputError(
                f"The visit in {wishes.resume} has the {what} {quote(was)}, not {quote(given)}. "
                "Check the folder."
            )


def _continued(plan: SessionPlan, wishes: Wishes, earlier: dict[str, Any]) -> SessionPlan:
    if plan.task != earlier["task"]:
        raise InputError(f"The protocol in {wishes.resume} no longer has the visit's task.")
    plan.strategy.restore(earlier["strategy"])
    cautions = [*plan.cautions, f"The visit was resumed on {datetime.now():%Y-%m-%d at %H:%M}."]
    was, now = earlier["engine"].get("device"), plan.repertoire.device
    if was and was != now and not plan.virtual:
        if "device" not in wishes.typed.get("stim", {}):
            raise InputError(
                f"The visit was played on {quote(was)}, and the output now is {quote(str(now))}. "
                "Name the one that you mean with --device."
            )
        cautions.append(f"The output was changed during the visit, from {was} to {now}.")
    if plan.calibration != earlier["calibration"]:
        cautions.append(f"The calibration was changed during the visit, to {plan.calibration}.")
    file = earlier["engine"].get("file")
    if isinstance(file, dict) and isinstance(at := file.get("position"), float):
        onward = [f"--start-at={at}"] * (at < (plan.repertoire.length or 0) - 1)
        plan = replace(plan, engine_flags=(*plan.engine_flags, *onward))
    return replace(plan, resumed=wishes.resume, earlier=earlier, cautions=tuple(cautions))


def _take_rules(engine: _Table, daemon: _Table) -> tuple[dict[str, Any], int | None]:
    """The stop rules of the separate commands as keys of [session], and the engine's count."""
    rules = {key: daemon.take(key) for key in ("stop-noise", "stop-count")}
    times = engine.take("duration"), daemon.take("duration"), daemon.take("stop-time")
    rules["stop-time"] = min(filter(None, times), default=None)
    for key, until in (("stop-on-detection", "present"), ("stop-on-decision", "decided")):
        if daemon.take(key):
            rules["until"] = until
    return {key: value for key, value in rules.items() if value is not None}, engine.parsed("count")


def _take_over(tables: dict[str, _Table], say: Callable[[str], None]) -> None:
    if clash := [key for key in _RELABELLING if key in tables["run"].values]:
        raise InputError(
            f"A session names its classes itself. Take {clash[0]} out of [run]. Afterwards, "
            "rtdeconv analyze can apply it to the recording."
        )
    left = []
    for name, table in tables.items():
        remote = [k for k in ("control", "publish") if not is_local(table.values.get(k, "0"))]
        left += [f"[{name}] {key}" for key in table.drop(*_TAKEN_OVER[name], *remote)]
    if left:
        say(f"A session decides these itself: {', '.join(left)}.")


def _lacks_calibration(engine: _Table) -> bool:
    levels = [*engine.values.get("level", ()), engine.values.get("max-level", "")]
    words = "".join(levels).lower()
    return "calibration" not in engine.values and ("hl" in words or "spl" in words)


def _prepare_sound(
    engine: _Table, virtual: bool, stand_in: bool, say: Callable[[str], None]
) -> tuple[Repertoire, Calibration | None]:
    if stand_in:
        engine.drop("calibration", *_OUTPUT)
        if not engine.parsed("silent"):
            say("With the virtual calibration, no sound is played.")
        engine.set("silent", True)
    optional = virtual and not (engine.parsed("silent") or engine.parsed("device"))
    if optional and (problem := sound_problem()):
        say(f"{problem}\nThe virtual subject needs none, so this goes on without sound.")
        engine.set("silent", True)
    with tempfile.TemporaryDirectory(prefix="rtdeconv-") as folder, engine.context.scope():
        flags = dict(engine.context.params)
        if stand_in:
            sounds = choices_of(SimpleNamespace(**flags), DEFAULT_SFREQ).sounds
            flags["calibration"] = write_virtual_calibration(
                Path(folder), virtual_calibration(sounds)
            )
        choices, setup, plan = stim.prepare(flags)
    return Repertoire(choices, setup, str(plan.output) if plan.output else None), setup.calibration


def _describe(path: Path | None, calibration: Calibration | None) -> str | None:
    if path is None or calibration is None:
        return None
    digest = hashlib.sha256(repr(calibration).encode()).hexdigest()[:8]
    return f"{path.name} ({calibration.device or 'no output named'}; checksum {digest})"
