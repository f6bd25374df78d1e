import csv
import json
from dataclasses import replace

import mne
import numpy as np
import pytest
from PIL import Image
from scipy.io import loadmat, savemat

from rtdeconv import Estimate, InputError
from rtdeconv.core.estimate import Peak
from rtdeconv.files import writers
from rtdeconv.files.export import check_export_path, export
from rtdeconv.files.figure import draw

SETTINGS = {"preset": "abr", "reject": 40.0}


@pytest.fixture
def estimate():
    data = np.random.default_rng(0).normal(size=(2, 2, 41))
    data[:, 1] = np.nan  # a dead electrode
    return Estimate(
        data=data,
        times=np.arange(-8, 33) / 16384,
        labels=["=1+1", "$\\frac$ µ"],
        n_events=np.array([120, 7]),
        sfreq=16384.0,
        channels=["Cz", "@M1"],
        stderr=np.abs(data),
        detected=np.array([[True, False], [False, False]]),
        snr=np.full((2, 2), np.nan),
        peaks=[Peak("V", "=1+1", 0, 0.001, 1e-4, 0.4, 0.1)],
        info={"block": "1", "settings": SETTINGS},
    )


def test_npz_needs_no_pickle(tmp_path, estimate):
    assert export(estimate, tmp_path / "out.NPZ") == list(tmp_path.iterdir())
    with np.load(tmp_path / "out.NPZ", allow_pickle=False) as file:
        saved = dict(file)
    for name in ("data", "times", "labels", "channels", "n_events", "stderr", "detected"):
        np.testing.assert_array_equal(saved[name], getattr(estimate, name))
    assert json.loads(str(saved["settings"])) == SETTINGS
    assert (saved["format_version"], saved["unit"], saved["peak_name"][0]) == (1, "uV", "V")


def test_mat(tmp_path, estimate):
    export(estimate, tmp_path / "out.mat")
    saved = loadmat(tmp_path / "out.mat")
    np.testing.assert_array_equal(saved["data"], estimate.data)
    np.testing.assert_array_equal(saved["times"][0], estimate.times)
    assert [cell.item() for cell in saved["labels"][0]] == estimate.labels
    assert (saved["unit"].item(), saved["peak_channel"].item()) == ("uV", 1)
    assert json.loads(saved["settings"].item()) == SETTINGS


def test_fif_is_in_volts(tmp_path, estimate):
    export(estimate, tmp_path / "out-ave.fif")
    evokeds = mne.read_evokeds(tmp_path / "out-ave.fif", verbose="error")
    assert [(e.comment, e.nave) for e in evokeds] == [("=1+1", 120), (estimate.labels[1], 7)]
    np.testing.assert_allclose(evokeds[1].data, estimate.data[1] * 1e-6, rtol=1e-6)
    np.testing.assert_allclose(evokeds[1].times, estimate.times, atol=1e-9)
    assert evokeds[0].info["bads"] == ["@M1"]
    assert json.loads(evokeds[0].info["description"])["settings"] == SETTINGS


@pytest.mark.parametrize("label", ["=1+1", "+a", "-50dBFS", "@a", "\t=a", " =a", "=a;=b"])
def test_csv_keeps_formulas_as_text(tmp_path, estimate, label):
    table, summary = export(replace(estimate, labels=[label, "-1"]), tmp_path / "a.csv")
    with table.open(newline="", encoding="utf-8") as file:
        header, *rows = csv.reader(file)
    assert header[:5] == ["label", "n_events", "time (s)", "Cz (uV)", "'@M1 (uV)"]
    assert (rows[0][0], rows[-1][0], rows[0][4]) == ("'" + label, "-1", "")
    values = np.array([row[2:4] for row in rows[:41]], float).T
    np.testing.assert_array_equal(values, [estimate.times, estimate.data[0, 0]])
    assert json.loads(summary.read_text(), parse_constant=pytest.fail)["settings"] == SETTINGS
    check_export_path(table)


def test_figures_show_the_traces_and_hold_the_settings(tmp_path, estimate):
    x, y = draw(estimate).axes[0].lines[2].get_data()
    np.testing.assert_array_equal([x, y], [estimate.times * 1000, estimate.data[1, 0]])
    export(replace(estimate, channels=["音", "\x1b"]), tmp_path / "out.png")
    with Image.open(tmp_path / "out.png") as image:
        assert json.loads(image.text["Description"])["settings"] == SETTINGS
    export(estimate, tmp_path / "out.pdf")
    assert b'"reject": 40.0' in (tmp_path / "out.pdf").read_bytes()


def test_blocks_go_beside_the_result_whatever_their_names(tmp_path, estimate):
    names = ["../up", "../UP", "60 dB"]
    blocks = {name: replace(estimate, info={"block": name}) for name in names}
    paths = export(estimate, tmp_path / "out.npz", blocks)
    assert len({path.name.lower() for path in paths}) == 4
    assert set(paths) == set(tmp_path.iterdir())
    for name, path in zip(names, paths[1:], strict=True):
        with np.load(path) as file:
            assert file["block"] == name


@pytest.mark.parametrize("name", ["out.npz", "out.mat", "out.csv", "out-ave.fif"])
def test_a_result_can_be_replaced(tmp_path, estimate, name):
    before = export(estimate, tmp_path / name)[0].read_bytes()
    export(replace(estimate, data=estimate.data * 2), tmp_path / name)
    assert (tmp_path / name).read_bytes() != before


def test_other_data_is_never_replaced(tmp_path, estimate):
    (tmp_path / "eeg.csv").write_text("time,Cz\n0,1\n")
    savemat(tmp_path / "eeg.mat", {"eeg": [1.0]})
    np.savez(tmp_path / "eeg.npz", eeg=[1.0])
    (tmp_path / "renamed.png").write_bytes(b"XDF:")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for path in before:
        with pytest.raises(InputError, match="not overwritten"):
            export(estimate, path)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_table_does_not_replace_other_json_beside_it(tmp_path, estimate):
    (other := tmp_path / "x.csv.json").write_text('{"subject": 1}')
    with pytest.raises(InputError, match=r"x\.csv\.json exists"):
        export(estimate, tmp_path / "x.csv")
    assert (list(tmp_path.iterdir()), other.read_text()) == ([other], '{"subject": 1}')


def test_a_failed_write_leaves_the_earlier_result(tmp_path, estimate, monkeypatch):
    (path,) = export(estimate, tmp_path / "out.npz")
    before = path.read_bytes()

    def fail(draft, **_):
        draft.write_bytes(b"half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(writers.np, "savez", fail)
    with pytest.raises(InputError, match="No space left"):
        export(estimate, path)
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], before)


@pytest.mark.parametrize(
    ("name", "message"), [("a.fif", "-ave.fif"), ("a.xdf", "no known"), ("b/a.npz", "no folder")]
)
def test_a_bad_name_is_refused_beforehand(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        check_export_path(tmp_path / name)
