"""``rtdeconv stim``: the stimulus engine."""

import itertools
import math
import secrets
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import click

from rtdeconv.base.errors import InputError, RtdeconvError
from rtdeconv.cli.choices import choices_of
from rtdeconv.cli.common import DURATION, TIME, stop_on_signal, typed, warn
from rtdeconv.cli.protocol import protocol_option
from rtdeconv.cli.security import server_security_options
from rtdeconv.cli.sound import band_option, output_options, parsed_by, routing_of

if TYPE_CHECKING:
    from rtdeconv.base.items import Notice
    from rtdeconv.stim.calibration import Calibration
    from rtdeconv.stim.classes import Choices
    from rtdeconv.stim.devices import Output
    from rtdeconv.stim.levels import Level
    from rtdeconv.stim.output_plan import OutputPlan
    from rtdeconv.stim.program import Setup

_LEVEL = parsed_by("level", "levels", "parse_level")
_FILE = click.Path(dir_okay=False, path_type=Path)


@click.command("stim")
@click.option(
    "--intervals",
    type=parsed_by("sequence", "sequences", "parse_sequence"),
    multiple=True,
    help="15-30ms (the default), 25ms, poisson:mean=25ms,min=5ms, mls:order=6,min=2ms, clad or "
    "loop:27.2,36.8,16ms. Once, or once for each class.",
)
@click.option(
    "--sequence",
    type=_FILE,
    multiple=True,
    help="Loop the intervals in this file. Its label column, if any, says which sound comes when.",
)
@click.option(
    "--sound",
    multiple=True,
    help="click (the default), click:0.2ms, a tone pip such as 1000Hz or 1kHz:10ms, chirp, or "
    "FILE.wav. NAME=SOUND names it in labels.",
)
@click.option("--events", type=_FILE, help="Play --sound straight through, and mark these events.")
@click.option("--continuous", is_flag=True, help="The same, with the .tsv or .csv beside --sound.")
@click.option("--start-at", type=TIME, help="Begin so far into such a running sound.")
@click.option(
    "--probability",
    multiple=True,
    help="Such as 0.85,0.15, for each sound or each class: they take turns in one sequence.",
)
@click.option(
    "--spacing",
    type=click.IntRange(0, 1000),
    default=0,
    metavar="N",
    help="With --probability: at least N of the most probable sound before any other.",
)
@click.option("--ear", multiple=True, help="left, right or both (the default).")
@click.option(
    "--level",
    multiple=True,
    help="Peak level: -40dBFS (default), 80dBpeSPL, 60dBnHL. A running sound's RMS: 65dBSPL.",
)
@click.option("--max-level", type=_LEVEL, help="Ceiling for the summed mix.  [default: the level]")
@click.option("--calibration", type=_FILE, help="A file from rtdeconv calibrate.")
@click.option(
    "--polarity",
    type=click.Choice(["rarefaction", "condensation", "alternating", "random"], False),
    help="[default: rarefaction; a WAV file as it is stored]",
)
@click.option("--split-polarity", is_flag=True, help="Make a class of each polarity.")
@click.option("--label", help="The markers' text.  [default: the sound's name]")
@click.option("--seed", type=click.IntRange(0), metavar="N", help="Repeats a random run.")
@click.option("--duration", type=DURATION, help="End after this long.")
@click.option("--count", type=click.IntRange(1), metavar="N", help="End after this many stimuli.")
@output_options
# No multiple of a sound server's 10 or 20 ms period: in step with it, callback times would keep
# one phase for seconds on end, and their lower envelope would wander by milliseconds.
@click.option("--latency", type=DURATION, default="104.7ms", show_default=True, help="Buffer size.")
@click.option("--silent", is_flag=True, help="Play nothing; send the markers by a silent clock.")
@click.option("--sync-level", type=_LEVEL, default="-20", show_default=True, help="In dBFS.")
@click.option("--sync-width", type=DURATION, default="1ms", show_default=True, help="Of the pulse.")
@click.option(
    "--sync-through-mixer",
    is_flag=True,
    help="Allow the pulse on an output whose channels the system might blend. It then counts "
    "towards the ceiling.",
)
@click.option("--name", default="rtdeconv-stim", show_default=True, help="Of the marker stream.")
@click.option("--control", metavar="ADDRESS", help="Take commands here, e.g. tcp://127.0.0.1:5557.")
@click.option("--paused", is_flag=True, help="Wait for the start command.")
@click.option(
    "--standby",
    is_flag=True,
    help="Serve a program: wait for its classes, and stop the sound after 1.5 s with no request.",
)
@band_option
@server_security_options
@protocol_option("stim")
def command(**flags: Any) -> None:
    """Play stimuli and send their markers.

    --sound, --ear and --level take lists such as left,right. Each combination is a class with
    an independent sequence.
    """
    with stop_on_signal() as stop:
        from rtdeconv.stim.engine import Engine
        from rtdeconv.stim.playback import play
        from rtdeconv.wire.control import ControlServer

        args = SimpleNamespace(**flags)
        if (args.paused or args.standby) and not args.control:
            flag = "--standby" if args.standby else "--paused"
            raise InputError(f"{flag} waits for a start command, so it needs --control.")
        choices, setup, plan = prepare(flags)
        calibration = setup.calibration
        seed = secrets.randbelow(10**9) if args.seed is None else args.seed
        limits = {"paused": args.paused, "duration": args.duration, "count": args.count}
        if args.standby:
            choices = choices.spelled_out()
            limits["count"] = args.count if typed("count") else None  # the program goes by that
        engine = Engine(choices, setup, seed=seed, standby=args.standby, band=args.band, **limits)
        with (
            ControlServer(args.control, args.security) if args.control else nullcontext() as server
        ):
            for caution in (calibration and calibration.caution(setup.paths), *plan.cautions()):
                if caution:
                    warn(caution)
            click.echo(f"Seed {seed}. The level ceiling is {setup.ceiling}.")
            if choices.sounds[0].passage:
                _describe(choices, setup)
            if plan.output is None:
                click.echo("No sound will be played (--silent).")
            if server is not None:
                waiting = " Waiting for start." if args.paused or args.standby else ""
                click.echo(f"Taking commands at {server.address}.{waiting}")
            played = play(
                engine,
                plan,
                name=args.name,
                latency=args.latency,
                server=server,
                stop=stop,
                show=_show,
            )
        click.echo(f"Ended after {played} stimuli.")


