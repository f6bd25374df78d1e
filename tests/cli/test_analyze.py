import json
import signal
from contextlib import chdir

import edfio
import eeglabio.raw
import mne
import numpy as np
import pybv
import pytest
from click.testing import CliRunner

from rtdeconv.base.items import Action, Chunk
from rtdeconv.cli import group
from rtdeconv.pipeline.pipeline import Pipeline
from rtdeconv.pipeline.settings import Settings
from rtdeconv.sim.faults import Fault
from rtdeconv.sim.rig import Quirks, Rig
from rtdeconv.sim.subject import Subject
from tests.files.samples import ForeignFile, record
from tests.support import accuracy


def analyze(*arguments, code=0):
    result = CliRunner().invoke(group, ["analyze", *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result.output


def result_of(tmp_path, *arguments):
    analyze(*arguments, "-o", tmp_path / "out.npz")
    with np.load(tmp_path / "out.npz") as file:
        return dict(file)


def muse_by_mne(table):
    rows = np.flatnonzero(table[:, 6])
    events = np.c_[rows, 0 * rows, table[rows, 6].astype(int)]
    raw = mne.io.RawArray(table[:, 1:6].T, mne.create_info(5, 256, "eeg"), verbose="error")
    with mne.use_log_level("error"):
        return mne.stats.linear_regression_raw(raw, events, {"1": 1, "2": 2}, tmin=-0.1, tmax=0.8)


@pytest.mark.parametrize("run", ["run1", "run4"])
def test_plain_agrees_with_mne_on_human_eeg(shared_data, tmp_path, run):
    path = shared_data / "muse-auditory" / f"{run}.csv"
    ours = result_of(tmp_path, path, "--plain", "--tmin", -0.1, "--tmax", 0.8)
    theirs = muse_by_mne(np.loadtxt(path, delimiter=",", skiprows=1))
    assert ours["labels"].tolist() == ["1", "2"]
    assert ours["channels"].tolist() == ["TP9", "AF7", "AF8", "TP10", "Right AUX"]
    for index, label in enumerate("12"):
        np.testing.assert_allclose(ours["times"], theirs[label].times)
        assert ours["n_events"][index] == theirs[label].nave
        assert accuracy(ours["data"][index], theirs[label].data) > 100


SFREQ = 1000


@pytest.fixture(scope="module")
def known():
    """Noise-free EEG in µV with two overlapping classes: data, onsets, codes and the truth."""
    rng = np.random.default_rng(3)
    truth = rng.normal(0, 5, (2, 2, 51))
    onsets = 100 + np.cumsum(rng.integers(15, 40, 270))
    codes = rng.integers(1, 3, len(onsets))
    data = np.zeros((2, 8 * SFREQ))
    for onset, code in zip(onsets, codes, strict=True):
        data[:, onset : onset + 51] += truth[code - 1]
    return data, onsets, codes, truth


def write_as(kind, folder, data, onsets, codes):
    """Write with the field's own libraries, and return the arguments that read it."""
    names, path = ["Cz", "Fz"], folder / f"a_raw.{kind.partition('+')[0]}"
    trigger = np.zeros(data.shape[1])
    trigger[onsets], trigger[onsets + 1] = codes, codes
    times = np.arange(data.shape[1]) / SFREQ
    if kind == "csv":
        table = np.c_[times, data.T, trigger]
        np.savetxt(path, table, "%.9g", ",", header="time,Cz,Fz,marker")
    elif kind == "csv+events":
        np.savetxt(path, data.T, "%.9g", ";", header="Cz;Fz", comments="")
        np.savetxt(folder / "e.tsv", np.c_[onsets / SFREQ, codes], header="onset trial_type")
        return [path, "--sfreq", SFREQ, "--events", folder / "e.tsv"]
    elif kind == "xdf":
        file = ForeignFile()
        file.stream(1, "amp", "EEG", 2, SFREQ, "float32")
        file.stream(2, "stim", "Markers")
        file.samples(1, data.T.astype("<f4"), 100 + times)
        file.samples(2, list(map(str, codes)), 7 + onsets / SFREQ)
        file.offset(2, 9, 93)
        file.save(path)
    elif kind == "edf":
        signals = [
            edfio.EdfSignal(row, SFREQ, label=name, physical_dimension="uV")
            for name, row in zip(names, data, strict=True)
        ]
        notes = [
            edfio.EdfAnnotation(n / SFREQ, None, str(c)) for n, c in zip(onsets, codes, strict=True)
        ]
        edfio.Edf(signals, annotations=notes).write(path)
    elif kind == "bdf":
        signals = [
            edfio.BdfSignal(row, SFREQ, label=name, physical_dimension="uV")
            for name, row in zip(names, data, strict=True)
        ]
        whole = (-(2**23), 2**23 - 1)  # BioSemi's upper bits hold the amplifier's state
        status = edfio.BdfSignal(trigger - 0x630000, SFREQ, label="Status", physical_range=whole)
        edfio.Bdf([*signals, status]).write(path)
    elif kind == "vhdr":
        pybv.write_brainvision(
            data=data * 1e-6,
            sfreq=SFREQ,
            ch_names=names,
            fname_base=path.stem,
            folder_out=folder,
            events=np.c_[onsets, codes],
        )
    elif kind == "set":
        notes = [list(map(str, codes)), onsets / SFREQ, np.zeros(len(codes))]
        eeglabio.raw.export_set(str(path), data * 1e-6, SFREQ, names, annotations=notes)
    else:
        info = mne.create_info([*names, "STI 014"], SFREQ, ["eeg", "eeg", "stim"])
        raw = mne.io.RawArray(np.vstack([data * 1e-6, trigger]), info, 500, verbose="error")
        raw.save(path, verbose="error")
    return [path]


@pytest.mark.parametrize("kind", ["csv", "csv+events", "xdf", "edf", "bdf", "vhdr", "set", "fif"])
def test_every_format_gives_the_true_response(tmp_path, known, kind):
    *recording, truth = known
    ours = result_of(tmp_path, *write_as(kind, tmp_path, *recording), "--plain", "--tmax", "50ms")
    assert ours["labels"].tolist() == ["1", "2"]
    assert ours["n_events"].tolist() == np.bincount(recording[2])[1:].tolist()
    assert accuracy(ours["data"], truth) > (85 if kind == "edf" else 110)  # EDF has 16 bits


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("clock_resets", ["--plain"]),
        (
            "gusbamp-p300",
            ["--markers", "UnityMarkerStream", "--rename", "p300*=flash", "--plain", "--tmax", 0.1],
        ),
        ("bursty-stamps", ["--markers", "Audio", "--rename", "*=tone", "--plain", "--tmax", "8ms"]),
    ],
)
def test_public_xdf_files_are_analysed(shared_data, tmp_path, name, flags):
    ours = result_of(tmp_path, shared_data / "xdf" / f"{name}.xdf", *flags)
    assert ours["n_events"].sum() > {"clock_resets": 140, "gusbamp-p300": 20}.get(name, 250)
    assert np.isfinite(ours["data"]).all()


