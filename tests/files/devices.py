"""One known response, written in the layouts of the programs that people record with."""

from datetime import datetime, timedelta

import numpy as np

from rtdeconv.pipeline.offline import analyse_file

UNIX = 1.7e9
MUSE = ("TP9", "AF7", "AF8", "TP10")
EPOC = ("AF3", "F7", "T7", "O1")


class Known:
    """EEG in µV whose classes 1 and 2 overlap, and peak at +5 and −5 µV after 40 ms."""

    def __init__(self, sfreq=250, seconds=8, n_channels=8, seed=0):
        self.rng = rng = np.random.default_rng(seed)
        self.sfreq, self.n = sfreq, sfreq * seconds
        onsets = sfreq // 3 + np.cumsum(rng.integers(sfreq // 16, sfreq // 4, 20 * seconds))
        self.onsets = onsets[onsets < self.n - sfreq // 2]
        self.codes = rng.integers(1, 3, len(self.onsets))
        self.peak = round(0.04 * sfreq)
        wave = 5 * np.exp(-(((np.arange(round(0.1 * sfreq) + 1) - self.peak) / 3) ** 2))
        self.eeg = rng.normal(0, 0.1, (n_channels, self.n))
        for onset, code in zip(self.onsets, self.codes, strict=True):
            self.eeg[:, onset : onset + len(wave)] += wave * (3 - 2 * code)
        self.marks = np.zeros(self.n, int)
        self.marks[self.onsets] = self.codes
        self.index = np.arange(self.n)
        self.times = self.index / sfreq

    def noise(self, count, size):
        return self.rng.normal(0, size, (count, self.n))

    def bursts(self, size):
        """When each sample reached the computer, in packets of `size`."""
        late = self.rng.uniform(0, 0.004, self.n // size + 1)[self.index // size]
        return (self.index // size + 1) * size / self.sfreq + late + self.index % size * 1e-5

    def table(self, path, header="onset\tduration\ttrial_type", row="{0}\t0\t{1}", extra=()):
        """An event table; `row` takes seconds, code and sample."""
        events = zip(self.onsets, self.codes, strict=True)
        rows = [row.format(onset / self.sfreq, code, onset) for onset, code in events]
        return write(path, [header, *rows, *extra])

    def check(self, estimate, channels=None, lost=0):
        assert channels is None or estimate.channels == list(channels)
        assert len(estimate.labels) == 2
        assert len(self.onsets) - lost <= estimate.n_events.sum() <= len(self.onsets)
        peaks = estimate.data[:, :, self.peak]
        np.testing.assert_allclose(peaks, np.broadcast_to([[5], [-5]], peaks.shape), atol=0.15)


def write(path, lines):
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return path


def rows(*blocks, delimiter=","):
    columns = [c for block in blocks for c in (block if np.ndim(block) == 2 else [block])]
    columns = [np.round(c, 6) if np.asarray(c).dtype.kind == "f" else c for c in columns]
    return [delimiter.join(map(str, row)) for row in zip(*columns, strict=True)]


def clock(seconds, form="%Y-%m-%d %H:%M:%S.%f"):
    start = datetime(2024, 1, 1, 23, 59, 57)  # the recordings run past midnight
    return [(start + timedelta(seconds=float(s))).strftime(form)[:-3] for s in seconds]


def numbered(form, count, first=0):
    return [form.format(n) for n in range(first, first + count)]


def openbci(path, k):
    names = ["Sample Index", *numbered("EXG Channel {}", 8), *numbered("Accel Channel {}", 3)]
    names += ["Not Used", *numbered("Digital Channel {0} (D1{0})", 4), "Not Used"]
    names += [*numbered("Analog Channel {}", 3), "Timestamp", "Marker Channel"]
    head = ["%OpenBCI Raw EXG Data", "%Number of channels = 8", "%Sample Rate = 250 Hz"]
    head += ["%Board = OpenBCI_GUI$BoardCytonSerial", ", ".join([*names, "Timestamp (Formatted)"])]
    times, other = k.bursts(120), np.rint(k.noise(9, 50))
    sensors = (k.index % 256 * 1.0, k.eeg, k.noise(3, 0.01), other, UNIX + times, k.marks * 1.0)
    write(path, head + rows(*sensors, clock(times), delimiter=", "))
    return {}, numbered("EXG Channel {}", 8)


def old_openbci(path, k, mark="."):
    head = ["%OpenBCI Raw EEG Data", "%", "%Sample Rate = 250.0 Hz", "%First Column = SampleIndex"]
    head += ["%Other Columns = EEG data in microvolts followed by Accel Data (in G)"]
    moves = k.noise(3, 0.01) * (k.index % 10 == 0)
    body = rows(k.index % 256, k.eeg.round(2), moves.round(3), delimiter=", ")
    stamps = clock(k.bursts(8), "%H:%M:%S.%f")
    write(path, head + rows([line.replace(".", mark) for line in body], stamps, delimiter=", "))
    return {"events": k.table(path.with_name("events.tsv"))}, numbered("{}", 8, 2)


def old_openbci_in_german(path, k):
    return old_openbci(path, k, ",")


def brainflow(path, k):
    sensors = (k.index % 256 * 1.0, k.eeg, k.noise(3, 0.01), np.rint(k.noise(10, 50)))
    write(path, rows(*sensors, UNIX + k.bursts(4), k.marks * 1.0, delimiter="\t"))
    return {}, numbered("{}", 8, 2)


def mind_monitor(path, k):
    bands = [f"{band}_{site}" for band in ("Delta", "Alpha") for site in MUSE]
    raw = [f"RAW_{site}" for site in MUSE]
    rest = ["AUX_RIGHT", "Accelerometer_X", "Gyro_X", "Optics1", "HeadBandOn", "HSI_TP9", "Battery"]
    stamps = clock(k.times + k.rng.uniform(0, 0.0009, k.n))
    body = rows(stamps, k.noise(8, 1), k.eeg[:4], k.noise(4, 9), np.ones((3, k.n)))
    blank = "," * 20
    lines = [",".join(["TimeStamp", *bands, *raw, *rest, "Elements"])]
    lines += [f"{clock([-0.2])[0]}{blank}/muse/event/connected MuseS-0000"]
    for row, (line, stamp, mark) in enumerate(zip(body, stamps, k.marks, strict=True)):
        lines += [line, *[f"{stamp}{blank}/Marker/{mark}"] * bool(mark)]
        lines += [f"{stamp}{blank}/muse/elements/blink"] * (row % 500 == 7)
    write(path, lines)
    return {}, raw


def emotiv(path, k):
    eeg = [f"EEG.{site}" for site in EPOC]
    names = ["Timestamp", "OriginalTimestamp", "EEG.Counter", "EEG.Interpolated", *eeg, "EEG.RawCq"]
    names += ["EEG.Battery", "MarkerIndex", "MarkerType", "MarkerValueInt", "EEG.MarkerHardware"]
    names += ["CQ.AF3", "EQ.OVERALL", "MOT.Q0", "POW.AF3.Theta"]
    marks = np.where(k.marks, [np.cumsum(k.marks > 0), k.marks > 0, k.marks], "")
    slow = np.where(k.index % 16, "", k.noise(3, 1).round(3).astype(str))
    zeros, quality = np.zeros(k.n), np.rint(500 + k.noise(1, 30))
    sensors = (k.index % 128, zeros, k.eeg[:4], quality, zeros + 4, marks, zeros, zeros + 4, slow)
    title = "title:a, start timestamp:1700000000.0, sampling rate:eeg_250;mot_32, samples:2000"
    write(path, [title, ",".join(names), *rows(UNIX + k.times, UNIX + k.bursts(4), *sensors)])
    return {}, eeg


def old_emotiv(path, k):
    names = "RAW_CQ GYROX MARKER MARKER_HARDWARE SYNC TIME_STAMP_s TIME_STAMP_ms CQ_AF3"
    title = "title:a, recorded:01.02.18 10.00.00, sampling:250, subject:b, "
    title += f"labels:COUNTER INTERPOLATED {' '.join(EPOC)} {names}, chan:14, units:emotiv"
    zeros, stamps = np.zeros(k.n), np.array([k.times // 1, np.rint(k.times % 1 * 1000)])
    sensors = (k.eeg[:4], np.rint(500 + k.noise(2, 30)), k.marks, zeros, zeros, stamps, zeros + 4)
    write(path, [title, *rows(k.index % 129, zeros, *sensors, delimiter=", ")])
    return {}, EPOC


def unicorn(path, k, header=True):
    eeg = numbered("EEG {}", 8, 1)
    names = [*eeg, *(f"{s} {axis}" for s in ("Accelerometer", "Gyroscope") for axis in "XYZ")]
    names += ["Battery Level", "Counter", "Validation Indicator", "DT", "STATUS"]
    ones = np.ones(k.n)
    sensors = (k.noise(3, 0.01), k.noise(3, 2), 93.3 * ones, k.index + 1, ones, 4 + k.noise(1, 1))
    write(path, [",".join(names)] * header + rows(k.eeg, *sensors, k.marks))
    return {"sfreq": 250}, eeg if header else numbered("{}", 8, 1)


def bare_unicorn(path, k):
    return unicorn(path, k, header=False)


WRITERS = (
    *(openbci, old_openbci, old_openbci_in_german, brainflow, mind_monitor),
    *(emotiv, old_emotiv, unicorn, bare_unicorn),
)


def analysed(path, **flags):
    """The last block of a plain analysis over 100 ms, and all that was said on the way."""
    notices = []
    flags = {"plain": True, "tmax": 0.1, **flags}
    estimate = analyse_file(path, notices.append, lambda _: None, **flags)[1]
    return estimate, "\n".join(f"{notice.level}: {notice.message}" for notice in notices)
