"""Whether the rig is fit to record, from what the engine and the daemon say of themselves."""

import math
import socket
from contextlib import closing
from dataclasses import asdict, dataclass
from typing import Any

from rtdeconv.acq.discovery import Finder
from rtdeconv.base.errors import InputError
from rtdeconv.session.plan import MARKERS

# A daemon that dies is noticed at once. One that is only busy must not chop up the sound.
DAEMON_SILENCE = 5.0  # s without a status
# The sound must stop within 2 s of the amplifier. A status comes every 0.5 s, and sound that has
# been handed to the card plays for about 0.1 s more.
EEG_SILENCE = 1.2  # s without a sample
# Silence is quick to analyse, so a computer that falls behind catches up in a pause.
_MOST_LAG, _CAUGHT_UP = 10.0, 2.0  # s
_LOOKS = 3  # at the network, since the engine of a session that was just killed lingers a second


@dataclass(frozen=True)
class Check:
    """`ok` is None while it is too early to say. No sound is played until each `vital` one is."""

    name: str
    ok: bool | None
    message: str
    vital: bool = True

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


def refuse_second_engine() -> None:
    """Another engine on this machine would play beside ours, and its markers pass for ours."""
    for _ in range(_LOOKS):
        with closing(Finder()) as finder:
            finder.ready.wait()
            if f"{MARKERS}@{socket.gethostname()}" not in (each.address for each in finder()):
                return
    raise InputError(
        f"A stimulus engine already sends {MARKERS!r} on this machine, and a session starts its "
        "own. End that rtdeconv stim, or the other session."
    )


def check_rig(
    engine: dict[str, Any] | None, daemon: dict[str, Any] | None, age: float, steered: bool = False
) -> list[Check]:
    """The checks on their statuses; the daemon's is `age` seconds old. None is no answer.

    Sound that is `steered` by the results also waits while they come late.
    """
    most_lag = _MOST_LAG if engine and engine["playing"] else _CAUGHT_UP
    checks = [_sound(engine), _daemon(daemon, age, most_lag if steered else math.inf)]
    if daemon is not None and age <= DAEMON_SILENCE:
        checks += [_eeg(daemon), _markers(daemon), _recording(daemon["recording"])]
        if daemon["analysis"].get("channels"):
            checks.append(_electrodes(daemon["analysis"]))
    return checks


def hindrance(checks: list[Check]) -> str:
    """Why no sound may be played now, or ""."""
    return " ".join(dict.fromkeys(c.message for c in checks if c.vital and not c.ok))


def _sound(engine: dict[str, Any] | None) -> Check:
    if engine is None:
        return Check("Sound", False, "The stimulus engine does not answer.")
    if not engine["settled"]:
        return Check("Sound", None, "Measuring the sound card's clock.")
    output = engine["device"] or "No sound is played"
    return Check("Sound", True, f"{output}. The ceiling is {engine['max_level']}.")


def _daemon(daemon: dict[str, Any] | None, age: float, most_lag: float) -> Check:
    if daemon is None:
        return Check("Analysis", None, "Waiting for the daemon.")
    if age > DAEMON_SILENCE:
        return Check("Analysis", False, "The daemon does not answer.")
    if daemon["state"] == "resuming":
        return Check("Analysis", None, daemon["message"])
    if daemon["lag"] > most_lag:
        return Check("Analysis", False, "The analysis has to catch up. Close other programs.")
    if daemon["analysis"].get("paused"):
        return Check("Analysis", False, "The daemon's counting is paused. Resume it.")
    if daemon["analysis"].get("silence_reason") == "stream-changed":
        return Check("Analysis", False, daemon["analysis"]["silence"])
    if not (preset := daemon["analysis"].get("sfreq") and daemon["analysis"]["preset"]):
        return Check("Analysis", None, daemon["message"] or "Waiting for the first EEG.")
    return Check("Analysis", True, f"Running with the {preset} preset.")


def _eeg(daemon: dict[str, Any]) -> Check:
    stream = daemon["streams"]["eeg"]
    if stream["state"] == "waiting" or stream["age"] is None:
        return Check("EEG", None, daemon["message"] or "Waiting for the first EEG.")
    if stream["state"] != "connected" or stream["age"] > EEG_SILENCE:
        return Check("EEG", False, f"No EEG comes from {stream['name']!r}. Check the amplifier.")
    return Check("EEG", True, f"{stream['name']!r} on {stream['hostname']}.")


def _markers(daemon: dict[str, Any]) -> Check:
    stream = daemon["streams"]["markers"]
    if stream["state"] == "waiting":
        return Check("Markers", None, daemon["message"] or "Waiting for the markers.")
    if stream["state"] != "connected":
        return Check("Markers", False, "The engine's markers do not reach the daemon.")
    return Check("Markers", True, f"{stream['name']!r}.")


def _recording(recording: dict[str, Any]) -> Check:
    # The data waits in memory through a slow disk, and silence would not lessen it.
    return Check("Recording", not recording["trouble"], recording["trouble"] or "On.", vital=False)


def _electrodes(analysis: dict[str, Any]) -> Check:
    channels, bad = analysis["channels"], analysis["bad_channels"]
    if bad:
        message = f"Flat, clipped or invalid: {', '.join(bad[:8])}. Check the electrodes."
        return Check("Electrodes", False, message, vital=len(bad) == len(channels))
    names = ", ".join(channels[:8]) + f" and {len(channels) - 8} more" * (len(channels) > 8)
    return Check("Electrodes", True, f"{names} at {analysis['sfreq']:g} Hz.")
