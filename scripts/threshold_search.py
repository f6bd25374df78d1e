"""A closed loop: find a hearing threshold with the search of ``rtdeconv session``.

    python scripts/threshold_search.py

starts its own silent engine, virtual subject and daemon. On a real rig, start

    rtdeconv stim --level 70dBnHL --calibration booth.toml --control 5557 --paused
    rtdeconv run --preset abr

and pass ``--engine 5557``. The search starts at the engine's level and never goes above it.
"""

import argparse
import contextlib
import sys
import time

from rtdeconv import Client, RtdeconvError
from rtdeconv.base.condition import Condition
from rtdeconv.base.finding import AT_LOWEST, FOUND, NO_RESPONSE
from rtdeconv.cli.booth import VirtualBooth
from rtdeconv.cli.common import stop_on_signal
from rtdeconv.session.threshold import ThresholdOptions, ThresholdSearch

RANGE = 80.0  # dB below the first level
LEVELS = 8  # times --patience is the longest that the search may take
IN_VAIN = 60.0  # seconds without a new click in the results


def follow(search: ThresholdSearch, daemon: Client, engine: Client, stopped) -> None:
    """Play what the search asks for, in a block of its own, until it asks for nothing."""
    block = daemon.request("block", name=f"search at {time.strftime('%H:%M:%S')}")["block"]
    playing, wanted = [], search.advance(None)
    sweeps, counted = 0, time.monotonic()
    while wanted:
        if stopped():
            raise RtdeconvError("The search was stopped.")
        if time.monotonic() > counted + IN_VAIN:
            raise RtdeconvError("No clicks reach the daemon's results. See its messages.")
        if wanted != playing:
            engine.request("set", classes=[c.to_dict() | {"label": c.label} for c in wanted])
            engine.request("start")
            playing = wanted
        estimate = daemon.receive(timeout=15.0)
        if estimate.info["block"] == block:
            wanted = search.advance(estimate)
            if (total := estimate.n_events.sum()) != sweeps:
                sweeps, counted = total, time.monotonic()


def run(daemon: Client, engine: Client, patience: float, stopped) -> None:
    status = engine.request("status")
    if len(status["labels"]) != 1:
        raise RtdeconvError("The engine must play one class: one sound, ear and level.")
    first = Condition.from_dict(status["classes"][0])
    options = ThresholdOptions(depth=RANGE, patience=min(max(LEVELS * patience, 1), 7200))
    search = ThresholdSearch([first], ceiling=first.level, options=options)
    daemon.request("resume")
    try:
        follow(search, daemon, engine, stopped)
    finally:
        engine.request("stop")
    for step in search.steps():
        verdict = {"present": "response", "absent": "no response"}.get(step.outcome, "undecided")
        print(f"{step.condition.level_text}: {verdict} after {step.seconds:.0f} s")
    (found,) = search.thresholds()
    if found.status == NO_RESPONSE:
        print(f"No response at the starting level, {found.lower:g} {found.unit}.")
    elif found.status == AT_LOWEST:
        print(f"Still a response at {found.upper:g} {found.unit}. Check for a stimulus artifact.")
    elif found.status == FOUND:
        bracket = f"between {found.lower:g} and {found.upper:g}"
        print(f"Threshold: {found.threshold:g} {found.unit} ({bracket}) {found.warning}".strip())
    else:
        print(found)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--patience", type=float, default=120.0, help="seconds a level, on average")
    parser.add_argument("--engine", help="control address of a running engine")
    parser.add_argument("--publish", default="5555", help="with --engine: the daemon's address")
    parser.add_argument("--control", default="5556", help="with --engine: its control address")
    parser.add_argument("--threshold", type=float, default=30.0, help="virtual subject's, dB nHL")
    parser.add_argument("--noise", type=float, default=4.0, help="virtual subject's, µV")
    args = parser.parse_args()

    with stop_on_signal() as stop, contextlib.ExitStack() as stack:
        if args.engine:
            daemon = stack.enter_context(Client(args.publish, args.control))
            engine = stack.enter_context(Client(control=args.engine))
        else:
            print(f"The virtual subject's threshold is {args.threshold - 100:g} dBFS.", flush=True)
            booth = stack.enter_context(VirtualBooth(stop))
            booth.start(
                stim=["--silent", "--level", -30],
                simulate=["--threshold", args.threshold, "--noise", args.noise],
                run=["--preset", "abr", "--interval", 0.25, "--max-delay", 1],
            )
            daemon, engine = booth.daemon, booth.engine
        run(daemon, engine, args.patience, stop.is_set)


if __name__ == "__main__":
    try:
        main()
    except (RtdeconvError, TimeoutError) as error:
        sys.exit(f"Error: {error}")
