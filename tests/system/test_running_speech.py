"""From espeak-ng's speech to responses. scripts/bench_speech.py does the same for two minutes."""

import shutil

import numpy as np
import pytest

from rtdeconv import deconvolve, load
from rtdeconv.stim import speech
from rtdeconv.stim.sound_file import SoundFile
from tests.recipes import follow
from tests.stim.speech_studies import (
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
    return speak(tmp_path_factory.mktemp("speech") / "story.wav", 6)


def test_the_result_is_mnes_receptive_field(story):
    eeg, events = listen(speech.find_events(SoundFile(story, speech.SFREQ), (60, 450)), 2048)
    assert accuracy(by_rtdeconv(eeg, events, 2048, 0.1), by_mne(eeg, events, 2048, 0.1)) > 100


def test_noise_is_no_response_although_pulses_and_syllables_go_together(tmp_path):
    sound = SoundFile(speak(tmp_path / "a.wav", 20), speech.SFREQ)
    eeg, (onsets, labels, amplitudes) = listen(speech.find_events(sound, (60, 450)), 1024)
    options = {"amplitudes": amplitudes, "statistics": True, "subspace": 40, "partial": True}
    options["detect_range"] = 0.002, 0.4
    for noise in np.random.default_rng(0).standard_normal((3, 12, len(eeg))):
        found = deconvolve(noise, onsets, 1024, 0, 0.5, labels, **options)
        assert (found.joint_p_value > 0.05).all()


def test_the_recipe_gives_a_brainstem_and_a_cortical_response(story, tmp_path):
    shutil.copy(story, tmp_path)
    quiet = ["--noise", 0.1, "--hum", 0, "--sfreq", 8192]
    with follow("docs/speech.md", tmp_path) as page:
        _, estimate = rehearse(page, quiet, ["--reject", "off"], ["--silent"])
    (saved,) = load(tmp_path / "s01.npz")
    assert [each.variant for each in saved.conditions] == saved.labels == ["pulse", "syllable"]
    assert estimate.held_back[0] and correlations(estimate, "pulse")["brainstem"] > 0.9
    assert correlations(estimate, "syllable")["cortex"] > 0.9
