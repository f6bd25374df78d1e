"""The engine's markers, heard by the virtual subject and analysed by the daemon's pipeline."""

import numpy as np
import pytest

from rtdeconv.pipeline.pipeline import Pipeline
from rtdeconv.pipeline.settings import Settings
from rtdeconv.sim.rig import Rig
from rtdeconv.sim.subject import Subject
from tests.stim.rig import Bench, choices, rig
from tests.support import accuracy

CASES = {
    "mls": {"intervals": "mls:order=6,min=5ms"},
    "clad": {"intervals": "clad"},
    "two ears by five frequencies": {
        "sound": "500Hz 1000Hz 2000Hz 4000Hz 8000Hz",
        "ear": "left right",
        "intervals": "40-160ms",
    },
}


def record(case, seconds, settings, subject, **options):
    bench = Bench(choices(**CASES[case]), rig("-20"), keep_sound=False, duration=seconds)
    bench.run(seconds + 1, step=0.1)
    booth, pipeline = Rig(subject, start=bench.origin - 0.5, **options), Pipeline(settings)
    booth.play(bench.stamps, bench.labels)
    for item in booth.items(seconds, intervals=None):
        pipeline.feed(item)
    estimate = pipeline.snapshot().solve()  # in mid-run
    assert estimate.labels == sorted(set(bench.labels))
    return estimate, np.array([subject.truth(estimate.times, label) for label in estimate.labels])


@pytest.mark.parametrize("case", CASES)
def test_noise_free_responses_come_back_exactly(case):
    # Only a response that ends within the window comes back to 80 dB, or from a loop at all.
    subject = Subject(2048, noise=0, hum=0, until=0.1)
    estimate, truth = record(case, 10, Settings.build("mlr", plain=True), subject, on_samples=True)
    assert min(map(accuracy, estimate.data, truth)) > 80
    assert accuracy(estimate.average, truth) < 10


@pytest.mark.parametrize("case", CASES)
def test_responses_are_detected_in_noise_between_samples(case):
    # These loops are shorter than a tail, and ten classes need longer than this to know theirs.
    subject = Subject(2048, noise=1, until=0.1)
    estimate, truth = record(case, 20, Settings.build("mlr", highpass=1), subject)
    pairs = zip(estimate.data[:, 0], truth[:, 0], strict=True)
    assert min(np.corrcoef(*pair)[0, 1] for pair in pairs) > 0.9
    assert estimate.detected.all()
