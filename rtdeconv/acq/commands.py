"""The daemon's control commands."""

import inspect
import re
import time
from collections.abc import Callable
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any, Protocol

from rtdeconv.acq.locked_pipeline import LockedPipeline
from rtdeconv.acq.stopping import Referee
from rtdeconv.acq.updates import Updater, check_interval
from rtdeconv.base.errors import InputError, RtdeconvError
from rtdeconv.base.items import Notice
from rtdeconv.base.text import quote, suggest
from rtdeconv.core.estimate import Estimate
from rtdeconv.files.export import check_export_path, export

_RULES = ("stop_detection", "stop_decision", "stop_noise", "stop_count", "stop_time")
_SETTABLE = ("reject", "interval", *_RULES)
_FILE_NAME = re.compile(r"\w[\w .+=,()-]{0,118}\w")
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com.|lpt.) *(\..*)?", re.IGNORECASE)


class Controlled(Protocol):
    """What the commands need of a live run."""

    pipeline: LockedPipeline
    updater: Updater
    referee: Referee

    def status(self) -> dict[str, Any]: ...
    def act(self, command: str, arguments: dict[str, Any]) -> bool: ...
    def stop(self, reason: str) -> None: ...
    def notify(self, notice: Notice) -> None: ...
    def require_analysis(self) -> None: ...
    def why_no_estimate(self) -> str: ...


def confine(folder: Path, name: object) -> Path:
    """The path of a new file directly in `folder`, whatever a client sends as its name."""
    if not isinstance(name, str) or not _FILE_NAME.fullmatch(name):
        raise InputError(
            "The name must be a bare file name such as left.npz: letters, digits, spaces and "
            ". _ - + = , ( ), 120 at most, and no folder. Files go to the daemon's output folder."
        )
    if _WINDOWS_DEVICE.fullmatch(name):
        raise InputError(f"{quote(name)} is the name of a device on Windows. Choose another.")
    path = folder / name
    if path.is_symlink() or path.exists():
        raise InputError(f"{quote(name)} exists in the output folder. Choose another name.")
    return path


class Commands:
    """Call it with a request to get the reply. A method's parameters are its arguments."""

    def __init__(self, daemon: Controlled, folder: Path) -> None:
        self._daemon, self._folder = daemon, folder
        self._handlers: dict[str, Callable[..., Any]] = {
            "status": daemon.status,
            "latest": self._latest,
            "solve": self._solve,
            "pause": lambda: self._act("pause"),
            "resume": lambda: self._act("resume"),
            "reset": lambda: self._act("reset"),
            "block": self._block,
            "set": self._set,
            "save": self._save,
            "stop": lambda: daemon.stop("a client asked for it"),
        }

    def __call__(self, request: dict[str, Any]) -> dict[str, Any] | Estimate | None:
        arguments = dict(request)
        command = arguments.pop("command")
        if command not in self._handlers:
            raise InputError(
                f"There is no command {quote(command)}.{suggest(command, self._handlers)} "
                f"Commands: {', '.join(self._handlers)}."
            )
        handler = self._handlers[command]
        known = _SETTABLE if command == "set" else tuple(inspect.signature(handler).parameters)
        for key in arguments:
            if key not in known:
                raise InputError(
                    f"{command} has no argument {quote(key)}.{suggest(key, known)} "
                    f"It takes {', '.join(known) or 'none'}."
                )
        return handler(**arguments)

    def _is_current(self, block: object) -> bool:
        if block is not None and not isinstance(block, str):
            raise InputError("The name of a block is a string.")
        return block is None or block == self._daemon.pipeline.block

    def _fresh(self) -> Estimate:
        """Solve and publish now; the estimate in full."""
        self._daemon.require_analysis()
        estimate = self._daemon.updater.update()
        if estimate is None or self._daemon.updater.latest is None:
            raise self._no_estimate()
        return estimate

    def _no_estimate(self) -> RtdeconvError:
        return RtdeconvError(f"There is no estimate yet. {self._daemon.why_no_estimate()}")

    def _latest(self, block: Any = None) -> Estimate:
        updater = self._daemon.updater
        if not self._is_current(block):
            return updater.as_published(self._daemon.pipeline.earlier(block))
        if (estimate := updater.latest) is None:
            raise self._no_estimate()
        return estimate

    def _solve(self) -> Estimate:
        self._fresh()
        return self._latest()

    def _act(self, command: str, **arguments: Any) -> dict[str, Any]:
        daemon = self._daemon
        done = daemon.act(command, arguments)
        if done and command in ("reset", "block"):
            daemon.updater.update()  # so that no viewer keeps the old trace
        return {
            "block": daemon.pipeline.block,
            "paused": daemon.pipeline.paused,
            "pending": not done,
        }

    def _block(self, name: Any = None, template: Any = None) -> dict[str, Any]:
        return self._act("block", name=name, **({} if template is None else {"template": template}))

    def _set(self, **values: Any) -> dict[str, Any]:
        if not values:
            raise InputError(f"set needs at least one of {', '.join(_SETTABLE)}.")
        daemon, reply = self._daemon, dict(values)
        # Everything is checked before anything is changed.
        interval = check_interval(values.get("interval", 0))
        changed = {key.removeprefix("stop_"): values[key] for key in _RULES if key in values}
        rules = replace(daemon.referee.rules, **changed)
        rules.require(daemon.pipeline.settings.statistics)
        if "reject" in values:
            reply["pending"] = self._act("set", reject=values.pop("reject"))["pending"]
        if "interval" in values:
            daemon.updater.set_interval(interval)
        if changed:
            daemon.referee.set_rules(rules)
        if values:
            text = ", ".join(f"{key} to {value}" for key, value in values.items())
            daemon.notify(Notice("set", f"Set {text}.", "info", values))
        return reply

    def _save(self, name: Any = None, block: Any = None) -> dict[str, Any]:
        pipeline = self._daemon.pipeline
        current = self._is_current(block)
        if name is None:
            name = self._new_name(pipeline.block if current else block)
        path = confine(self._folder, name)
        check_export_path(path)
        estimate = self._fresh() if current else pipeline.earlier(block)
        export(estimate, path)
        self._daemon.notify(Notice("saved", f"Saved {path}.", "info", {"path": str(path)}))
        return {"path": str(path)}

    def _new_name(self, block: str) -> str:
        words = re.sub(r"[^\w-]+", "_", block)[:40]
        stem = f"block-{words}-{time.strftime('%Y%m%d-%H%M%S')}"
        names = (f"{stem}{f'-{n}' if n > 1 else ''}.npz" for n in count(1))
        return next(name for name in names if not (self._folder / name).exists())
