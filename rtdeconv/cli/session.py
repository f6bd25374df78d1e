"""``rtdeconv session``: a whole visit from one command."""

from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from rtdeconv.base.errors import RtdeconvError
from rtdeconv.base.text import argument, plain
from rtdeconv.cli.common import end_on_hangup, stop_on_signal
from rtdeconv.cli.log import LOG_OPTION, begin_log
from rtdeconv.cli.protocol import options_of, shipped

if TYPE_CHECKING:
    from rtdeconv.session.running import Outcome

# The flags of other commands that fit a protocol to a rig, or choose a virtual subject.
_PASSED_ON = {
    "stim": "sound events ear level max-level calibration device left-channel right-channel "
    "sync-channel",
    "run": "eeg channels bipolar reference unit notch delay trigger-channel trigger-threshold",
    "simulate": "person seed threshold noise",
}
_HELP = {
    "calibration": 'A file from rtdeconv calibrate; with --virtual, also "virtual".',
    "person": "With --virtual: typical, normal, sloping, one-sided, conductive or neural.",
    "seed": "With --virtual: which person of that kind.",
    "threshold": 'With --virtual: in dB nHL, as 30, left=50 or "left 4kHz=60". Repeatable.',
    "noise": "With --virtual: RMS of the EEG in µV.",
}
_FOLDER = click.Path(file_okay=False, path_type=Path)


@click.command(
    epilog=f"Shipped protocols: {', '.join(shipped())}.\n\n"
    "Example: rtdeconv session click-series --subject s01 --out visits"
)
@click.argument("protocol", type=click.Path(path_type=Path), required=False)
@click.option("--subject", metavar="ID", help="Who is recorded. It also names the folder.")
@click.option("--out", type=_FOLDER, help="Where the visit's folder is made.  [default: here]")
@click.option("--resume", type=_FOLDER, help="Go on with the visit in this folder.")
@click.option("--virtual", is_flag=True, help="Record a virtual subject, on this machine only.")
@click.option(
    "--start/--no-start",
    default=None,
    help="Begin without the operator's click.  [default: only a --virtual one with no --subject]",
)
@click.option("--silent", is_flag=True, help="Play no sound.")
@click.option("--no-browser", is_flag=True, help="Only print the page's address.")
@click.option("--control", metavar="PORT", default="0", help="For commands.  [default: any]")
def command(
    out: Path | None, start: bool | None, no_browser: bool, control: str, **flags: Any
) -> None:
    """Run a whole visit by PROTOCOL, which is a file or the name of a shipped one.

    It starts the stimulus engine, the daemon and the page, checks the rig and waits for the
    operator. It leaves one new folder with the recording, the results and a report. The flags
    from --sound on replace the protocol's values.
    """
    with stop_on_signal() as stop, ExitStack() as stack:
        end_on_hangup(stack)
        from rtdeconv.base.items import Notice
        from rtdeconv.cli.planning import Wishes, make_plan
        from rtdeconv.session.checks import refuse_second_engine
        from rtdeconv.session.console import HELP, SessionTerminal, take_typing
        from rtdeconv.session.folder import SessionFolder
        from rtdeconv.session.running import Session
        from rtdeconv.wire.address import is_local
        from rtdeconv.wire.control import ControlServer

        if not is_local(control):
            raise click.UsageError("A session takes commands from this machine only. Give a port.")
        if out and flags["resume"]:
            raise click.UsageError("A resumed visit stays in its folder. Leave out --out.")
        typed = {table: _take(keys, flags) for table, keys in _PASSED_ON.items()}
        # No sound begins that nobody has asked for, so a try-out that starts itself has none.
        if start is None and flags["virtual"] and not (flags["subject"] or flags["resume"]):
            start = flags["silent"] = True
        plan = make_plan(Wishes(typed=typed, **flags), click.echo)
        if not plan.virtual:
            refuse_second_engine()
        server = stack.enter_context(ControlServer(control))
        folder = stack.enter_context(SessionFolder(plan, out or Path()))
        begin_log(click.get_current_context(), LOG_OPTION, folder.logs / "session.log")
        click.echo(f"Folder: {folder.path}\nThe session takes commands at {server.address}.")
        click.echo(HELP)
        with SessionTerminal() as terminal:
            terminal.notice(Notice("starting", "Starting the engine and the daemon.", "info"))
            take_typing(server.address, terminal.notice)
            session = Session(plan, folder, server, terminal)
            outcome = session.run(stop, start=bool(start), browser=not no_browser)
        _conclude(outcome, folder.path)


def _take(keys: str, flags: dict[str, Any]) -> dict[str, Any]:
    values = {key: flags.pop(key.replace("-", "_")) for key in keys.split()}
    return {key: value for key, value in values.items() if value not in (None, ())}


def _conclude(outcome: "Outcome", folder: Path) -> None:
    from rtdeconv.files.session_file import REPORT
    from rtdeconv.session.console import result_lines

    record, named = outcome.record, argument(str(folder))
    lines = ["", f"{plain(record['subject'])}, {plain(record['protocol'])}: {record['state']}."]
    if record.get("elapsed"):
        lines += [f"  {line}" for line in result_lines(record)]
        lines += [outcome.truth] * bool(outcome.truth and record["thresholds"])
        lines.append(f"Saved in {folder}")
        if (folder / REPORT).exists():
            count = len(record["notices"])
            lines += [f"Warnings that may bear on the result: {count}."] * bool(count)
            lines.append(f"Read {REPORT} there, or run: rtdeconv view {named}")
        if record["state"] != "finished":
            lines.append(f"To go on: rtdeconv session --resume {named}")
    else:
        lines.append(f"Nothing was played. The logs are in {folder}")
    with suppress(OSError):  # the terminal has been closed
        click.echo("\n".join(lines))
    if outcome.errors:
        raise RtdeconvError("\n".join(outcome.errors))


def _passed_on(table: str, key: str) -> click.Option:
    """A flag that is taken as text, for its own command to read."""
    original = options_of(table)[key]
    text = _HELP.get(key) or (original.help or "").partition("  [default")[0]
    metavar = "N" if key.endswith("-channel") and table == "stim" else key.split("-")[-1].upper()
    return click.Option([f"--{key}"], multiple=original.multiple, metavar=metavar, help=text)


command.params += [_passed_on(t, key) for t, keys in _PASSED_ON.items() for key in keys.split()]
