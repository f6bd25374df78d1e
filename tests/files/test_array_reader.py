"""Arrays in MAT, NPZ and NPY files."""

import numpy as np
import pytest
from scipy.io import savemat

from rtdeconv import InputError
from tests.files.devices import Known, analysed

K = Known(n_channels=2)
NAMES = np.array(["Cz", "Fz"], object)


def save(path, variables):
    if path.suffix == ".mat":
        savemat(path, variables)
    else:
        np.savez(path, **variables)
    return path


def records(**fields):
    """A MATLAB array of structs."""
    return np.array([*zip(*fields.values(), strict=True)], [(name, object) for name in fields])


EEGLAB = {
    "data": K.eeg,
    "srate": 250,
    "times": K.times * 1000,
    "chanlocs": records(labels=NAMES),
    "event": records(type=K.codes, code=["Stimulus"] * len(K.codes), latency=K.onsets + 1.0),
}
FIELDTRIP = {"trial": records(a=[K.eeg])["a"], "fsample": 250.0, "label": NAMES}


@pytest.mark.parametrize(
    ("name", "variables", "flags"),
    [
        ("a.npz", {"eeg": K.eeg, "sfreq": 250, "onsets": K.onsets, "labels": K.codes}, {}),
        ("a.npz", {"data": K.eeg.T, "fs": 250.0, "onsets": K.onsets / 250, "codes": K.codes}, {}),
        ("a.npz", {"x": K.eeg, "time": K.times, "trigger": K.marks}, {}),
        ("a.npz", {"raw": K.eeg, "events": np.c_[K.onsets, 0 * K.onsets, K.codes]}, {"sfreq": 250}),
        ("a.npz", {"eeg": K.eeg * 1e-6, "unit": "V", "fs": 250, "markers": K.marks}, {}),
        ("a.npz", {"y": np.vstack([K.times, K.eeg, K.marks])}, {}),
        ("a.mat", {"y": K.eeg.T, "Fs": 250, "trig": K.marks[:, None]}, {}),
        ("a.mat", {"eeg": K.eeg, "fs": 250, "onsets": K.onsets + 1.0, "labels": K.codes}, {}),
        ("a.mat", {"EEG": EEGLAB}, {}),
        ("a.mat", {"data": FIELDTRIP, "event": records(sample=K.onsets + 1, value=K.codes)}, {}),
        (
            "a.mat",
            {"left": K.eeg, "right": -K.eeg, "m": K.onsets + 1, "ear": K.codes},
            {"eeg": "left", "markers": "m,ear", "sfreq": 250},
        ),
    ],
)
def test_variables_are_found_by_their_names_or_named(tmp_path, name, variables, flags):
    estimate, said = analysed(save(tmp_path / name, variables), **flags)
    K.check(estimate)
    assert (len(estimate.channels), estimate.sfreq) == (2, 250)
    assert "warning" not in said


def test_channels_keep_their_names_and_a_table_can_give_the_events(tmp_path):
    variables = {"eeg": np.vstack([K.eeg, K.noise(1, 99)]), "ch_names": ["Cz", "Fz", "EOG"]}
    events = K.table(tmp_path / "e.tsv")
    K.check(analysed(save(tmp_path / "a.npz", variables), sfreq=250, events=events)[0], NAMES)
    np.save(tmp_path / "a.npy", K.eeg[0])
    K.check(analysed(tmp_path / "a.npy", sfreq=250, events=events)[0], ["1"])


@pytest.mark.parametrize(
    ("variables", "flags", "words"),
    [
        ({"a": K.eeg, "b": K.eeg}, {}, r"--eeg VARIABLE.*'a' \(2×2000\)"),
        ({"eeg": K.eeg}, {"eeg": "egg"}, "Did you mean 'eeg'"),
        ({"eeg": K.eeg, "onsets": K.onsets}, {}, "--sfreq"),
        ({"eeg": K.eeg, "fs": 250}, {}, "No events were found"),
        ({"eeg": np.ones((9, 2, 50)), "fs": 250}, {}, "Epochs and averages"),
        ({"eeg": K.eeg, "fs": 250, "onsets": [1, 3, 6]}, {}, "seconds or samples"),
        ({"eeg": np.array([{}])}, {}, "no plain arrays"),
        ({"data": K.eeg, "rtdeconv_version": "1"}, {}, "is a result"),
    ],
)
def test_what_is_unclear_is_asked_for(tmp_path, variables, flags, words):
    with pytest.raises(InputError, match=words):
        analysed(save(tmp_path / "a.npz", variables), **flags)


@pytest.mark.parametrize("name", ["a.npz", "a.mat"])
def test_a_cut_file_is_called_damaged(tmp_path, name):
    path = save(tmp_path / name, {"eeg": K.eeg})
    path.write_bytes(path.read_bytes()[:9000])
    with pytest.raises(InputError, match="damaged"):
        analysed(path)
