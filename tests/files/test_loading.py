from dataclasses import replace

import numpy as np
import pytest

from rtdeconv import InputError, deconvolve, load
from rtdeconv.base.condition import Condition
from rtdeconv.core.estimate import LAYOUTS, Peak, contents
from rtdeconv.files.export import export
from rtdeconv.wire.response import pack, unpack


def estimate(n_classes=2, n_channels=2, **info):
    """Every field filled, with awkward texts."""
    rng = np.random.default_rng(0)
    onsets = np.cumsum(rng.integers(15, 31, 400))
    labels = np.resize(["=1+1", "µ 音, <b>"][:n_classes], len(onsets))
    eeg = rng.normal(size=(n_channels, onsets[-1] + 100))
    options = {"statistics": True, "subspace": 20, "tail": 0.1, "partial": True, "hold_back": 50}
    result = deconvolve(eeg, onsets, 1000, -0.005, 0.05, labels, **options)
    result = replace(result, withheld=["", "Too few, µ."][:n_classes])
    known = Condition("µ", "left", -45.5, "dBFS", "random", "15-30ms", 0.2, 35, "masked")
    result = replace(result, conditions=[Condition(level=0), known][:n_classes])
    peaks = [Peak("V", "=1+1", n_channels - 1, 0.006, 1e-4, 0.4, 0.1)]
    channels = ["Cz", "@M1"][:n_channels]
    return replace(result, channels=channels, peaks=peaks, info={"settings": {"a": 1}, **info})


@pytest.mark.parametrize("size", [1, 2])
@pytest.mark.parametrize("name", ["r.npz", "r.mat", "r.csv", "r-ave.fif"])
def test_what_a_format_holds_comes_back(tmp_path, name, size):
    saved = estimate(size, size, block="60 dB")
    export(saved, tmp_path / name)
    (loaded,) = load(tmp_path / name)
    assert loaded.conditions == saved.conditions
    held = set(contents(saved))
    if name == "r.csv":
        held -= {"average", "replicates", "noise", "coefficients"}
        held -= {"noise_terms", "noise_times", "summed_at"}
    if name == "r-ave.fif":
        held = {"data", "times", "labels", "channels", "n_events", "sfreq"}
    else:
        assert repr(loaded.peaks) == repr(saved.peaks)
    for key in held:
        if LAYOUTS[key].type is float:
            np.testing.assert_allclose(getattr(loaded, key), getattr(saved, key), 1e-6, 1e-9)
        else:
            np.testing.assert_array_equal(getattr(loaded, key), getattr(saved, key), strict=True)
    assert (loaded.info["block"], loaded.info["settings"]) == ("60 dB", {"a": 1})


def test_every_declared_field_is_sliced_and_sent():
    whole = estimate()
    assert contents(whole).keys() == LAYOUTS.keys()
    part = unpack(*pack(whole.at(np.array([0, 3, 4]))))
    for key, layout in LAYOUTS.items():
        if layout.axes.endswith("T"):
            np.testing.assert_allclose(
                getattr(part, key), getattr(whole, key)[..., [0, 3, 4]], 1e-6
            )


def test_blocks_come_in_their_order_and_an_older_results_are_passed_over(tmp_path):
    path, one = tmp_path / "r.npz", estimate()

    def blocks(*names):
        return {k: replace(one, info={"block": k, "block_number": n}) for n, k in enumerate(names)}

    export(one, path, blocks("60", "40", "20"))
    assert [block.info["block"] for block in load(path)] == ["60", "40", "20", ""]
    assert len(load(tmp_path / "r_block-40.npz")) == 1
    export(None, path, blocks("b", "40"))
    assert [block.info["block"] for block in load(path)] == ["b", "40"]


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("absent.npz", "no file"),
        ("other.npz", "not a result"),
        ("cut.mat", "damaged"),
        ("new.npz", "newer"),
        ("run.xdf", "rtdeconv.analyze"),
        ("eeg.csv", r"no file .*eeg\.csv\.json"),
    ],
)
def test_what_cannot_be_loaded_is_named(tmp_path, name, words):
    np.savez(tmp_path / "other.npz", eeg=[1.0])
    np.savez(tmp_path / "new.npz", format_version=2)
    (tmp_path / "cut.mat").write_bytes(b"MATLAB 5.0")
    (tmp_path / "eeg.csv").write_text("time,Cz\n0,1\n")
    with pytest.raises(InputError, match=words):
        load(tmp_path / name)
