"""``rtdeconv calibrate``: play a reference tone and store the sound level meter's reading."""

import signal
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import click

from rtdeconv.base.errors import InputError, RtdeconvError
from rtdeconv.cli.common import DURATION, Parsed, warn
from rtdeconv.cli.sound import output_options, parsed_by, routing_of

if TYPE_CHECKING:
    from rtdeconv.stim.calibration import Calibration, Reading
    from rtdeconv.stim.devices import Output
    from rtdeconv.stim.output_plan import OutputPlan

_DECIBELS = parsed_by("dB", "calibration", "parse_decibels")


@click.command("calibrate")
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path))
@click.option("--ear", type=click.Choice(["left", "right"], False), help="[default: each in turn]")
@click.option(
    "--frequency",
    type=parsed_by("Hz", "waveforms", "parse_frequency"),
    default="1000",
    show_default=True,
    help="1000 serves clicks, chirps and WAV files. A tone pip needs its own frequency.",
)
@click.option(
    "--level",
    type=parsed_by("level", "levels", "parse_level"),
    default="-30dBFS",
    show_default=True,
    help="The tone's peak in dBFS.",
)
@click.option("--reading", type=_DECIBELS, help="Store this dB SPL for --ear, and play nothing.")
@click.option(
    "--nhl",
    metavar="SOUND=DB",
    multiple=True,
    help="Store the dB peSPL that is 0 dB nHL for a sound, and play nothing. Repeatable.",
)
@click.option("--duration", type=DURATION, default="2min", show_default=True, help="Longest tone.")
@output_options
def command(**flags: Any) -> None:
    """Measure the sound level and store it in FILE, for stim --calibration.

    Give the output and the channels as you will to stim. A FILE that exists keeps its other
    readings.
    """
    # The prompts must be interruptible, so here every signal acts like Ctrl-C.
    numbers = [getattr(signal, n) for n in ("SIGTERM", "SIGBREAK") if hasattr(signal, n)]
    before = {number: signal.signal(number, signal.default_int_handler) for number in numbers}
    try:
        _calibrate(SimpleNamespace(**flags))
    except (KeyboardInterrupt, click.Abort):
        click.echo("\nStopped. Nothing more was stored.")
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _calibrate(args: SimpleNamespace) -> None:
    from rtdeconv.stim import calibration as store

    if args.level.unit != "dBFS" or args.level.value < -120:
        raise InputError("Give the tone's --level in dBFS, from -120 to 0.")
    if args.reading is not None and not args.ear:
        raise InputError("--reading is of one ear. Say which with --ear.")
    if not args.file.parent.is_dir():
        raise InputError(f"There is no folder {args.file.parent} to write {args.file.name} into.")
    routing = routing_of(args)
    ears = [args.ear] if args.ear else [ear for ear in ("left", "right") if getattr(routing, ear)]
    if not getattr(routing, ears[0]):
        raise InputError("That ear has no output channel.")
    zeros = dict(map(_nhl, args.nhl))
    known = store.read_calibration(args.file) if args.file.exists() else None
    if known and zeros and args.reading is None:
        return _save(args.file, replace(known, nhl=known.nhl | zeros))
    plays = args.reading is None and not zeros
    output = _find_output(args.device, needed=plays)
    device = str(output or (args.device or "").strip())
    calibration = known or store.Calibration(device)
    if device:
        calibration.check_device(device)
    calibration = replace(calibration, nhl=calibration.nhl | zeros)
    if args.reading is None and zeros:
        return _save(args.file, calibration)
    plan = _plan(args, output, calibration, plays)
    for ear in ears:
        if plays:
            reading = _measure(args, plan, ear, calibration)
        else:
            reading = store.Reading(ear, args.frequency, args.level.value, args.reading)
        calibration = calibration.with_reading(replace(reading, path=plan.path(ear)))
        _save(args.file, calibration)
    for r in calibration.readings:
        if difference := r.path.difference(plan.path(r.ear), r.ear):
            warn(f"The earlier reading of the {r.ear} ear at {r.frequency:g} Hz {difference}")


