"""What the user is told of a tail that leaks, and of a class that is withheld."""

import numpy as np
import pytest

from rtdeconv import InseparableError
from rtdeconv.base.items import Action, Chunk
from rtdeconv.pipeline.blocks import withheld_notices
from rtdeconv.pipeline.settings import Settings
from tests.core import signals
from tests.pipeline.scene import EEG, START, Run, eeg_stream

SFREQ, N = 500, 7000
JITTERED = signals.jittered(np.random.default_rng(0), SFREQ, N / SFREQ)


def chunk(*trains, start=0):
    trigger = sum(code * np.bincount(train, minlength=N) for code, train in enumerate(trains, 1))
    data = np.vstack([np.random.default_rng(0).normal(0, 5, N), trigger[:N]])
    return Chunk(EEG, data, START + (start + np.arange(N)) / SFREQ)


def run(*items, **flags):
    stream = eeg_stream(("Cz", "Trig1"), SFREQ)
    return Run([stream, *items], plain=False, tmax=0.1, trigger_channel="Trig1", **flags)


def test_a_fixed_rate_is_told_of_once_and_marks_each_result():
    beat = np.arange(10, N, 60)
    fixed = run(chunk(beat), Action("block", {}, 0.0), chunk(beat, start=N))
    (notice,) = fixed.told("tail")
    assert "after 100 ms" in notice.message
    assert fixed.pipe.blocks["1"].doubts == fixed.estimate.doubts == [notice.message]
    assert not run(chunk(beat), tail="off").warnings


def test_jitter_needs_no_warning():
    jittered = run(chunk(JITTERED))
    assert not jittered.warnings
    assert jittered.estimate.tail_modelled.all()


def test_a_class_is_withheld_with_its_reason_and_with_no_other_there_is_no_estimate():
    beat = np.arange(12, N, 20)
    apart = JITTERED[(JITTERED % 20 < 10) | (JITTERED % 20 > 14)]
    (notice,) = withheld_notices(run(chunk(apart, beat)).estimate).values()
    assert (notice.level, notice.details["label"]) == ("warning", "2")
    assert "constant interval of 40 ms" in notice.message
    for refused in (run(chunk(beat)), run(chunk(apart, beat), partial=False)):
        with pytest.raises(InseparableError, match="constant interval"):
            _ = refused.estimate


@pytest.mark.parametrize("preset", ["mlr", "full"])
def test_settings_stored_before_the_tail_have_neither_tail_nor_whitening(preset):
    today = Settings.build(preset)
    assert (today.tail, today.whiten) == (0.5, True)
    assert Settings.from_stored(today.stored()).resolved(2000).whiten
    assert not Settings.build(preset).resolved(16_384).whiten
    assert Settings.build(preset, whiten=True).resolved(16_384).whiten
    stored = {k: v for k, v in today.stored().items() if k not in ("tail", "partial")}
    assert stored["whiten"] is None
    old = Settings.from_stored(stored)
    assert (old.resolved(2000).tail, old.resolved(2000).whiten) == (None, False)
    assert not old.changed({"tail": 0.5}).whiten
    assert old.changed({"preset": preset}) == today


def test_plain_has_no_tail():
    assert Settings.build("mlr", plain=True).tail is None
