import json

import pytest

from rtdeconv.base.errors import InputError
from rtdeconv.pipeline.pipeline import Pipeline
from rtdeconv.pipeline.presets import PRESETS
from rtdeconv.pipeline.settings import Settings
from tests.pipeline.scene import eeg_stream, marker_stream


@pytest.mark.parametrize("name", PRESETS)
def test_presets_guard_the_estimate_and_plain_turns_everything_off(name):
    options = Settings.build(name).core_options()
    assert (options["reject"], options["weighting"], options["statistics"]) == ("auto", True, True)
    assert options["detect_range"][0] >= 0.001
    plain = Settings.build(name, plain=True).resolved(16_384)
    steps = ("reject", "weighting", "whiten", "subspace", "statistics")
    assert not any(plain.core_options()[step] for step in steps)
    assert not (plain.highpass or plain.lowpass or plain.flat)


@pytest.mark.parametrize(
    ("sfreq", "tmax", "name"),
    [(16_384, None, "abr"), (2048, None, "mlr"), (256, None, "full"), (16_384, 0.8, "full")],
)
def test_a_preset_that_fits_is_chosen_and_announced(sfreq, tmax, name):
    pipe = Pipeline(Settings.build(tmax=tmax))
    (notice,) = pipe.feed(eeg_stream(sfreq=sfreq))
    assert f"the {name} preset" in notice.message
    assert pipe.settings.tmax == (tmax or PRESETS[name]["tmax"])


def test_a_rate_too_low_for_detection_still_gives_a_response():
    pipe = Pipeline(Settings.build())
    pipe.feed(eeg_stream(sfreq=10))
    assert pipe.settings.statistics is False


def test_settings_survive_json_before_and_after_they_are_resolved():
    given = Settings.build(reject=None, rename=[("1", "a")], waves={"V": (0.005, 0.008)})
    for settings in (given, given.resolved(16_384)):
        assert Settings.from_stored(json.loads(json.dumps(settings.stored()))) == settings
        assert settings.core_options()["reject"] is None


@pytest.mark.parametrize(
    ("window", "expected"),
    [((0, 0.01), (0.002, 0.01)), ((0.02, 0.03), (0.02, 0.03)), ((-0.01, 0.001), (-0.01, 0.001))],
)
def test_the_presets_detection_range_is_kept_inside_the_window(window, expected):
    assert Settings.build("abr", tmin=window[0], tmax=window[1]).detect_range == expected


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"tmin": 0.2, "tmax": 0.1}, "is empty"),
        ({"tmax": float("nan")}, "--tmax must be"),
        ({"highpass": 500, "lowpass": 100}, "must be below"),
        ({"reject": -1}, "--reject must be"),
        ({"rejekt": 1}, "Did you mean 'reject'"),
        ({"unit": "furlong"}, "Give V, mV"),
        ({"trigger_threshold": 0.1}, "needs --trigger-channel"),
        ({"solver": "magic"}, "--solver must be one of"),
    ],
)
def test_bad_settings_name_the_cause(values, words):
    with pytest.raises(InputError, match=words):
        Settings.build(**values)


@pytest.mark.parametrize(
    ("stream", "values", "words"),
    [
        (eeg_stream(sfreq=256), {"preset": "abr"}, "needs at least 2000 Hz"),
        (eeg_stream(sfreq=100), {"highpass": 60}, "leaves nothing"),
        (eeg_stream(sfreq=0), {}, "is not EEG"),
        (eeg_stream(sfreq=16_384), {"tmax": 15}, "Times are in seconds"),
        (eeg_stream(), {"trigger_channel": "Trig1"}, "no channel 'Trig1'"),
    ],
)
def test_eeg_that_cannot_fit_is_refused_and_leaves_the_pipeline_usable(stream, values, words):
    pipe = Pipeline(Settings.build(**values))
    with pytest.raises(InputError, match=words):
        pipe.feed(stream)
    pipe.feed(marker_stream())
    assert pipe.snapshot() is None
    assert pipe.status()["silence_reason"] == "no-eeg"


def test_a_setting_that_is_newer_than_a_recording_stays_off_until_a_preset_is_named():
    stored = Settings.build("abr").stored()
    del stored["lowpass"], stored["weighting"]
    old = Settings.from_stored(stored)
    assert (old.lowpass, old.weighting, old.highpass) == (None, False, 100)
    assert old.changed({"preset": "abr"}) == Settings.build("abr")
    with pytest.raises(InputError, match="newer rtdeconv"):
        Settings.from_stored(stored | {"version": 2})


def test_the_presets_decide_the_same_settings():
    assert len({frozenset(values) for values in PRESETS.values()}) == 1
