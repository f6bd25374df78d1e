"""Closed-loop latency: from pushing a window's last sample to holding the updated response.

One channel and a trigger channel at 16 kHz, a 15 ms window, an update for each event, over real
LSL (on loopback) and ZeroMQ. The baseline is a process that only relays LSL to ZeroMQ.

    python scripts/bench_latency.py [--events 1200] [-- FLAGS FOR rtdeconv run]
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
import zmq

from rtdeconv.base.lsl import load_pylsl, open_outlet, write_loopback_config
from rtdeconv.sim.subject import Subject

SFREQ = 16_000
WINDOW = 240  # the last lag: 15 ms
WARM_UP = 100  # events of each round that are not timed
ROUNDS = 3
NAME = "bench-latency"


def relay() -> None:
    """Send a message of a response's size whenever a window is complete."""
    pylsl = load_pylsl()
    with zmq.Context() as context, context.socket(zmq.PUB) as socket:
        socket.bind("tcp://127.0.0.1:*")
        print("Publishing on", socket.last_endpoint.decode() + ",", flush=True)
        inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", NAME)[0], recover=False)
        n_samples, due, payload = 0, [], bytes(4 * (WINDOW + 1))
        while True:
            samples, _ = inlet.pull_chunk(1.0, 4096, min_samples=1, as_numpy=True)
            due += (n_samples + np.flatnonzero(samples[:, 1]) + WINDOW).tolist()
            n_samples += len(samples)
            while due and due[0] < n_samples:
                header = json.dumps({"newest_sample": due.pop(0)}).encode()
                socket.send_multipart([b"response/", header, payload])


def send(outlet, onsets: np.ndarray, chunk: int, pushed: list[float]) -> None:
    """Push in real time, cutting a chunk at each window's end, and note when that is pushed."""
    n = int(onsets[-1]) + SFREQ // 2
    data = np.zeros((n, 2), np.float32)
    subject = Subject(SFREQ, noise=0.5)  # soon detected, so that peaks are sought too
    subject.hear(onsets, ["click"] * len(onsets))
    data[:, 0] = subject.read(n)[0]
    data[onsets, 1] = 1
    ends = set((onsets + WINDOW + 1).tolist())
    began, start, stamp = time.perf_counter(), 0, load_pylsl().local_clock()
    for stop in sorted(ends | set(range(chunk, n, chunk))):
        time.sleep(max(0.0, began + stop / SFREQ - time.perf_counter()))
        if stop in ends:
            pushed.append(time.perf_counter())
        outlet.push_chunk(data[start:stop], stamp + (stop - 1) / SFREQ)
        start = stop


def measure(command: list[str], onsets: np.ndarray, chunk: int) -> tuple[np.ndarray, int]:
    """Each event's latency in ms (infinite if it never came), and the number of messages."""
    outlet = open_outlet(
        NAME, "EEG", ["Cz", "Trigger"], SFREQ, units=["uV", ""], types=["EEG", "Trigger"]
    )
    with (
        subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process,
        zmq.Context() as context,
        context.socket(zmq.SUB) as socket,
    ):
        try:
            address = process.stdout.readline().split("Publishing on ")[1].split(",")[0]
            threading.Thread(target=process.stdout.read, daemon=True).start()
            socket.connect(address)
            socket.subscribe(b"response/")
            if not outlet.wait_for_consumers(30.0):
                raise SystemExit("Nothing connected to the stream.")
            pushed, held, newest = [], [], []
            sender = threading.Thread(target=send, args=(outlet, onsets, chunk, pushed))
            sender.start()
            while sender.is_alive():
                if socket.poll(200):
                    _, header, trace, *_ = socket.recv_multipart()
                    newest.append(json.loads(header)["newest_sample"])
                    np.frombuffer(trace, "<f4")
                    held.append(time.perf_counter())
        finally:
            process.terminate()
            process.wait()
    # An event counts as held with the first response that has used its window's last sample.
    first = np.searchsorted(np.maximum.accumulate(newest), onsets + WINDOW)
    return 1e3 * (np.append(held, np.inf)[first] - pushed)[WARM_UP:], len(held)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--events", type=int, default=1200, help="events that are timed")
    parser.add_argument("--chunk", type=int, default=160, help="most samples in one push")
    parser.add_argument("--relay", action="store_true", help=argparse.SUPPRESS)
    parser.add_argument("flags", nargs="*", help="more flags for rtdeconv run, after --")
    options = parser.parse_args()
    if options.relay:
        return relay()

    daemon = [sys.executable, "-m", "rtdeconv", "run", "--eeg", NAME, "--interval", "0"]
    daemon += ["--trigger-channel", "Trigger", "--preset", "abr", "--tmin", "0", "--tmax", "15ms"]
    daemon += ["--publish", "tcp://127.0.0.1:0", "--control", "tcp://127.0.0.1:0", *options.flags]
    runs = {
        "bare relay": ([sys.executable, __file__, "--relay"], (0.015, 0.03)),
        "--plain": ([*daemon, "--plain"], (0.015, 0.03)),
        "abr preset": (daemon, (0.015, 0.03)),
        # A neighbour often begins in a window's last chunk, so less can be solved ahead.
        "abr, at 7-15 ms": (daemon, (0.007, 0.015)),
    }
    print(f"{options.events} events; targets for abr: 3 times the relay, and 99% under 10 ms")
    print(f"{'':20}{'median':>9}{'99%':>9}{'max':>9}{'x relay':>9}{'messages':>10}")
    with tempfile.TemporaryDirectory() as folder:
        os.environ["LSLAPICFG"] = str(write_loopback_config(Path(folder)))
        found = {name: [] for name in runs}
        for turn in range(ROUNDS):  # in turns, since the machine's own speed varies
            for name, (command, limits) in runs.items():
                count = -(-options.events // ROUNDS) + WARM_UP
                intervals = np.random.default_rng(turn).uniform(*limits, count)
                onsets = np.round(SFREQ * (0.5 + np.cumsum(intervals))).astype(int)
                found[name].append(measure(command, onsets, options.chunk))
    baseline = None
    for name, rounds in found.items():
        latencies, n_messages = zip(*rounds, strict=True)
        if (latency := np.concatenate(latencies)).min() < 0:
            raise SystemExit(f"{name}: a response claimed a sample before it was sent.")
        figures = np.quantile(latency, [0.5, 0.99, 1.0], method="higher")
        baseline = baseline or figures[0]
        cells = "".join(f"{value:9.2f}" for value in (*figures, figures[0] / baseline))
        print(f"{name:20}{cells}{sum(n_messages):10}")


if __name__ == "__main__":
    main()
