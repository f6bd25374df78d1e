import json
import struct
from contextlib import suppress
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from rtdeconv import Deconvolver, deconvolve, difference
from rtdeconv.base.errors import InputError
from rtdeconv.core.estimate import Estimate, Peak
from rtdeconv.wire.address import is_local, parse_address
from rtdeconv.wire.messages import decode_arrays, decode_header, dump_json, encode
from rtdeconv.wire.response import pack, unpack
from tests.support import accuracy
from tests.wire.rig import full_estimate, plain_estimate

JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=4),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=4), inner),
    max_leaves=4,
)


def frames_of(estimate):
    return [bytes(frame) for frame in encode(*pack(estimate))]


def read(frames):
    header = decode_header(frames[0])
    return unpack(header, decode_arrays(header, frames[1:]))


@given(
    st.tuples(st.integers(1, 3), st.integers(1, 3), st.integers(1, 60)),
    st.integers(-2000, 2000),
    st.sampled_from([256.0, 499.83, 14700.0]),
)
def test_every_field_survives(shape, first, sfreq):
    sent = full_estimate(shape, first, sfreq)
    received = read(frames_of(sent))
    for field in fields(Estimate):
        before, after = getattr(sent, field.name), getattr(received, field.name)
        assert before is not None, f"full_estimate must set {field.name}"
        if field.name == "info":
            assert after.items() >= before.items()
        elif isinstance(before, np.ndarray):
            assert (after.shape, after.dtype.kind) == (before.shape, before.dtype.kind)
            if after.ndim > 2:
                assert accuracy(after, before) > 140
            else:
                assert np.array_equal(after, before)
        else:
            assert after == before


def test_times_are_sent_only_when_uneven():
    even = full_estimate()
    assert "times" not in pack(even)[1]
    compact = even.at(np.array([0, 1, 2, 5, 20]))
    assert np.array_equal(read(frames_of(compact)).times, compact.times)
    shifted = replace(even, times=even.times - 0.0009)
    assert np.allclose(read(frames_of(shifted)).times, shifted.times, rtol=0, atol=1e-12)


def test_frames_are_c_order_little_endian_whatever_the_input():
    data = np.asfortranarray(np.arange(6.0).reshape(1, 2, 3)).astype(">f8")
    text, frame = frames_of(replace(plain_estimate(shape=(1, 2, 3)), data=data))
    header = json.loads(text)
    assert header["arrays"] == [{"name": "response", "dtype": "<f4", "shape": [1, 2, 3]}]
    assert (header["unit"], header["channels"]) == ("µV", ["1", "2"])
    assert struct.unpack("<6f", frame) == (0, 1, 2, 3, 4, 5)


def test_nan_stays_out_of_the_header_and_in_the_arrays():
    sent = plain_estimate(
        peaks=[Peak("V", "a", 0, 0.005, np.nan, np.float32(0.5), np.inf)],
        info={"lsl_time": np.nan, "count": np.int64(3)},
    )
    sent.data[..., :2] = np.nan, 1e300
    frames = frames_of(sent)
    header = json.loads(frames[0], parse_constant=pytest.fail)
    assert (header["lsl_time"], header["count"]) == (None, 3)
    received = read(frames)
    assert np.isnan(received.data[0, 0, 0])
    assert np.isnan(received.peaks[0].latency_stderr)


def test_an_estimate_with_no_class_yet():
    assert read(frames_of(plain_estimate(shape=(0, 2, 9)))).data.shape == (0, 2, 9)


def test_another_version_is_refused():
    with pytest.raises(InputError, match="version 2"):
        decode_header(b'{"version": 2}')


@settings(max_examples=200)
@given(st.data(), JSON)
def test_a_damaged_header_gives_an_input_error_or_an_estimate(data, value):
    text, *frames = frames_of(full_estimate((1, 1, 4)))
    header = json.loads(text)
    target = data.draw(st.sampled_from([header, header["peaks"][0], *header["arrays"][:2]]))
    target[data.draw(st.sampled_from(sorted(target)))] = value
    with suppress(InputError):
        estimate = read([json.dumps(header).encode(), *frames])
        assert estimate.data.shape[::2] == (len(estimate.labels), len(estimate.times))


def test_a_short_or_missing_frame_is_refused():
    text, frame = frames_of(plain_estimate())
    for frames in ([text], [text, frame[:-4]], [text, frame, frame]):
        with pytest.raises(InputError, match="do not match"):
            read(frames)


@pytest.mark.parametrize("text", ["5555", "localhost:5555", " TCP://127.0.0.1:5555"])
def test_short_addresses(text):
    assert parse_address(text) == "tcp://127.0.0.1:5555"


@pytest.mark.parametrize("text", ["", "tcp://127.0.0.1", "127.0.0.1:70000", "http://127.0.0.1:80"])
def test_bad_addresses(text):
    with pytest.raises(InputError, match="not an address"):
        parse_address(text)


def test_which_addresses_are_local(monkeypatch):
    monkeypatch.setattr("zmq.has", lambda _: True)  # ipc://, on Windows too
    assert all(map(is_local, ["1", "tcp://127.8.0.1:1", "tcp://[::1]:1", "ipc://control"]))
    assert not any(map(is_local, ["*:1", "0.0.0.0:1", "[::]:1", "eth0:1", "127.0.0.1.example:1"]))


def test_an_estimate_with_statistics_and_no_class_yet_travels():
    empty = Deconvolver(1000, 2, statistics=True).estimate()
    assert unpack(*pack(empty)).decision.shape == (0, 2)


def test_a_long_low_passed_response_is_sent_with_enough_for_the_band_of_a_difference():
    rng = np.random.default_rng(0)
    eeg = signal.sosfilt(signal.butter(2, 30, fs=4000, output="sos"), rng.normal(size=(5, 200_000)))
    onsets = np.cumsum(rng.integers(1800, 2600, 85))
    whole = deconvolve(eeg, onsets, 4000, 0, 0.5, ["a", "b"] * 42 + ["a"], statistics=True)
    assert "noise_terms" not in pack(whole)[1]
    _, arrays = pack(replace(whole, info={"settings": {"lowpass": 30}}))
    sent = replace(whole, noise_terms=arrays["noise_terms"], noise_times=arrays["noise_times"])
    expected = difference(whole, "a", "b").stderr
    assert difference(sent, "a", "b").stderr == pytest.approx(expected, rel=0.04)


@pytest.mark.parametrize("name", ["s01.xdf", "s\udce9.xdf"])  # a file's name need not be Unicode
def test_a_header_is_strict_json_in_ascii_whatever_it_holds(name):
    values = [np.nan, np.float32("inf"), np.arange(2), np.bool_(1)]
    text = dump_json({"unit": "µV 😀", "x": values, "path": Path(name)}).decode("ascii")
    read = json.loads(text, parse_constant=pytest.fail)
    assert read == {"unit": "µV 😀", "x": [None, None, [0, 1], True], "path": name}
