from dataclasses import replace

import numpy as np
import pytest

from rtdeconv.dashboard.health import report
from rtdeconv.dashboard.model import PageState
from rtdeconv.files.session_file import FINISHING
from tests.dashboard.rig import status
from tests.wire.rig import full_estimate

GOOD = replace(full_estimate(), converged=True, info={"block": "1", "session": "a", "seq": 1})


def told(estimate=GOOD, age=0.0, silence=0.0, **changes):
    """The report `age` seconds after an estimate and `silence` seconds after a status."""
    model = PageState()
    model.take_estimate(estimate, 1000 - age)
    model.take_status(status(**changes), 1000 - silence)
    return report(model, 1000)


@pytest.mark.parametrize(
    ("situation", "level", "word", "veiled"),
    [
        ({}, "ok", "Live", False),
        ({"state": "paused"}, "warning", "Paused", False),
        ({"silence": 4}, "error", "Stale", True),
        ({"age": 9}, "error", "Stale", True),
        ({"age": 9, "interval": 10}, "ok", "Live", False),
        ({"age": 9, "interval": 0, "response_seq": 50}, "error", "Stale", True),
        ({"state": "stalled"}, "error", "No data", True),
        ({"state": "failed"}, "error", "Failed", True),
        ({"state": "stopped", "silence": 99}, "warning", "Stopped", False),
        ({"analysis": {"silence": "The trigger is flat."}}, "warning", "No events", False),
        (
            {"analysis": {"silence": "As told.", "silence_reason": "sound-stopped"}},
            "idle",
            "Silent",
            False,
        ),
        ({"updates": {"trouble": "Not yet."}}, "warning", "No estimate", True),
        ({"estimate": replace(GOOD, n_events=np.zeros(2))}, "ok", "Live", True),
        ({"estimate": replace(GOOD, doubts=["Its stamps drift."])}, "warning", "In doubt", False),
        ({"session": "restarted"}, "ok", "Live", True),
    ],
)
def test_the_verdict(situation, level, word, veiled):
    verdict = told(**situation)["verdict"]
    assert (verdict["level"], verdict["word"], bool(verdict["veil"])) == (level, word, veiled)


def test_onsets_that_stay_inseparable_become_an_error_and_the_old_estimate_goes():
    model = PageState()
    model.take_estimate(GOOD, 0)
    for now in (1, 20):
        model.take_status(status(updates={"trouble": "Inseparable."}), now)
    verdict = report(model, 20)["verdict"]
    assert (verdict["level"], verdict["detail"], model.estimate) == ("error", "Inseparable.", None)


def test_before_any_message_the_page_names_the_address():
    verdict = report(PageState("tcp://127.0.0.1:7"), 0)["verdict"]
    assert "tcp://127.0.0.1:7" in verdict["detail"]


def test_recording_is_claimed_only_while_the_daemon_says_so():
    assert told()["recording"]["word"] == "Recording"
    assert told(recording={"active": False})["recording"]["word"] == "Not recording"
    assert told(silence=9)["recording"] is None
    faulty = told(recording={"trouble": "The disk is full."})
    assert faulty["recording"]["level"] == "error"
    assert faulty["alerts"] == [{"level": "error", "text": "The disk is full."}]


def test_alerts_for_a_doubtful_estimate():
    assert told()["alerts"] == []
    data = GOOD.data.copy()
    data[:, 1] = np.nan
    first, second = told(replace(GOOD, data=data, converged=False))["alerts"]
    assert "did not converge" in first["text"]
    assert "No estimate on E1." in second["text"]


def test_a_doubt_stays_above_the_plots():
    alerts = told(replace(GOOD, doubts=["Its stamps drift."]))["alerts"]
    assert {"level": "warning", "text": "Its stamps drift."} in alerts


def test_silence_is_explained_with_and_without_an_estimate():
    flat = {"silence": "The trigger is flat."}
    assert "The trigger is flat." in told(analysis=flat)["alerts"][0]["text"]
    empty = replace(GOOD, n_events=np.zeros(2))
    assert told(empty, analysis=flat)["verdict"]["detail"] == "The trigger is flat."


def test_losses_stay_on_show_after_their_alert_has_gone():
    rows = {row["name"]: row for row in told(analysis={"gaps": 2}, dropped=1)["health"]}
    assert (rows["Gaps"]["value"], rows["Gaps"]["level"]) == ("3", "error")


def test_a_warning_is_an_alert_for_a_while_and_is_logged_once():
    notices = [{"kind": "gap", "level": "warning", "message": "Lost 20 ms.", "uptime": 95.0}]
    model = PageState()
    model.take_status(status(notices=notices), 0)
    assert [alert["text"] for alert in report(model, 0)["alerts"]] == ["Lost 20 ms."]
    model.take_status(status(notices=notices, uptime=130.0), 30)
    later = report(model, 30)
    assert later["alerts"] == []
    assert [(event["message"], event["time"]) for event in later["events"]] == [
        ("Lost 20 ms.", 1e9 - 5)
    ]


def test_a_sessions_old_notice_is_no_alert_and_its_silence_is():
    model = PageState()
    session = {"subject": "s", "state": "running", "steps": [], "thresholds": [], "notices": ["Oh"]}
    for now, alerted in ((0, True), (60, False)):
        model.take_status(status(), now)
        model.take_session(session, now)
        told = report(model, now)
        assert (bool(told["alerts"]), told["session"]["notices"]) == (alerted, ["Oh"])
    model.take_status(status(), 70)
    assert report(model, 70)["verdict"]["word"] == "No session"
    model.take_session(session | {"message": FINISHING}, 80)
    assert report(model, 80)["verdict"]["word"] == "Finishing"  # and not stale
