"""Amplitudes on their way from tables and markers into the sums."""

import json

import numpy as np
import pytest

from rtdeconv import InputError, analyze
from rtdeconv.base.labels import with_amplitude
from rtdeconv.pipeline.pipeline import Pipeline
from rtdeconv.pipeline.settings import Settings
from rtdeconv.sim.rig import Rig
from rtdeconv.sim.subject import Subject
from tests.core.test_amplitudes import SFREQ, events, recorded, regressors
from tests.support import accuracy


@pytest.fixture
def analysed(tmp_path):
    """Analyses EEG in which "a" has amplitudes and "b" has none, with a table that is edited."""
    rng = np.random.default_rng(0)
    onsets, classes, amplitudes = events(rng, 4, "signed, with zeros")
    amplitudes[classes == 1] = 1
    truth = rng.standard_normal((2, 51))
    np.save(tmp_path / "eeg.npy", recorded(regressors(4100, onsets, classes, amplitudes), truth))
    rows = zip(onsets / SFREQ, classes, amplitudes, strict=True)
    text = "onset;label;amplitude\n"
    text += "".join(f"{t};b;n/a\n" if k else f"{t};a;{size}\n" for t, k, size in rows)

    def run(edit=lambda text: text, **flags):
        (tmp_path / "events.csv").write_text(edit(text))
        flags |= {"events": tmp_path / "events.csv", "sfreq": SFREQ, "plain": True, "tmax": 0.05}
        (estimate,) = analyze(tmp_path / "eeg.npy", **flags)
        return accuracy(estimate.data[:, 0], truth), estimate

    return run


@pytest.mark.filterwarnings("ignore:.*left out")
def test_a_tables_amplitudes_scale_its_events(analysed):
    for edit in (str, lambda text: text.replace(".", ",").replace("amplitude", " Amplitudes")):
        exactness, estimate = analysed(edit)
        assert exactness > 100 and estimate.info["left_out"]["no_amplitude"] > 20
    assert analysed(amplitudes=False)[0] < 10
    with pytest.warns(UserWarning, match="is a level"):
        assert analysed(lambda text: text.replace("amplitude", "amplitude (dB)"))[0] < 10
    for cell in ("", "inf", "O.5"):
        with pytest.raises(InputError, match="line"):
            analysed(lambda text, cell=cell: f"{text}3.9;a;{cell}\n")


@pytest.mark.parametrize("as_json", [False, True])
def test_markers_scale_the_subjects_response_and_pauses_are_no_lost_markers(as_json):
    rng = np.random.default_rng(1)
    times = 1000.5 + np.cumsum(rng.uniform(0.004, 0.012, 900) + 0.2 * (np.arange(900) % 150 == 0))
    amplitudes = rng.uniform(-1, 2, 900)
    texts = [with_amplitude("pulse", size) for size in amplitudes]
    subject = Subject(2048, noise=0, hum=0, until=0.1)
    rig, fields = Rig(subject, on_samples=True), {}
    rig.play(times, texts)
    items = list(rig.items(10, None))
    if as_json:
        fields = {"marker_field": "kind", "amplitude_field": "gain"}
        markers = [item.data for item in items if getattr(item, "data", times).dtype == object]
        for cell, size in zip(markers, amplitudes, strict=True):
            cell[0, 0] = json.dumps({"kind": "pulse", "gain": size})
    pipeline = Pipeline(Settings.build("mlr", plain=True, **fields))
    notices = [notice.kind for item in items for notice in pipeline.feed(item)]
    estimate = pipeline.snapshot().solve()
    assert estimate.labels == ["pulse"] and "marker-gap" not in notices
    assert accuracy(estimate.data[0], subject.truth(estimate.times, "pulse")) > 80
