import numpy as np
import pytest

from tests.pipeline.scene import Run, Scene
from tests.support import accuracy


@pytest.mark.parametrize(
    ("kind", "value", "samples"),
    [("nan", np.nan, 300), ("nan", np.inf, 1), ("flat", 3.0, 900), ("flat", 262_143.0, 6)],
    ids=["nan", "infinite", "flat", "clipped"],
)
@pytest.mark.parametrize("size", [7, 5000])
def test_bad_samples_cost_their_own_channel_some_events_and_no_accuracy(kind, value, samples, size):
    scene = Scene(6)
    scene.data[1, 3010 : 3010 + samples] = value
    run = Run(scene.items(sizes=[size], complete=True), flat=0.7)
    estimate = run.estimate
    assert scene.accuracy(estimate) > 100
    assert estimate.n_used[0, 0] == len(scene.onsets) > estimate.n_used[0, 1]
    assert [notice.details["channels"] for notice in run.told(kind)] == [["Fz"]]


def test_a_flat_reference_spoils_every_channel_that_needs_it():
    scene = Scene(6)
    scene.data[1, 3000:3900] = 3.0
    estimate = Run(scene.items(), flat=0.7, reference=["Fz"]).estimate
    assert accuracy(estimate.data[0, 0], -np.diff(scene.truth["click"], axis=0)[0]) > 100


def test_a_dead_electrode_does_not_stop_the_others():
    scene = Scene(6)
    scene.data[1] = 0
    run = Run(scene.items(), flat=0.7)
    assert accuracy(run.estimate.data[0, 0], scene.truth["click"][0]) > 100
    assert np.isnan(run.estimate.data[0, 1]).all()
    assert run.pipe.status()["bad_channels"] == ["Fz"]


@pytest.mark.parametrize(("highpass", "order"), [(0.5, 1), (1, 2), (4, 1)])
@pytest.mark.parametrize(
    "artifact", [np.full(7000, 20_000), 200 * np.hanning(300)], ids=["pop", "blink"]
)
def test_the_filters_tail_after_an_artifact_is_left_out(highpass, order, artifact):
    scene = Scene(12)
    scene.data = np.zeros_like(scene.data)
    scene.data[0, 5000 : 5000 + len(artifact)] = artifact
    settings = {"highpass": highpass, "highpass_order": order, "reject": 30, "reject_margin": 0.2}
    estimate = Run(scene.items(exact=True, sizes=[250]), **settings).estimate
    assert np.abs(estimate.data).max() < 0.1
    assert estimate.n_used.min() > 0.8 * len(scene.onsets)


@pytest.mark.parametrize(("scale", "words"), [(1e-6, "--unit V"), (1e5, "another unit"), (1, None)])
def test_implausible_amplitudes_are_pointed_out(scale, words):
    scene = Scene(4)
    scene.data = scene.data * scale + 30_000 * scale
    notices = Run(scene.items()).told("amplitude")
    assert [words in notice.message for notice in notices] == ([True] if words else [])


def test_the_strip_holds_the_last_seconds_evenly_thinned():
    scene = Scene(6)
    strip, rate = Run(scene.items(sizes=[33])).pipe.recent_eeg()
    assert rate == 250
    np.testing.assert_allclose(strip, scene.data[:, -4000::4], rtol=1e-6)
