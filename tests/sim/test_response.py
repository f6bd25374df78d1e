import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtdeconv.sim.response import RESPONSE_LENGTH, read_label, true_response

TIMES = np.arange(-0.01, 0.7, 1e-5)


def wave_v(label, **options):
    early = TIMES[(TIMES > 0.004) & (TIMES < 0.02)]
    trace = true_response(early, label, until=0.018, **options)
    return early[trace.argmax()], trace.max()


@pytest.mark.parametrize(
    ("sign", "latency_ms", "size"),
    [
        pytest.param(1, (1.4, 2.0), (0.1, 0.4), id="I"),
        pytest.param(1, (3.5, 4.2), (0.1, 0.5), id="III"),
        pytest.param(1, (5.3, 6.2), (0.3, 0.7), id="V"),
        pytest.param(-1, (15, 22), (0.3, 1.5), id="Na"),
        pytest.param(1, (25, 35), (0.5, 2), id="Pa"),
        pytest.param(1, (48, 70), (0.5, 2), id="P1"),
        pytest.param(-1, (85, 120), (1, 6), id="N1"),
        pytest.param(1, (150, 200), (1, 6), id="P2"),
    ],
)
def test_each_wave_peaks_within_its_usual_range(sign, latency_ms, size):
    trace = sign * true_response(np.linspace(*latency_ms, 200) / 1e3)
    assert 0 < trace.argmax() < 199
    assert size[0] < trace.max() < size[1]


def test_wave_v_shrinks_and_slows_towards_the_threshold_and_is_gone_there():
    latencies, sizes = np.array([wave_v(f"{db}dBnHL", threshold=30) for db in (90, 70, 50, 35)]).T
    assert (np.diff(latencies) > 0).all()
    assert (np.diff(sizes) < 0).all()
    assert not true_response(TIMES, "30dBnHL", threshold=30).any()


def test_ears_and_frequencies_differ():
    assert wave_v("left")[0] > wave_v("right")[0]
    assert wave_v("500Hz")[0] > wave_v("2kHz")[0] > wave_v("4000Hz")[0]


def test_level_units_agree_on_the_virtual_earphone():
    labels = ("click", "-40dBFS", "right 60dBnHL", "95dBpeSPL")
    assert {read_label(label).level for label in labels} == {60}


@given(
    st.text(max_size=10),
    st.integers(-999, 999),
    st.integers(0, 999_999),
    st.sampled_from([None, 0.01, 0.1]),
)
def test_any_label_gives_a_finite_causal_response_that_ends(text, level, frequency, until):
    trace = true_response(TIMES, f"{text} {level}dBnHL {frequency}Hz", until=until)
    assert np.abs(trace).max() < 10
    assert not trace[(TIMES <= 0) | ((until or RESPONSE_LENGTH) <= TIMES)].any()
