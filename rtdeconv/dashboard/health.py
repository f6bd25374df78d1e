"""Whether what the page shows can be trusted, and what the operator should be told."""

from typing import Any

import numpy as np

from rtdeconv.base.text import argument
from rtdeconv.dashboard import steering
from rtdeconv.dashboard.model import PageState
from rtdeconv.files.session_file import FINISHING

STALE_AFTER = 3.0  # seconds without a status, which comes twice a second
_ALERT_FOR = 15.0  # seconds for which a warning stays above the plots
_STATES = {
    "waiting": ("warning", "Waiting", "Waiting for streams"),
    "resuming": ("warning", "Resuming", "Resuming from the recording"),
    "stalled": ("error", "No data", "A stream has stopped"),
    "failed": ("error", "Failed", "The analysis has ended"),
}


def _verdict(level: str, word: str, veil: str = "", detail: str = "") -> dict[str, str]:
    """`word` goes in the header. `veil` and `detail`, if given, cover the responses."""
    return {"level": level, "word": word, "veil": veil, "detail": detail}


def undrawable(error: Exception) -> dict[str, str]:
    return _verdict("error", "Unreadable", "The responses cannot be drawn", f"{error!r:.300}")


def _is_silent(model: PageState, now: float) -> bool:
    return model.status_at is None or now - model.status_at > STALE_AFTER


def _is_hushed(model: PageState) -> bool:
    return model.analysis.get("silence_reason") == "sound-stopped"


def _silence(model: PageState) -> str | None:
    """Why nothing is counted although all streams are there, and sound is due."""
    if model.session is not None and not steering.playing(model):
        return None
    if _is_hushed(model):
        return None
    return model.analysis.get("silence") if model.status.get("state") == "running" else None


def verdict(model: PageState, now: float) -> dict[str, str]:
    """The state in a word, the worst trouble first."""
    if model.mode == "review":
        return _verdict("saved", "Saved")
    own = _daemon_verdict(model, now)
    if model.session is None or not (words := steering.session_verdict(model, now)):
        return own
    return own if words[1] == "Paused" and own["level"] == "error" else _verdict(*words)


def _daemon_verdict(model: PageState, now: float) -> dict[str, str]:
    status, estimate = model.status, model.estimate
    if model.trouble:
        return _verdict("error", "Unreadable", "A message could not be read", model.trouble)
    if model.status_at is None:
        detail = f"Nothing has come from {model.address}. Start rtdeconv run, or check --publish."
        return _verdict("warning", "No daemon", "Waiting for the daemon", detail)
    state, message, updates = status.get("state"), status.get("message"), status.get("updates", {})
    if state == "stopped":
        if message:
            return _verdict("error", "Stopped", "The daemon stopped with an error", message)
        return _verdict("warning", "Stopped", "" if estimate else "The daemon has stopped")
    if _is_silent(model, now):
        title = f"Nothing from the daemon for {now - model.status_at:.0f} s"
        return _verdict("error", "Stale", title, "What you see is old. The page will reconnect.")
    if state in _STATES:
        return _verdict(*_STATES[state], message or "")
    if trouble := updates.get("trouble"):
        # The first few windows of a block may hold too few events to separate.
        lasted = 0.0 if model.unsolved_at is None else now - model.unsolved_at
        early = lasted < 2 + 5 * (model.analysis.get("tmax") or 1)
        return _verdict("warning" if early else "error", "No estimate", "No estimate", trouble)
    silence = _silence(model)
    level, word = ("warning", "No events") if silence else ("ok", "Live")
    if _is_hushed(model):
        level, word = "idle", "Silent"
    if state == "paused":
        level, word = "warning", "Paused"
    if estimate is None or not np.any(estimate.n_events):
        if silence:
            return _verdict(level, word, "No events are being counted", silence)
        return _verdict(level, word, "No estimate yet", "No event has been summed in this block.")
    interval, age = status.get("interval") or 0, now - model.estimate_at
    missed = status.get("response_seq", 0) > estimate.info.get("seq", 0)
    patience = STALE_AFTER + 2 * (interval + (updates.get("solve_time") or 0))
    if age > patience and (interval or missed):
        detail = "The daemon is running, but no new estimate has arrived."
        return _verdict("error", "Stale", f"The responses are {age:.0f} s old", detail)
    return (
        _verdict("warning", "In doubt")
        if estimate.doubts and level != "warning"
        else _verdict(level, word)
    )


def _names(names: list[str]) -> str:
    return ", ".join(names[:6]) + (f" and {len(names) - 6} more" if len(names) > 6 else "")


