"""A person's corrections: making them as the page asks, and putting them into words for it."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, FiniteFloat

from rtdeconv.base.condition import Condition
from rtdeconv.base.errors import InputError
from rtdeconv.base.finding import AT_LOWEST, NO_RESPONSE, Finding
from rtdeconv.base.text import quote
from rtdeconv.dashboard.subject import Subject
from rtdeconv.dashboard.waterfall import number, unit_text
from rtdeconv.files.edits import AUTOMATIC
from rtdeconv.files.review import ReviewedTrace, Ruling


class EditRequest(BaseModel):
    """It can only name what the page shows. Where an edit is kept follows from its subject."""

    model_config = ConfigDict(extra="forbid")

    kind: Literal["wave", "decision", "threshold", "undo"]
    subject: str
    restore: bool = False  # the automatic value
    block: str = ""
    label: str = ""
    channel: str = ""
    wave: str = ""
    latency: FiniteFloat | None = None  # s; None removes the mark
    decision: str = ""
    sound: str = ""
    ear: str = ""
    threshold: FiniteFloat | None = None  # None strikes it out


def apply_edit(subjects: list[Subject], request: EditRequest) -> Subject:
    """Make the edit, save it, and return whose it is; or raise `InputError` and change nothing."""
    subject = next((each for each in subjects if each.name == request.subject), None)
    if subject is None:
        raise InputError(f"The page has no subject {quote(request.subject)}. Reload it.")
    if request.kind == "undo":
        if subject.edits.undo() is None:
            raise InputError("There is no edit to undo.")
    elif request.kind == "threshold":
        _edit_threshold(subject, request)
    else:
        _edit_trace(subject, request)
    return subject


def _edit_threshold(subject: Subject, request: EditRequest) -> None:
    which = request.sound, request.ear
    if which not in [(each.value.sound, each.value.ear) for each in subject.review().thresholds]:
        raise InputError(f"There is no threshold for {quote(' '.join(which))}.")
    subject.edits.set_threshold(*which, AUTOMATIC if request.restore else request.threshold)


def _edit_trace(subject: Subject, request: EditRequest) -> None:
    which = request.block, request.label, request.channel
    if (trace := subject.review().traces.get(which)) is None:
        raise InputError(f"There is no trace of {quote(request.label)} in that block and channel.")
    if request.kind == "decision":  # of the class, so that its threshold follows
        word = AUTOMATIC if request.restore else request.decision
        subject.edits.set_decision(request.block, request.label, None, word)
    elif request.restore:
        subject.edits.set_wave(*which, request.wave, AUTOMATIC)
    else:
        first, last = trace.member.estimate.times[[0, -1]]
        if request.latency is None and request.wave not in [peak.wave for peak in trace.peaks]:
            raise InputError(f"This trace has no mark {quote(request.wave)} to remove.")
        if request.latency is not None and not first <= request.latency <= last:
            raise InputError(f"A latency must be from {first * 1e3:.4g} to {last * 1e3:.4g} ms.")
        latency = None if request.latency is None else round(request.latency, 6)
        latency = latency and float(min(max(latency, first), last))
        subject.edits.set_wave(*which, request.wave, latency)


def _ms(latency: float) -> str:
    return f"{latency * 1e3:.{2 if latency < 0.015 else 1}f} ms"


def changes(trace: ReviewedTrace) -> list[dict[str, str]]:
    """A trace's edits, each with the automatic value and with what it takes to restore that."""
    found = []
    denied = trace.decision.edited and trace.decision.value == "absent"  # which takes the waves
    if trace.decision.edited:
        text = (
            f"Overruled as {trace.decision.value}; automatic: {trace.decision.automatic or 'none'}"
        )
        found.append({"kind": "decision", "text": text})
    for wave in trace.waves:
        if wave.edited and (wave.value or not denied):
            where = f" {'to' if wave.automatic else 'at'} {_ms(wave.peak.latency)}"
            before = _ms(wave.automatic.latency) if wave.automatic else "none"
            text = f"{wave.peak.wave} {wave.edit}{where * bool(wave.value)}; automatic: {before}"
            found.append({"kind": "wave", "wave": wave.peak.wave, "text": text})
    return found


def _in_words(finding: Finding) -> str:
    unit, lower, upper = unit_text(finding.unit), finding.lower, finding.upper
    text = finding.status if finding.threshold is None else f"{number(finding.threshold)} {unit}"
    if lower is not None and upper is not None:
        return f"{text} ({number(lower)} to {number(upper)})"
    if lower is not None:
        return f"{text} (above {number(lower)} {unit})"
    return text if upper is None else f"{text} (at most {number(upper)} {unit})"


def _briefly(finding: Finding) -> str:
    """For a column's heading; empty if no threshold is known."""
    sign, level = {NO_RESPONSE: ("> ", finding.lower), AT_LOWEST: ("≤ ", finding.upper)}.get(
        finding.status, ("", finding.threshold)
    )
    return "" if level is None else sign + number(level)


def _level(finding: Finding) -> float | None:
    """Where its symbol stands."""
    known = (finding.threshold, finding.upper, finding.lower)
    return next((level for level in known if level is not None), None)


def _frequency(sound: str) -> float | None:
    try:
        return Condition(sound).frequency
    except InputError:  # a series of an unknown sound has no name
        return None


def describe_threshold(ruling: Ruling[Finding], subject: str, among: bool) -> dict[str, Any]:
    """One symbol of the audiogram. `among` other subjects, its texts name this one."""
    finding, automatic = ruling.value, _in_words(ruling.automatic)
    name = " ".join(filter(None, (subject * among, finding.sound, finding.ear))) or "Threshold"
    text = f"{name}: {_in_words(finding)}"
    return finding.to_dict() | {
        "key": repr((subject, finding.sound, finding.ear)),
        "subject": subject,
        "frequency": _frequency(finding.sound),
        "level": _level(finding),
        "text": f"{text}. {finding.warning}".strip(),
        "brief": _briefly(finding),
        "automatic": automatic,
        "replaced": _level(ruling.automatic) if ruling.edited else None,
        "change": f"{text}; automatic: {automatic}" if ruling.edited else "",
        "caution": finding.warning and f"{text}. {finding.warning}",
    }
