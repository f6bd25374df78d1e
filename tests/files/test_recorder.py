import errno
import gzip
import subprocess
import sys
import threading

import numpy as np
import pytest
import pyxdf
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from rtdeconv import InputError, __version__
from rtdeconv.base.items import Action, Chunk, Stream
from rtdeconv.files import recorder as recorder_module
from rtdeconv.files.reader import open_recording
from rtdeconv.files.recorder import Recorder
from rtdeconv.files.xdf_format import DTYPES
from rtdeconv.files.xdf_items import Encoder, file_header
from tests.files.samples import (
    SETTINGS,
    comparable,
    eeg_stream,
    gather,
    record,
    short_run,
    text_stream,
    texts,
)
from tests.support import wait_for


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.xdf"


def read_back(path):
    return comparable(open_recording(path).items())


def test_a_recording_gives_back_its_items_and_settings(path):
    recording = open_recording(record(path, short_run()))
    assert comparable(recording.items()) == comparable(short_run())
    assert recording.settings == SETTINGS
    assert (recording.open_ids, recording.progress, recording.notices) == ([2, 3], 1.0, [])


def test_pyxdf_reads_the_same(path, caplog):
    items = short_run()
    streams, header = pyxdf.load_xdf(
        record(path, items), synchronize_clocks=False, dejitter_timestamps=False
    )
    eeg, markers, log, again = streams
    np.testing.assert_array_equal(eeg["time_series"].T, np.hstack([items[2].data, items[6].data]))
    np.testing.assert_array_equal(again["time_stamps"], items[-1].stamps)
    assert (eeg["clock_times"], eeg["clock_values"]) == ([9.5], [-0.25])
    assert eeg["info"]["desc"][0]["channels"][0]["channel"][1]["label"] == ["E1"]
    assert eeg["footer"]["info"]["sample_count"] == ["6"]
    assert markers["time_series"] == [["click"], ["µ\n<\x00>"]]
    assert '"block"' in log["time_series"][0][0]
    assert log["time_stamps"][0] == 10.5
    assert __version__ in header["info"]["rtdeconv"][0]
    assert not caplog.records
    assert len(pyxdf.load_xdf(path)[0]) == 4


@given(st.data(), st.sampled_from(list(DTYPES)), st.text(), st.integers(0, 300))
def test_any_values_and_names_survive(tmp_path_factory, data, format, name, n):
    channels = ((name, "b"), (name, ""), ("", name))
    stream = Stream(0, name, name, 1.0, format, *channels, role="eeg", xml=name)
    values = data.draw(arrays(DTYPES[format], (2, n)))
    items = [stream, Chunk(0, values, data.draw(arrays(float, n))), Action(name, {name: [1.5]})]
    path = record(tmp_path_factory.mktemp("any") / "run.xdf", items)
    assert read_back(path) == comparable(items)


def test_a_file_cut_at_any_byte_opens_up_to_its_last_whole_chunk(path):
    items, encoder = short_run(), Encoder()
    whole, ends = file_header(SETTINGS), []
    first = len(whole)
    for item in items:
        whole += encoder.encode(item)
        # A lost stream's footer follows the entry that says so.
        ends.append(whole.rindex(b"}}") + 2 if item is items[7] else len(whole))
    expected = comparable(items)
    # Every byte, except inside the long XML headers, where every 64th will do.
    inside_xml = np.cumsum(
        [whole.startswith((b"<info>", b"</info>"), n) for n in range(len(whole))]
    )
    for size in range(len(whole) + 1):
        if size < len(whole) and inside_xml[size] % 2 and size % 64:
            continue
        path.write_bytes(whole[:size])
        if size < first:
            with pytest.raises(InputError):
                open_recording(path)
        else:
            assert read_back(path) == expected[: sum(end <= size for end in ends)], size


def test_a_compressed_recording_is_read_even_if_cut(path):
    packed = gzip.compress(record(path, short_run()).read_bytes())
    path = path.with_suffix(".xdfz")
    path.write_bytes(packed[:-6])
    assert read_back(path) == comparable(short_run())


def test_items_reach_the_file_without_closing(path):
    with Recorder(path, SETTINGS) as recorder:
        for item in short_run():
            recorder.write(item)
        wait_for(lambda: read_back(path) == comparable(short_run()), "the flush")
        assert recorder.trouble is None


def test_nothing_is_overwritten(path, tmp_path):
    path.write_bytes(b"precious")
    for resume in (False, True):
        with pytest.raises(InputError, match=r"never overwritten|not an XDF file"):
            Recorder(path, SETTINGS, resume)
    assert path.read_bytes() == b"precious"
    with pytest.raises(InputError, match="Cannot record"):
        Recorder(tmp_path / "absent" / "run.xdf", SETTINGS)
    with pytest.raises(InputError, match=r"run\.xdf"):
        Recorder(tmp_path / "run.csv", SETTINGS)


