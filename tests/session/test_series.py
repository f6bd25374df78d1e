"""The tasks `series` and `record`, on estimates made to order."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtdeconv import InputError
from tests.session.plans import L40, L50, R40, R50, SERIES, STIM, clear, estimate_of, plan_of


def rounds(strategy):
    """What sounds together, round by round, if each class is clear at the next look."""
    heard, played = [], []
    while playing := strategy.advance(clear(*heard) if heard else None):
        assert len(heard) < 100, "it never ends"
        labels = {step.condition: step.label for step in strategy.steps()}
        played.append([labels[condition] for condition in playing])
        heard += played[-1]
    return played


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ("", [[R40, L40], [R50, L50]]),
        ('ears = "In turn"', [[R40], [R50], [L40], [L50]]),
        ('order = "interleaved"', [[R40, R50, L40, L50]]),
        ('order = "interleaved"\nears = "in-turn"', [[R40, R50], [L40, L50]]),
    ],
)
def test_the_order(tmp_path, keys, expected):
    strategy = plan_of(tmp_path, SERIES + keys).strategy
    assert rounds(strategy) == expected
    assert {(step.state, step.outcome) for step in strategy.steps()} == {("done", "present")}


def test_one_ear_does_not_wait_for_the_other(tmp_path):
    strategy = plan_of(tmp_path, SERIES).strategy
    strategy.advance(None)
    assert [condition.label for condition in strategy.advance(clear(L40))] == [R40, L50]


def test_rates_and_polarities_are_classes_of_their_own(tmp_path):
    text = '[stim]\near="left"\nintervals=["20-30ms","10-20ms"]\n[session]\ntask="series"'
    assert rounds(plan_of(tmp_path, text).strategy) == [[f"{L40} 20-30ms"], [f"{L40} 10-20ms"]]
    text = '[stim]\near="left"\nsplit-polarity=true\n[session]\ntask="series"'
    expected = [[f"{L40} rarefaction"], [f"{L40} condensation"]]
    assert rounds(plan_of(tmp_path, text).strategy) == expected


@pytest.mark.parametrize(
    ("keys", "now", "outcome"),
    [
        ("", (15, "present", 0.08, 6.0), None),  # detected, and too noisy to mark
        ("", (5, "present", 0.08, 20.0), None),  # its noise is not yet known well
        ("", (15, "present", 0.05, 12.5), "present"),
        ("", (90, "present", 0.029, 5.0), "present"),  # small, and as quiet as clinics ask
        ("", (90, "open", 0.02, 1.0), None),
        ("", (90, "absent", 0.015, 0.0), "absent"),
        ("", (181, "open", 0.04, 1.0), "inconclusive"),
        ('until = "decided"', (5, "present", 0.1, 3.0), "present"),
        ('until = "present"', (90, "absent", 0.015, 0.0), None),
        ('stop-noise = "40nV"', (30, "present", 0.05, 20.0), None),
        ('stop-noise = "40nV"', (30, "open", 0.039, 0.0), "inconclusive"),
        ("stop-count = 8000", (199, "present", 0.02, 20.0), None),
        ("stop-count = 8000", (200, "present", 0.02, 20.0), "present"),
        ('stop-time = "4s"', (4, "open", 0.2, 0.0), "inconclusive"),
        ("[run]\nstop-on-decision = true", (5, "present", 0.1, 3.0), "present"),
        ("stop-count = 400\n[run]\nstop-count = 40", (5, "present", 0.1, 3.0), None),
    ],
)
def test_when_a_class_ends(tmp_path, keys, now, outcome):
    strategy = plan_of(tmp_path, SERIES + keys).strategy
    strategy.advance(None)
    strategy.advance(estimate_of({R40: now}))
    step = strategy.steps()[0]
    assert (step.state, step.outcome) == (("done", outcome) if outcome else ("playing", ""))
    assert step.seconds == pytest.approx(now[0])


def test_the_time_left_follows_the_noise(tmp_path):
    strategy = plan_of(tmp_path, SERIES + "stop-noise = 0.05").strategy
    strategy.advance(None)
    strategy.advance(estimate_of(dict.fromkeys((R40, L40), (10, "open", 0.1))))
    assert strategy.time_left() == pytest.approx(30 + 40)  # half the noise takes four times as long


def test_skip_repeat_and_add(tmp_path):
    plan = plan_of(tmp_path, SERIES)
    strategy = plan.strategy
    strategy.advance(None)
    strategy.skip(L50)
    strategy.add(*plan.repertoire.at_level(-45, ear="right"))
    playing = strategy.advance(clear(R40, L40))
    assert [condition.label for condition in playing] == ["click right -45dBFS"]
    strategy.repeat(L40)
    for seconds, state in ((39, "playing"), (40, "done")):
        strategy.advance(estimate_of({L40: (seconds, "present", 0.04, 17.0)}))
        assert strategy.steps()[2].state == state
    with pytest.raises(InputError, match="Did you mean 'click left -40dBFS'"):
        strategy.repeat("click left -40")
    with pytest.raises(InputError, match="has ended"):
        strategy.skip(L50)


@given(
    st.lists(st.tuples(st.sampled_from(["skip", "repeat", "add", "end", "save"]), st.integers()))
)
def test_whatever_the_operator_does_it_ends_under_the_ceiling(tmp_path_factory, actions):
    text = SERIES + 'order = "interleaved"'
    plan = plan_of(folder := tmp_path_factory.mktemp("p"), text)
    strategy, seconds = plan.strategy, {}

    def play():
        estimate = estimate_of({label: (time, "absent") for label, time in seconds.items()})
        if playing := strategy.advance(estimate):
            for ear in ("left", "right"):
                peak = sum(10 ** (each.level / 20) for each in playing if each.ear == ear)
                assert peak <= 10 ** (-30 / 20) * 1.000001
        for condition in playing:
            seconds[condition.label] = 2 * seconds.get(condition.label, 1)
        return playing

    for action, number in actions[:12]:
        step = strategy.steps()[number % len(strategy.steps())]
        if action == "skip" and step.state in ("waiting", "playing"):
            strategy.skip(step.label)
        elif action == "repeat":
            strategy.repeat(step.label)
        elif action == "add":
            strategy.add(plan.repertoire.at_level(-30 - number % 8)[number % 2])
        elif action == "save":
            done = [step for step in strategy.steps() if step.state == "done"]
            state = json.loads(json.dumps(strategy.state()))
            (strategy := plan_of(folder, text).strategy).restore(state)
            assert [step for step in strategy.steps() if step.state == "done"] == done
        play()
    assert any(not play() for _ in range(30))
    assert len({step.label for step in strategy.steps()}) == len(strategy.steps())


ODDBALL = """
[stim]
sound = ["1000Hz", "2000Hz"]
probability = [0.8, 0.2]
intervals = "20-30ms"
"""
STANDARD, DEVIANT = "1000Hz both -40dBFS", "2000Hz both -40dBFS"


@pytest.mark.parametrize(
    ("keys", "sweeps"),
    [("count = 500", 500), ('duration = "10s"', 400), ("[session]\nstop-count = 200", 1000)],
)
def test_a_recording_ends_as_one(tmp_path, keys, sweeps):
    strategy = plan_of(tmp_path, ODDBALL + keys).strategy
    for total, n_playing in ((sweeps - 40, 2), (sweeps + 5, 0)):
        estimate = estimate_of({STANDARD: (0.8 * total / 40,), DEVIANT: (0.2 * total / 40,)})
        assert len(strategy.advance(estimate)) == n_playing
        assert strategy.time_left() == pytest.approx(n_playing / 2)
    assert [step.seconds for step in strategy.steps()] == pytest.approx([total / 40] * 2)


def test_a_recording_with_no_rule_goes_on_until_the_operator_ends_it(tmp_path):
    plan = plan_of(tmp_path, STIM + '[session]\ntask = "record"')
    assert len(plan.strategy.advance(clear(R40, R50, L40, L50))) == 4
    assert plan.strategy.time_left() is None
    with pytest.raises(InputError, match="series"):
        plan.strategy.add(plan.strategy.steps()[0].condition)
    plan.strategy.skip(None)
    assert not plan.strategy.advance(None)
    assert {step.state for step in plan.strategy.steps()} == {"done"}
