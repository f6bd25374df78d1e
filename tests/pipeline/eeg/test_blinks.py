import numpy as np
import pytest

from rtdeconv.base.items import Action
from rtdeconv.pipeline.eeg.blinks import BlinkRemover
from rtdeconv.sim.subject import Subject
from tests.pipeline.eeg import blink_studies as studies
from tests.pipeline.scene import Run, Scene


def cleaned(eeg, sfreq=studies.SFREQ, size=10_000):
    remover = BlinkRemover(sfreq, len(eeg))
    parts = [remover.push(eeg[:, at : at + size]) for at in range(0, eeg.shape[1], size)]
    return np.hstack([*parts, remover.drain()]), remover.counts


@pytest.mark.parametrize("sfreq", [100, 2001])
def test_blinks_go_once_three_are_known_whatever_the_chunks(sfreq):
    options = {"seed": 2, "offset": 2e4, "hum": 10}
    eeg, calm = (Subject(sfreq, 3, blinks=n, **options).read(50 * sfreq) for n in (20, 0))
    eeg[2, 30 * sfreq : 40 * sfreq] = np.nan
    found, counts = cleaned(eeg, sfreq)
    late = slice(25 * sfreq, 48 * sfreq)
    assert np.abs(eeg - calm)[0, late].max() > 140
    assert np.abs(found - calm)[:2, late].max() < 15
    assert counts["left"] == 3 and np.array_equal(np.isnan(found), np.isnan(eeg))
    np.testing.assert_array_equal(found, cleaned(eeg, sfreq, size=37)[0])


def test_what_is_no_blink_is_left_as_it_was():
    eeg, n = studies.virtual(2, 50), studies.SFREQ
    calm = studies.virtual(3, 12, blinks=0)
    calm[0, 3 * n : 4 * n] += 300 * np.exp(-np.arange(n) / 40)  # an electrode pops
    calm[0, 7 * n : 8 * n] += 100 * np.sin(np.arange(n) / n * 6 * np.pi)
    found, counts = cleaned(np.hstack([eeg, calm]))
    assert counts["subtracted"] > 5
    np.testing.assert_array_equal(found[:, -11 * n :], calm[:, n:])


def test_subtraction_leaves_less_error_than_repair():
    repaired, subtracted = studies.compare(studies.virtual(1, 90, blinks=30), 1, tmax=0.6)
    assert subtracted[0] < 0.8 * repaired[0]


def test_no_sample_is_lost_or_shifted_at_a_reset_a_block_or_the_end():
    scene = Scene(seconds=12)
    actions = [(3010, Action("reset")), (7530, Action("block"))]
    runs = [Run(scene.items(scene.markers() + actions), subtract_blinks=on) for on in (False, True)]
    for plain, held in zip(*([run.pipe.blocks["1"], run.estimate] for run in runs), strict=True):
        assert held.n_events == plain.n_events and scene.accuracy(held) > 100
