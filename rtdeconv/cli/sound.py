"""Flags that ``stim``, ``calibrate`` and ``design`` share."""

import re
from collections.abc import Callable
from importlib import import_module
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import click

from rtdeconv.base.errors import InputError
from rtdeconv.cli.common import Parsed

if TYPE_CHECKING:
    from rtdeconv.stim.devices import Routing


def parsed_by(name: str, module: str, function: str) -> Parsed:
    """A parameter type whose parser in `rtdeconv.stim` is imported only when it is needed."""
    return Parsed(
        name, lambda text: getattr(import_module(f"rtdeconv.stim.{module}"), function)(text)
    )


def _channel(text: str) -> int:
    if text.strip().lower() == "none":
        return 0
    if not re.fullmatch(r"\s*[1-9][0-9]?\s*", text):
        raise InputError(f"{text!r} is not a channel. Write a number from 1 up, or none.")
    return int(text)


def _band(text: str) -> tuple[float, float]:
    match = re.fullmatch(r"\s*(\d+(?:\.\d+)?)\s*[-–:,]\s*(\d+(?:\.\d+)?)\s*(?:hz)?", text.lower())
    if not match or not float(match[1]) < float(match[2]) <= 20_000:
        raise InputError(f"{text!r} is not a rising band of up to 20000 Hz. Write it like 10-350.")
    return float(match[1]), float(match[2])


CHANNEL = Parsed("channel", _channel)  # 0 for none

band_option = click.option(
    "--band",
    type=Parsed("Hz", _band),
    default="10-350",
    show_default=True,
    help="The band in which a sequence's noise is judged.",
)


def output_options(function: Callable[..., Any]) -> Callable[..., Any]:
    """Add ``--device``, ``--sfreq``, ``--mode`` and the three channels."""
    options = [
        click.option("--device", help="Number or name of the sound output. See rtdeconv devices."),
        click.option(
            "--sfreq",
            type=click.IntRange(8000, 384_000),
            metavar="HZ",
            help="The card's sampling rate.  [default: the calibration's, the system's, or 48000]",
        ),
        click.option(
            "--mode",
            type=click.Choice(["shared", "exclusive"], False),
            help="How to open a WASAPI output. Windows' mixer and volume act only on a shared one.",
        ),
        *(
            click.option(
                f"--{ear}-channel",
                type=CHANNEL,
                default=default,
                show_default=True,
                help=f"Output channel of the {ear} ear, or none.",
            )
            for ear, default in (("left", "1"), ("right", "2"))
        ),
        click.option(
            "--sync-channel", type=CHANNEL, help="Spare output channel for a pulse at each onset."
        ),
    ]
    for option in reversed(options):
        function = option(function)
    return function


def routing_of(args: SimpleNamespace) -> "Routing":
    """The channels that `output_options` were given."""
    from rtdeconv.stim.devices import Routing

    return Routing(*(c or None for c in (args.left_channel, args.right_channel, args.sync_channel)))
