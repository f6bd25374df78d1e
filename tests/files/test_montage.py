"""Files that MNE-Python opens: only their EEG is used, and a FIF result keeps what they say."""

import edfio
import mne
import numpy as np
import pytest

from rtdeconv import InputError
from rtdeconv.files.export import export
from tests.files.devices import Known, analysed, write
from tests.support import accuracy

K = Known(n_channels=3)
NAMES = ["Cz", "Fz", "Pz"]


def make_raw(*others):
    names = [*NAMES, *(f"X{n}" for n in range(len(others))), "STI 014"]
    info = mne.create_info(names, 250, ["eeg"] * 3 + [*others, "stim"])
    volts = np.vstack([K.eeg * [[1], [0.3], [-2]], K.noise(len(others), 200)]) * 1e-6
    return mne.io.RawArray(np.vstack([volts, K.marks]), info, verbose="error")


def saved(raw, folder):
    raw.save(folder / "a_raw.fif", fmt="double", verbose="error")
    return folder / "a_raw.fif"


@pytest.mark.parametrize("others", [("eog", "ecg", "emg"), ("mag", "grad", "misc", "bio")])
@pytest.mark.parametrize("bads", [[], ["Fz"]])
def test_the_average_reference_is_mnes(tmp_path, others, bads):
    raw = make_raw(*others)
    raw.info["bads"] = bads
    ours, _ = analysed(saved(raw, tmp_path), reference="average")
    assert ours.channels == NAMES
    with mne.use_log_level("error"):
        raw.set_eeg_reference("average")
        theirs = mne.stats.linear_regression_raw(
            raw, mne.find_events(raw), {"1": 1, "2": 2}, 0, 0.1, picks=["Cz", "Pz"]
        )
    assert accuracy(ours.data[:, [0, 2]], 1e6 * np.array([theirs[k].data for k in "12"])) > 100


def test_a_fif_result_keeps_the_montage_and_states_the_filters(tmp_path):
    raw = make_raw("eog").set_montage("biosemi64").filter(0.5, 80, verbose="error")
    path, out = saved(raw, tmp_path), tmp_path / "a-ave.fif"
    for flags, band in [
        ({}, (0.5, 80)),
        ({"highpass": 3, "lowpass": 40, "channels": "Pz,Cz", "bipolar": "Cz-Fz"}, (3, 40)),
        ({"highpass": 0.1, "lowpass": 120}, (0.5, 80)),
    ]:
        export(analysed(path, **flags)[0], out)
        evoked = mne.read_evokeds(out, verbose="error")[0]
        assert (evoked.info["highpass"], evoked.info["lowpass"]) == band
        ours, theirs = (x.get_montage().get_positions() for x in (evoked, raw))
        for name in "Cz", "Pz":
            np.testing.assert_allclose(ours["ch_pos"][name], theirs["ch_pos"][name], atol=1e-7)
        np.testing.assert_allclose(ours["nasion"], theirs["nasion"], atol=1e-7)


def test_a_low_pass_that_was_left_out_is_not_stated(tmp_path):
    (evoked, _) = analysed(saved(make_raw(), tmp_path), lowpass=120)[0].to_mne()
    assert evoked.info["lowpass"] == 125


def test_a_bids_recording_takes_its_events_and_channel_types_from_beside_it(tmp_path):
    rows = zip(["Cz", "Fz", "EXG1"], [*K.eeg[:2], K.noise(1, 200)[0]], strict=True)
    signals = [edfio.EdfSignal(x, 250, label=name, physical_dimension="uV") for name, x in rows]
    edfio.Edf(signals).write(tmp_path / "sub-01_task-a_eeg.edf")
    K.table(tmp_path / "sub-01_task-a_events.tsv")
    channels = ["name\ttype\tunits", "Cz\tEEG\tuV", "Fz\tEEG\tuV", "EXG1\tVEOG\tuV"]
    write(tmp_path / "sub-01_task-a_channels.tsv", channels)
    K.check(analysed(tmp_path / "sub-01_task-a_eeg.edf")[0], ["Cz", "Fz"])


def test_a_format_that_only_mne_knows(tmp_path):
    """Persyst: a header in text, and samples in a file of their own."""
    np.rint(K.eeg.T * 1000).astype("<i4").tofile(tmp_path / "a.dat")
    header = ["[FileInfo]", "File=a.dat", "FileType=Interleaved", "SamplingRate=250"]
    header += ["HeaderLength=0", "Calibration=0.001", "WaveformCount=3", "DataType=7"]
    header += ["[Patient]", "Sex=m", "Hand=r", "BirthDate=01/02/80", "TestDate=01/02/2020"]
    header += ["TestTime=10:00:00", "[ChannelMap]", "Cz=1", "Fz=2", "Pz=3", "[Comments]"]
    header += [f"{at / 250},0,0,65536,t{code}" for at, code in zip(K.onsets, K.codes, strict=True)]
    K.check(analysed(write(tmp_path / "a.lay", header))[0])
    with pytest.raises(InputError, match=r"Give .*a\.lay"):
        analysed(tmp_path / "a.dat")
    with pytest.raises(InputError, match=r"format of .* is not known"):
        analysed(write(tmp_path / "a.abc", header))
