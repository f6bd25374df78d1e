"""What a report says in words: of the visit, of what may make it wrong, and of its edits."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from datetime import datetime
from itertools import chain
from typing import Any

import numpy as np

from rtdeconv.base.condition import Condition
from rtdeconv.base.errors import InputError
from rtdeconv.base.finding import Finding
from rtdeconv.base.text import listing
from rtdeconv.base.units import HIGHEST_FILTER
from rtdeconv.core.estimate import Estimate, channel_names
from rtdeconv.core.ladders import Member
from rtdeconv.files.review import Review
from rtdeconv.files.visit import Visit
from rtdeconv.pipeline.settings import SETTINGS, Settings, flag

_MOST_REJECTED = 0.25  # of a trace's sweeps; with more, what was kept is likely to be noisy too
_MOST_NAMED, _LONGEST_NAME = 6, 120
# The settings that `_processing` puts in words; any other is shown as its flag.
_IN_WORDS = {"preset", "tmin", "tmax", "highpass", "highpass_order", "lowpass", "notch", "reject"}
_IN_WORDS |= {"delay", "alpha", "detect_range", "smallest", "channels", "bipolar"}
_ENDINGS = {"stopped": "was stopped before its end", "failed": "failed before its end"}


def _distinct(values: Iterable[Any]) -> list[Any]:
    return [value for value in dict.fromkeys(values) if value is not None and value != ""]


def members_of(review: Review) -> list[Member]:
    return [member for ladder in review.ladders for member in ladder.members]


def name_of(member: Member, visit: Visit) -> str:
    """Its label, and its block if another has that label too."""
    alike = sum(member.label in block.labels for block in visit.blocks)
    return member.label + f" (block {member.block})" * (alike > 1)


def facts_of(visit: Visit, review: Review) -> dict[str, str]:
    """By heading."""
    conditions = [member.condition for member in members_of(review)]
    facts = {
        "Date": _date(visit),
        "Source": _source(visit),
        "Stimuli": _stimuli(conditions) or "Not stored.",
        "Calibration": _calibration(visit, conditions),
        "EEG": "; ".join(_distinct(map(_eeg, visit.blocks))),
    }
    return {k: text for k, text in (facts | {"Settings": _settings(visit.blocks)}).items() if text}


def _settings(blocks: list[Estimate]) -> str:
    """What all blocks share, and then each one's own."""
    parts = [_processing(block) for block in blocks]
    common = [text for text in _distinct(chain(*parts)) if all(text in own for own in parts)]
    lines = ["; ".join(common)]
    for block, own in zip(blocks, parts, strict=True):
        if others := [text for text in own if text not in common]:
            lines.append(f"Block {block.info.get('block')}: {'; '.join(others)}")
    return "\n".join(filter(None, lines))


def _moment(text: object) -> datetime | None:
    with suppress(ValueError):
        return datetime.fromisoformat(str(text))
    return None


def _date(visit: Visit) -> str:
    if not (start := _moment(visit.recorded)):
        saved = _moment(visit.blocks[-1].info.get("saved")) if visit.blocks else None
        return "Not stored." + (f" The result was saved on {saved:%Y-%m-%d}." if saved else "")
    text = f"{start:%Y-%m-%d %H:%M %Z}".strip()
    if end := _moment(visit.record.get("ended")):
        text += (
            f", until {end:%H:%M}"
            if end.date() == start.date()
            else f", until {end:%Y-%m-%d %H:%M}"
        )
    return text


def _source(visit: Visit) -> str:
    record = visit.record
    parts = {"protocol": record.get("protocol"), "task": record.get("task")}
    parts["recorded by rtdeconv"] = record.get("rtdeconv")
    return "; ".join([visit.source, *(f"{name} {text}" for name, text in parts.items() if text)])


