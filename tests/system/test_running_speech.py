"""From espeak-ng's speech to responses. scripts/bench_speech.py does the same for two minutes."""

import shutil

import numpy as np
import pytest

from rtdeconv import load
from rtdeconv.sim.response import true_response
from rtdeconv.stim import speech
from rtdeconv.stim.sound_file import SoundFile
from tests.recipes import follow
from tests.stim.speech_studies import (
    BRAINSTEM,
    LEVEL,
    by_mne,
    by_rtdeconv,
    correlations,
    listen,
    rehearse,
)
from tests.stim.voices import can_speak, speak
from tests.support import accuracy

pytestmark = pytest.mark.skipif(not can_speak(), reason="espeak-ng is not installed")


@pytest.fixture(scope="module")
def story(tmp_path_factory):
    return speak(tmp_path_factory.mktemp("speech") / "story.wav", 4)


def test_the_result_is_mnes_receptive_field(story):
    eeg, events = listen(speech.find_events(SoundFile(story, speech.SFREQ), (60, 450)), 2048)
    assert accuracy(by_rtdeconv(eeg, events, 2048, 0.1), by_mne(eeg, events, 2048, 0.1)) > 100


def test_the_recipe_gives_a_brainstem_and_a_cortical_response(story, tmp_path):
    shutil.copy(story, tmp_path)
    with follow("docs/speech.md", tmp_path) as page:
        _, estimate = rehearse(page, ["--noise", 0.1, "--hum", 0, "--sfreq", 8192], ["--silent"])
    (saved,) = load(tmp_path / "s01.npz")
    assert [each.variant for each in saved.conditions] == saved.labels == ["pulse", "syllable"]
    assert correlations(estimate, "pulse")[1] > 0.9
    # So short a story leaves the brainstem's slowest part held back, and says so.
    early = estimate.times <= BRAINSTEM[1]
    slopes = np.diff([estimate.data[0, 0, early], true_response(estimate.times[early], LEVEL)])
    assert estimate.held_back[0] and np.corrcoef(slopes)[0, 1] > 0.8
