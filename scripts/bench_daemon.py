"""What the daemon costs at full scale: CPU, memory, late updates and lost samples.

128 channels at 16,384 Hz and 44 clicks a second go over real LSL (on loopback) into `rtdeconv run`
with the full preset, statistics, one update a second and recording. One more channel numbers the
samples, so that any loss shows in the recording, which takes 8.6 MB a second of temporary space.

    python scripts/bench_daemon.py [--seconds 120] [--channels 128] [-- FLAGS FOR rtdeconv run]
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import psutil

from rtdeconv.base.items import Chunk
from rtdeconv.base.lsl import load_pylsl, open_outlet, write_loopback_config
from rtdeconv.files.reader import open_recording
from rtdeconv.sim.subject import Subject
from rtdeconv.wire.client import Client

LOOP = 60.0  # seconds of EEG that are made beforehand and repeated, so that sending is cheap
CHUNK = 0.02
COUNTER_PERIOD = 2**24  # float32 counts no further


def make_loop(subject: Subject, seconds: float) -> tuple[np.ndarray, np.ndarray]:
    """EEG (n, channels) and its onsets. The loop's end is faded into its start."""
    sfreq = subject.sfreq
    n, fade = round(seconds * sfreq), round(sfreq)
    intervals = np.random.default_rng(0).uniform(0.015, 0.03, round(seconds * 70))
    onsets = np.round(np.cumsum(intervals) * sfreq).astype(int)
    onsets = onsets[onsets < n - 0.015 * sfreq]
    heard = np.concatenate([onsets, onsets + n])
    subject.hear(heard, ["click"] * len(heard))
    eeg = np.hstack([subject.read(fade).astype("f4") for _ in range(n // fade + 2)])
    ramp = np.linspace(0, 1, fade)
    eeg[:, :fade] = ramp * eeg[:, :fade] + (1 - ramp) * eeg[:, n : n + fade]
    return eeg[:, :n].T, onsets


class Sender:
    """Sends the loop in real time, with a counter channel and a marker for each click."""

    def __init__(self, subject: Subject, seconds: float) -> None:
        self.sfreq, self.n_sent = subject.sfreq, 0
        self._eeg, self._onsets = make_loop(subject, min(LOOP, np.ceil(seconds)))
        labels, units = [*subject.labels, "SampleCounter"], [*subject.units, ""]
        self._outlet = open_outlet("bench", "EEG", labels, self.sfreq, units=units)
        self._markers = open_outlet("bench-markers", "Markers", ["marker"], 0.0, "string")

    def wait_for_daemon(self) -> None:
        if not all(outlet.wait_for_consumers(60.0) for outlet in (self._outlet, self._markers)):
            raise SystemExit("The daemon did not connect.")

    def send(self, seconds: float) -> None:
        clock, size = load_pylsl().local_clock, round(CHUNK * self.sfreq)
        began = clock()
        while self.n_sent < seconds * self.sfreq:
            start = self.n_sent % len(self._eeg)
            eeg = self._eeg[start : start + size]
            numbers = self.n_sent + np.arange(len(eeg))
            time.sleep(max(0.0, began + numbers[-1] / self.sfreq - clock()))
            for onset in self._onsets[slice(*self._onsets.searchsorted([start, start + len(eeg)]))]:
                self._markers.push_sample(["click"], began + numbers[onset - start] / self.sfreq)
            chunk = np.column_stack([eeg, (numbers % COUNTER_PERIOD).astype("f4")])
            self._outlet.push_chunk(chunk, began + numbers[-1] / self.sfreq)
            self.n_sent += len(eeg)


def count_in_order(path: Path) -> int:
    """Recorded samples whose number follows that of the one before."""
    recording, n_good, last = open_recording(path), 0, -1.0
    eeg = {stream.id for stream in recording.streams if stream.role == "eeg"}
    for item in recording.items():
        if isinstance(item, Chunk) and item.stream in eeg:
            numbers = item.data[-1].astype(float)
            n_good += int(np.sum(np.diff(numbers, prepend=last) % COUNTER_PERIOD == 1))
            last = numbers[-1]
    return n_good


def watch(daemon: psutil.Process, client: Client, sender: Sender, seconds: float) -> np.ndarray:
    """Rows of time, CPU time, memory, lag and solve time, twice a second while sending."""
    thread = threading.Thread(target=sender.send, args=(seconds,))
    thread.start()
    rows = []
    while thread.is_alive():
        status = client.receive_status(60.0)
        cpu, memory = sum(daemon.cpu_times()[:2]), daemon.memory_info().rss / 1e6
        solve = status["updates"]["solve_time"] or np.nan
        rows.append((time.monotonic(), cpu, memory, status["lag"], solve))
    return np.array(rows)


def listen(client: Client, updates: list[tuple[float, float]], done: threading.Event) -> None:
    """Note when each update comes, and the age of the newest sample that it could use."""
    clock = load_pylsl().local_clock
    while not done.is_set():
        with suppress(TimeoutError):
            sampled = client.receive(0.2).info["lsl_time"]
            updates.append((clock(), clock() - sampled))


def peak_memory(daemon: psutil.Process, sampled: float) -> float:
    """The high-water mark in MB where the system keeps one, else the highest sample."""
    status = Path(f"/proc/{daemon.pid}/status")
    if status.exists():
        return int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1]) * 1024 / 1e6
    return getattr(daemon.memory_info(), "peak_wset", sampled * 1e6) / 1e6


@contextmanager
def running(folder: Path, flags: list[str]) -> Iterator[tuple[psutil.Popen, Client]]:
    """A daemon that records to `folder` and gives an update a second, and a client of it."""
    command = [sys.executable, "-m", "rtdeconv", "run", "--interval", "1"]
    command += ["--record", str(folder / "run.xdf"), *flags]
    command += ["--publish", "tcp://127.0.0.1:0", "--control", "tcp://127.0.0.1:0"]
    with psutil.Popen(command, stdout=subprocess.PIPE, text=True) as daemon:
        try:
            addresses = re.findall(r"tcp://[\d.]+:\d+", daemon.stdout.readline())
            threading.Thread(target=lambda: sys.stderr.writelines(daemon.stdout)).start()
            with Client(*addresses) as client:
                yield daemon, client
                client.request("stop")
                daemon.wait(120)
        finally:
            if daemon.poll() is None:
                daemon.kill()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--seconds", type=float, default=120.0)
    parser.add_argument("--channels", type=int, default=128)
    parser.add_argument("--sfreq", type=int, default=16384)
    parser.add_argument("--blinks", type=float, default=0.0, help="a minute")
    parser.add_argument("flags", nargs="*", help="more flags for rtdeconv run, after --")
    options = parser.parse_args()

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        os.environ["LSLAPICFG"] = str(write_loopback_config(folder))
        subject = Subject(options.sfreq, options.channels, blinks=options.blinks)
        sender = Sender(subject, options.seconds)
        with running(folder, ["--preset", "full", *options.flags]) as (daemon, client):
            sender.wait_for_daemon()
            received, done = [], threading.Event()
            listener = threading.Thread(target=listen, args=(client, received, done), daemon=True)
            listener.start()
            times, cpu, memory, lag, solve = watch(daemon, client, sender, options.seconds).T
            done.set()
            listener.join()
            for _ in range(10):  # the last samples are on their way
                status = client.receive_status(60.0)
                if status["streams"]["eeg"]["samples"] == sender.n_sent:
                    break
            peak = peak_memory(daemon, memory.max())
        n_lost = sender.n_sent - count_in_order(folder / "run.xdf")

    half, updates = len(times) // 2, status["updates"]
    shares = [(cpu[-1] - cpu[first]) / (times[-1] - times[first]) for first in (0, half)]
    print(f"{options.channels} channels at {options.sfreq} Hz for {options.seconds:g} s")
    print(f"CPU      {shares[0]:.2f} of a core, {shares[1]:.2f} in the second half (target 1)")
    print(f"memory   {peak:.0f} MB at its peak (target 1000), {memory[-1]:.0f} MB at the end")
    print(f"lost     {n_lost} of {sender.n_sent} samples; {status['dropped']} chunks not analysed")
    print(f"updates  {updates['count']}, {updates['skipped']} skipped", end="; ")
    print(f"median solve {np.nanmedian(solve) * 1e3:.0f} ms; longest lag {lag.max():.2f} s")
    if len(received) > 1:
        came, ages = np.transpose(received)
        print(f"received {len(ages)}, at most {np.diff(came).max():.2f} s apart", end="; ")
        print(f"{np.median(ages):.2f} s old, and at most {ages.max():.2f} s (target 2)")
    print(f"events   {status['result']['events']} summed; {status['analysis']['gaps']} gaps")
    if lag[-1] > 2 or updates["skipped"] > 0.05 * options.seconds:
        print("The daemon did not keep up, so the CPU figure is less than the whole work needs.")


if __name__ == "__main__":
    main()
