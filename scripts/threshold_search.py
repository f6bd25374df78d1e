"""A closed loop: find a hearing threshold by stepping the level on the detection decision.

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
from collections.abc import Callable

from rtdeconv import Client, RtdeconvError
from rtdeconv.cli.booth import VirtualBooth
from rtdeconv.cli.common import stop_on_signal

STEP, RESOLUTION, RANGE = 20.0, 5.0, 80.0  # dB


def search(responds: Callable[[float], bool], start: float) -> tuple[float | None, float | None]:
    """The highest level with no response and the lowest with one; None where there is none.

    Goes down in large steps until the response is lost, then halves the bracket.
    """
    missed = found = None
    level = start
    while level >= start - RANGE:
        if responds(level):
            found = level
        else:
            missed = level
        if found is None or (missed is not None and found - missed <= RESOLUTION + 1e-9):
            break
        level = found - STEP if missed is None else (found + missed) / 2
    return missed, found


def measure(daemon: Client, engine: Client, level: float, patience: float, stopped) -> bool:
    """Play at `level`, as a new block, until it is decided or `patience` seconds are summed."""
    # Each level's markers have a label of their own, so clicks still on their way do no harm.
    label = f"{level:g}{engine.request('status')['unit']}"
    engine.request("set", level=level, label=label)
    engine.request("start")
    block = daemon.request("block", name=f"{label} at {time.strftime('%H:%M:%S')}")["block"]
    while not stopped():
        estimate = daemon.receive(timeout=15.0)
        if estimate.info["block"] != block or label not in estimate.labels:
            continue
        row = estimate.labels.index(label)
        if estimate.joint_decision is None:
            raise RtdeconvError("The daemon makes no decision. Run it without --plain.")
        decision = estimate.joint_decision[row]
        if decision != "open" or daemon.request("status")["block_time"] >= patience:
            verdict = {"present": "response", "absent": "no response"}.get(decision, "undecided")
            print(f"{label}: {verdict} after {estimate.n_events[row]} clicks", flush=True)
            return decision == "present"
    raise RtdeconvError("The search was stopped.")


def run(daemon: Client, engine: Client, patience: float, stopped) -> None:
    status = engine.request("status")
    if len(status["labels"]) != 1:
        raise RtdeconvError("The engine must play one class: one sound, ear and level.")
    daemon.request("resume")
    try:
        missed, found = search(
            lambda level: measure(daemon, engine, level, patience, stopped), status["level"]
        )
    finally:
        engine.request("stop")
    unit = status["unit"]
    if found is None:
        print(f"No response at the starting level, {missed:g} {unit}.")
    elif missed is None:
        print(f"Still a response at {found:g} {unit}. Check for a stimulus artifact.")
    else:
        print(f"Threshold: {(missed + found) / 2:g} {unit} (between {missed:g} and {found:g})")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--patience", type=float, default=120.0, help="seconds a level at most")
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