@pytest.mark.parametrize("tail", [b"", b"\x04\xff\x00\x00\x00\x03\x00torn", bytes(100)])
def test_resuming_keeps_every_old_byte(path, tail):
    old = record(path, short_run()).read_bytes()
    path.write_bytes(old + tail)
    more = [text_stream(4), texts(4, ["again"], [20.0]), Action("reset")]
    with Recorder(path, {"other": 1}, resume=True) as recorder:
        assert recorder.next_id == 4
        for item in more:
            recorder.write(item)
    assert path.read_bytes().startswith(old)
    torn = path.with_name("run.xdf.torn")
    assert (torn.read_bytes() if torn.exists() else b"") == tail
    recording = open_recording(path)
    assert comparable(recording.items()) == comparable(short_run() + more)
    assert (recording.settings, recording.notices) == (SETTINGS, [])
    assert pyxdf.load_xdf(path)[0][4]["time_series"] == [["again"]]


def test_a_file_that_is_being_recorded_cannot_be_resumed(path):
    with Recorder(path, SETTINGS), pytest.raises(InputError, match="Another process"):
        Recorder(path, SETTINGS, resume=True)


def test_the_lock_holds_between_processes_and_dies_with_its_holder(tmp_path):
    path = record(tmp_path / "Иван.xdf", short_run())
    script = (
        "import sys; from rtdeconv.files.recorder import Recorder;"
        "held = Recorder(sys.argv[1], {}, resume=True); print(flush=True); sys.stdin.read()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script, path], **pipes) as holder:
        assert holder.stdout.readline()
        before = path.read_bytes()
        with pytest.raises(InputError, match="Another process"):
            Recorder(path, SETTINGS, resume=True)
        assert path.read_bytes() == before
        holder.kill()
    with path.open("rb"):  # a reader is no hindrance
        Recorder(path, SETTINGS, resume=True).close()
    assert read_back(path) == comparable(short_run())


if sys.platform != "win32":  # there, opening and locking are one step

    def test_a_drive_with_no_locks_records_but_does_not_resume(path, monkeypatch):
        def no_locks(*_):
            raise OSError(errno.ENOLCK, "No locks available")

        monkeypatch.setattr("fcntl.flock", no_locks)
        before = record(path, short_run()).read_bytes()
        with pytest.raises(InputError, match="has no locks"):
            Recorder(path, SETTINGS, resume=True)
        assert path.read_bytes() == before


class Disk:
    """Stands between the recorder and its file, to be full or to hang."""

    def __init__(self, monkeypatch):
        self.full, self.moving, self.entered = False, threading.Event(), threading.Event()
        self.moving.set()
        self._write = recorder_module._write_all
        monkeypatch.setattr(recorder_module, "_write_all", self.write)

    def write(self, file, content):
        if content and not self.moving.is_set():
            self.entered.set()
            self.moving.wait(30)
        if content and self.full:
            self._write(file, content[: len(content) // 2])
            raise OSError(errno.ENOSPC, "No space left on device")
        self._write(file, content)


def test_a_full_disk_is_reported_and_nothing_is_lost_once_there_is_room(path, monkeypatch):
    disk = Disk(monkeypatch)
    with Recorder(path, SETTINGS) as recorder:
        disk.full = True
        for item in short_run():
            recorder.write(item)
        wait_for(lambda: "No space" in (recorder.trouble or ""), "the trouble")
        assert [n.level for n in recorder.take_notices()] == ["error"]
        assert recorder.take_notices() == []
        disk.full = False
        wait_for(lambda: recorder.trouble is None, "recovery")
        assert [n.kind for n in recorder.take_notices()] == ["recording-restored"]
    assert read_back(path) == comparable(short_run())


def test_closing_on_a_full_disk_says_so_and_leaves_whole_chunks(path, monkeypatch):
    disk = Disk(monkeypatch)
    with Recorder(path, SETTINGS) as recorder:
        disk.full = True
        recorder.write(eeg_stream())
    assert "LOST" in recorder.take_notices()[-1].message
    assert open_recording(path).notices == []


def test_a_hanging_disk_blocks_nobody_and_memory_is_bounded(path, monkeypatch):
    disk, now = Disk(monkeypatch), [0.0]
    with Recorder(path, SETTINGS, max_backlog=100_000, clock=lambda: now[0]) as recorder:
        disk.moving.clear()
        recorder.write(eeg_stream())
        recorder.write(text_stream())
        assert disk.entered.wait(30)
        now[0] = 5.0
        assert "too slow" in recorder.trouble
        for n in range(200):
            recorder.write(Chunk(1, np.ones((2, 100), "f4"), n + np.arange(100) / 100))
        recorder.write(texts(2, ["kept"], [199.0]))
        assert "BEING LOST" in recorder.take_notices()[-1].message
        disk.moving.set()
    recording = open_recording(path)
    stamps = gather(recording, "eeg")[1]
    assert 4000 < len(stamps) < 6000
    np.testing.assert_allclose(np.diff(stamps), 0.01)
    assert f"{20000 - len(stamps)} samples are missing" in recording.notices[0].message
    assert gather(recording, "markers")[0].tolist() == [["kept"]]


def test_one_bad_item_does_not_end_the_recording(path):
    items = short_run()
    with Recorder(path, SETTINGS) as recorder:
        for item in [*items[:3], Chunk(1, np.ones((5, 1)), np.ones(1)), *items[3:]]:
            recorder.write(item)
    assert "Left out" in recorder.take_notices()[0].message
    assert read_back(path) == comparable(items)


def test_a_newer_format_is_refused(path):
    path.write_bytes(file_header({}).replace(b'"format": 1', b'"format": 2'))
    with pytest.raises(InputError, match="newer rtdeconv"):
        open_recording(path)
