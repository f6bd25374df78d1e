"""``rtdeconv calibrate``: play a reference tone and store the sound level meter's reading."""

import signal
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import click

from rtdeconv.base.errors import InputError, RtdeconvError
from rtdeconv.cli.common import DURATION, Parsed
from rtdeconv.cli.sound import output_options, parsed_by

if TYPE_CHECKING:
    from rtdeconv.stim.calibration import Calibration, Reading
    from rtdeconv.stim.devices import Output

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
    default="-30",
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

    A FILE that exists keeps its other readings.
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
    from rtdeconv.stim.devices import choose_output, list_outputs

    if args.level.unit != "dBFS" or args.level.value < -120:
        raise InputError("Give the tone's --level in dBFS, from -120 to 0.")
    if args.reading is not None and not args.ear:
        raise InputError("--reading is of one ear. Say which with --ear.")
    if not args.file.parent.is_dir():
        raise InputError(f"There is no folder {args.file.parent} to write {args.file.name} into.")
    zeros = dict(map(_nhl, args.nhl))
    known = store.read_calibration(args.file) if args.file.exists() else None
    if known and zeros and args.reading is None:
        return _save(args.file, replace(known, nhl=known.nhl | zeros))
    output = choose_output(list_outputs(), args.device)
    calibration = known or store.Calibration(str(output))
    calibration.check_device(str(output))
    calibration = replace(calibration, nhl=calibration.nhl | zeros)
    if args.reading is not None:
        reading = store.Reading(args.ear, args.frequency, args.level.value, args.reading)
        return _save(args.file, calibration.with_reading(reading))
    if zeros:
        return _save(args.file, calibration)
    wired = [ear for ear in ("left", "right") if vars(args)[f"{ear}_channel"]]
    if not wired or (args.ear and args.ear not in wired):
        raise InputError("That ear has no output channel.")
    for ear in [args.ear] if args.ear else wired:
        calibration = calibration.with_reading(_measure(args, output, ear))
        _save(args.file, calibration)


def _nhl(text: str) -> tuple[str, float]:
    from rtdeconv.stim.calibration import parse_decibels, sound_key

    name, _, value = text.rpartition("=")
    if not (name.strip() and name.isprintable()):
        raise InputError(f"--nhl {text!r} does not name a sound. Write it like click=35.")
    return sound_key(name), parse_decibels(value)


def _measure(args: SimpleNamespace, output: "Output", ear: str) -> "Reading":
    from rtdeconv.stim.calibration import Reading, parse_decibels
    from rtdeconv.stim.devices import Routing, usable_sfreq
    from rtdeconv.stim.tone import Tone, playing

    routing = Routing(args.left_channel or None, args.right_channel or None)
    sfreq = args.sfreq or usable_sfreq(output, routing.width(output))
    tone = Tone(ear, args.frequency, args.level.value, sfreq, args.duration)
    click.echo(
        f"Put the {ear} earphone on the meter's coupler. Nobody may wear it: a steady "
        f"{args.frequency:g} Hz tone at {args.level} will play on {output}."
    )
    click.confirm("Play it now?", abort=True)
    as_reading = Parsed(
        "dB", lambda text: Reading(ear, args.frequency, args.level.value, parse_decibels(text))
    )
    with playing(tone, output, routing) as card:
        reading = click.prompt("The meter's reading in dB SPL (Z weighting)", type=as_reading)
        # A reading of the silent room would make every calibrated level far too loud.
        if card.trouble or tone.ended:
            problem = card.trouble or "The tone had ended; try again, or raise --duration."
            raise RtdeconvError(f"{problem} The reading was not stored.")
    return reading


def _save(path: Path, calibration: "Calibration") -> None:
    from rtdeconv.stim.calibration import write_calibration

    write_calibration(path, calibration)
    click.echo(f"Stored in {path}:")
    for r in sorted(calibration.readings, key=lambda r: (r.ear, r.frequency)):
        click.echo(f"  {r.ear}, {r.frequency:g} Hz: full scale is {r.full_scale:.1f} dB SPL")
    for name, zero in sorted(calibration.nhl.items()):
        click.echo(f"  {name!r}: 0 dB nHL is {zero:g} dB peSPL")