def alerts(model: PageState, now: float) -> list[dict[str, str]]:
    """The lines above the plots."""
    found = steering.session_alerts(model, now - _ALERT_FOR) + _daemon_alerts(model)
    found += [("warning", problem) for problem in model.problems.values()]
    if model.live.edits.entries and model.live.edits.path is None:
        found.append(("warning", "The edits are not saved: there is no recording on this machine."))
    return [{"level": level, "text": text} for level, text in dict.fromkeys(found)]


def _daemon_alerts(model: PageState) -> list[tuple[str, str]]:
    status, estimate, found = model.status, model.estimate, []
    if model.session and model.saved:
        estimate = model.saved[0].blocks[-1]
    if trouble := status.get("recording", {}).get("trouble"):
        found.append(("error", trouble))
    if estimate is not None and not estimate.converged:
        found.append(("error", "The solver did not converge, so these responses may be wrong."))
    found += [("warning", doubt) for doubt in (estimate.doubts if estimate else ())]
    if estimate is not None and np.isfinite(estimate.data[..., 0]).any():
        dead = np.flatnonzero(np.isnan(estimate.data[..., 0]).all(axis=0))
        if empty := [estimate.channels[column] for column in dead]:
            found.append(("warning", f"No estimate on {_names(empty)}. Check the electrodes."))
    if model.over or (model.session or {}).get("message") == FINISHING:
        return found
    if names := model.analysis.get("bad_channels"):
        found.append(("warning", f"Flat, clipped or invalid now: {_names(names)}."))
    if (silence := _silence(model)) and estimate is not None and np.any(estimate.n_events):
        found.append(("warning", f"No events are being counted. {silence}"))
    if status.get("state") == "stopped":
        found.append(("warning", "The daemon has stopped. This is its last estimate."))
    elif rule := status.get("stop", {}).get("met"):
        found.append(("ok", f"The stop rule on {rule} was met."))
    if status.get("state") in ("running", "paused"):
        recent = [
            (notice["level"], notice["message"])
            for notice in status.get("notices", [])
            if notice["level"] != "info"
            and notice["kind"] not in ("inseparable", "solve_failed", "silence")  # see `verdict`
            and notice["kind"] not in model.analysis.get("doubts", ())
            and status["uptime"] - notice["uptime"] < _ALERT_FOR
        ]
        found += recent[-2:]
    return found


def _recording(model: PageState, now: float) -> dict[str, str] | None:
    recording = model.status.get("recording")
    if (
        recording is None
        or model.over
        or (_is_silent(model, now) and model.status["state"] != "stopped")
    ):
        return None
    if recording["trouble"]:
        return {"level": "error", "word": "Recording fault", "detail": recording["trouble"]}
    if recording["active"]:
        return {"level": "ok", "word": "Recording", "detail": recording["path"]}
    detail = "The raw EEG is not being kept. Start rtdeconv run with --record FILE.xdf."
    return {"level": "warning", "word": "Not recording", "detail": detail}


def _row(name: str, value: str | None, level: str = "", detail: str = "") -> dict[str, str]:
    return {"name": name, "value": value or "–", "level": level, "detail": detail}


def _ms(seconds: float | None, digits: int = 0) -> str | None:
    return None if seconds is None else f"{seconds * 1e3:.{digits}f} ms"


def _rejection(model: PageState) -> dict[str, str]:
    estimate = model.estimate
    if estimate is None or estimate.n_rejected is None or estimate.n_used is None:
        return _row("Rejected", None)
    rejected = estimate.n_rejected.sum(axis=0)
    shares = rejected / np.maximum(rejected + estimate.n_used.sum(axis=0), 1)
    worst = int(shares.argmax())
    detail = f"{rejected[worst]} events on {estimate.channels[worst]}, the worst channel."
    if estimate.n_repaired is not None:
        detail += f" {estimate.n_repaired[:, worst].sum()} more were repaired."
    return _row(
        "Rejected", f"{shares[worst]:.1%}", "warning" if shares[worst] > 0.2 else "", detail
    )


def _stream(name: str, stream: dict[str, Any] | None) -> dict[str, str]:
    if stream is None:
        return _row(name, None)
    if stream["state"] != "connected":
        return _row(name, stream["state"], "warning" if stream["state"] == "waiting" else "error")
    detail = f"{stream['name']} on {stream['hostname']}; {stream['reconnects']} reconnections."
    return _row(name, "connected", "", detail)


