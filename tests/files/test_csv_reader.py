import numpy as np
import pytest

from rtdeconv import InputError
from rtdeconv.files.reader import open_recording
from tests.files.samples import gather


def write(tmp_path, times, header="time,Cz,marker", digits=6, marks=None):
    """Cz holds the row's number."""
    marks = marks or {}
    rows = [f"{t:.{digits}f},{n},{marks.get(n, 0)}" for n, t in enumerate(times)]
    (tmp_path / "eeg.csv").write_text("\n".join([header, *rows]) + "\n", encoding="utf-8")
    return tmp_path / "eeg.csv"


def events_of(recording):
    """Row and label of every event."""
    (rows,), grid = gather(recording, "eeg")
    (labels,), stamps = gather(recording, "markers")
    return [
        (rows[grid == stamp].item(), label) for stamp, label in zip(stamps, labels, strict=True)
    ]


def test_muse_has_its_rate_its_rows_and_no_gap(shared_data):
    path = shared_data / "muse-auditory" / "run4.csv"
    table, recording = np.loadtxt(path, delimiter=",", skiprows=1), open_recording(path)
    eeg = recording.streams[0]
    assert (eeg.sfreq, eeg.exact, eeg.complete) == (256, True, True)
    assert eeg.labels == ("TP9", "AF7", "AF8", "TP10", "Right AUX")
    data, stamps = gather(recording, "eeg")
    np.testing.assert_array_equal(data.T, table[:, 1:6])
    np.testing.assert_array_equal(stamps * 256, np.arange(len(table)))
    labels, stamps = gather(recording, "markers")
    np.testing.assert_array_equal(stamps * 256, np.flatnonzero(table[:, 6]))
    np.testing.assert_array_equal(labels[0].astype(int), table[table[:, 6] > 0, 6])


@pytest.mark.parametrize(
    ("sfreq", "digits", "heading", "scale"),
    [
        (16384, 6, "time", 1),
        (16384, 4, "Time (s)", 1),
        (256, 3, "TIMESTAMP", 1),
        (499.5, 9, "t", 1),
        (8000, 3, "time_ms", 1000),
    ],
)
def test_the_rate_is_found_from_rounded_times(tmp_path, sfreq, digits, heading, scale):
    times = (12 + np.arange(8000) / sfreq) * scale
    recording = open_recording(write(tmp_path, times, f"{heading},Cz,marker", digits))
    assert (recording.streams[0].sfreq, recording.gaps) == (sfreq, {})


def test_missing_rows_are_reported_and_events_stay_on_their_rows(tmp_path):
    times = np.delete(np.arange(3000) / 1000, [500, *range(2000, 2100)])
    recording = open_recording(write(tmp_path, times, marks={10: 1, 2500: 2}))
    np.testing.assert_allclose(gather(recording, "eeg")[1], times)
    assert events_of(recording) == [(10, "1"), (2500, "2")]
    assert any("2 breaks" in n.message and n.level == "warning" for n in recording.notices)


@pytest.mark.parametrize(
    "jumps", [{6000: 0.2}, {6000: -30}, {5000: 0.02}, {9800: 5}, {3000: 0.1, 3200: 0.1}]
)
def test_gaps_are_found_among_jittery_times_and_stalls_are_not(tmp_path, jumps):
    times = 100 + np.arange(10_000) / 250 + np.random.default_rng(2).exponential(0.002, 10_000)
    times[1500:1600] = times[1600]  # held up, and then stamped all at once
    for row, jump in jumps.items():
        times[row:] += jump
    recording = open_recording(write(tmp_path, times))
    assert recording.streams[0].sfreq == 250
    missing = {row: max(jump * 250, 1) for row, jump in jumps.items()}
    assert recording.gaps == pytest.approx(missing, abs=3)  # the stall blurs their length


def test_markers_are_numbers_or_text_and_a_held_one_counts_once(tmp_path):
    marks = {3: "1.0", 4: 1, 5: 1, 6: 2, 8: "", 9: "left\xa0ear", 11: "0.0", 12: "n/a"}
    recording = open_recording(write(tmp_path, np.arange(20) / 100, marks=marks))
    assert events_of(recording) == [(3, "1"), (6, "2"), (9, "left ear")]