@pytest.mark.parametrize(
    ("name", "stream"),
    [
        ("gusbamp-p300", "UnityMarkerStream"),
        ("bursty-stamps", "Diode"),
        ("empty_streams", "ctrl"),
        ("minimal", "SendDataC"),
    ],
)
def test_the_others_say_what_they_hold_and_what_to_pass(shared_data, name, stream):
    output = analyze(shared_data / "xdf" / f"{name}.xdf", code=1)
    assert stream in output
    assert "--markers" in output


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """A recording with jitter, a gap and control actions, and the pipeline that took it live."""
    rig = Rig(Subject(1000, 1, seed=1), Quirks(delay=0.001), [Fault("drop", at=11, length=0.05)])
    actions = {
        3: Action("reset"),
        7: Action("block", {"name": "soft"}),
        8: Action("set", {"reject": 9.0}),
    }
    settings = Settings.build("mlr", tmax=0.06)
    pipeline, items = Pipeline(settings), []
    for item in rig.items(16, intervals=(0.015, 0.04)):
        if isinstance(item, Chunk) and item.data.dtype != object:
            item = Chunk(item.stream, item.data.astype("f4"), item.stamps)  # as LSL carries it
        due = actions.pop(int(pipeline.status()["eeg_time"]), None)
        for entry in filter(None, [item, due]):
            items.append(entry)
            pipeline.feed(entry)
    pipeline.finish()
    path = tmp_path_factory.mktemp("run") / "run.xdf"
    return record(path, items, settings.stored()), pipeline


