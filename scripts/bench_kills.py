"""Kill each process of one visit in turn, time the sound's end on a virtual card, and resume.

Needs Linux with pulseaudio and parec. It fails if the sound goes on for 2 s, or if a condition that
had been finished is lost or played again. With --freeze, a process hangs before it is killed.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from rtdeconv import load
from tests.session.visits import PARTS, RunningSession
from tests.stim.virtual_card import SFREQ, VirtualCard
from tests.support import Command, wait_for

LIMIT = 2.0  # s
WATCH = 4.0  # s for which the card is heard after a kill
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
[simulate]
noise = 0.5
"""


def sound_after(card, process, freeze):
    """Seconds from the fault to the last sample of sound."""
    wait_for(lambda: card.sound()[-SFREQ // 10 :].any(), "sound")
    fault = card.n_frames()
    process.suspend() if freeze else process.kill()
    wait_for(lambda: card.n_frames() > fault + WATCH * SFREQ, "the capture")
    last = np.flatnonzero(card.sound().any(axis=1))[-1]
    if freeze:
        process.kill()
    return (last - fault) / SFREQ


def sweeps(folder):
    blocks = load(folder / "results.npz")
    return {k: int(n) for b in blocks for k, n in zip(b.labels, b.n_events, strict=True)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--freeze", action="store_true")
    freeze = parser.parse_args().freeze
    times, finished = {}, {}
    with tempfile.TemporaryDirectory() as parent, VirtualCard() as card:
        (protocol := Path(parent, "series.toml")).write_text(PROTOCOL)
        words = [protocol, "--virtual", "--subject", "s01", "--out", parent]
        for part in PARTS:
            if freeze and part == "dashboard":
                continue  # a page that hangs is no reason to stop
            with Command("session", *words, "--no-browser", "--start", env=card.env) as command:
                session = RunningSession(command)
                done = session.done(len(finished) + 2)
                times[part] = sound_after(card, session.processes[part], freeze)
                session.wait_until_gone()
            saved = sweeps(session.folder)
            finished = {label: saved[label] for label in done} | finished
            print(f"{part:<10} sound for {times[part]:.2f} s; {len(done)} conditions finished")
            words = ["--resume", session.folder]
        with Command("session", *words, "--no-browser", "--start", env=card.env) as command:
            assert command.wait(300) == 0, command.output
        final = sweeps(session.folder)
    # A result that was saved as its condition ended lacks the sweeps that were on their way.
    wrong = [label for label, n in finished.items() if not n <= final.get(label, 0) < n + 200]
    print(f"The result has {len(final)} of 12 conditions. Lost or played again: {wrong or 'none'}.")
    return max(times.values()) >= LIMIT or bool(wrong) or len(final) != 12


if __name__ == "__main__":
    sys.exit(main())
