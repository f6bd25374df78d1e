"""NumPy's parser and ours must make the same of any table."""

import random

import numpy as np
import pytest

from rtdeconv import InputError
from rtdeconv.base import text
from rtdeconv.files import csv_reader, text_blocks
from rtdeconv.files.reader import open_recording
from tests.files.samples import gather

N_ROWS = 520  # more than the head, which is always split by us
ODD = ["", " ", "NA", "nan", '"', '"7"', ' "a"', '"a,b"', "1_0", "#", "#N/A", "1,5", "1.5", "\x1a"]
ODD += ["\n", "\n\n# remark\n", "\n,,,\n", "left ear", "50%", "−3", "1e999", "\xa0", "0x1", "٣"]


@pytest.fixture(autouse=True)
def short_runs(monkeypatch):
    monkeypatch.setattr(text, "_RUN", 400)
    monkeypatch.setattr(text_blocks, "_CELLS", 50)
    monkeypatch.setattr(csv_reader, "FIRST_ROWS", 40)


def write(path, rng, n_changes):
    delimiter, mark = rng.choice([",.", ",.", ";,", "\t.", "\t,", " ."])
    rows = [["time", "Cz", "Fz", "battery", "marker"]]
    for n in range(N_ROWS):
        cells = [f"{n / 250:.3f}", f"{n * 7 % 13 - 6.5}", f"{n % 5}.25", "80", f"{n % 9 // 7}.0"]
        rows.append([cell.replace(".", mark) for cell in cells])
    for _ in range(n_changes):
        row = rng.choice(rows[420:])
        row[rng.choice([0, 1, 3, 4, 4, 4])] = rng.choice(ODD)
        if rng.random() < 0.3:  # a marker in a row of its own
            row[1:] = ["", "", "", "1.5,b" if delimiter in ";\t" else "b"]
    turn, end = rng.choice([0, 0, 4]), rng.choice(["\n", "\r\n", f"{delimiter}\n"])
    content = end.join(delimiter.join(row[turn:] + row[:turn]) for row in rows)
    path.write_bytes(content[: -rng.randrange(1, 20)].encode() if n_changes else content.encode())


def outcome(path):
    try:
        recording = open_recording(path)
        arrays = [*gather(recording, "eeg"), *recording.events]
    except InputError as error:
        return str(error)
    return repr([recording.streams, recording.notices, [array.tolist() for array in arrays]])


@pytest.mark.parametrize("seed", range(40))
def test_both_parsers_read_or_refuse_a_damaged_table_alike(tmp_path, monkeypatch, seed):
    write(path := tmp_path / "eeg.csv", random.Random(seed), 1 + seed % 3)
    quickly = outcome(path)
    monkeypatch.setattr(text_blocks, "_parse", lambda *_: None)
    assert quickly == outcome(path)


@pytest.mark.parametrize("seed", range(10))
def test_numpy_parses_a_clean_body(tmp_path, monkeypatch, seed):
    write(path := tmp_path / "eeg.csv", random.Random(seed), 0)
    blocks, parse = [], text_blocks._parse
    monkeypatch.setattr(text_blocks, "_parse", lambda *a: blocks.append(parse(*a)) or blocks[-1])
    recording = open_recording(path)
    assert len(blocks) > 3 and all(blocks[:-1])
    rows = np.arange(N_ROWS)
    np.testing.assert_array_equal(gather(recording, "eeg")[0][0], rows * 7 % 13 - 6.5)
    np.testing.assert_array_equal(recording.events.samples, rows[7::9])


def test_the_samples_before_a_bad_cell_can_be_read(tmp_path):
    rows = "".join(f"{n / 250},{'oops' if n == 500 else n % 7}\n" for n in range(N_ROWS))
    (tmp_path / "eeg.csv").write_text(f"time,Cz\n{rows}")
    pieces = open_recording(tmp_path / "eeg.csv").pieces(250)
    assert [next(pieces).shape, next(pieces).shape] == [(1, 250)] * 2
    with pytest.raises(InputError, match="line 502: 'oops' is not a number"):
        next(pieces)
