"""How far marker stamps scatter against the clicks that a virtual sound card captures.

Needs Linux with pulseaudio and parec. Each figure is the scatter about a straight line of stamp
against captured sample, so a constant delay does not show: only a loopback can measure that.
"""

import argparse
import os
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from rtdeconv.base.lsl import load_pylsl, write_loopback_config
from rtdeconv.stim.cards import SoundCard
from rtdeconv.stim.devices import Routing, choose_output, list_outputs
from rtdeconv.stim.engine import Engine
from rtdeconv.stim.output_plan import plan_output
from rtdeconv.stim.timing import CardClock
from tests.stim.rig import Markers, choices, rig
from tests.stim.virtual_card import SFREQ, VirtualCard, pulse_onsets


def play(duration, latency):
    """Run the engine; return its markers, every callback, and the card's count at each click."""
    clock, markers, calls, counts = load_pylsl().local_clock, Markers(), [], []
    plan = plan_output(choose_output(list_outputs(), None), Routing(), SFREQ)
    card = SoundCard(plan, latency, clock)
    observe = card._timing.observe
    card._timing.observe = lambda call: calls.append(call) or observe(call)

    def send(text, stamp):
        markers.add(text, stamp)
        if text == "click":
            counts.append(round(card._timing.fit.count_at(stamp)))

    engine = Engine(choices(), rig(), seed=1, duration=duration)
    engine.start(card, send, clock)
    try:
        while engine.step():
            time.sleep(0.01)
    finally:
        card.close()
    return markers, calls, np.array(counts)


def without_dac_time(calls, counts, latency):
    """The stamps that the same callbacks give if the driver's DAC time is zero; NaN if unready."""
    clock, stamps = CardClock(SFREQ, latency), np.full(counts.size, np.nan)
    for call in calls:
        clock.observe(replace(call, lead=0.0))
        if clock.ready:
            later = counts >= call.count
            stamps[later] = clock.fit.time_of(counts[later])
    return stamps


def report(name, samples, stamps):
    known = np.isfinite(stamps)
    if known.sum() < 10:
        print(f"{name:36} never settled")
        return
    x, y = samples[known], stamps[known] - stamps[known][0]
    error = (y - np.polyval(np.polyfit(x, y, 1), x)) * 1e3
    print(f"{name:36} {error.std():8.3f} {np.abs(error).max():8.3f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--duration", type=float, default=60.0, help="seconds of clicks")
    parser.add_argument("--latency", type=float, default=0.1047, help="sound buffer in seconds")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        os.environ["LSLAPICFG"] = str(write_loopback_config(Path(folder)))
        with VirtualCard() as virtual:
            os.environ.update(virtual.env)
            markers, calls, counts = play(args.duration, args.latency)
            captured = pulse_onsets(virtual.sound()[:, 0])

    dropouts = markers.notes("dropout")
    print(f"{counts.size} markers, {captured.size} clicks captured, {len(dropouts)} dropout notes")
    if captured.size != counts.size or np.ptp(captured - counts):
        sys.exit("The sound was interrupted, so no one line fits. Try a quieter machine.")
    print("Every click is on its planned sample.")
    starts, times, leads = np.array([(c.count, c.time, c.lead) for c in calls]).T
    block = np.searchsorted(starts, counts, "right") - 1
    called = times[block] + (counts - starts[block]) / SFREQ
    print(f"{'Scatter about a line, ms':36} {'SD':>8} {'largest':>8}")
    report("Marker stamps", captured, markers.stamps)
    report("Raw DAC times", captured, called + leads[block])
    report(
        "Marker stamps, DAC time withheld", captured, without_dac_time(calls, counts, args.latency)
    )
    report("Raw callback times", captured, called)


if __name__ == "__main__":
    main()
