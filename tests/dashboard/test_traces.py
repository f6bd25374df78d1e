from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtdeconv.dashboard.model import PageState
from rtdeconv.dashboard.selection import MAX_TRACES, Shown
from rtdeconv.dashboard.traces import Thinner, responses, strips
from tests.dashboard.rig import floats, status
from tests.wire.rig import full_estimate


def model_with(estimate, **changes):
    model = PageState()
    model.take_status(status(**changes), 0.0)
    model.take_estimate(
        replace(estimate, conditions=None, info={"block": "1", "session": "a"}), 0.0
    )
    return model


@given(st.integers(3, 20_000), st.booleans(), st.integers(0, 99))
def test_thinning_keeps_every_extreme_in_its_place(n, log, seed):
    x, y = np.arange(1.0, n + 1), np.random.default_rng(seed).normal(size=n)
    thinner = Thinner(x, (1, n), log, 600)
    thin = thinner.line(y)
    assert len(thin) == len(thinner.x) <= 600
    assert (thin.min(), thin.max(), thinner.x[0], thinner.x[-1]) == (y.min(), y.max(), 1, n)
    assert np.all(np.diff(thinner.x) >= 0)
    place = x[y.argmax()]
    assert abs(thinner.x[thin.argmax()] - place) <= (0.04 * place if log else n / 300) + 1


def test_a_trace_has_the_values_of_its_own_class_and_channel():
    estimate = full_estimate()
    hidden = {"labels": ["left µ0"], "channels": ["E0", "E1"]}
    selection = Shown(layers=["band", "replicates", "average"], hidden=hidden)
    (trace,) = responses(model_with(estimate), selection)["traces"]
    assert (trace["label"], trace["channel"]) == ("left µ1", "E2")
    assert (trace["snr"], trace["peaks"]) == (estimate.snr[1, 2], [])
    expected = {
        "x": estimate.times * 1000,
        "y": estimate.data[1, 2],
        "high": (estimate.data + 1.96 * estimate.stderr)[1, 2],
        "average": estimate.average[1, 2],
        "second": estimate.replicates[1, 1, 2],
    }
    for name, values in expected.items():
        assert floats(trace["arrays"][name]) == pytest.approx(values, rel=1e-6)


def test_a_class_that_was_all_rejected_is_shown_and_one_that_never_occurred_is_not():
    nothing, rejected = np.zeros(2, int), np.array([[0], [5]])
    estimate = replace(full_estimate((2, 1, 9)), n_events=nothing, n_skipped=nothing)
    estimate.data[:] = np.nan
    shown = responses(model_with(replace(estimate, n_rejected=rejected)), Shown())["traces"]
    assert [(trace["label"], trace["empty"]) for trace in shown] == [("left µ1", True)]


def test_a_long_window_gets_a_log_axis_and_zooming_brings_back_every_sample():
    estimate = full_estimate((1, 1, 16_384), first=-100)
    whole = responses(model_with(estimate), Shown())
    assert whole["log"]
    assert floats(whole["traces"][0]["arrays"]["x"]).min() > 0
    zoomed = responses(model_with(estimate), Shown(zoom=(500, 510)))
    assert np.diff(floats(zoomed["traces"][0]["arrays"]["x"])) == pytest.approx(0.061, abs=1e-3)


def test_earlier_blocks_are_fetched_only_when_there_is_room_to_show_them():
    model = model_with(full_estimate((2, 40, 10)), blocks=["old"])
    shown = responses(model, Shown())
    assert (len(shown["traces"]), shown["omitted"], model.blocks) == (MAX_TRACES, True, {})
    one = Shown(hidden={"labels": ["left µ1"], "channels": [f"E{n}" for n in range(1, 40)]})
    responses(model, one)
    assert model.blocks == {"old": None}
    model.take_block("old", replace(full_estimate((2, 40, 10)), conditions=None), "a")
    assert [trace["block"] for trace in responses(model, one)["traces"]] == ["1", "old"]


def test_the_noise_history_is_bounded_and_starts_again_at_a_reset():
    model = model_with(full_estimate(), block_time=0.0)
    for second in range(1, 3001):
        model.take_estimate(model.estimate, second)
        model.take_status(status(block_time=float(second)), second)
    noise = strips(model, Shown())["noise"]
    times = floats(noise["x"])
    assert len(times) <= 400
    assert (times[0], times[-1], np.diff(times).max()) == pytest.approx((1, 3000, 0), abs=20)
    assert floats(list(noise["y"].values())[1])[0] == pytest.approx(
        full_estimate().residual_noise[1, 0]
    )
    model.take_status(status(block_time=0.2), 3001)
    assert model.history == []


def test_the_eeg_strip_follows_the_focus():
    model = model_with(full_estimate(), eeg=np.arange(3.0)[:, None] * np.ones(9), eeg_sfreq=4.0)
    focus = responses(model, Shown())["traces"][-1]["id"]
    eeg = strips(model, Shown(focus=focus))["eeg"]
    assert (eeg["channel"], floats(eeg["x"])[0], eeg["offset"]) == ("E2", -2, 2)
    assert not floats(eeg["y"]).any()
