"""Event tables as they are published."""

import re

import pytest

from rtdeconv import InputError
from tests.files.devices import Known, analysed, rows, write

KNOWN = Known(n_channels=1)
BIDS = "onset\tduration\ttrial_type"


@pytest.fixture
def run(tmp_path):
    path = write(tmp_path / "eeg.csv", ["time,Cz", *rows(KNOWN.times, KNOWN.eeg)])

    def run(*table, extra=(), **flags):
        return analysed(path, events=KNOWN.table(tmp_path / "e.tsv", *table, extra=extra), **flags)

    return run


@pytest.mark.parametrize(
    ("header", "row", "labels"),
    [
        (f"{BIDS}\tvalue", "{0}\tn/a\tn/a\t{1}", ["1", "2"]),
        (f"{BIDS}\tresponse_time\tsample\tvalue", "{0}\t0.0\ttone/{1}\tn/a\t{2}\t7", None),
        ("onset\tduration\tsample\tvalue", "n/a\tn/a\t{2}\tS  {1}", ["S  1", "S  2"]),
        ("onset\tduration\tsample\tvalue", "{0}\tn/a\tn/a\t{1}.0", ["1", "2"]),
        ("onset\tduration\tevent_type\tstim_file", "{0}\t0\ttone {1}\tn/a", ["tone 1", "tone 2"]),
        (BIDS, "{0}\t0\ttone\u200b{1}", ["tone1", "tone2"]),
        (BIDS, "{0}\t0\t\ufefftone\xa0{1}", ["tone 1", "tone 2"]),
        ("Latency\tType", "{0}\ttone{1}", ["tone1", "tone2"]),
    ],
)
def test_every_row_counts_under_the_label_that_tells_it_apart(run, header, row, labels):
    estimate, said = run(header, row)
    KNOWN.check(estimate)
    assert labels in (None, estimate.labels)
    assert "warning" not in said


def test_labels_in_an_unusual_column_are_asked_for(run):
    table = (f"{BIDS}\tpitch", "{0}\t0\tn/a\t{1}")
    with pytest.raises(InputError, match=r"--markers COLUMN.*'pitch'"):
        run(*table)
    KNOWN.check(run(*table, markers="pitch")[0])


def test_one_class_for_all_is_questioned_where_another_column_differs(run):
    assert "differ as 'value' says" in run(f"{BIDS}\tvalue", "{0}\t0\tstimulus\t{1}")[1]


def test_latencies_in_whole_numbers_need_their_unit(run):
    with pytest.raises(InputError, match=r"'latency \(ms\)' or 'latency \(samples\)'"):
        run("latency\ttype", "{2}\t{1}")
    estimate, _ = run("latency (samples)\ttype", "{2}\t{1}", delay=0.004)  # they count from 1
    KNOWN.check(estimate)


@pytest.mark.parametrize(
    ("row", "reason", "words"),
    [
        ("n/a\t0\t1", "no_onset", "with no onset"),
        ("3\t0\tn/a", "no_label", "with no label"),
        ("-2\t0\t1", "outside", "outside the recording"),
        ("3\t0\t0", "zero", 'with the code 0. .*--rename "0='),
        ("3\t0\t\x07", "unprintable", "with an unprintable text"),
    ],
)
def test_a_row_that_cannot_count_is_left_out_and_stated(run, row, reason, words):
    estimate, said = run(extra=[row])
    KNOWN.check(estimate)
    assert estimate.info["left_out"] == {reason: 1}
    assert re.search(f"warning: Left out 1 of {len(KNOWN.onsets) + 1} events: 1 {words}", said)


def test_rows_that_mark_bad_stretches_act_as_annotations_do(tmp_path):
    known = Known(n_channels=1)
    known.eeg[:, 500:600] += 400
    path = write(tmp_path / "eeg.csv", ["time,Cz", *rows(known.times, known.eeg)])
    events = known.table(tmp_path / "e.tsv", extra=["2\t0.4\tBAD_movement", "6\t0\tBAD_blink"])
    estimate, said = analysed(path, events=events)
    touched = int(((known.onsets + 25 >= 500) & (known.onsets < 600)).sum())
    known.check(estimate, lost=touched)
    assert estimate.info["left_out"] == {"bad": 2, "rejected": touched}
    assert "electrodes" not in said
