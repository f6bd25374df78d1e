import tracemalloc

import numpy as np
import pytest
import pyxdf

from rtdeconv import InputError
from rtdeconv.base.items import Chunk
from rtdeconv.files.reader import open_recording
from rtdeconv.files.xdf_clocks import Offsets
from tests.files.samples import ForeignFile, eeg_stream, gather, record


@pytest.mark.parametrize(
    ("name", "markers"),
    [
        ("bursty-stamps", "Audio"),
        ("clock_resets", None),
        ("empty_streams", None),
        ("gusbamp-p300", "3"),
        ("minimal", None),
    ],
)
def test_public_files_read_as_pyxdf_reads_them(shared_data, name, markers):
    path = shared_data / "xdf" / f"{name}.xdf"
    recording = open_recording(path, markers=markers)
    theirs = {s["info"]["stream_id"]: s for s in pyxdf.load_xdf(path, dejitter_timestamps=False)[0]}
    assert [stream.role for stream in recording.streams] == ["eeg", "markers"]
    for stream in recording.streams:
        data, stamps = gather(recording, stream.role)
        expected = theirs[stream.id]
        # Markers from long after the EEG's end are of no use, and are not read.
        n = np.sum(expected["time_stamps"] <= gather(recording, "eeg")[1][-1] + 1e-3)
        assert len(stamps) >= n > 0
        np.testing.assert_array_equal(data.T[:n], np.array(expected["time_series"])[:n])
        # pyxdf draws one straight line through offsets that bend by 0.3 ms in clock_resets.
        margin = 4e-4 if name == "clock_resets" else 2e-5
        np.testing.assert_allclose(stamps[:n], expected["time_stamps"][:n], rtol=0, atol=margin)


def test_an_unclear_choice_lists_the_streams_and_the_flag(shared_data):
    path = shared_data / "xdf" / "gusbamp-p300.xdf"
    with pytest.raises(InputError, match=r"(?s)--markers.*g\.USBamp-1.*Unity.*'Trial Started'"):
        open_recording(path)
    with pytest.raises(InputError, match="Did you mean 'UnityMarkerStream'"):
        open_recording(path, markers="UnityMarkers")
    with pytest.raises(InputError, match="regular rate"):
        open_recording(path, eeg="PythonResponse")
    assert len(open_recording(path, want_markers=False).streams) == 1
    with pytest.raises(InputError, match="no samples"):
        open_recording(shared_data / "xdf" / "empty_streams.xdf", markers="2")


def ramp_file(seconds=20):
    file = ForeignFile()
    file.stream(1, "amp", "EEG", 1, 100, "int32")
    file.stream(2, "stim", "Markers")
    for second in range(seconds):
        rows = np.arange(100 * second, 100 * second + 100, dtype="<i4")[:, None]
        file.samples(1, rows, [None if second % 3 else 50.0 + second] + [None] * 99)
        file.boundary()
    return file


def test_markers_and_offsets_that_come_last_in_the_file_arrive_in_time(tmp_path):
    file = ramp_file()
    file.samples(2, ["wild"], [1e9])
    file.samples(2, ["a"] * 39, 1050.5 + np.arange(39) / 2)
    file.offset(2, 1070, -1000)
    reached, leads = 50.0, []
    for item in open_recording(file.save(tmp_path / "late.xdf")).items():
        if isinstance(item, Chunk) and item.stream == 1:
            np.testing.assert_allclose(item.stamps, 50 + item.data[0] / 100)
            reached = item.stamps[-1]
        elif isinstance(item, Chunk):
            leads += list(item.stamps - reached)
    assert len(leads) == 39
    assert 0 < min(leads) < max(leads) < 2


def test_reading_goes_on_after_damage(tmp_path):
    file = ramp_file()
    content, middle = bytearray(file.content), len(file.content) // 2
    content[middle : middle + 600] = b"\xff" * 600
    (tmp_path / "hurt.xdf").write_bytes(content)
    recording = open_recording(tmp_path / "hurt.xdf")
    values = gather(recording, "eeg")[0][0]
    assert (values[0], values[-1]) == (0, 1999)
    assert 1700 <= len(values) < 2000
    assert (np.diff(values) > 0).all()
    assert {notice.kind for notice in recording.notices} == {"file-damaged"}


def test_offsets_follow_drift_through_outliers_and_a_reset():
    rng = np.random.default_rng(1)
    times = np.r_[1000 + 5.0 * np.arange(200), 10 + 5.0 * np.arange(200)]

    def truth(times):
        return np.where(np.arange(400) < 200, -900, 1200) + 1e-4 * times + 2e-10 * times**2

    measured = truth(times) + rng.normal(0, 3e-5, 400)
    measured[[7, 90, 310]] += [0.02, 5.0, -0.01]
    measured[-1] = 1e7  # pylsl can leave such a value when an outlet closes
    offsets = Offsets(np.c_[np.arange(400), times, measured].ravel())
    stamps = times - 1
    corrected = [offsets.apply(stamps[n : n + 1], n)[0] for n in range(400)]
    np.testing.assert_allclose(corrected, stamps + truth(stamps), rtol=0, atol=5e-5)


def test_streams_of_one_computer_share_one_offset(tmp_path):
    file = ForeignFile()
    file.stream(1, "amp", "EEG", 1, 100, "float32", host="lab")
    file.stream(2, "stim", "Markers", host="lab")
    file.samples(1, np.zeros((1, 1), "<f4"), [5.0])
    file.samples(2, ["a"], [5.0])
    file.offset(1, 6, 2.00005)
    file.offset(2, 6, 1.99995)
    recording = open_recording(file.save(tmp_path / "host.xdf"))
    assert gather(recording, "eeg")[1] == gather(recording, "markers")[1]


@pytest.mark.parametrize(
    ("table", "stamp"), [("onset\n2.5", 52.5), ("time\n52.5", 52.5), ("sample\n250", 2.5)]
)
def test_events_from_a_table(tmp_path, table, stamp):
    (tmp_path / "events.csv").write_text(table)
    path = ramp_file(5).save(tmp_path / "ramp.xdf")
    recording = open_recording(path, events=tmp_path / "events.csv")
    data, stamps = gather(recording, "eeg")
    assert gather(recording, "markers")[1] == pytest.approx([stamp])
    assert data[0, np.abs(stamps - stamp).argmin()] == 250


@pytest.mark.parametrize("own", [True, False])
def test_memory_is_flat(tmp_path, own):
    block = np.ones((32, 1000), "f4")
    chunks = [Chunk(1, block, 10 * n + np.arange(1000) / 100) for n in range(100)]
    path = record(tmp_path / "long.xdf", [eeg_stream(n_channels=32), *chunks])
    if not own:
        path.write_bytes(path.read_bytes().replace(b"rtdeconv>", b"stranger>"))
    tracemalloc.start()
    recording = open_recording(path)
    total = sum(item.data.shape[1] for item in recording.items() if isinstance(item, Chunk))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (total, recording.settings is not None) == (100_000, own)
    assert peak < path.stat().st_size / 10