def test_a_recording_gives_the_live_result_and_its_blocks(tmp_path, run):
    path, pipeline = run
    live, ours = pipeline.snapshot().solve(), result_of(tmp_path, path)
    assert live.n_rejected.any()
    assert live.n_skipped.any() and ours["virtual"]
    np.testing.assert_array_equal(ours["data"], live.data)
    assert (ours["block"], json.loads(str(ours["settings"]))["tmax"]) == ("soft", 0.06)
    with np.load(tmp_path / "out_block-1.npz") as first:
        np.testing.assert_array_equal(first["data"], pipeline.blocks["1"].data)


def test_flags_replace_the_stored_settings_and_actions(tmp_path, run):
    ours = result_of(tmp_path, run[0], "--plain", "--tmin", "-10ms")
    assert (ours["times"][[0, -1]].tolist(), ours["n_rejected"].any()) == ([-0.01, 0.06], False)
    whole = result_of(tmp_path, run[0], "--plain", "--ignore-actions")
    assert whole["n_events"] > 1.5 * ours["n_events"]


def test_duration_takes_the_start_of_a_file(tmp_path, known):
    (path,) = write_as("csv", tmp_path, *known[:3])
    ours = result_of(tmp_path, path, "--plain", "--tmax", "50ms", "--duration", 4.5)
    assert ours["n_events"].sum() == np.sum(known[1] + 50 < 4500)
    assert accuracy(ours["data"], known[3]) > 110


def test_inputs_are_never_overwritten_and_trouble_saves_nothing(tmp_path, known):
    arguments = write_as("csv+events", tmp_path, *known[:3])
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert "is an input" in analyze(*arguments, "-o", arguments[0], code=1)
    assert "--events TABLE" in analyze(*arguments[:3], "-o", tmp_path / "a.npz", code=1)
    assert "No events" in analyze(*arguments, "--select", "9", "-o", tmp_path / "a.npz", code=1)
    assert "no file" in analyze(tmp_path / "absent.csv", code=1)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_it_without_a_partial_result(tmp_path, run, monkeypatch, number):
    monkeypatch.setattr(Pipeline, "finish", lambda _: signal.raise_signal(number))
    assert "Interrupted" in analyze(run[0], "-o", tmp_path / "a.npz", code=130)
    assert not list(tmp_path.iterdir())


def noise_csv(path, offset=0.0):
    """Fifteen seconds of noise at 500 Hz, with markers 16-30 ms apart."""
    rng = np.random.default_rng(0)
    markers = np.bincount(np.cumsum(rng.integers(8, 16, 600)), minlength=7500)
    table = np.c_[np.arange(7500) / 500, offset + rng.standard_normal(7500), markers]
    np.savetxt(path, table, "%.4f", ",", header="time,Cz,marker", comments="")
    return path


def test_an_offset_with_no_high_pass_is_reported(tmp_path):
    path = noise_csv(tmp_path / "offset.csv", offset=300)
    assert "offset of up to 300 µV" in analyze(path, "--plain", "--tmax", 0.1)
    assert "offset of" not in analyze(path, "--plain", "--tmax", 0.1, "--highpass", 1)
    assert "offset of" not in analyze(noise_csv(tmp_path / "a.csv"), "--plain", "--tmax", 0.1)


def test_too_short_a_recording_is_not_called_a_missing_response(tmp_path):
    path = noise_csv(tmp_path / "a.csv")
    assert "too little EEG to test" in analyze(path, "--preset", "mlr", "--duration", 2)
    assert "open, not detected" in analyze(path, "--preset", "mlr", "--smallest", "off")
    assert "absent, not detected" in analyze(path, "--preset", "mlr", "--smallest", "5uV")
    output = analyze(path, "--preset", "mlr")
    assert "Channels: Cz\n" in output
    assert "not detected, with" in output
    assert "needs about" not in output
    assert "a decision needs about" in analyze(path, "--preset", "mlr", "--smallest", "40nV")


@pytest.mark.parametrize(
    ("output", "words"),
    [("all.npz", "would both be"), ("{folder}/{name}.npz", "is an input"), (None, "None of the 2")],
)
def test_several_files_never_replace_each_other_or_their_results(tmp_path, output, words):
    files = [tmp_path / "a.npz", tmp_path / "b.npz"]
    for file in files:
        file.write_bytes(b"PK")
    with chdir(tmp_path):
        assert words in analyze(*files, *["-o", output] * bool(output), code=1)
