"""``rtdeconv simulate``: a virtual subject and amplifier on LSL."""

from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any

import click

from rtdeconv.base.errors import InputError
from rtdeconv.cli.common import DURATION, TIME, TIME_RANGE, stop_on_signal
from rtdeconv.cli.protocol import protocol_option

if TYPE_CHECKING:
    from rtdeconv.sim.subject import Subject

_EPILOG = """\b
Faults of the EEG: drop, jump, nan, flat, clip, stall, hold, restart,
restart-rate, restart-channels. Of the markers, with --clicks:
lost-markers, marker-restart, dropout, garbage.

\b
Example: rtdeconv simulate --clicks 15-30ms --trigger --fault drop@10s:20ms
"""


@click.command(epilog=_EPILOG, context_settings={"show_default": True})
@click.option("--name", default="rtdeconv-sim", help="Name of the EEG stream.")
@click.option("--markers", metavar="NAME", help="Marker stream to hear.  [default: rtdeconv-stim]")
@click.option("--clicks", type=TIME_RANGE, help="Make own stimuli, sent as NAME-markers: 15-30ms.")
@click.option("--label", "labels", multiple=True, help="Label for --clicks; repeat for classes.")
@click.option("--duration", type=DURATION, help="Stop after this long.")
@click.option("--sfreq", default=16384.0, help="Sampling rate in Hz.")
@click.option("--channels", "n_channels", default=1, help="Number of EEG channels.")
@click.option("--seed", default=0, help="The same seed gives the same noise and person.")
@click.option(
    "--person",
    type=click.Choice(["typical", "normal", "sloping", "one-sided", "conductive", "neural"]),
    default="typical",
    help="Any but the typical one is drawn by --seed, noise included, with this hearing.",
)
@click.option(
    "--threshold",
    "thresholds",
    multiple=True,
    metavar="[EAR FREQUENCY=]DB",
    help="Hearing threshold in dB nHL: 30, left=50 or 'left 4kHz=60'. Repeatable.  [typical: 20]",
)
@click.option("--tube", type=TIME, default="0", help="The sound's time in an ear tube: 0.9ms.")
@click.option("--until", type=DURATION, help="Fade the response out by this latency.")
@click.option("--noise", type=float, help="RMS of the noise in µV.  [typical: 4]")
@click.option("--exponent", default=1.0, help="Noise power falls as 1/f to this power.")
@click.option("--hum", default=1.0, help="Mains hum in µV.")
@click.option("--mains", default=50.0, help="Mains frequency in Hz.")
@click.option("--offset", default=0.0, help="Electrode offset in µV.")
@click.option("--blinks", default=0.0, help="Blinks a minute.")
@click.option("--muscle", type=float, help="Bursts of muscle a minute.  [typical: 0]")
@click.option("--heartbeat", type=float, help="Size of the heartbeat in µV.  [typical: 0]")
@click.option("--shared", type=float, help="Share of the noise common to channels.  [typical: 0]")
@click.option("--trigger", is_flag=True, help="Add the digital channel Trigger.")
@click.option(
    "--trigger-style",
    type=click.Choice(["plain", "biosemi", "actichamp"]),
    help="Add it as this amplifier encodes it.",
)
@click.option("--loopback", is_flag=True, help="Add the analog channel Loopback.")
@click.option("--counter", is_flag=True, help="Add the channel SampleCounter.")
@click.option("--sound-delay", type=TIME, default="0", help="From a marker to its sound.")
@click.option("--on-samples", is_flag=True, help="Move each stimulus to the nearest sample.")
@click.option("--chunk", type=DURATION, default="20ms", help="Length of the chunks sent.")
@click.option("--drift", default=0.0, help="The sample clock runs fast by this many ppm.")
@click.option("--delay", type=TIME, default="0", help="Mean random lateness of the stamps.")
@click.option("--jitter", type=TIME, default="0", help="Symmetric error of the stamps.")
@click.option("--stalls", default=0.0, help="Share of chunks held up by as much as 50 ms.")
@click.option("--bursts", is_flag=True, help="Stamp all samples of a chunk at once.")
@click.option("--unix-time", is_flag=True, help="Stamp in Unix time.")
@click.option("--declared-rate", type=float, help="Claim this rate in place of the true one.")
@click.option("--volts", is_flag=True, help="Say microvolts, send volts.")
@click.option("--unlabelled", is_flag=True, help="Describe no channel.")
@click.option("--fault", "faults", multiple=True, metavar="KIND@TIME[:LENGTH]", help="See below.")
@protocol_option("simulate")
def command(
    name: str,
    markers: str | None,
    clicks: tuple[float, float] | None,
    labels: tuple[str, ...],
    duration: float | None,
    sound_delay: float,
    on_samples: bool,
    faults: tuple[str, ...],
    person: str,
    thresholds: tuple[str, ...],
    **options: Any,
) -> None:
    """Be a virtual subject: listen to stimulus markers and send EEG over LSL."""
    stop = click.get_current_context().with_resource(stop_on_signal())
    from rtdeconv.base.lsl import load_pylsl
    from rtdeconv.sim.faults import MARKER_FAULTS, Quirks, parse_fault
    from rtdeconv.sim.live import run_live
    from rtdeconv.sim.rig import Rig

    planned = [parse_fault(text) for text in faults]
    if not (name.strip() and name.isprintable()):
        raise InputError("--name must be printable text.")
    if clicks and markers:
        raise InputError("Give --markers to hear another program or --clicks, not both.")
    if not clicks and (labels or any(fault.kind in MARKER_FAULTS for fault in planned)):
        raise InputError(
            "--label and faults of the markers need own stimuli: add --clicks 15-30ms."
        )
    options["trigger"] |= options["trigger_style"] is not None
    options["trigger_style"] = options["trigger_style"] or "plain"
    quirks = Quirks(**{f.name: options.pop(f.name) for f in fields(Quirks) if f.name in options})

    rig = Rig(
        _subject(person, thresholds, options),
        quirks,
        planned,
        markers=bool(clicks),
        start=load_pylsl().local_clock(),
        sound_delay=sound_delay,
        on_samples=on_samples,
        name=name,
    )
    run_live(
        rig,
        stop,
        click.echo,
        markers=None if clicks else markers or "rtdeconv-stim",
        intervals=clicks,
        labels=labels or ("click",),
        duration=duration,
    )


def _subject(kind: str, thresholds: tuple[str, ...], options: dict[str, Any]) -> "Subject":
    from rtdeconv.sim.response import TYPICAL
    from rtdeconv.sim.subject import Subject

    given = {name: value for name, value in options.items() if value is not None}
    subject = Subject(**given) if kind == "typical" else Subject.draw(hearing=kind, **given)
    person = subject.person or TYPICAL
    for text in thresholds:
        person = replace(person, audiogram=person.audiogram.changed(text))
    if kind != "typical":
        click.echo(f"This person's thresholds, in dB nHL:\n{person.audiogram}")
    return replace(subject, person=person)
