"""``rtdeconv demo``: the whole system on a virtual subject."""

import contextlib
import threading
import time
from typing import TYPE_CHECKING

import click

from rtdeconv.base.errors import RtdeconvError
from rtdeconv.cli.common import DURATION, stop_on_signal

if TYPE_CHECKING:
    from rtdeconv.core.estimate import Estimate
    from rtdeconv.session.booth import VirtualBooth

_INTERVALS = "10-40ms"
_PRESET, _TMAX, _HIGHPASS = "full", 0.5, 1.0
_REPORT_EVERY = 5.0  # s


@click.command(context_settings={"show_default": True})
@click.option("--duration", type=DURATION, default="60s", help="How long the clicks play.")
@click.option("--no-browser", is_flag=True, help="Only print the dashboard's address.")
@click.option("--silent", is_flag=True, help="Play no sound.")
def command(duration: float, no_browser: bool, silent: bool) -> None:
    """Run the stimulus engine, a virtual subject, the daemon and the dashboard.

    Quiet clicks come about 40 times a second, so each response overlaps the next twenty. The demo
    shows how near the deconvolved estimate and the plain average come to the true response. All
    traffic stays on this machine.
    """
    with stop_on_signal() as stop:
        from rtdeconv.session.booth import Interrupted, VirtualBooth
        from rtdeconv.stim.devices import sound_problem

        if not silent and (problem := sound_problem()):
            click.echo(f"{problem}\nThe demo goes on without sound, on a silent clock.")
            silent = True
        click.echo("Starting the stimulus engine, a virtual subject and the daemon.")
        try:
            with VirtualBooth(stop) as booth:
                _start(booth, silent, no_browser)
                click.echo(
                    f"Playing {'silent ' * silent}clicks {_INTERVALS} apart for {duration:g} s. "
                    "Ctrl-C ends the demo sooner."
                )
                estimate = _watch(booth, duration, stop)
        except Interrupted as interruption:
            click.echo(str(interruption))
        else:
            _conclude(estimate)


def _start(booth: "VirtualBooth", silent: bool, no_browser: bool) -> None:
    booth.start(
        # A long sound buffer rides out the browser's start.
        stim=["--intervals", _INTERVALS, "--latency", "250ms", *["--silent"] * silent],
        run=["--preset", _PRESET, "--tmax", _TMAX, "--highpass", _HIGHPASS, "--interval", 0.5],
        default_ports=True,
    )
    publish, control = booth.daemon.address, booth.daemon.control
    click.echo(f"The daemon publishes on {publish} and takes commands at {control}.")
    click.echo(booth.show("--stim", booth.engine.control, browser=not no_browser))
    booth.wait(lambda: booth.engine.request("status")["settled"], "the sound card's clock")
    booth.engine.request("start")


def _watch(booth: "VirtualBooth", duration: float, stop: threading.Event) -> "Estimate | None":
    """Report now and then until the time is up; return the last estimate."""
    began, estimate, due = time.monotonic(), None, _REPORT_EVERY
    while (elapsed := time.monotonic() - began) < duration:
        booth.check()
        with contextlib.suppress(TimeoutError):
            estimate = booth.daemon.receive(timeout=0.1)
        if stop.is_set() or booth.daemon_stopped:
            return estimate
        if elapsed >= due:
            due = (elapsed // _REPORT_EVERY + 1) * _REPORT_EVERY
            if estimate is not None and (errors := _errors(estimate)):
                click.echo(
                    f"{elapsed:4.0f} s {estimate.n_events.sum():6d} clicks   error: "
                    f"deconvolved {errors[0]:.2f} µV, plain average {errors[1]:.2f} µV"
                )
    with contextlib.suppress(RtdeconvError, TimeoutError):  # too early for an estimate
        estimate = booth.daemon.request("solve").get("estimate", estimate)
    return estimate


def _errors(estimate: "Estimate") -> tuple[float, float, float] | None:
    """RMS of the estimate's error, the plain average's error and the truth, in µV.

    The truth goes through the daemon's own causal filter, as the EEG did. Each class counts by
    its events, since the dashboard's controls can start new classes.
    """
    import numpy as np

    from rtdeconv.pipeline.eeg.filters import CausalFilter
    from rtdeconv.pipeline.presets import PRESETS
    from rtdeconv.sim.response import true_response

    known = np.flatnonzero(np.isfinite(estimate.data[:, 0]).all(axis=1) & (estimate.n_events > 0))
    if estimate.average is None or not known.size:
        return None
    preset = PRESETS[_PRESET]
    band = CausalFilter(
        estimate.sfreq, known.size, _HIGHPASS, preset["lowpass"], (), preset["highpass_order"]
    )
    truth = band(np.array([true_response(estimate.times, estimate.labels[k]) for k in known]))
    traces = np.array([estimate.data[known, 0] - truth, estimate.average[known, 0] - truth, truth])
    power = np.average(np.mean(traces**2, axis=2), axis=1, weights=estimate.n_events[known])
    deconvolved, averaged, size = np.sqrt(power)
    return deconvolved, averaged, size


def _conclude(estimate: "Estimate | None") -> None:
    if estimate is None or not (errors := _errors(estimate)):
        click.echo("There is no estimate to compare yet. The first needs a few seconds of clicks.")
        return
    deconvolved, averaged, size = errors
    click.echo(
        f"\nDistance from the true response ({size:.2f} µV RMS after the daemon's filter), "
        f"from {estimate.n_events.sum()} clicks:"
    )
    for name, error in (("deconvolved", deconvolved), ("plain average", averaged)):
        share = f"  ({error / size:.0%} of the response)" if size else ""
        click.echo(f"  {name:<14}{error:5.2f} µV RMS error{share}")