def _losses(status: dict[str, Any], analysis: dict[str, Any]) -> list[dict[str, str]]:
    gaps, dropped = analysis.get("gaps", 0), status.get("dropped", 0)
    faults = analysis.get("faults") or {}
    detail = f"{gaps} in the EEG, and {dropped} chunks that the analysis was too slow for."
    kinds = ", ".join(f"{kind}: {n}" for kind, n in faults.items())
    return [
        _row("Gaps", str(gaps + dropped), "error" if gaps + dropped else "", detail),
        _row("Faults", str(sum(faults.values())), "warning" if faults else "", kinds),
    ]


def _timing(timing: dict[str, Any]) -> list[dict[str, str]]:
    state, drift = timing.get("state"), timing.get("drift_ppm")
    detail = "The fit of the amplifier's clock."
    if drift is not None and timing["error"] is not None:
        state = f"± {max(1, timing['error'] * 1e6):.0f} µs"
        detail += f" Its stamps scatter by {_ms(timing['jitter'], 2)} and drift by {drift:.0f} ppm."
    clock = _row("EEG clock", state, "warning" if state == "settling" else "", detail)
    if not (trigger := timing.get("trigger")):
        detail = "It is measured only with both markers and a trigger channel."
        return [clock, _row("Sound delay", None, "", detail)]
    missed = trigger["missed_triggers"] + trigger["missed_markers"]
    detail = f"From marker to trigger. Jitter {_ms(trigger['jitter'], 2) or '?'}, {missed} missed."
    return [
        clock,
        _row("Sound delay", _ms(trigger["delay"], 2), "warning" if missed else "", detail),
    ]


def gauges(model: PageState) -> list[dict[str, str]]:
    """Streams, losses and timing."""
    status, analysis = model.status, model.analysis
    streams, updates, lag = status.get("streams", {}), status.get("updates", {}), status.get("lag")
    pace = (
        f"From arrival to analysis. The last solve took {_ms(updates.get('solve_time')) or '?'}, "
        f"and {updates.get('skipped', 0)} updates were skipped."
    )
    return [
        _stream("EEG", streams.get("eeg")),
        _stream("Markers", streams.get("markers")),
        *_timing(analysis.get("timing") or {}),
        _rejection(model),
        *_losses(status, analysis),
        _row("Lag", _ms(lag), "warning" if (lag or 0) > 1 else "", pace),
    ]


def _engine(engine: dict[str, Any] | None) -> dict[str, Any] | None:
    if not engine:
        return None if engine is None else {"reachable": False, "text": "does not answer"}
    level = "mixed" if engine.get("level") is None else f"{engine['level']:g} {engine.get('unit')}"
    playing = bool(engine.get("playing"))
    state = "silent" if not playing else "playing" if engine.get("settled", True) else "starting"
    words = [state, level, engine.get("ear")]
    return {
        "reachable": True,
        "playing": playing,
        "text": " · ".join(filter(None, words)),
        "level": level,
        "limit": f"The engine refuses anything above {engine.get('max_level')}.",
    }


def _afterwards(model: PageState) -> str | None:
    """What the page says once its server has gone."""
    if model.mode == "review":
        return "rtdeconv view has ended. Your edits are saved; start it again to go on."
    if folder := (model.session or {}).get("folder"):
        return f"The session has ended. To review and edit it: rtdeconv view {argument(folder)}"
    return None


def _undo(model: PageState) -> str | None:
    """The subject whose edit is the next to be undone."""
    edited = [subject for subject in model.subjects() if subject.edits.entries]
    last = max(
        edited, key=lambda s: (s.edits.entries[-1].time, s.name == model.last_edited), default=None
    )
    return last.name if last else None


def report(model: PageState, now: float) -> dict[str, Any]:
    """All of the page but its plots."""
    status, analysis = model.status, model.analysis
    return {
        "mode": model.mode,
        "over": model.over,
        "afterwards": _afterwards(model),
        "undo": _undo(model),
        "session": steering.describe_session(model, now),
        "verdict": verdict(model, now),
        "silent": _is_silent(model, now) or status.get("state") == "stopped",
        "recording": _recording(model, now),
        "alerts": alerts(model, now),
        "health": gauges(model),
        "events": list(model.events),
        "stim": _engine(model.engine),
        "daemon": {
            "block": analysis.get("block"),
            "block_time": status.get("block_time"),
            "paused": bool(analysis.get("paused")),
            "reject": analysis.get("reject"),
            "interval": status.get("interval"),
            "stop": status.get("stop", {}),
        },
    }
