"""A running session's decisions, with a scripted engine and daemon on injected time."""

import pytest

from rtdeconv import InputError, RtdeconvError
from rtdeconv.session.conductor import Conductor
from rtdeconv.session.console import progress_line, read_command
from tests.session.plans import L40, L50, R40, R50, SERIES, STIM, clear, estimate_of, plan_of


class Booth:
    """Stands in for the clients of both. The daemon sends a status twice a second."""

    def __init__(self, plan):
        self.now, self.status_due, self.hung = 0.0, 0.0, set()
        self.playing, self.labels, self.asked = False, [], []
        self.eeg = {"state": "connected", "age": 0.0, "name": "amp", "hostname": "pc"}
        self.analysis = {"sfreq": 8000, "preset": "abr", "channels": ["Cz"], "bad_channels": []}
        self.state, self.estimate, self.waiting_events, self.told = "running", None, [], []
        self.lag = 0.0
        self.conductor = Conductor(plan, self, self, self.told.append, lambda: self.now)

    def request(self, command, timeout, classes=()):
        if "engine" in self.hung:
            raise TimeoutError
        self.asked.append(self.now)
        self.playing = {"start": True, "stop": False}.get(command, self.playing)
        self.labels = [each["label"] for each in classes] or self.labels
        return {"playing": self.playing, "settled": True, "device": None, "max_level": "-30dBFS"}

    def receive_status(self, timeout):
        if "daemon" in self.hung or self.now < self.status_due:
            raise TimeoutError
        self.status_due = self.now + 0.5
        return {
            "state": self.state,
            "message": "",
            "lag": self.lag,
            "streams": {"eeg": dict(self.eeg), "markers": {"state": "connected", "name": "m"}},
            "recording": {"trouble": None},
            "updates": {"trouble": None},
            "analysis": dict(self.analysis),
        }

    def receive(self, timeout):
        estimate, self.estimate = self.estimate, None
        if estimate is None:
            raise TimeoutError
        return estimate

    def events(self, timeout):
        events, self.waiting_events = self.waiting_events, []
        return events

    def run(self, seconds, estimate=None):
        """Returns what sounds afterwards."""
        self.estimate = estimate
        for _ in range(round(seconds / 0.05)):
            self.now += 0.05
            self.conductor.turn()
        return self.labels if self.playing else []

    def do(self, command, **arguments):
        self.conductor.handle({"command": command, **arguments})
        return self.run(0.05)


@pytest.fixture
def booth(tmp_path):
    booth = Booth(plan_of(tmp_path, SERIES))
    assert not booth.run(5)
    assert (booth.conductor.state, booth.conductor.message) == ("waiting", "Ready to start.")
    assert {step.state for step in booth.conductor.steps()} == {"waiting"}
    assert booth.do("start") == [R40, L40]
    return booth


def test_a_series_runs_to_its_end_and_pauses_on_the_way(booth):
    assert booth.run(1, clear(R40, L40)) == [R50, L50]
    status = booth.conductor.record() | booth.conductor.outlook()
    assert progress_line(status) == f"running | 0:01 | 2 of 4 done | {R50}, {L50} | about 20 s left"
    assert not booth.do("pause") and not booth.run(100) and booth.conductor.state == "paused"
    assert booth.do("resume") == [R50, L50]
    assert not booth.run(1, clear(R40, L40, R50, L50)) and not booth.conductor.ending
    booth.run(1.5)
    assert booth.conductor.ending == "finished" and booth.conductor.notices == []
    told = [notice.message for notice in booth.told if notice.kind == "step"]
    assert told == [f"{label}: present after 20 s." for label in (R40, L40, R50, L50)]
    assert max(b - a for a, b in zip(booth.asked, booth.asked[1:], strict=False)) < 0.3
    with pytest.raises(InputError, match="--resume"):
        booth.do("start")


@pytest.mark.parametrize(
    ("part", "fault", "message"),
    [
        ("hung", {"daemon"}, "daemon does not answer"),
        ("eeg", {"state": "lost"}, "Check the amplifier"),
        ("eeg", {"age": 1.3}, "Check the amplifier"),
        ("analysis", {"bad_channels": ["Cz"]}, "Check the electrodes"),
        ("analysis", {"paused": True}, "counting is paused"),
    ],
)
def test_a_fault_holds_the_sound_until_it_has_passed(booth, part, fault, message):
    sound = getattr(booth, part)
    setattr(booth, part, sound | fault)
    assert not booth.run(5.2 if part == "hung" else 1.7)
    assert booth.conductor.state == "paused" and message in booth.conductor.message
    assert not booth.do("resume")
    setattr(booth, part, sound)
    assert booth.run(0.6) == [R40, L40]
    assert message in booth.conductor.notices[0]


