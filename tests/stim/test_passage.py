"""A running sound: what is played is the file, and each marker lies on its own moment of it."""

import re
import threading
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile
from click.testing import CliRunner
from scipy import signal

from rtdeconv import InputError
from rtdeconv.base.errors import RtdeconvError
from rtdeconv.base.labels import split_amplitude
from rtdeconv.cli import group, planning, stim
from rtdeconv.cli.choices import choices_of
from rtdeconv.stim import passage_mixer
from rtdeconv.stim.calibration import Calibration, Reading
from rtdeconv.stim.devices import Routing
from rtdeconv.stim.sound_file import SoundFile
from rtdeconv.stim.timing import Dropout
from tests.session.plans import plan_of
from tests.session.test_conductor import Booth
from tests.stim.rig import SFREQ, Bench, rig
from tests.support import accuracy, wait_for

GAIN, FADE = 0.1, 240
BOOTH = Calibration("card", tuple(Reading(ear, 1000, -20, 80) for ear in ("left", "right")))


class Story:
    """Three seconds of noise with a pause in each, and a table."""

    def __init__(self, folder):
        rng = np.random.default_rng(0)
        self.spoken = np.arange(3 * SFREQ) % SFREQ < 0.75 * SFREQ
        self.samples = rng.uniform(-1, 1, 3 * SFREQ) * self.spoken
        self.samples /= np.abs(self.samples).max()
        self.onsets = np.sort(rng.choice(np.flatnonzero(self.spoken[::200]), 300, False)) * 200
        self.events = [("pulse", size) for size in rng.uniform(0.1, 2, 300).round(3)]
        self.events[::25] = [("word", 1.0)] * 12
        self.path, self.table = folder / "story.wav", folder / "story.tsv"
        soundfile.write(self.path, 0.3 * self.samples, SFREQ, "FLOAT")
        pairs = zip(self.onsets / SFREQ, self.events, strict=True)
        rows = [f"{time}\t{label}\t{size}\n" for time, (label, size) in pairs]
        self.table.write_text("onset\tlabel\tamplitude\n" + "".join(rows[::-1] + rows[:1]))

    def bench(self, *words, level="-20", setup=None, **options):
        words = ["--sound", self.path, "--continuous", "--level", level, *words]
        flags = stim.command.make_context("stim", list(map(str, words))).params
        return Bench(choices_of(SimpleNamespace(**flags), SFREQ), setup or rig(level), **options)

    def check(self, bench, first=0):
        """Each event from `first` on was marked once, where its own sample was played."""
        assert [split_amplitude(text) for text in bench.labels] == self.events[first:]
        gains = bench.sound[bench.samples, 0] / (GAIN * self.samples[self.onsets[first:]])
        assert np.mean(np.abs(gains - 1) < 1e-6) > 0.95  # the others lie in a fade


@pytest.fixture
def story(tmp_path):
    return Story(tmp_path)


@pytest.mark.parametrize("step", [0.002, 0.0371])
def test_the_file_is_played_whole_and_its_events_are_marked_ahead(story, step):
    bench = story.bench(setup=rig("-20", routing=Routing(sync=3)))
    assert not bench.run(4, step)
    story.check(bench)
    np.testing.assert_array_equal(bench.samples, story.onsets)
    np.testing.assert_allclose(bench.sound[: 3 * SFREQ, 1], GAIN * story.samples, atol=1e-7)
    assert not bench.sound[3 * SFREQ :].any()
    pulses = np.flatnonzero(np.diff(bench.sound[:, 2], prepend=0) > 0)
    np.testing.assert_array_equal(pulses, story.onsets)
    assert (np.array(bench.sent_at) <= np.array(bench.all_stamps) + 1e-9).all()


