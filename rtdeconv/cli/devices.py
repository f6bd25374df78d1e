"""``rtdeconv devices``: what there is to play through and to record from."""

import threading
from typing import TYPE_CHECKING

import click

from rtdeconv.base.errors import InputError, RtdeconvError
from rtdeconv.base.text import plain, quote
from rtdeconv.cli.common import DURATION, stop_on_signal

if TYPE_CHECKING:
    from rtdeconv.acq.discovery import Sighting

_LONGEST = 60.0  # s
_RATE_TOLERANCE = 0.02
_MOST_CHANNELS = 300


def _sound_lines() -> list[str]:
    from rtdeconv.stim.devices import list_outputs

    return [
        f"{output.index}: {output}, {output.channels} ch, {output.sfreq:g} Hz"
        + (" (default)" if output.default else "")
        for output in list_outputs()
    ] or ["None found."]


def _describe(sighting: "Sighting") -> list[str]:
    """A stream in a few lines."""
    stream = sighting.stream
    lines = [
        f"{quote(stream.name, 200)} on {quote(stream.hostname)}: type {quote(stream.type)}, "
        f"{len(stream.labels)} ch, {stream.format}, source id {quote(stream.source_id, 200)}"
    ]
    if sighting.trouble:
        return [*lines, f"    Cannot be read: {sighting.trouble}."]

    rate = f"{stream.sfreq:g} Hz declared" if stream.sfreq else "irregular"
    if sighting.rate is None:
        rate += f", {sighting.samples or 'no'} samples came while listening"
    else:
        rate += f", {sighting.rate:.1f} Hz measured"
        if abs(sighting.rate / stream.sfreq - 1) > _RATE_TOLERANCE:
            rate += ". These disagree; confirm it with a longer --listen"
    lines.append(f"    Rate: {rate}")
    if sighting.offset is not None and abs(sighting.offset) > 0.001:
        lines.append(f"    Clock: {-sighting.offset:+.4f} s from this machine's, which LSL mends")

    by_unit: dict[str, list[str]] = {}
    for number, (label, unit) in enumerate(zip(stream.labels, stream.units, strict=True), 1):
        if number <= _MOST_CHANNELS:
            shown = label if label == str(number) else f"{number}={label[:40]}"
            by_unit.setdefault(unit[:40] or "no unit", []).append(shown)
    lines += [f"    Channels ({unit}): {', '.join(names)}" for unit, names in by_unit.items()]
    if len(stream.labels) > _MOST_CHANNELS:
        lines.append(f"    And {len(stream.labels) - _MOST_CHANNELS} more channels")
    return lines


def _stream_lines(wait: float, listen: float, stop: threading.Event) -> list[str]:
    from rtdeconv.acq.discovery import survey

    sightings = survey(wait, listen, stop)
    if stop.is_set():
        return ["Interrupted."]
    return [line for sighting in sightings for line in _describe(sighting)] or [
        "None found. Start the amplifier's LSL app; across PCs, check both firewalls."
    ]


@click.command(context_settings={"show_default": True})
@click.option("--wait", type=DURATION, default="1s", help="How long to look for LSL streams.")
@click.option("--listen", type=DURATION, default="2s", help="How long to measure their rates.")
def command(wait: float, listen: float) -> None:
    """List sound outputs, and LSL streams with their channels, units and measured rate."""
    stop = click.get_current_context().with_resource(stop_on_signal())
    if max(wait, listen) > _LONGEST:
        raise InputError(f"--wait and --listen can each be {_LONGEST:g} s at most.")
    sections = {
        "Sound outputs (rtdeconv stim --device NUMBER)": _sound_lines,
        "LSL streams (rtdeconv run --eeg NAME --markers NAME)": lambda: _stream_lines(
            wait, listen, stop
        ),
    }
    for title, find in sections.items():
        click.echo(title)
        try:
            lines = find()
        except RtdeconvError as error:  # one missing library must not hide the other list
            lines = [str(error)]
        for line in lines:
            click.echo("  " + "".join(map(plain, line)))
