"""Small recordings, and ways to compare what is read from them."""

import struct
from dataclasses import astuple

import numpy as np

from rtdeconv.base.items import Action, Chunk, ClockOffset, Lost, Stream
from rtdeconv.files.recorder import Recorder

SETTINGS = {"preset": "abr", "select": ["<a> & µ"]}


def eeg_stream(id=1, n_channels=2, format="float32", **fields):
    labels = tuple(f"E{n}" for n in range(n_channels))
    described = (labels, ("uV",) * n_channels, ("",) * n_channels)
    return Stream(id, "amp", "EEG", 100.0, format, *described, **{"role": "eeg", **fields})


def text_stream(id=2):
    return Stream(id, "stim", "Markers", 0.0, "string", ("1",), ("",), ("",), role="markers")


def texts(id, labels, stamps):
    return Chunk(id, np.array([labels], object), np.array(stamps, float))


def short_run():
    """One of every kind of item, with a reconnection."""
    rng = np.random.default_rng(0)

    def eeg(id, start):
        return Chunk(id, rng.normal(size=(2, 3)).astype("f4"), start + rng.random(3))

    return [
        eeg_stream(1, exact=True, complete=True),
        ClockOffset(1, 9.5, -0.25),
        eeg(1, 10),
        text_stream(2),
        texts(2, ["click", "µ\n<\x00>"], [10.1, 10.2]),
        Action("block", {"name": "=b"}, 10.5),
        eeg(1, 11),
        Lost(1, "stalled"),
        eeg_stream(3),
        eeg(3, 12),
    ]


def record(path, items, settings=SETTINGS, **options):
    with Recorder(path, settings, **options) as recorder:
        for item in items:
            recorder.write(item)
    assert recorder.take_notices() == []
    return path


def comparable(items):
    """Items in a form that == compares bit for bit."""

    def values(array):
        return array.tolist() if array.dtype == object else (array.dtype, array.tobytes())

    return [
        (item.stream, values(item.data), values(item.stamps))
        if isinstance(item, Chunk)
        else (type(item), astuple(item))
        for item in items
    ]


def gather(recording, role):
    """All data and stamps of the stream with a role."""
    id = next(stream.id for stream in recording.streams if stream.role == role)
    chunks = [i for i in recording.items() if isinstance(i, Chunk) and i.stream == id]
    return np.hstack([c.data for c in chunks]), np.concatenate([c.stamps for c in chunks])


class ForeignFile:
    """XDF as another program might write it, sharing no code with the package."""

    def __init__(self):
        self.content = b"XDF:"
        self._chunk(1, b"<info><version>1.0</version></info>")

    def _chunk(self, tag, content):
        self.content += struct.pack("<BQH", 8, len(content) + 2, tag) + content

    def stream(self, id, name, type, count=1, rate=0, format="string", host=""):
        fields = {"name": name, "type": type, "channel_count": count, "nominal_srate": rate}
        fields |= {"channel_format": format, "hostname": host}
        xml = "".join(f"<{tag}>{value}</{tag}>" for tag, value in fields.items())
        self._chunk(2, struct.pack("<I", id) + f"<info>{xml}</info>".encode())

    def samples(self, id, rows, stamps):
        """`rows` are texts or arrays; a stamp of None is left out."""
        parts = [struct.pack("<IBI", id, 4, len(rows))]
        for row, stamp in zip(rows, stamps, strict=True):
            parts.append(b"\0" if stamp is None else struct.pack("<Bd", 8, stamp))
            if isinstance(row, str):
                parts.append(struct.pack("<BB", 1, len(row)) + row.encode())
            else:
                parts.append(row.tobytes())
        self._chunk(3, b"".join(parts))

    def offset(self, id, time, offset):
        self._chunk(4, struct.pack("<Idd", id, time, offset))

    def boundary(self):
        self._chunk(5, bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4"))

    def save(self, path):
        path.write_bytes(self.content)
        return path
