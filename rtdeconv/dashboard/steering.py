"""What the page says of a session: its state in a word, its steps and the time left."""

from typing import Any

from rtdeconv.base.units import roughly
from rtdeconv.dashboard.model import PageState
from rtdeconv.files.session_file import FINISHING

# A session answers several times a second, but may be busy while it starts its parts.
LOST_AFTER = 5.0  # s
_LISTED = 3  # of the classes that are playing; more are only counted


def is_lost(model: PageState, now: float) -> bool:
    return model.session_at is None or now - model.session_at > LOST_AFTER


def playing(model: PageState) -> list[str]:
    """The labels of the classes that sound now."""
    session = model.session or {}
    steps = session.get("steps", []) if session.get("state") == "running" else []
    return [step["label"] for step in steps if step["state"] == "playing"]


def session_verdict(model: PageState, now: float) -> tuple[str, ...] | None:
    """Level, word, veil and detail; or None where the daemon's state says it all."""
    session = model.session or {}
    state, message = session.get("state"), session.get("message") or ""
    if model.over:
        empty = not any(subject.blocks for subject in model.subjects())
        level = "ok" if state == "finished" else "warning"
        return level, str(state).title(), "Nothing was recorded" * empty, message
    if model.session_at is None:
        return "warning", "No session", "Waiting for the session", "Check --session."
    if is_lost(model, now):
        detail = "Look at its terminal. If it has ended, the sound has stopped too."
        return "error", "No session", "The session does not answer", detail
    if message == FINISHING:  # the daemon falls silent for its last solve, as it should
        return "idle", "Finishing"
    if state == "waiting":
        checks = session.get("checks", [])
        signs = {True: "✓", False: "✗", None: "…"}
        lines = [f"{signs[c['ok']]} {c['name']}: {c['message']}".rstrip(": ") for c in checks]
        detail = "\n".join(filter(None, [*lines, message]))
        if any(check["ok"] is False for check in checks):
            return "warning", "Not ready", "A check of the rig has failed", detail
        if all(check["ok"] for check in checks):
            return "ok", "Ready", "Ready: press Start", "\n".join(lines)
        return "warning", "Checking", "Checking the rig", detail
    return ("warning", "Paused") if state == "paused" else None


def session_alerts(model: PageState, since: float) -> list[tuple[str, str]]:
    """A notice from before `since` would pass for a present fault, so it is only listed."""
    session = model.session or {}
    state, message = session.get("state"), session.get("message")
    notices = model.session_notices
    found = [("warning", text) for text in notices if notices[text] > since or state == "waiting"]
    if model.over and notices:
        found = [("warning", "The session had warnings that may bear on the result. See Warnings.")]
    if message and message != FINISHING and state in ("paused", "stopped", "failed"):
        found.insert(0, ("error" if state == "failed" else "warning", message))
    return found


def describe_session(model: PageState, now: float) -> dict[str, Any] | None:
    if not (session := model.session):
        return None
    labels, left = playing(model), session.get("time_left")
    sounding = f"{len(labels)} conditions" if len(labels) > _LISTED else ", ".join(labels)
    if model.over:
        doing = f"Saved in {session.get('folder')}"
    else:
        doing = f"Playing {sounding}" if labels else ""
    return {
        "reachable": not is_lost(model, now),
        "state": session.get("state"),
        "subject": session.get("subject", ""),
        "virtual": bool(session.get("virtual")),
        "protocol": session.get("protocol", ""),
        "elapsed": session.get("elapsed"),
        "left": "–" if left is None else roughly(left),
        "now": doing,
        "notices": list(model.session_notices),
        "checks": session.get("checks", []),
        "steps": session.get("steps", []),
    }