def _stimuli(conditions: list[Condition]) -> str:
    def each(part: str, words: str = "{}") -> str:
        found = _distinct(getattr(condition, part) for condition in conditions)
        more = f" and {len(found) - 12} more" if len(found) > 12 else ""
        return words.format(", ".join(found[:12]) + more) if found else ""

    levels = []
    for unit in _distinct(c.unit or "dB" for c in conditions if c.level is not None):
        own = [c.level for c in conditions if c.level is not None and (c.unit or "dB") == unit]
        levels.append(f"{min(own):g} to " * (min(own) < max(own)) + f"{max(own):g} {unit}")
    parts = [each("sound"), each("ear", "ears: {}"), ", ".join(levels)]
    parts += [each("polarity", "polarity: {}"), each("intervals", "intervals: {}")]
    shares = _distinct(f"{c.sound} {c.probability:.0%}" for c in conditions if c.probability)
    return "; ".join(_distinct([*parts, f"taking turns: {', '.join(shares[:12])}" * bool(shares)]))


def _calibration(visit: Visit, conditions: list[Condition]) -> str:
    if stated := visit.record.get("calibration"):
        return str(stated)
    if any(c.unit == "dBFS" and c.nhl is None for c in conditions):
        return "None. Levels in dBFS are relative to the sound card's full scale, not to hearing."
    if any(condition.level is not None for condition in conditions):
        return "Not stored. Levels are as the markers or the settings stated them."
    return "Not stored."


def _eeg(block: Estimate) -> str:
    names = channel_names(block)
    more = f" and {len(names) - 8} more" if len(names) > 8 else ""
    return f"{', '.join(names[:8])}{more} at {block.sfreq:g} Hz"


def _span(start: float, stop: float) -> str:
    return f"{start * 1e3:.4g} to {stop * 1e3:.4g} ms"


def _processing(block: Estimate) -> list[str]:
    window, stored = f"window {_span(*block.times[[0, -1]])}", block.info.get("settings")
    if not (stored and isinstance(stored, Mapping)):
        return [window, "the others are not stored"]
    try:
        used = Settings.from_stored(stored)
        usual = Settings.build(used.preset)
    except (InputError, TypeError):
        return [window, "the others cannot be read by this rtdeconv"]
    parts = [used.preset and f"preset {used.preset}", window]
    high = f"high-pass {used.highpass or 0:g} Hz (order {used.highpass_order})"
    parts.append(high if used.highpass else "no high-pass")
    applied = used.lowpass and used.lowpass < HIGHEST_FILTER * block.sfreq
    parts.append(f"low-pass {used.lowpass:g} Hz" if applied else "no low-pass")
    parts += [f"notch {hertz:g} Hz" for hertz in used.notch]
    if isinstance(used.reject, float | int):
        parts.append(f"artifacts above {used.reject:g} µV")
    else:
        parts.append("automatic artifact limit" if used.reject else "no artifact rejection")
    parts.append(f"{used.delay * 1e3:.4g} ms taken off the latencies" if used.delay else "delay 0")
    if used.statistics and used.detect_range:
        parts.append(f"tested from {_span(*used.detect_range)} at α = {used.alpha:g}")
        parts.append(f"absent means under {used.smallest:g} µV RMS" if used.smallest else "")
    for name in SETTINGS:
        value = getattr(used, name)
        if name in stored and name not in _IN_WORDS and value != getattr(usual, name):
            parts.append(f"{flag(name)} {_typed(value)}")
    return _distinct(parts)


def _typed(value: Any) -> str:
    if isinstance(value, Mapping):
        return ", ".join(f"{key}={_typed(each)}" for key, each in value.items())
    if isinstance(value, tuple | list):
        return ",".join(map(_typed, value))
    if value is None or isinstance(value, bool):
        return "on" if value else "off"
    return f"{value:g}" if isinstance(value, float) else str(value)


def warnings_of(visit: Visit, review: Review) -> list[str]:
    """All that may make its results wrong, each once."""
    found = [*_of_session(visit), *review.warnings]
    found += [
        f"{f.sound} {f.ear}: {f.warning}" for t in review.thresholds if (f := t.value).warning
    ]
    for block in visit.blocks:
        found += [*block.doubts, *["The solver did not converge."] * (not block.converged)]
    found += _of_classes(visit, review)
    return _distinct(" ".join(text.split()) for text in [*found, *visit.notices])