def test_columns_are_told_apart(tmp_path):
    path = tmp_path / "eeg.csv"
    rows = "".join(f"{n};{n * 2};{n},5;ok;;0\n" for n in range(9))
    path.write_text(f"Sample;Time [ms];Cz (mV);note;empty;Trigger\n{rows}9", encoding="utf-16")
    recording = open_recording(path)
    (eeg,) = recording.streams
    assert (eeg.labels, eeg.units, eeg.types) == (("Cz", "Trigger"), ("mV", ""), ("", "stim"))
    assert (eeg.sfreq, recording.trigger_channel) == (500, "Trigger")
    np.testing.assert_array_equal(gather(recording, "eeg")[0][0], np.arange(9) + 0.5)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Cz,marker\n1,0\n2,0\n", "--sfreq"),
        ("time,Cz\n0,1\n4,1\n8,1\n", r"0\.25 Hz.*\(ms\)"),
        ("time,Cz\n3,1\n2,1\n1,1\n", "does not rise"),
        ("time,Cz\n0,1\n,1\n0.002,1\n0.003,1\n", "line 3"),
        ("time,Cz\n", "no rows"),
        ("time,marker\n0,1\n0.01,0\n", "no column of EEG"),
        ("time,Cz,Marker0,Marker1\n0,1,0,0\n0.01,1,0,0\n", "--markers COLUMN"),
        ("time (h),Cz\n0,1\n1,1\n", "unknown unit"),
    ],
)
def test_unclear_tables_say_what_to_do(tmp_path, content, message):
    (tmp_path / "eeg.csv").write_text(content)
    with pytest.raises(InputError, match=message):
        open_recording(tmp_path / "eeg.csv")


def test_sfreq_overrides_the_times_with_a_warning(tmp_path):
    recording = open_recording(write(tmp_path, np.arange(100) / 250), sfreq=256)
    assert recording.streams[0].sfreq == 256
    assert "gives 250 Hz" in recording.notices[0].message


@pytest.mark.parametrize(
    "table",
    [
        "onset\tduration\ttrial_type\n0.7\tn/a\tb\n0.1\tn/a\t1\n",
        "My events\n\nONSET (ms);Label\n100;1,0\n700;b\n",
        "time,marker\n50.1,1\n50.7,b\n",
        "sample,type\n100,1\n600,b\n",
        "onset,sample,value\n0.1,101,1\n0.7,601,b\n",
    ],
)
def test_event_tables_place_events_across_a_gap(tmp_path, table):
    path = write(tmp_path, 50 + np.delete(np.arange(1000), range(300, 400)) / 1000)
    (tmp_path / "events.txt").write_text(table)
    recording = open_recording(path, events=tmp_path / "events.txt")
    (rows, _), grid = gather(recording, "eeg")
    (labels,), stamps = gather(recording, "markers")
    assert rows[np.searchsorted(grid, stamps)].tolist() == [100, 600]
    assert labels.tolist() == ["1", "b"]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("0.1\n0.2\n", "no header row"),
        ("latency,type\n1,a\n", "'onset'.*'latency'"),
        ("onset\n100\n700\n", r"outside.*onset \(ms\)"),
        ("sample\n0.1\n", "line 2.*whole number"),
        ("onset,label\n0.1,a\n0.2,a\nsoon,a\n", "line 4"),
        ("onset,label\nn/a,a\nn/a,a\n", "No row"),
        ("onset,ear,level\n0.1,left,60\n", "--markers COLUMN"),
        ("onset,label\n", "no events"),
    ],
)
def test_unclear_event_tables_say_what_to_do(tmp_path, table, message):
    (tmp_path / "events.csv").write_text(table)
    with pytest.raises(InputError, match=message):
        open_recording(write(tmp_path, np.arange(1000) / 1000), events=tmp_path / "events.csv")