@pytest.mark.parametrize("seed", range(3))
def test_stops_and_dropouts_lose_no_event_and_never_pass_the_level(story, seed):
    bench, rng = story.bench(), np.random.default_rng(seed)
    for turn in range(12):
        bench.run(rng.choice([0.002, 0.1, 0.2]), 0.002)
        if turn % 2:
            bench.request("stop")
            bench.run(rng.choice([0, 0.002, 0.05]), 0.002)
            bench.request("start")
        else:
            bench.card.ready = False
            bench.run(0.05)
            bench.card.ready = True
    assert not bench.run(4)
    story.check(bench)
    assert np.abs(bench.sound).max() <= GAIN * (1 + 1e-6)
    assert not bench.notes("dropout")  # a stop costs no sweep


def test_a_stop_is_a_fade_and_a_dropout_spoils_only_its_own_time(story):
    bench = story.bench()
    bench.run(0.3)
    at = round(bench.request("stop")["file"]["position"] * SFREQ)
    bench.run(0.1)
    faded = GAIN * story.samples[at : at + FADE] * (1 - np.arange(FADE) / FADE)
    np.testing.assert_allclose(bench.sound[at : at + FADE, 0], faded, atol=1e-7)
    assert not bench.sound[at + FADE :].any()
    bench.request("start")
    bench.card.poll = lambda: [Dropout(bench.now - 0.1, bench.now + 0.2, "a test")]
    bench.run(0.02)
    (note,) = bench.notes("dropout")
    assert note["stop"] - note["start"] == pytest.approx(0.3, abs=0.001)


