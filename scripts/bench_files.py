"""How fast files are read and analysed, in CPU time.

    python scripts/bench_files.py text [--rows 4800000]
    python scripts/bench_files.py analyze [--minutes 6 60] [-- FLAGS FOR rtdeconv analyze]

`text` opens a clean table and reads all its items, against numpy.loadtxt on the same file.
`analyze` runs the command on recordings of 32 channels at 16,384 Hz with 44 clicks a second,
which take 135 MB a minute of temporary space.
"""

import argparse
import os
import sys
import tempfile
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import psutil
from bench_daemon import LOOP, make_loop, peak_memory

from rtdeconv.base.items import Chunk, Stream
from rtdeconv.files.reader import open_recording
from rtdeconv.files.xdf_items import Encoder, file_header
from rtdeconv.pipeline.settings import Settings
from rtdeconv.sim.subject import Subject

SFREQ = 16_384
CHUNK = 328  # samples, as a daemon records them


def write_table(path: Path, n_rows: int, n_channels: int) -> None:
    rng = np.random.default_rng(0)
    with path.open("w") as file:
        print("time", *(f"E{n}" for n in range(n_channels)), "marker", sep=",", file=file)
        for start in range(0, n_rows, SFREQ):
            rows = np.arange(start, min(start + SFREQ, n_rows))
            eeg, marks = rng.normal(0, 10, (len(rows), n_channels)), rng.random(len(rows)) < 0.003
            line = "%.6f" + ",%.3f" * n_channels + ",%d\n"
            file.write(line * len(rows) % tuple(np.c_[rows / SFREQ, eeg, marks].ravel().tolist()))


def cpu_time(work: Callable[[], object]) -> float:
    began = time.process_time()
    work()
    return time.process_time() - began


def text(folder: Path, n_rows: int) -> None:
    print(f"{'channels':>8}{'rows':>11}{'loadtxt':>9}{'ours':>9}{'ratio':>7}  (target 2)")
    path = folder / "eeg.csv"
    readers = (
        lambda: np.loadtxt(path, delimiter=",", skiprows=1),
        lambda: deque(open_recording(path).items(), 0),
    )
    for n_channels, rows in ((1, n_rows), (8, n_rows // 2), (32, n_rows // 8)):
        write_table(path, rows, n_channels)
        theirs, ours = np.min([list(map(cpu_time, readers)) for _ in range(5)], axis=0)
        print(f"{n_channels:8}{rows:11,}{theirs:8.2f}s{ours:8.2f}s{ours / theirs:7.2f}", flush=True)


def write_recording(path: Path, subject: Subject, seconds: float) -> None:
    eeg, onsets = make_loop(subject, min(LOOP, np.ceil(seconds)))
    layout = tuple(subject.labels), tuple(subject.units), ("EEG",) * len(subject.labels)
    streams = [
        Stream(1, "eeg", "EEG", SFREQ, "float32", *layout, role="eeg"),
        Stream(2, "clicks", "Markers", 0.0, "string", ("marker",), ("",), ("",), role="markers"),
    ]
    encode, click = Encoder().encode, np.array([["click"]], object)
    with path.open("wb") as file:
        file.writelines([file_header(Settings.build().stored()), *map(encode, streams)])
        n = 0
        while n < seconds * SFREQ:
            part = eeg[(start := n % len(eeg)) : start + CHUNK]
            stamps = 1000 + (n + np.arange(len(part))) / SFREQ
            for onset in onsets[slice(*onsets.searchsorted([start, start + len(part)]))]:
                file.write(encode(Chunk(2, click, stamps[[onset - start]])))
            file.write(encode(Chunk(1, part.T, stamps)))
            n += len(part)


def analyze(folder: Path, lengths: list[float], n_channels: int, flags: list[str]) -> None:
    print(f"{'minutes':>7}{'CPU':>9}{'x first':>9}{'x real time':>13}{'memory':>10}")
    path, first = folder / "run.xdf", 0.0
    for minutes in lengths:
        write_recording(path, Subject(SFREQ, n_channels), 60 * minutes)
        command = [sys.executable, "-m", "rtdeconv", "analyze", str(path), *flags]
        cpu = memory = 0.0
        log = folder / "log.txt"
        with log.open("w") as out, psutil.Popen(command, stdout=out, stderr=out) as process:
            while process.poll() is None:
                with suppress(psutil.Error, OSError, TypeError):  # it has just ended
                    cpu = sum(process.cpu_times()[:2])
                    memory = max(memory, peak_memory(process, process.memory_info().rss / 1e6))
                time.sleep(0.05)
        if process.returncode:
            raise SystemExit(log.read_text()[-2000:])
        first = first or cpu
        cells = f"{cpu:8.1f}s{cpu / first:9.2f}{60 * minutes / cpu:13.1f}{memory:7.0f} MB"
        print(f"{minutes:7g}{cells}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("task", choices=["text", "analyze"])
    parser.add_argument("--rows", type=int, default=4_800_000, help="of the narrowest table")
    parser.add_argument("--minutes", type=float, nargs="+", default=[6, 60])
    parser.add_argument("--channels", type=int, default=32)
    options, flags = parser.parse_known_args()
    with tempfile.TemporaryDirectory() as name:
        if options.task == "text":
            text(Path(name), options.rows)
        else:
            analyze(Path(name), options.minutes, options.channels, [f for f in flags if f != "--"])


if __name__ == "__main__":
    main()
