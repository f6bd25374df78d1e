import sys

import edfio
import mne
import numpy as np
import pytest

from rtdeconv import InputError, RtdeconvError
from rtdeconv.base.labels import LeftOut
from rtdeconv.files.reader import open_recording
from tests.files.samples import gather


def make_raw(triggers=(), first_samp=0):
    data = np.zeros((2, 3000))
    data[0] = np.arange(3000) * 1e-6
    data[1, list(triggers)] = 3
    info = mne.create_info(["Cz", "STI"], 1000.0, ["eeg", "stim"])
    return mne.io.RawArray(data, info, first_samp=first_samp, verbose="error")


def save(raw, tmp_path, **options):
    raw.save(tmp_path / "a_raw.fif", fmt="double", overwrite=True, verbose="error")
    return open_recording(tmp_path / "a_raw.fif", **options)


@pytest.mark.parametrize("date", [None, 1_700_000_000])
def test_annotations_of_a_cropped_file_fall_where_mne_puts_them(tmp_path, date):
    raw = make_raw(first_samp=777).set_meas_date(date)
    raw.set_annotations(mne.Annotations([1.001, 2.5], 0, ["a", "1.0"])).crop(0.5)
    recording = save(raw, tmp_path)
    (labels,), stamps = gather(recording, "markers")
    samples = np.rint(stamps * 1000).astype(int)
    np.testing.assert_allclose(gather(recording, "eeg")[0][0, samples], [1001e-6, 2500e-6])
    assert labels.tolist() == ["a", "1"]
    assert recording.streams[0].units == ("V", "")


def test_bad_spans_and_joins_are_not_stimuli(tmp_path):
    first, second = make_raw(), make_raw()
    first.set_annotations(mne.Annotations([0.9, 2], [0.2, 0], ["BAD_blink", "badger"]))
    recording = save(mne.concatenate_raws([first, second]), tmp_path)
    data, stamps = gather(recording, "eeg")
    np.testing.assert_array_equal(np.flatnonzero(np.isnan(data[0])), np.arange(900, 1100))
    assert np.flatnonzero(np.diff(stamps) > 0.0015).tolist() == [2999]
    assert gather(recording, "markers")[0].tolist() == [["badger"]]


def test_the_source_with_most_events_is_used_and_named(tmp_path):
    raw = make_raw(triggers=[100, 900, 1500])
    raw.set_annotations(mne.Annotations([0], 0, ["start"]))
    recording = save(raw, tmp_path)
    assert (recording.trigger_channel, len(recording.streams)) == ("STI", 1)
    assert "1 in 'annotations', 3 in 'STI'" in recording.notices[0].message
    recording = save(raw, tmp_path, markers="annotations")
    assert (recording.trigger_channel, len(recording.streams)) == (None, 2)
    with pytest.raises(InputError, match="Did you mean 'STI'"):
        save(raw, tmp_path, markers="STIM")


def test_edf_with_pauses_is_refused_since_mne_would_join_it(tmp_path):
    path, signal = tmp_path / "a.edf", edfio.EdfSignal(np.arange(300.0), 100, label="Cz")
    edfio.Edf([signal], annotations=[edfio.EdfAnnotation(0.5, None, "a")]).write(path)
    content = path.read_bytes().replace(b"EDF+C", b"EDF+D")
    path.write_bytes(content)
    assert open_recording(path).n_samples == 300
    path.write_bytes(content.replace(b"+2\x14\x14", b"+7\x14\x14"))
    with pytest.raises(InputError, match="5 s of pauses"):
        open_recording(path)


@pytest.mark.parametrize("name", ["a.edf", "a.bdf", "a.vhdr", "a.fif", "a.set", "a.xdf", "a.doc"])
def test_files_that_are_not_what_they_claim(tmp_path, name):
    (tmp_path / name).write_bytes(b"hello\n" * 100)
    with pytest.raises(InputError, match=name):
        open_recording(tmp_path / name)


def test_without_mne_the_install_command_is_given(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "mne", None)
    (tmp_path / "a.bdf").write_bytes(b"x")
    with pytest.raises(RtdeconvError, match="pip install mne"):
        open_recording(tmp_path / "a.bdf")


@pytest.mark.parametrize("samples", [(100, 2900), (877, 3677)])
def test_a_table_of_samples_may_include_first_samp(tmp_path, samples):
    table = tmp_path / "events.csv"
    table.write_text("sample\n{}\n{}\n".format(*samples))
    recording = save(make_raw(first_samp=777), tmp_path, events=table)
    np.testing.assert_allclose(gather(recording, "markers")[1], [0.1, 2.9])
    assert any("first_samp" in notice.message for notice in recording.notices)


def test_samples_that_fit_with_and_without_first_samp_are_refused(tmp_path):
    table = tmp_path / "events.csv"
    table.write_text("sample\n900\n2000\n")
    with pytest.raises(InputError, match="column 'onset'"):
        save(make_raw(first_samp=777), tmp_path, events=table)


def test_a_repeated_row_of_a_table_counts_once(tmp_path):
    table = tmp_path / "events.csv"
    table.write_text("onset,label\n0.5,a\n0.5,b\n0.5,a\n1.5,a\n")
    recording = save(make_raw(), tmp_path, events=table)
    (labels,), stamps = gather(recording, "markers")
    assert sorted(zip(stamps, labels, strict=True)) == [(0.5, "a"), (0.5, "b"), (1.5, "a")]
    assert recording.left_out == {LeftOut.REPEATED: 1}