def test_a_slow_computer_catches_up_in_silence(booth):
    for booth.lag, sounds in ((9, True), (11, False), (5, False), (1, True), (5, True)):
        assert bool(booth.run(0.6)) == sounds


def test_the_end_of_a_fault_does_not_undo_a_pause(booth):
    booth.hung = {"daemon"}
    assert booth.run(4) and not booth.run(2)
    booth.do("pause")
    booth.hung = set()
    assert not booth.run(2)


@pytest.mark.parametrize("part", ["daemon", "engine"])
def test_a_part_that_never_answers_again_ends_the_visit(booth, part):
    booth.hung = {part}
    booth.run(55)
    with pytest.raises(RtdeconvError, match=f"{part} has not answered"):
        booth.run(10)


def test_the_outcomes_are_those_of_the_last_result(tmp_path):
    booth = Booth(plan_of(tmp_path, SERIES + "stop-time = 5"))
    booth.do("start")
    for _ in range(2):
        booth.run(3, estimate_of(dict.fromkeys((R40, L40, R50, L50), (6,))))
    assert {step.outcome for step in booth.conductor.steps()} == {"inconclusive"}
    booth.estimate = clear(R40, L40, R50, L50)
    booth.conductor.conclude()
    assert {step.outcome for step in booth.conductor.steps()} == {"present"}


def test_sound_of_which_nothing_is_counted_is_paused(booth):
    booth.analysis["silence"] = "All events are rejected."
    assert booth.run(25, estimate_of({R40: (1,)})) and booth.run(25, estimate_of({R40: (2,)}))
    assert not booth.run(10, estimate_of({R40: (2,), "another program's": (9,)}))
    assert "All events are rejected" in booth.conductor.message
    assert booth.do("resume") and booth.run(25)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"level": -29.9}, "above the ceiling of -30dBFS"),
        ({"level": 0}, "above the ceiling"),
        ({"level": 60}, "would clip"),
        ({"level": "20dBnHL"}, "needs a calibration"),
        ({"level": "nan"}, "not a level"),
        ({"level": -45, "sound": "secret.wav"}, "no sound 'secret.wav'"),
        ({"level": -45, "ear": ["left"]}, "not an ear"),
        ({"ear": "left"}, "add takes level, sound, ear"),
    ],
)
def test_a_refused_level_changes_nothing(booth, arguments, message):
    before = booth.conductor.record()["strategy"]
    with pytest.raises(InputError, match=message):
        booth.do("add", **arguments)
    assert booth.conductor.record()["strategy"] == before and booth.run(1) == [R40, L40]


def test_typed_commands(booth):
    for line, sounding in [
        ("ADD left -45 dBFS", [R40, L40]),
        ("add click right -35", [R40, L40]),
        ("skip", ["click left -45dBFS", "click right -35dBFS"]),
        (' skip  "click right -35dBFS"\r', [R50, "click left -45dBFS"]),
        ("", []),
    ]:
        command, arguments = read_command(line, running=True)
        assert booth.do(command, **arguments) == sounding
    with pytest.raises(InputError, match="Did you mean 'stop'"):
        read_command("stpo", running=True)


def test_a_flood_of_warnings_leaves_a_few_in_the_record(booth):
    booth.waiting_events = [
        {"kind": "gap", "message": f"{n}.", "level": "warning"} for n in range(50)
    ]
    booth.run(0.1)
    assert len(booth.conductor.notices) == 3 and "more like it" in booth.conductor.notices[-1]


def test_stopping_is_the_proper_end_of_an_open_recording(tmp_path):
    booth = Booth(plan_of(tmp_path, STIM))
    booth.do("start")
    booth.run(1, clear(R40, R50, L40, L50))
    assert booth.playing
    booth.do("stop")
    assert booth.conductor.ending == "finished" and not booth.playing
    assert {step.outcome for step in booth.conductor.steps()} == {"present"}
