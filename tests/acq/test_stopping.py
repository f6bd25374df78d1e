import numpy as np
import pytest

from rtdeconv.acq.stopping import Referee, StopRules
from rtdeconv.base.errors import InputError
from rtdeconv.core.estimate import Estimate

NAN = np.nan


def verdict(rules, counts, **fields):
    fields = {name: np.array(values) for name, values in fields.items()}
    estimate = Estimate(
        data=np.zeros((len(counts), 1, 1)),
        times=np.zeros(1),
        labels=list("abc"[: len(counts)]),
        n_events=np.array(counts),
        sfreq=1.0,
        **fields,
    )
    notice = rules.by_estimate(estimate)
    return notice and notice.details["rule"]


def test_detection_needs_every_class_and_goes_by_all_channels_together():
    rules = StopRules(detection=True)
    assert verdict(rules, [50, 50], joint_decision=["present", "present"]) == "detection"
    assert verdict(rules, [50, 50], joint_decision=["present", "absent"]) is None
    assert verdict(rules, [50], joint_decision=["open"], detected=[[True, False]]) is None


def test_a_decision_either_way_ends_the_block():
    rules = StopRules(decision=True)
    assert verdict(rules, [50, 50], joint_decision=["present", "absent"]) == "decision"
    assert verdict(rules, [50, 50], joint_decision=["absent", "open"]) is None
    assert verdict(rules, [500, 1], joint_decision=["absent", "open"]) == "decision"
    with pytest.raises(InputError, match="statistics"):
        rules.require(statistics=False)


def test_one_bad_electrode_does_not_hold_up_the_noise_rule():
    rules = StopRules(noise=0.05)
    assert verdict(rules, [50], residual_noise=[[0.04, 0.05, 9.0, NAN]]) == "noise"
    assert verdict(rules, [50, 50], residual_noise=[[0.04], [0.06]]) is None
    assert verdict(rules, [50, 50], residual_noise=[[0.04], [NAN]]) is None


def test_a_stray_marker_holds_up_no_rule_but_a_rare_or_rejected_class_does():
    rules = StopRules(count=500)
    assert verdict(rules, [500, 1]) == "count"
    assert verdict(rules, [900, 100]) is None
    assert verdict(rules, [900, 0], n_rejected=[[0], [900]]) is None
    assert verdict(rules, []) is None


def test_the_time_rule():
    assert StopRules(time=2.0).by_time(1.99) is None
    assert StopRules(time=2.0).by_time(2.0).details["rule"] == "time"
    assert StopRules().by_time(1e9) is None


@pytest.mark.parametrize(
    "bad",
    [
        {"count": 0},
        {"noise": NAN},
        {"time": "1"},
        {"count": True},
        {"detection": 1},
        {"decision": "on"},
    ],
)
def test_bad_rules_are_refused(bad):
    with pytest.raises(InputError, match="stop rule"):
        StopRules(**bad)


def test_a_rule_that_could_never_be_met_is_refused():
    with pytest.raises(InputError, match="statistics"):
        StopRules(noise=0.1).require(statistics=False)


def test_a_block_is_ended_once_until_the_rules_change():
    ended, rules = [], StopRules(time=1.0, action="pause")
    referee = Referee(rules, ended.append)
    for epoch in (0, 0, 1, 1):
        referee.consider(epoch, rules.by_time(5.0))
    assert len(ended) == 2
    assert (referee.status(1)["met"], referee.status(2)["met"]) == ("time", None)
    referee.set_rules(rules)
    referee.consider(1, rules.by_time(5.0))
    assert len(ended) == 3
