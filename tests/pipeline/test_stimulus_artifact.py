"""The high-pass draws a stimulus artifact out into the detection range."""

from dataclasses import replace

import numpy as np
import pytest

from rtdeconv.base.items import Chunk, Stream
from rtdeconv.pipeline.pipeline import Pipeline
from rtdeconv.pipeline.settings import Settings
from tests.core import signals

SFREQ = 8000


@pytest.mark.parametrize("order", [1, 2, 3])
def test_its_tail_is_not_a_response(order):
    rng = np.random.default_rng(0)
    onsets = signals.jittered(rng, SFREQ, 15, (0.03, 0.05))
    shapes = np.zeros((1, 2, 121))
    shapes[..., 1:4] = 40
    shapes[0, 1] += signals.waves(np.arange(121) / SFREQ, signals.BRAINSTEM)
    eeg = signals.record(15 * SFREQ, onsets, shapes) + 0.3 * rng.standard_normal((2, 15 * SFREQ))
    trigger = np.bincount(onsets, minlength=eeg.shape[1])
    stream = Stream(1, "EEG", "EEG", SFREQ, "double64", ("A", "B", "T"), ("uV",) * 3, ("",) * 3)

    pipe = Pipeline(Settings.build("abr", trigger_channel="T", highpass_order=order))
    pipe.feed(replace(stream, role="eeg", exact=True, complete=True))
    pipe.feed(Chunk(1, np.vstack([eeg, trigger]), np.arange(eeg.shape[1]) / SFREQ))
    pipe.finish()
    found = pipe.snapshot().solve()
    assert np.abs(found.data[0, 0, 16:]).max() > 1
    assert found.detected.tolist() == [[False, True]]