def _of_session(visit: Visit) -> Iterator[str]:
    if (state := visit.record.get("state", "finished")) != "finished":
        yield f"The session {_ENDINGS.get(state, 'has not ended, or was cut off')}."
    steps = visit.record.get("steps", [])
    if skipped := [str(step.get("label")) for step in steps if step.get("state") == "skipped"]:
        yield f"Skipped: {listing(skipped, _MOST_NAMED)}."
    if not visit.blocks:
        yield "No response was recorded."


def _of_classes(visit: Visit, review: Review) -> Iterator[str]:
    def text(name: str) -> Callable[[Member], str]:
        return lambda m: (getattr(m.estimate, name) or [""] * (m.row + 1))[m.row]

    def rejected(member: Member) -> str:
        used, lost = member.estimate.n_used, member.estimate.n_rejected
        if used is None or lost is None:
            return ""
        heavy = lost[member.row] > _MOST_REJECTED * (used + lost)[member.row]
        heavy &= used[member.row] > 0  # or else there is no trace, which says more
        return _on(member, heavy, f"Over {_MOST_REJECTED:.0%} of the sweeps were rejected")

    def empty(member: Member) -> str:
        blank = np.isnan(member.estimate.data[member.row]).any(axis=1)
        return "" if text("withheld")(member) else _on(member, blank, "There is no trace")

    def damped(member: Member) -> str:
        bands = text("held_back")(member)
        return bands and f"The events leave {bands} poorly determined, so that band is damped"

    for trouble in (text("withheld"), empty, rejected, damped):
        names: dict[str, list[str]] = {}
        for member in members_of(review):
            names.setdefault(trouble(member), []).append(name_of(member, visit))
        for words, labels in names.items():
            if words:
                yield f"{words.rstrip('.')}: {listing(labels, _MOST_NAMED)}."


def _on(member: Member, where: np.ndarray, words: str) -> str:
    names = [
        name for name, is_so in zip(channel_names(member.estimate), where, strict=True) if is_so
    ]
    return f"{words} on {listing(names, _MOST_NAMED)}" if names else ""


def level_of(found: Finding) -> str:
    """A threshold with its unit, or else why there is none."""
    return found.status if found.threshold is None else f"{found.threshold:g} {found.unit}"


def edits_of(visit: Visit, review: Review) -> list[str]:
    """A sentence for each edit in force, with the automatic value."""
    lines = [
        f"Threshold of {t.value.sound} {t.value.ear}: {level_of(t.value)}; automatic: "
        f"{level_of(t.automatic)}."
        for t in review.thresholds
        if t.edited
    ]
    for member in members_of(review):
        name = name_of(member, visit)[:_LONGEST_NAME]
        whole = review.decisions[member.block, member.label]
        if whole.edited:
            lines.append(
                f"{name}: overruled as {whole.value}; automatic: {whole.automatic or 'none'}."
            )
        for trace in review.traces_of(member):
            where, ruling = f"{name}, {trace.channel}", trace.decision
            if ruling.edited and not (whole.edited and ruling.value == whole.value):
                was = ruling.automatic or "none"
                lines.append(f"{where}: overruled as {ruling.value}; automatic: {was}.")
            for wave in (wave for wave in trace.waves if wave.edited):
                now = (
                    wave.value
                    and f" {'to' if wave.automatic else 'at'} {ms(wave.value.latency)} ms"
                )
                was = f"{ms(wave.automatic.latency)} ms" if wave.automatic else "none"
                lines.append(
                    f"{where}: wave {wave.peak.wave} {wave.edit}{now or ''}; automatic: {was}."
                )
    return lines


def ms(seconds: float, like: float | None = None) -> str:
    """In milliseconds, to the digits that a wave at this latency, or at `like`, deserves."""
    fine = abs(seconds if like is None else like) < 0.02 or abs(seconds) < 1e-4
    return f"{seconds * 1e3:.{2 if fine else 1}f}"
