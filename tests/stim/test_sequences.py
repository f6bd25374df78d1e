import numpy as np
import pytest
from scipy.stats import kstest

from rtdeconv.base.errors import InputError
from rtdeconv.stim import loop_pattern, mls
from rtdeconv.stim.sequence_file import read_sequence, write_sequence
from rtdeconv.stim.sequences import CLAD, Loop, parse_sequence


def draw(text, n=2000):
    return np.fromiter(parse_sequence(text).intervals(np.random.default_rng(0)), float, n)


def test_random_intervals_have_their_distributions():
    assert kstest(draw("15-30ms"), "uniform", (0.015, 0.015)).pvalue > 0.01
    assert kstest(draw("Poisson: min=5ms, mean=25ms"), "expon", (0.005, 0.02)).pvalue > 0.01


def test_loops_repeat():
    assert np.allclose(draw("loop:20,30.5,0.04s,10ms", 5), [0.02, 0.0305, 0.04, 0.01, 0.02])
    assert np.array_equal(draw("CLAD", 16), CLAD * 2)
    assert np.allclose(draw("25ms", 3), 0.025)


@pytest.mark.parametrize("order", [2, 3, 6, 11])
def test_an_mls_has_a_flat_spectrum(order):
    pattern = loop_pattern(parse_sequence(f"mls:order={order},min=2ms").soas, 500)
    assert pattern.size == mls(order).size == 2**order - 1
    assert np.allclose(np.abs(np.fft.fft(pattern))[1:] ** 2, 2**order / 4)


@pytest.mark.parametrize(
    "text", ["15-30ms", "25ms", "clad", "loop:20,30.5ms", "mls:order=4,min=2ms"]
)
def test_a_sequence_prints_as_it_is_typed(text):
    assert str(parse_sequence(text)) == text


@pytest.mark.parametrize(
    "text",
    [
        *["", "nan", "0", "-5ms", "0-30ms", "30-15ms", "0.1ms", "100", "1e999", "jitter", "clad:2"],
        *["loop:", "loop:20,,30ms", "mls", "mls:order=40,min=2ms", "mls:order=²,min=2ms"],
        *["poisson:mean=5ms,min=5ms", "poisson:mean=9ms,mean=9ms", "9" * 100_000],
    ],
    ids=lambda text: text[:30],
)
def test_bad_forms(text):
    with pytest.raises(InputError):
        parse_sequence(text)


def test_a_written_file_reads_back(tmp_path):
    soas = np.random.default_rng(0).uniform(0.001, 2, 50)
    write_sequence(tmp_path / "loop", Loop(soas))
    assert np.allclose(read_sequence(tmp_path / "loop").soas, soas, rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("0.0272\n0.016\n0.0208\n", "utf-8"),
        ("27.2ms\r\n16 ms\r\n\r\n0.0208s", "utf-8-sig"),
        ("My loop\n\nSOA (ms)\n27,2\n16\n20,8\n", "utf-16"),
        ("n;Interval [ms]\n1;27,2\n2;16\n3;20,8\n", "utf-8"),
        ("onset_s\n1\n1.0272\n1.0432\n1.064\n", "utf-8"),
        ("interval (µs)\n27200\n16000\n20800\n", "cp1252"),
    ],
)
def test_files_as_people_save_them(tmp_path, text, encoding):
    (tmp_path / "s.csv").write_bytes(text.encode(encoding))
    assert np.allclose(read_sequence(tmp_path / "s.csv").soas, [0.0272, 0.016, 0.0208])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("27.2\n16\n", "seconds or milliseconds"),
        ("27.2ms\n16\n", "only some"),
        ("time\n0.1\n0.2\n", "heading"),
        ("0.02 0.03 0.04\n", "one time on each line"),
        ("interval_ms\n20\n25\nx\n30\n", "line 4"),
        ("interval_ms\n", "1 to 100,000"),
        ("onset_ms\n0\n30\n20\n", "outside the limits"),
        ("interval (samples)\n800\n900\n", "unit 'samples'"),
        ("# rtdeconv sequence, version 2\ninterval_ms\n20\n", "version 2"),
    ],
)
def test_doubtful_files_are_refused(tmp_path, text, message):
    (tmp_path / "s.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_sequence(tmp_path / "s.csv")
