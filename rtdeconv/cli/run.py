"""``rtdeconv run``: the daemon."""

import gc
import sys
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from rtdeconv.base.errors import InputError, RtdeconvError
from rtdeconv.cli.analysis import analysis_options, given_settings
from rtdeconv.cli.common import DURATION, TIME, end_on_hangup, stop_on_signal
from rtdeconv.cli.protocol import protocol_option
from rtdeconv.cli.security import server_security_options
from rtdeconv.pipeline.settings import SETTINGS, Settings

if TYPE_CHECKING:
    from rtdeconv.acq.daemon import Plan
    from rtdeconv.files.recording import Recording

_FILE = click.Path(dir_okay=False, path_type=Path)
_FOLDER = click.Path(exists=True, file_okay=False, path_type=Path)
_SHORTEST_WAIT = 10.0


@click.command(epilog="Example: rtdeconv run --preset abr --record s01.xdf -o s01.npz")
@protocol_option("run")
@click.option("--eeg", metavar="NAME", help="EEG stream. Default: the only one that fits.")
@click.option("--markers", metavar="NAME", help="Marker stream. Default: the only one that fits.")
@click.option("--wait", type=DURATION, help="Give up if the streams have not come by then.")
@click.option("--duration", type=DURATION, help="End this long after the first EEG.")
@click.option(
    "--interval", type=TIME, default="1", help="Between updates; 0 for each event. Default: 1s."
)
@click.option("--publish", metavar="ADDRESS", help="Default: tcp://127.0.0.1:5555.")
@click.option("--control", metavar="ADDRESS", help="Default: tcp://127.0.0.1:5556.")
@click.option("--compact", is_flag=True, help="Publish fewer points at later latencies.")
@click.option("--record", type=_FILE, metavar="FILE.xdf", help="Record the raw streams.")
@click.option("--resume", is_flag=True, help="Continue the recording of --record, and its sums.")
@click.option(
    "-o",
    "--output",
    type=_FILE,
    multiple=True,
    help="Write the final result: .npz, .csv, .mat, -ave.fif, .png or .pdf. Repeatable.",
)
@click.option(
    "--output-folder",
    type=_FOLDER,
    help="Where the save command writes. Default: beside -o or --record, else here.",
)
@click.option("--stop-on-detection", is_flag=True, help="Stop once every class is detected.")
@click.option(
    "--stop-on-decision", is_flag=True, help="Stop once every class is present or absent."
)
@click.option("--stop-noise", type=float, metavar="UV", help="Stop at this residual noise.")
@click.option("--stop-count", type=int, metavar="N", help="Stop at N events in every class.")
@click.option("--stop-time", type=DURATION, help="Stop when a block has this much EEG.")
@click.option(
    "--on-stop",
    type=click.Choice(["exit", "pause"]),
    default="exit",
    help="What a stop rule does. Default: exit.",
)
@click.option("--quiet", is_flag=True, help="Print only warnings and errors.")
@analysis_options
@server_security_options
def command(
    record: Path | None, resume: bool, output: tuple[Path, ...], quiet: bool, **options: Any
) -> None:
    """Deconvolve live EEG from LSL, and publish the responses on ZeroMQ."""
    with stop_on_signal() as interrupt, ExitStack() as stack:
        end_on_hangup(stack)
        from rtdeconv.acq.archive import Archive, open_earlier
        from rtdeconv.acq.daemon import Daemon
        from rtdeconv.acq.terminal import Terminal
        from rtdeconv.base.items import Notice
        from rtdeconv.cli.results import write_results
        from rtdeconv.files.export import check_export_path
        from rtdeconv.wire.address import DEFAULT_CONTROL, DEFAULT_PUBLISH
        from rtdeconv.wire.control import ControlServer
        from rtdeconv.wire.publisher import Publisher

        if resume and record is None:
            raise InputError("--resume needs the recording to continue: add --record FILE.xdf.")
        earlier = open_earlier(record) if resume and record else None
        settings = _settings(options, earlier)
        plan = _plan(options, settings, output[0] if output else record)
        for path in output:
            check_export_path(path)

        publisher = stack.enter_context(Publisher(options["publish"] or DEFAULT_PUBLISH))
        control = stack.enter_context(
            ControlServer(options["control"] or DEFAULT_CONTROL, options["security"])
        )
        archive = stack.enter_context(Archive(record, settings, earlier))
        with Terminal(quiet=quiet) as terminal:
            daemon = Daemon(settings, plan, archive, publisher, control, terminal)
            kept = f"Recording to {record}." if record else "Not recording: there is no --record."
            where = f"Publishing on {publisher.address}, taking commands at {control.address}."
            daemon.notify(Notice("started", f"{where} {kept}", "info"))
            # Both shorten the longest waits between the threads.
            stack.callback(sys.setswitchinterval, sys.getswitchinterval())
            stack.callback(gc.unfreeze)
            sys.setswitchinterval(0.001)
            gc.freeze()
            daemon.run(interrupt)

        try:
            write_results(daemon, output, quiet)
        except RtdeconvError as error:
            if daemon.error is None:
                raise
            if daemon.final is not None and daemon.final.n_events.any():
                click.echo(f"Error: {error}", err=True)
        if daemon.error is not None:
            raise daemon.error
        if archive.trouble:
            raise RtdeconvError(archive.trouble)


def _settings(options: dict[str, Any], earlier: "Recording | None") -> Settings:

    stored = Settings.from_stored(earlier.settings or {}) if earlier else Settings.build()
    settings = stored.changed(given_settings(options), markers_named=bool(options["markers"]))
    if earlier is None:
        return settings
    if changed := [name for name in SETTINGS if settings.stored()[name] != stored.stored()[name]]:
        raise InputError(
            f"{earlier.path} was recorded with other settings ({', '.join(changed)}), and a "
            "resumed run keeps them. Leave those flags out; `rtdeconv analyze` can apply them."
        )
    return stored


def _plan(options: dict[str, Any], settings: Settings, beside: Path | None) -> "Plan":
    from rtdeconv.acq.daemon import Plan
    from rtdeconv.acq.stopping import StopRules
    from rtdeconv.acq.updates import check_interval

    names = ("stop_on_detection", "stop_noise", "stop_count", "stop_time", "on_stop")
    rules = StopRules(*(options[name] for name in names))
    rules = replace(rules, decision=options["stop_on_decision"])
    rules.require(settings.statistics)
    duration, wait = options["duration"], options["wait"]
    return Plan(
        eeg=options["eeg"] or None,
        markers=options["markers"] or None,
        interval=check_interval(options["interval"]),
        compact=options["compact"],
        duration=duration,
        wait=wait or (duration and max(duration, _SHORTEST_WAIT)),
        rules=rules,
        folder=(options["output_folder"] or (beside.parent if beside else Path())).resolve(),
    )
