"""Kill each process of one visit in turn, time the sound's end on a virtual card, and resume.

Needs Linux with pulseaudio and parec. It fails if the sound goes on for 2 s, or if a condition that
had been finished is lost or played again.
"""

import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import matplotlib
import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from rtdeconv import load
from rtdeconv.base.lsl import write_loopback_config
from tests.session.visits import RunningSession
from tests.stim.virtual_card import SFREQ, VirtualCard
from tests.support import Command, wait_for

PARTS = ("session", "stim", "run", "dashboard", "simulate")
LIMIT = 2.0  # s
WATCH = 4.0  # s for which the card is heard after a kill
RATE = 1 / 0.0225  # clicks a second in each ear
AMPLIFIER = ("simulate", "--noise", 0.5, "--sfreq", 8192)
PROTOCOL = """
[stim]
ear = ["right", "left"]
level = [-30, -35, -40, -45, -50, -55]
[run]
preset = "abr"
publish = 0
control = 0
[session]
task = "series"
stop-count = 300
"""


def sound_after(card, process):
    """Seconds from the kill to the last sample of sound."""
    wait_for(card.sounding, "sound", 120)
    killed = card.n_frames()
    process.kill()
    wait_for(lambda: card.n_frames() > killed + WATCH * SFREQ, "the capture")
    return (np.flatnonzero(card.sound().any(axis=1))[-1] - killed) / SFREQ  # < 0: it had paused


def sweeps(folder):
    blocks = load(folder / "results.npz")
    return {k: int(n) for b in blocks for k, n in zip(b.labels, b.n_events, strict=True)}


def main():
    times, finished = {}, {}
    with tempfile.TemporaryDirectory() as parent, VirtualCard() as card, ExitStack() as stack:
        env = card.env | {"LSLAPICFG": str(write_loopback_config(Path(parent)))}
        env["MPLCONFIGDIR"] = matplotlib.get_cachedir()  # the card has a home folder of its own

        def start(*words):
            return stack.enter_context(Command(*words, env=env))

        (protocol := Path(parent, "series.toml")).write_text(PROTOCOL)
        words = [protocol, "--subject", "s01", "--out", parent]
        amplifier = start(*AMPLIFIER)  # not the session's child, as a real one's app is not
        for part in PARTS:
            session = RunningSession(start("session", *words, "--no-browser", "--start"))
            done = session.done(len(finished) + 2)
            times[part] = sound_after(card, session.processes.get(part, amplifier.process))
            if part == "simulate":
                session.ask("stop")  # it would wait for the EEG to come back
                amplifier = start(*AMPLIFIER)
            session.wait_until_gone()
            finished = {label: seconds * RATE for label, seconds in done.items()} | finished
            print(f"{part:<10} sound for {times[part]:.2f} s; {len(done)} conditions finished")
            words = ["--resume", session.folder]
        last = start("session", *words, "--no-browser", "--start")
        assert last.wait(600) == 0, last.output
        final = sweeps(session.folder)
    # A kill takes back up to 2 s of sweeps, and some were on their way as a condition ended.
    wrong = [k for k, n in finished.items() if not -2 * RATE <= final.get(k, 0) - n < 200]
    for label, n in finished.items():
        print(f"{label}: {n:.0f} sweeps when it had finished, {final.get(label, 0)} in the result")
    print(f"The result has {len(final)} of 12 conditions. Lost or played again: {wrong or 'none'}.")
    return max(times.values()) >= LIMIT or bool(wrong) or len(final) != 12


if __name__ == "__main__":
    sys.exit(main())
