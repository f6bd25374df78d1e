"""Named waves from a file to every place where they are shown."""

import json
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner
from scipy.io import loadmat

from rtdeconv import analyze, load
from rtdeconv.cli import group
from rtdeconv.files.export import export
from rtdeconv.files.figure import draw
from rtdeconv.wire.response import pack, unpack
from tests.core import signals
from tests.core.test_peaks import CLICK, trace


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    """Its response has wave V both where a loud click would, and where a soft low tone would."""
    rng, times = np.random.default_rng(0), np.arange(121) / 8000
    onsets = signals.jittered(rng, 8000, 12)
    response = trace([*CLICK, (11.6, 0.6, 0.42), (13.4, 0.8, -0.36)], times=times)
    eeg = signals.record(96_000, onsets, response[None, None])[0] + rng.normal(0, 0.2, 96_000)
    path = tmp_path_factory.mktemp("waves") / "eeg.csv"
    columns = np.arange(96_000) / 8000, eeg, np.isin(np.arange(96_000), onsets)
    np.savetxt(path, np.transpose(columns), "%.6f", ",", header="time,Cz,marker", comments="")
    return path


def wave_v(estimate):
    return [round(1e3 * peak.latency) for peak in estimate.peaks if peak.name == "V"]


def test_the_stimulus_comes_from_a_label_or_the_flag(recording, tmp_path):
    (labelled,) = analyze(recording, preset="abr", rename={"1": "click left 80dBnHL"})
    assert wave_v(labelled) == [6]
    flags = ["--preset", "abr", "--stimulus", "1=500Hz 30dBnHL", "-o", str(tmp_path / "a.npz")]
    result = CliRunner().invoke(group, ["analyze", str(recording), *flags])
    assert result.exit_code == 0, result.output
    assert wave_v(*load(tmp_path / "a.npz")) in ([11], [12])


def test_marks_and_intervals_reach_messages_files_and_the_figure(recording, tmp_path):
    (estimate,) = analyze(recording, preset="abr")
    names = [each.name for each in estimate.interpeak]
    assert [name.rstrip("?") for name in names] == ["I-III", "III-V", "I-V"]
    assert estimate.interpeak[2].interval == pytest.approx(0.004, abs=0.0002)

    header, arrays = pack(estimate)
    assert [entry["name"] for entry in header["interpeak"]] == names
    assert unpack(header, arrays).peaks == estimate.peaks
    for name in ("a.npz", "a.mat", "a.csv"):
        export(estimate, tmp_path / name)
        assert load(tmp_path / name)[0].peaks == estimate.peaks
    assert loadmat(tmp_path / "a.mat")["interpeak_channel"].tolist() == [[1, 1, 1]]
    assert (
        json.loads((tmp_path / "a.csv.json").read_text("ascii"))["interpeak"] == header["interpeak"]
    )

    figure = draw(replace(estimate, peaks=[replace(estimate.peaks[-1], name="V?")]))
    assert "V?" in [text.get_text() for text in figure.axes[0].texts]
    assert "unsure" in figure.legends[0].get_title().get_text()