def _find_output(query: str | None, needed: bool) -> "Output | None":
    """The output. If none is `needed`, None for one that is not on this machine."""
    from rtdeconv.stim import devices

    outputs = []
    try:
        outputs = devices.list_outputs()
        return devices.choose_output(outputs, query)
    except RtdeconvError:
        text = (query or "").strip()
        full_name = ", " in text  # "Fireface, ASIO"
        if needed or text.isdecimal() or (outputs and not full_name):
            raise
        return None


def _plan(
    args: SimpleNamespace, output: "Output | None", calibration: "Calibration", plays: bool
) -> "OutputPlan":
    from rtdeconv.stim.devices import WASAPI
    from rtdeconv.stim.output_plan import plan_output
    from rtdeconv.stim.sound_path import EXCLUSIVE

    mode = args.mode
    # Exclusive mode serves runs with and without a sync pulse. A typed reading is taken as shared
    # unless told: that is the softer mode, so the mistake cannot make a run too loud.
    if plays and output and output.host_api == WASAPI and not calibration.usual_path().mode:
        mode = mode or EXCLUSIVE
    try:
        return plan_output(output, routing_of(args), args.sfreq, mode, calibration)
    except RtdeconvError as error:
        if plays or isinstance(error, InputError):
            raise
        return plan_output(None, routing_of(args), args.sfreq, mode, calibration)  # it is busy


def _nhl(text: str) -> tuple[str, float]:
    from rtdeconv.stim.calibration import parse_decibels, sound_key

    name, _, value = text.rpartition("=")
    if not (name.strip() and name.isprintable()):
        raise InputError(f"{text!r} does not name a sound. Write it like --nhl click=35.")
    return sound_key(name), parse_decibels(value)


def _measure(
    args: SimpleNamespace, plan: "OutputPlan", ear: str, calibration: "Calibration"
) -> "Reading":
    from rtdeconv.stim.bare_levels import check_bare_level
    from rtdeconv.stim.calibration import Reading, parse_decibels
    from rtdeconv.stim.tone import Tone, playing
    from rtdeconv.stim.waveforms import load_sound

    tone = Tone(ear, args.frequency, args.level.value, plan.sfreq, args.duration)
    if calibration.readings:
        pip = load_sound(f"{args.frequency:g}Hz", plan.sfreq)
        check_bare_level(args.level, pip, ear, calibration)
    for caution in plan.cautions():
        warn(caution)
    how = f", in {plan.mode} mode" if plan.mode else ""
    click.echo(
        f"Put the {ear} earphone on the meter's coupler. Nobody may wear it: a steady "
        f"{args.frequency:g} Hz tone at {args.level} will play on {plan.output}{how}."
    )
    click.confirm("Play it now?", abort=True)
    as_reading = Parsed(
        "dB", lambda text: Reading(ear, args.frequency, args.level.value, parse_decibels(text))
    )
    with playing(tone, plan) as card:
        reading = click.prompt("The meter's reading in dB SPL (Z weighting)", type=as_reading)
        # A reading of the silent room would make every calibrated level far too loud.
        if card.trouble or tone.ended:
            problem = card.trouble or "The tone had ended; try again, or raise --duration."
            raise RtdeconvError(f"{problem} The reading was not stored.")
    return reading


def _save(path: Path, calibration: "Calibration") -> None:
    from rtdeconv.stim.calibration import write_calibration

    write_calibration(path, calibration)
    if not calibration.device:
        warn(
            f"No output is named, so stim will not play with this file. Write its name in {path} "
            'as rtdeconv devices shows it, like device = "Fireface, ASIO".'
        )
    click.echo(f"Stored in {path}:")
    for r in sorted(calibration.readings, key=lambda r: (r.ear, r.frequency)):
        click.echo(f"  {r.ear}, {r.frequency:g} Hz: full scale is {r.full_scale:.1f} dB SPL")
    for name, zero in sorted(calibration.nhl.items()):
        click.echo(f"  {name!r}: 0 dB nHL is {zero:g} dB peSPL")
