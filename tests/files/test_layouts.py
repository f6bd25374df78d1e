"""Text as other programs write it: what is EEG, where the markers are, and what was lost."""

import numpy as np
import pytest

from rtdeconv import InputError
from rtdeconv.files.counter_column import CounterColumn, find_counting
from tests.files import devices
from tests.files.devices import UNIX, Known, analysed, clock, numbered, rows, write


@pytest.mark.parametrize("writer", devices.WRITERS, ids=lambda writer: writer.__name__)
def test_a_programs_own_file_gives_the_response_on_its_eeg_alone(tmp_path, writer):
    known, path = Known(), tmp_path / "a.csv"
    flags, channels = writer(path, known)
    estimate, said = analysed(path, **flags)
    known.check(estimate, channels)
    assert estimate.sfreq == 250
    assert "break" not in said


@pytest.mark.parametrize("writer", [devices.openbci, devices.brainflow, devices.unicorn])
def test_electrodes_with_offsets_or_at_the_rail_stay_eeg(tmp_path, writer):
    known, path = Known(), tmp_path / "a.txt"
    known.eeg += known.rng.uniform(-5e4, 5e4, (8, 1))
    known.eeg[[0, 7]] = [[-187500.02], [0]]
    flags, channels = writer(path, known)
    estimate, _ = analysed(path, **flags, highpass=0.1, flat=0.2)
    assert estimate.channels == channels
    assert np.isnan(estimate.data[:, [0, 7]]).all()
    np.testing.assert_allclose(estimate.data[:, 1:7, known.peak].T, [[5, -5]] * 6, atol=0.4)


@pytest.mark.parametrize(("seconds", "size"), [(5, 30), (10, 120), (20, 120), (90, 120)])
def test_times_that_come_in_long_bursts_give_the_rate_and_no_breaks(tmp_path, seconds, size):
    known = Known(seconds=seconds, n_channels=1)
    lines = ["timestamp,Cz,marker", *rows(UNIX + known.bursts(size), known.eeg, known.marks)]
    estimate, said = analysed(write(tmp_path / "a.csv", lines))
    known.check(estimate)
    assert (estimate.sfreq, "warning" in said) == (250, False)


def test_remarks_with_percent_signs_and_no_header(tmp_path):
    known = Known(n_channels=2)
    head = ["%Some board", "%Sample Rate = 250 Hz"]
    path = write(tmp_path / "a.txt", head + rows(known.index % 256, known.eeg, delimiter=", "))
    known.check(analysed(path, events=known.table(tmp_path / "e.tsv"))[0], ["2", "3"])


def test_rows_that_hold_only_a_marker_are_no_samples(tmp_path):
    known, lines = Known(n_channels=2), ["TimeStamp,RAW_TP9,RAW_TP10,Elements"]
    for line, mark in zip(rows(clock(known.times), known.eeg), known.marks, strict=True):
        lines += [f"{line[:23]},,,/Marker/{mark}"] * bool(mark) + [f"{line},"]
    estimate, said = analysed(write(tmp_path / "a.csv", lines), sfreq=250, markers="Elements")
    known.check(estimate, ["RAW_TP9", "RAW_TP10"])
    assert "warning" not in said


def test_the_headsets_own_entries_are_stated_and_make_no_class(tmp_path):
    devices.mind_monitor(tmp_path / "a.csv", Known())
    assert analysed(tmp_path / "a.csv")[0].info["left_out"] == {"device": 5}


def test_one_row_a_second_is_refused_for_what_it_is(tmp_path):
    known = Known(n_channels=1)
    lines = ["TimeStamp,RAW_TP9,Elements", *rows(clock(known.index), known.eeg, known.marks)]
    with pytest.raises(InputError, match=r"rate of 1 Hz\. Every sample of the raw EEG"):
        analysed(write(tmp_path / "a.csv", lines))


@pytest.mark.parametrize("cycle", [10**6, 256, 128])
@pytest.mark.parametrize("timed", [False, True])
def test_a_counter_shows_lost_samples(tmp_path, cycle, timed):
    known = Known(n_channels=1)
    columns = [known.eeg, (known.index + 1) % cycle, *[UNIX + known.bursts(16)] * timed]
    body = rows(*columns)
    path = write(
        tmp_path / "a.csv", ["Cz,Counter" + ",Timestamp" * timed, *body[:1020], *body[1030:]]
    )
    estimate, said = analysed(path, sfreq=250, events=known.table(tmp_path / "e.tsv"))
    known.check(estimate, ["Cz"], lost=4)
    assert "its counter shows 10 lost samples" in said


@pytest.mark.parametrize("seed", range(20))
def test_any_counter_gives_back_the_losses_that_were_made(seed):
    rng = np.random.default_rng(seed)
    step, cycle = rng.choice([1, 2]), rng.choice([128, 200, 256, 2**16])
    lost = {int(row): int(rng.integers(1, 40)) for row in rng.choice(range(5, 2900), 3, False)}
    numbers = np.cumsum([1 + lost.get(row, 0) for row in range(3000)])
    counts = (numbers * step % cycle).astype(float)
    counter = CounterColumn(find_counting(counts, 0.8))
    for part in np.array_split(counts, rng.integers(1, 30)):
        counter.add(part)
    assert counter.gaps() == lost


def test_samples_that_the_device_made_up_are_left_out(tmp_path):
    known = Known(n_channels=1)
    flags = (known.index // 20 == 40).astype(int)
    known.eeg[:, flags == 1] = 900
    lines = ["EEG.AF3,EEG.Interpolated,Marker", *rows(known.eeg, flags, known.marks)]
    estimate, said = analysed(write(tmp_path / "a.csv", lines), sfreq=250)
    known.check(estimate, lost=4)
    assert "not measured are left out: 20" in said
    assert "electrodes" not in said


def test_other_sensors_join_no_reference(tmp_path):
    known = Known(n_channels=2)
    others = ["HEOG", "ECG", "EMG chin", "Resp", "Accel X", "x (g)"]
    columns = (known.eeg * [[2], [0]] + known.noise(2, 0.01), known.noise(6, 300), known.marks)
    path = write(tmp_path / "a.csv", [",".join(["Cz", "M1", *others, "marker"]), *rows(*columns)])
    known.check(analysed(path, sfreq=250, reference="average", channels="Cz")[0])
    assert analysed(path, sfreq=250)[0].channels == ["Cz", "M1"]
    assert analysed(path, sfreq=250, channels="HEOG")[0].channels == ["HEOG"]


def test_a_bare_matrix_under_a_title_is_all_eeg(tmp_path):
    known = Known(n_channels=3)
    path = write(tmp_path / "a.csv", ["Left ear only", *rows(known.eeg)])
    estimate, _ = analysed(path, sfreq=250, events=known.table(tmp_path / "e.tsv"))
    known.check(estimate, numbered("{}", 3, 1))
