"""From marker texts to classes: selecting, renaming, and keeping stray texts out."""

import fnmatch
import re
from collections import OrderedDict, deque
from collections.abc import Iterable
from dataclasses import dataclass

from rtdeconv.base.labels import Event
from rtdeconv.base.text import quote
from rtdeconv.pipeline.eeg.channels import listing
from rtdeconv.pipeline.reporter import Reporter
from rtdeconv.pipeline.settings import Settings

_REMEMBERED = 2000  # texts
_PROVEN = 10  # events, after which a class is surely no stray
_SINGLES = 4  # classes that may be let in on one event
_WILD = re.compile(r"[*?]")


def _alternatives(pattern: str) -> list[str]:
    """``1,2`` means either; with a wildcard, commas are text."""
    return [pattern] if _WILD.search(pattern) else [pattern, *map(str.strip, pattern.split(","))]


def _compile(patterns: Iterable[str]) -> re.Pattern[str]:
    texts = (text.replace("[", "[[]") for pattern in patterns for text in _alternatives(pattern))
    return re.compile("|".join(map(fnmatch.translate, texts)) or "(?!)")


class LabelRules:
    """The settings `select`, `ignore` and `rename`.

    Attributes
    ----------
    named : set of str
        The labels that the user has spelled out.
    """

    def __init__(self, settings: Settings) -> None:
        self._select = _compile(settings.select or ["*"])
        self._ignore = _compile(settings.ignore)
        self._rename = [(_compile([old]), new) for old, new in settings.rename]
        self.named = {text for pattern in settings.select for text in _alternatives(pattern)}
        self.named |= {new for _, new in settings.rename}
        olds = {text for old, _ in settings.rename for text in _alternatives(old)}
        self._wants_zero = "0" in self.named | olds

    def label(self, text: str) -> str | None:
        """The class of a marker, or None if it is not to be counted."""
        # "0" is how many programs say that a trigger has ended.
        if (text == "0" and not self._wants_zero) or self._ignore.match(text):
            return None
        label = next((new for old, new in self._rename if old.match(text)), text)
        wanted = self._select.match(text) or self._select.match(label)
        return label if wanted and label.isprintable() else None


@dataclass
class _Waiting:
    onset: int
    label: str
    code: bool
    alone: bool = True


class ClassGate:
    """Holds a label's events back until it has come again.

    A class takes memory for good, and two classes of one event each cannot be separated where
    they overlap. So a text that comes once, such as a trial number, is no class.

    Parameters
    ----------
    window, patience : int
        The response's length, and how long an event can be held, in samples.
    """

    def __init__(self, window: int, patience: int) -> None:
        self._window, self._patience = window, patience
        self.counts: OrderedDict[str, int] = OrderedDict()  # events of each class
        self.n_strays = 0
        self._seen: OrderedDict[str, int] = OrderedDict()
        self._waiting: deque[_Waiting] = deque()
        self._newest: _Waiting | None = None

    @property
    def oldest(self) -> int | None:
        """The earliest onset that is being held."""
        return self._waiting[0].onset if self._waiting else None

    def offer(self, onset: int, label: str, *, trusted: bool, code: bool) -> list[Event]:
        """The events to count now.

        A `trusted` label is a class at once. A `code` may become one on a single event, if no
        other single event overlaps it.
        """
        if label in self.counts:
            self.counts[label] += 1
            return [(onset, label)]
        times = self._seen[label] = self._seen.pop(label, 0) + 1
        if len(self._seen) > _REMEMBERED:
            self._seen.popitem(last=False)
        # The more classes have hardly any events, the likelier that a repeat is chance.
        if trusted or (times > 1 and times >= min(2 + self._fewer_than(_PROVEN) // 2, _PROVEN)):
            held = [(entry.onset, label) for entry in self._waiting if entry.label == label]
            if held:
                self._waiting = deque(entry for entry in self._waiting if entry.label != label)
            self._admit(label, len(held) + 1)
            return [*held, (onset, label)]
        entry, last = _Waiting(onset, label, code), self._newest
        if last and self.counts.get(last.label, 0) < 2 and abs(onset - last.onset) < self._window:
            last.alone = entry.alone = False
        self._newest = entry
        self._waiting.append(entry)
        if len(self._waiting) > 10 * _REMEMBERED:
            self._waiting.popleft()
            self.n_strays += 1
        return []

    def expire(self, now: int | None) -> tuple[list[Event], list[int]]:
        """The events, and the strays' onsets, of what can wait no longer (all, without `now`)."""
        events, strays = [], []
        while self._waiting and (now is None or self._waiting[0].onset < now - self._patience):
            entry = self._waiting.popleft()
            if entry.label in self.counts:
                self.counts[entry.label] += 1
            elif entry.code and entry.alone and self._fewer_than(2) < _SINGLES:
                self._admit(entry.label, 1)
            else:
                strays.append(entry.onset)
                continue
            events.append((entry.onset, entry.label))
        self.n_strays += len(strays)
        return events, strays

    def _fewer_than(self, events: int) -> int:
        return sum(count < events for count in self.counts.values())

    def _admit(self, label: str, events: int) -> None:
        self.counts[label] = events
        if len(self.counts) > _REMEMBERED:
            self.counts.popitem(last=False)


class Labeller:
    """Makes events of placed texts, by the rules and through the gate, and counts the rest."""

    def __init__(self, settings: Settings, sfreq: float, hold: int, report: Reporter) -> None:
        self._rules, self._report = LabelRules(settings), report
        window = round((settings.tmax - settings.tmin) * sfreq)
        self.gate = ClassGate(window, hold - round(sfreq))
        self.n_ignored = 0
        self._delay = settings.delay * sfreq
        self._unwanted: dict[str, None] = {}
        self._events: list[Event] = []

    def is_class(self, text: str) -> bool:
        return self._rules.label(text) in self.gate.counts

    def offer(self, position: float, text: str, *, trusted: bool, code: bool) -> bool:
        """Take a text as `ClassGate.offer` takes a label. True if it is that of a class."""
        label = self._rules.label(text)
        if label is None:
            self.n_ignored += 1
            if len(self._unwanted) < 8:
                self._unwanted[text] = None
            self._report.excuse(
                "unselected",
                f"Onsets come, but none is selected. Their texts include "
                f"{listing(list(self._unwanted))}. Check --select and --ignore; "
                "'0' counts only if it is selected.",
            )
            return False
        trusted = trusted or label in self._rules.named
        events = self.gate.offer(round(position + self._delay), label, trusted=trusted, code=code)
        if not events:
            self._report.excuse(
                "strays",
                f"A marker's text must come twice to make a class, and {quote(text)} has not. "
                "If every text is new, count them as one with --rename '*=stimulus'.",
            )
        self._events += events
        return bool(events)

    def take(self, now: int | None) -> tuple[list[Event], list[int]]:
        """The events so far, and the strays' onsets, as `ClassGate.expire` gives them."""
        overdue, strays = self.gate.expire(now)
        events, self._events = self._events + overdue, []
        return events, strays
