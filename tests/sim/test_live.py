import numpy as np
import pylsl
import pytest
from click.testing import CliRunner

from rtdeconv.base.description import Promises
from rtdeconv.base.labels import NOTE_PREFIX
from rtdeconv.base.lsl import open_outlet
from rtdeconv.cli import group
from rtdeconv.sim.live import run_live
from rtdeconv.sim.response import true_response
from rtdeconv.sim.rig import Rig
from rtdeconv.sim.subject import Subject
from tests.sim.lsl import Tap, in_thread, unique_name
from tests.support import Command, accuracy, wait_for


def test_the_subject_answers_markers_from_another_program():
    name, said = unique_name(), []
    markers = open_outlet(f"{name}-stim", "Markers", ["marker"], channel_format="string")
    subject = Subject(1000, noise=0, hum=0)
    rig = Rig(subject, markers=False, start=pylsl.local_clock(), name=name)
    with in_thread(lambda stop: run_live(rig, stop, said.append, markers=f"{name}-stim")):
        eeg = Tap(name)
        wait_for(lambda: any("Listening" in line for line in said))
        first = rig.start + round(pylsl.local_clock() - rig.start + 0.9, 3)
        markers.push_sample(["left"], first)
        markers.push_sample([NOTE_PREFIX + "{}"], first + 0.01)
        markers.push_sample(["right 500Hz"], first + 0.05)
        data, stamps = eeg.read_until(lambda stamps: stamps[-1] > first + 0.6)
        markers.push_sample(["left"], first)
        wait_for(lambda: "incomplete" in said[-1], "the warning about a late marker")
    assert Promises.of(eeg.stream).true_stamps
    lags = stamps - first
    expected = true_response(lags, "left") + true_response(lags - 0.05, "right 500Hz")
    assert accuracy(data[0], expected) > 100


def test_simulate_is_listed_by_devices_and_ends_cleanly():
    name = unique_name()
    flags = "--clicks 15-30ms --sfreq 1000 --declared-rate 1250 --channels 2 --trigger --counter"
    flags += " --person sloping --threshold left=77"
    with Command("simulate", "--name", name, *flags.split()) as simulate:
        markers, eeg = Tap(f"{name}-markers"), Tap(name)
        listing = CliRunner().invoke(group, ["devices", "--wait", "1.5", "--listen", "1"]).output
        data, stamps = eeg.read(1000)
        _, clicks = markers.read_until(lambda clicks: clicks[-1] > stamps[-1] + 0.01)
        assert simulate.stop() == 0
        assert "left      77    77" in simulate.output
    assert (np.diff(data[3]) == 1).all()
    assert np.abs(stamps[data[2] > 0][1:, None] - clicks).min(axis=1).max() < 0.005
    entry = listing.partition(f"'{name}' on")[2]
    assert "1250 Hz declared" in entry
    assert float(entry.split(" Hz measured")[0].split()[-1]) == pytest.approx(1000, rel=0.02)
    assert "Channels (microvolts): 1=Cz, 2=Fz" in entry
    assert "Sound outputs" in listing


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("simulate --fault fire@3", "Choose from: drop"),
        ("simulate --fault dropout@3", "add --clicks"),
        ("simulate --clicks 15-30ms --markers other", "not both"),
        ("simulate --clicks 0-1ms", "at least 1 ms"),
        ("simulate --sfreq nan", "sfreq must be between"),
        ("simulate --sfreq 150 --fault restart-rate@100", "sfreq must be between"),
        ("simulate --threshold 500", "threshold must be between"),
        ("simulate --threshold middle=30", "Write it like 30, left=50"),
        ("simulate --person sloping --threshold 3kHz=30", "not at 3000 Hz"),
        ("simulate --person normal --seed -1", "seed must be"),
        ("simulate --shared 80", "shared must be between 0 and 1"),
        ("replay missing.csv", "missing.csv"),
        ("replay missing.csv --speed 0", "speed must be between"),
        ("devices --listen 1e9", "60 s at most"),
    ],
)
def test_bad_flags_get_a_message(arguments, message):
    result = CliRunner().invoke(group, arguments.split(), catch_exceptions=False)
    assert result.exit_code == 1
    assert message in result.output
