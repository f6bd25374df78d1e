import numpy as np
import pytest

from rtdeconv.base.amplitude import declared_scale
from rtdeconv.base.errors import InputError
from rtdeconv.pipeline.eeg.channels import Montage
from rtdeconv.pipeline.settings import Settings
from tests.pipeline.scene import eeg_stream
from tests.support import feed_in_chunks

LABELS = ("Trig1", "Cz", "Fz", "M1", "A-2", "SampleCounter", "x")
STREAM = eeg_stream(LABELS, types=("", "EEG", "", "", "", "", "stim"))
VALUES = np.array([[999.0], [1], [10], [100], [1000], [999], [999]])


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, {"Cz": 1, "Fz": 10, "M1": 100, "A-2": 1000}),
        ({"channels": ["fz", "2"]}, {"Fz": 10, "Cz": 1}),
        ({"channels": ["2-3", "x"]}, {"Cz": 1, "Fz": 10, "x": 999}),
        ({"reference": ["M1", "A-2"]}, {"Cz": -549, "Fz": -540}),
        ({"channels": ["Cz"], "reference": ["average"]}, {"Cz": 1 - 1111 / 4}),
        ({"bipolar": ["Cz-M1", "A-2-3"]}, {"Cz-M1": -99, "A-2-Fz": 990}),
        ({"channels": ["Cz"], "unit": "0.5uV"}, {"Cz": 0.5}),
        ({"channels": ["Cz"], "unit": "V"}, {"Cz": 1e6}),
    ],
)
def test_channels_are_picked_scaled_and_combined(settings, expected):
    montage = Montage(STREAM, Settings.build(**settings))
    values = montage.mix(montage.pick(VALUES))[:, 0]
    assert list(zip(montage.names, values, strict=True)) == list(expected.items())


@pytest.mark.parametrize(
    ("unit", "scale"),
    sorted(
        (
            {"microvolts": 1, "µV": 1, "uV": 1, "unknown": 1, "": 1, "-6": 1, "0": 1e6}
            | {"V": 1e6, "Volts": 1e6, "mV": 1e3, "nV": 1e-3}
        ).items()
    ),
)
def test_declared_units(unit, scale):
    assert declared_scale(unit) == scale


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"channels": ["Czz"]}, "Did you mean 'Cz'"),
        ({"channels": ["0"]}, "numbered from 1"),
        ({"channels": ["1-999999999"]}, "no channel '999999999'"),
        ({"bipolar": ["Cz"]}, "two channels"),
        ({"bipolar": ["Cz-2"]}, "from itself"),
        ({"channels": ["Cz"], "reference": ["Cz"]}, "would be zero"),
    ],
)
def test_wrong_channels_are_explained(settings, words):
    with pytest.raises(InputError, match=words):
        Montage(STREAM, Settings.build(**settings))


@pytest.mark.parametrize("size", [1, 3, 10])
def test_the_average_reference_goes_on_without_a_step_when_an_electrode_fails(size):
    montage = Montage(eeg_stream("abc"), Settings.build(reference=["average"], plain=True))
    data = np.array([[30_000.0], [-9000], [0]]) + np.arange(10)
    data[0, 4:7] = np.nan
    mixed = np.hstack(feed_in_chunks(montage.mix, data, [size]))
    np.testing.assert_allclose(mixed[2], -7000)
    assert np.isnan(mixed).sum() == 3


@pytest.mark.parametrize(
    ("labels", "types", "expected"),
    [
        ("Cz,VEOG,EOGleft,ECG,LOC,EEG.Battery,Gyro X,M1", None, "Cz,M1"),
        ("a,b,c,d", ("EEG", "EOG", "AUX", "MEG"), "a"),
        ("TP9,Right AUX,AUX1", None, "TP9,Right AUX"),
        ("ExG1,AUX69", ("signal", "signal"), "ExG1,AUX69"),
        ("AUX1,Trig1", None, "AUX1"),
    ],
)
def test_only_eeg_is_analysed(labels, types, expected):
    stream = eeg_stream(labels.split(","), types=types)
    assert Montage(stream, Settings.build()).names == expected.split(",")
