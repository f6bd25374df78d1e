import numpy as np
import pytest
from scipy.io import wavfile

from rtdeconv.base.errors import InputError
from rtdeconv.stim.waveforms import load_sound

SFREQ = 48_000


def spectrum(text):
    return np.abs(np.fft.rfft(load_sound(text, SFREQ).samples, SFREQ))  # in steps of 1 Hz


@pytest.mark.parametrize(
    ("text", "name", "n"),
    [("Click", "click", 5), ("click:0.5ms", "click 0.5ms", 24), ("0.5kHz", "500Hz", 480)],
)
def test_names_lengths_and_peaks(text, name, n):
    sound = load_sound(text, SFREQ)
    assert (sound.name, sound.samples.size, np.abs(sound.samples).max()) == (name, n, 1)


def test_a_pip_keeps_to_its_frequency():
    size = spectrum("2000Hz:10ms")
    assert size.argmax() == pytest.approx(2000, abs=2)
    assert max(size[:1600].max(), size[2400:].max()) < 2e-3 * size.max()


def test_the_chirp_rises_and_its_spectrum_is_flat():
    samples = load_sound("chirp", SFREQ).samples
    assert np.ptp(20 * np.log10(spectrum("chirp")[600:5000])) < 4
    transform, timed = (np.fft.rfft(x, SFREQ) for x in (samples, samples * np.arange(samples.size)))
    arrival = (timed / transform).real / SFREQ
    low, high = arrival[400:600].mean(), arrival[3000:5000].mean()
    assert high - low == pytest.approx(0.092 * (500**-0.4356 - 4000**-0.4356), rel=0.1)


@pytest.mark.parametrize(
    ("dtype", "scale", "zero"), [("u1", 100, 128), ("i2", 9e3, 0), ("f4", 3, 0)]
)
def test_a_wav_file_is_resampled_and_scaled(tmp_path, dtype, scale, zero):
    def shape(sfreq):
        times = np.arange(sfreq // 50) / sfreq
        return np.sin(2 * np.pi * 525 * times) * np.sin(np.pi * 50 * times) ** 2

    data = np.round(shape(44_100) * scale + zero, 6 if dtype == "f4" else 0).astype(dtype)
    wavfile.write(tmp_path / "da.WAV", 44_100, np.c_[data, data])
    sound = load_sound(str(tmp_path / "da.WAV"), SFREQ)
    assert sound.name == "da" and np.allclose(sound.samples, shape(SFREQ), atol=0.015)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (np.zeros(9), "silent"),
        (np.array([1, np.nan]), "not numbers"),
        (np.eye(2), "differ"),
        (np.ones(90_000), "at most 10 s"),
    ],
)
def test_unusable_wav_files(tmp_path, data, message):
    wavfile.write(tmp_path / "x.wav", 8000, data)
    with pytest.raises(InputError, match=message):
        load_sound(str(tmp_path / "x.wav"), SFREQ)


def test_a_wav_file_cut_anywhere_is_refused(tmp_path):
    path = tmp_path / "x.wav"
    wavfile.write(path, 8000, np.arange(1, 9, dtype="i2"))
    whole = path.read_bytes()
    for size in range(len(whole)):
        path.write_bytes(whole[:size])
        with pytest.raises(InputError):
            load_sound(str(path), SFREQ)


@pytest.mark.parametrize("text", ["", "beep", "0Hz", "30kHz", "1kHz:11", "click:1us", "no.wav"])
def test_bad_sounds(text):
    with pytest.raises(InputError):
        load_sound(text, SFREQ)