def prepare(flags: dict[str, Any]) -> tuple["Choices", "Setup", "OutputPlan"]:
    """What the command's flags come to, within its click context. It opens and plays nothing."""
    from rtdeconv.stim.calibration import read_calibration
    from rtdeconv.stim.output_plan import plan_output

    args = SimpleNamespace(**flags)
    _check_flags(args)
    calibration = read_calibration(args.calibration) if args.calibration else None
    output = None if args.silent else _find_output(args.device)
    plan = plan_output(output, routing_of(args), args.sfreq, args.mode, calibration)
    choices = choices_of(args, plan.sfreq)
    _check_against_protocol(args, choices, calibration)
    ceiling = args.max_level or _loudest(choices.levels)
    return choices, _setup(args, plan, calibration, ceiling), plan


def _describe(choices: "Choices", setup: "Setup") -> None:
    """Say how long and how loud a running sound is."""
    from rtdeconv.stim.calibration import amplitude
    from rtdeconv.stim.levels import EARS

    sound, ear = choices.sounds[0], EARS[choices.ears[0]][0]
    assert sound.passage is not None
    file, level = sound.passage.file, choices.levels[0]
    peak = 20 * math.log10(amplitude(level, sound, ear, setup.calibration))
    loudness = f"{peak + 20 * math.log10(file.rms):.1f} dBFS and its peak {peak:.1f} dBFS"
    if setup.calibration and level.unit != "dBFS":
        peak += setup.calibration.full_scale(sound, ear, "dBpeSPL")
        loudness = f"{peak + 20 * math.log10(2**0.5 * file.rms):.1f} dB SPL"
        loudness += f" and its peak {peak:.1f} dB peSPL"
    click.echo(f"{file.path.name} lasts {file.seconds:.1f} s. Its RMS is {loudness}.")
    if sound.passage.caution:
        warn(sound.passage.caution)


def _show(notice: "Notice") -> None:
    (click.echo if notice.level == "info" else warn)(notice.message)


def _check_flags(args: SimpleNamespace) -> None:
    if not (args.name.strip() and args.name.isprintable()):
        raise InputError("--name must be printable text.")
    if not 0.005 <= args.latency <= 1:
        raise InputError("--latency must be from 5ms to 1s.")
    # The pulse is not under the ceiling, and a file cannot know what is plugged in today.
    if args.sync_channel in (1, 2) and not typed("sync_channel"):
        raise InputError(
            f"The protocol puts the sync pulse on channel {args.sync_channel}, where an earphone "
            f"usually is. Check that none is, and type --sync-channel {args.sync_channel} yourself."
        )
    if args.sync_level.unit != "dBFS":
        raise InputError("--sync-level is an electrical level. Give it in dBFS.")


def _find_output(query: str | None) -> "Output":
    from rtdeconv.stim import devices

    try:
        return devices.choose_output(devices.list_outputs(), query)
    except RtdeconvError as error:
        raise RtdeconvError(f"{error}\nTo send markers with no sound, pass --silent.") from None


def _loudest(levels: tuple["Level", ...]) -> "Level":
    if len({level.unit for level in levels}) > 1:
        raise InputError("The levels are in different units, so give the ceiling as --max-level.")
    return replace(max(levels, key=lambda level: level.value), bare=False)  # checked as a level


def _check_against_protocol(
    args: SimpleNamespace, choices: "Choices", calibration: "Calibration | None"
) -> None:
    """A typed level or ceiling needs its unit to be louder than the protocol's."""
    from rtdeconv.stim.bare_levels import check_bare_level
    from rtdeconv.stim.levels import EARS, parse_levels

    stored = click.get_current_context().default_map or {}
    levels = stored.get("level", [])
    ceiling = [stored["max_level"]] if "max_level" in stored else []
    for what, flag, given, replaced in (
        ("level", "level", choices.levels, levels or ceiling),
        ("ceiling", "max_level", [args.max_level], ceiling or levels),
    ):
        if replaced and typed(flag) and any(level.bare for level in given):
            protocol = parse_levels(replaced)
            ears = sorted({ear for choice in choices.ears for ear in EARS[choice]})
            for level, sound, ear in itertools.product(given, choices.sounds, ears):
                check_bare_level(level, sound, ear, calibration, what=what, protocol=protocol)


def _setup(
    args: SimpleNamespace, plan: "OutputPlan", calibration: "Calibration | None", ceiling: "Level"
) -> "Setup":
    from rtdeconv.stim.output_plan import sync_may_leak
    from rtdeconv.stim.program import Setup

    return Setup(
        ceiling,
        plan.sfreq,
        plan.routing,
        calibration,
        args.sync_level,
        args.sync_width,
        sync_may_leak(plan, args.sync_through_mixer),
        {ear: plan.path(ear) for ear in ("left", "right")},
    )