def test_it_starts_and_ends_where_it_is_told(story):
    late = story.bench("--start-at", "1.5s")
    assert not late.run(2)
    story.check(late, first=np.sum(story.onsets < 1.5 * SFREQ))
    for limit, last in (({"count": 40}, story.onsets[39] + 1), ({"duration": 0.5}, SFREQ // 2)):
        bench = story.bench(**limit)
        assert not bench.run(1)
        np.testing.assert_array_equal(bench.samples, story.onsets[story.onsets < last])
        assert np.flatnonzero(bench.sound[:, 0])[-1] == last + FADE - 1


def test_on_standby_it_waits_at_the_end_and_can_play_again(story):
    bench = story.bench(standby=True)
    for passes in (1, 2):
        bench.request("start")
        for _ in range(4):
            assert bench.run(1)
            file = bench.request("status")["file"]
        assert file == {"name": "story.wav", "position": 3, "seconds": 3}
        assert len(bench.labels) == 300 * passes
        bench.request("stop")
    played = bench.sound[bench.samples[300:], 0]
    np.testing.assert_allclose(played, GAIN * story.samples[story.onsets], atol=1e-7)


def test_db_spl_is_the_rms_without_the_pauses_and_the_ceiling_holds(story):
    setup = rig("65dBSPL", calibration=BOOTH)
    bench = story.bench(level="60dBSPL", setup=setup)
    bench.run(1)
    tone = 0.1 / np.sqrt(2)  # the RMS that gave 80 dB SPL
    assert 20 * np.log10(bench.sound[: SFREQ * 3 // 4, 0].std() / tone) == pytest.approx(-20, 0.01)
    for changes in ({"level": 65.1}, {"level": "75dBpeSPL"}, {"sound": "click"}):
        with pytest.raises(InputError, match=r"above the ceiling|only its level"):
            bench.request("set", **changes)
    assert bench.request("set", level=65)["labels"] == ["pulse 65dBSPL", "word 65dBSPL"]
    assert not bench.run(3)
    np.testing.assert_array_equal(bench.samples, story.onsets)
    last = bench.sound[2 * SFREQ : SFREQ * 11 // 4, 0]
    assert 20 * np.log10(last.std() / tone) == pytest.approx(-15, 0.01)
    story.samples[100] = 30
    soundfile.write(story.path, story.samples, SFREQ, "FLOAT")
    with pytest.raises(InputError, match="hide how loud"):
        story.bench(level="60dBSPL", setup=setup)


def test_polarity_alternates_only_in_pauses(story):
    bench = story.bench("--polarity", "alternating")
    bench.run(4)
    signs = bench.sound[: 3 * SFREQ, 0][story.spoken] / (GAIN * story.samples[story.spoken])
    signs = signs.reshape(3, -1).round(3)
    assert (signs == signs[:, :1]).all() and set(signs[:, 0]) == {1, -1}


def test_a_slow_file_makes_the_sound_wait_and_a_changed_one_ends_it(story, monkeypatch):
    monkeypatch.setattr(passage_mixer, "AHEAD", 1)
    awake, pieces = threading.Event(), SoundFile.pieces

    def slow(self, start):
        for n, piece in enumerate(pieces(self, start)):
            assert n != 1 or awake.wait(60)
            yield piece

    monkeypatch.setattr(SoundFile, "pieces", slow)
    bench = story.bench()
    assert bench.run(2) and "slow-file" in [notice.kind for notice in bench.engine.take_notices()]
    awake.set()
    wait_for(lambda: not bench.run(0.5))
    story.check(bench)
    bench = story.bench()
    soundfile.write(story.path, 3 * story.samples, SFREQ, "FLOAT")
    with pytest.raises(RtdeconvError, match="has changed"):
        wait_for(lambda: not bench.run(0.5))


def test_pieces_are_the_whole_file_resampled(story):
    soundfile.write(story.path, story.samples, 44_100, "DOUBLE")
    whole = signal.resample_poly(story.samples, SFREQ, 44_100)
    pieces = np.concatenate(list(SoundFile(story.path, SFREQ).pieces(SFREQ + 7)))
    assert accuracy(pieces, whole[SFREQ + 7 :] / np.abs(whole).max()) > 200


@pytest.mark.parametrize(
    ("words", "rows", "message"),
    [
        ("", "1\ta\t1\n3.5\ta\t1", "1 of the 2 events.*no time within"),
        ("", "0.8\ta\t2\n1.9\ta\t3", "100% .* is silent"),
        ("", "1\trtdeconv:a\t1", "label must be"),
        ("", "".join(f"{n / 3000}\ta\t1\n" for n in range(2100)), "in one second"),
        ("", None, "rtdeconv speech"),
        ("--start-at 4", "1\ta\t1", "within the 3.0 s"),
        ("--intervals 25ms", "1\ta\t1", "Leave out --intervals"),
        ("--ear left,right", "1\ta\t1", "one --ear"),
        ("--level 65dBSPL", "1\ta\t1", "needs a calibration"),
        ("--level -10dBFS --max-level -11dBFS", "1\ta\t1", "above the ceiling"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_what_does_not_fit_is_named(story, monkeypatch, words, rows, message):
    monkeypatch.setattr("rtdeconv.stim.playback.play", lambda *_, **__: 0)
    story.table.unlink()
    if rows:
        story.table.write_text(f"onset\tlabel\tamplitude\n{rows}")
    flags = ["stim", "--protocol", "speech", "--silent", "--sound", str(story.path)]
    assert re.search(message, CliRunner().invoke(group, flags + words.split()).output)


def test_a_session_ends_with_the_sound_and_resumes_within_it(story, tmp_path):
    text = f"[stim]\nsound = '{story.path}'\ncontinuous = true\nlevel = -20\n"
    booth = Booth(plan_of(tmp_path, text))
    bench = story.bench(standby=True)
    booth.conductor._speaker._engine = SimpleNamespace(
        request=lambda command, timeout: bench.request(command)
    )

    def run(seconds):
        for _ in range(round(seconds / 0.05)):
            booth.run(0.05), bench.run(0.05, 0.05)

    booth.conductor.handle({"command": "start"})
    run(1.5)
    assert booth.conductor.outlook()["time_left"] == pytest.approx(1.5, abs=0.3)
    earlier = {"task": "record", "calibration": None, **booth.conductor.record()}
    (flag,) = planning._continued(plan_of(tmp_path, text), planning.Wishes(), earlier).engine_flags
    assert float(flag.removeprefix("--start-at=")) == pytest.approx(1.5, abs=0.3)
    run(2)
    booth.conductor.handle({"command": "repeat", "label": booth.conductor.steps()[0].label})
    run(6)
    assert booth.conductor.ending == "finished" and len(bench.labels) == 2 * len(story.events)
    with pytest.raises(InputError, match='task = "record"'):
        plan_of(tmp_path, text + "[session]\ntask = 'series'")
