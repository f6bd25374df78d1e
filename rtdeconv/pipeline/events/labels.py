"""From marker texts to classes: selecting, renaming, and keeping stray texts out."""

import fnmatch
import re
from collections import Counter, OrderedDict, deque
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice

from rtdeconv.base.labels import Event, LeftOut, split_amplitude, visible
from rtdeconv.base.notes import Marked, like
from rtdeconv.base.text import listing, quote
from rtdeconv.core.options import MAX_BLOCK_CLASSES, MAX_CLASSES
from rtdeconv.pipeline.events.fields import field_hint, is_object
from rtdeconv.pipeline.reporter import Reporter
from rtdeconv.pipeline.settings import Settings

_REMEMBERED = 2000  # texts
_PROVEN = 10  # events, after which a class is surely no stray
_SINGLES = 4  # classes that may be let in on one event
_EXAMPLES = 64  # texts kept for a hint
_WILD = re.compile(r"[*?]")


def _alternatives(pattern: str) -> list[str]:
    """``1,2`` means either; with a wildcard, commas are text."""
    pattern = visible(pattern)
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
        # "0" is how many programs say that a trigger has ended; in a field it is a value.
        self._wants_zero = "0" in self.named | olds or bool(settings.marker_field)
        self._wants_field = bool(settings.marker_field)

    def label(self, text: str) -> str | None:
        """The class of a marker, or None if it is not to be counted."""
        verdict = self.judge(text)
        return None if isinstance(verdict, LeftOut) else verdict

    def judge(self, text: str) -> str | LeftOut:
        """The class of a marker, or why it has none."""
        text = visible(text)
        if self._ignore.match(text):
            return LeftOut.UNSELECTED
        if self._wants_field and is_object(text):
            return LeftOut.NO_FIELD
        label = next((new for old, new in self._rename if old.match(text)), text)
        if not (self._select.match(text) or self._select.match(label)):
            return LeftOut.UNSELECTED
        if text == "0" and not self._wants_zero:
            return LeftOut.ZERO
        return label if label and label.isprintable() else LeftOut.UNPRINTABLE


@dataclass
class _Waiting:
    event: Event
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

    Attributes
    ----------
    strayed : Counter
        How many events of each label were given up, for as many labels as are remembered.
    """

    def __init__(self, window: int, patience: int) -> None:
        self._window, self._patience = window, patience
        self.counts: OrderedDict[str, int] = OrderedDict()  # events of each class
        self.n_strays = 0
        self.strayed: Counter[str] = Counter()
        self._seen: OrderedDict[str, int] = OrderedDict()
        self._waiting: deque[_Waiting] = deque()
        self._newest: _Waiting | None = None

    @property
    def oldest(self) -> int | None:
        """The earliest onset that is being held."""
        return self._waiting[0].event.onset if self._waiting else None

    def offer(self, event: Event, *, trusted: bool, code: bool) -> list[Event]:
        """The events to count now.

        A `trusted` label is a class at once. A `code` may become one on a single event, if no
        other single event overlaps it.
        """
        label = event.label
        if label in self.counts:
            self.counts[label] += 1
            return [event]
        times = self._seen[label] = self._seen.pop(label, 0) + 1
        if len(self._seen) > _REMEMBERED:
            self._seen.popitem(last=False)
        # The more classes have hardly any events, the likelier that a repeat is chance.
        if trusted or (times > 1 and times >= min(2 + self._fewer_than(_PROVEN) // 2, _PROVEN)):
            held = [entry.event for entry in self._waiting if entry.event.label == label]
            if held:
                self._waiting = deque(each for each in self._waiting if each.event.label != label)
            self._admit(label, len(held) + 1)
            return [*held, event]
        entry, last = _Waiting(event, code), self._newest
        near = last and abs(event.onset - last.event.onset) < self._window
        if last and near and self.counts.get(last.event.label, 0) < 2:
            last.alone = entry.alone = False
        self._newest = entry
        self._waiting.append(entry)
        if len(self._waiting) > 10 * _REMEMBERED:
            self._give_up(self._waiting.popleft().event)
        return []

    def expire(self, now: int | None) -> tuple[list[Event], list[int]]:
        """The events, and the strays' onsets, of what can wait no longer (all, without `now`)."""
        events, strays = [], []
        while self._waiting and (
            now is None or self._waiting[0].event.onset < now - self._patience
        ):
            entry = self._waiting.popleft()
            event = entry.event
            if event.label in self.counts:
                self.counts[event.label] += 1
            elif entry.code and entry.alone and self._fewer_than(2) < _SINGLES:
                self._admit(event.label, 1)
            else:
                strays.append(event.onset)
                self._give_up(event)
                continue
            events.append(event)
        return events, strays

    def repeated(self) -> set[str]:
        """The labels that came more than once; only the frequent, if there is no room for all."""
        totals = Counter(self.counts) + self.strayed
        for fewest, most in ((2, MAX_CLASSES), (_PROVEN, MAX_BLOCK_CLASSES)):
            labels = {label for label, total in totals.items() if total >= fewest}
            if len(labels) <= most:
                return labels
        return set()

    def _give_up(self, event: Event) -> None:
        self.n_strays += 1
        if event.label in self.strayed or len(self.strayed) < 10 * _REMEMBERED:
            self.strayed[event.label] += 1

    def _fewer_than(self, events: int) -> int:
        return sum(count < events for count in self.counts.values())

    def _admit(self, label: str, events: int) -> None:
        self.counts[label] = events
        if len(self.counts) > _REMEMBERED:
            self.counts.popitem(last=False)


class Labeller:
    """Makes events of placed texts, by the rules and through the gate, and counts the rest.

    Attributes
    ----------
    left_out : Counter
        How many of the `n_offered` texts the rules refused, by the reason.
    known : set of str
        The labels that are classes at once.
    """

    def __init__(self, settings: Settings, sfreq: float, hold: int, report: Reporter) -> None:
        self._rules, self._report = LabelRules(settings), report
        window = round((settings.tmax - settings.tmin) * sfreq)
        self.gate = ClassGate(window, hold - round(sfreq))
        self.known = set(self._rules.named)
        self.n_offered = 0
        self.left_out: Counter[LeftOut] = Counter()
        self._delay, self._scales = settings.delay * sfreq, settings.amplitudes
        self._examples: dict[LeftOut, dict[str, None]] = {reason: {} for reason in LeftOut}
        self._hints: dict[LeftOut, str] = {}
        self._events: list[Event] = []

    @property
    def n_ignored(self) -> int:
        return self.left_out.total()

    def is_class(self, text: str) -> bool:
        return self._rules.label(split_amplitude(text)[0]) in self.gate.counts

    def offer(self, position: float, text: str, *, trusted: bool, code: bool) -> bool:
        """Take a text as `ClassGate.offer` takes a label. True if it is that of a class."""
        self.n_offered += 1
        marker, (text, amplitude) = text, split_amplitude(text)
        label, amplitude = self._rules.judge(text), amplitude if self._scales else 1.0
        if isinstance(label, str) and not abs(amplitude) > 0:
            label = LeftOut.NO_AMPLITUDE
            if amplitude != 0:
                message = (
                    f"Some markers of {quote(text)} have an amplitude that is no number. They are "
                    "left out, and their responses distort those of their neighbours."
                )
                self._report.doubt("amplitude", message)
        if isinstance(label, LeftOut):
            self.left_out[label] += 1
            message = f"Onsets come, but none is selected. {self._note(label, text)}"
            self._report.excuse("unselected", message)
            return False
        trusted = trusted or type(marker) is Marked or label in self.known
        event = Event(round(position + self._delay), like(label, marker), amplitude)
        events = self.gate.offer(event, trusted=trusted, code=code)
        if not events:
            message = (
                f"A marker's text must come twice to make a class, and {quote(text)} has not. "
                + self._note(LeftOut.STRAY, text)
            )
            self._report.excuse("strays", message)
        self._events += events
        return bool(events)

    def hint(self, reason: LeftOut) -> str:
        """What would make the texts count that were left out for this reason, or ``""``."""
        if reason is LeftOut.STRAY and (texts := list(islice(self.gate.strayed, _EXAMPLES))):
            return field_hint(texts) or (
                f"Such texts include {listing(texts, 3)}. If they are stimuli, name their class "
                'with --select or --rename, as in --rename "*=stimulus".'
            )
        return self._hints.get(reason, "")

    def _note(self, reason: LeftOut, text: str) -> str:
        """Keep the text as an example, and return the hint that the examples give."""
        examples = self._examples[reason]
        if text not in examples and len(examples) < _EXAMPLES:
            examples[text] = None
            self._hints[reason] = _hint(reason, list(examples))
        return self._hints[reason]

    def take(self, now: int | None) -> tuple[list[Event], list[int]]:
        """The events so far, and the strays' onsets, as `ClassGate.expire` gives them."""
        overdue, strays = self.gate.expire(now)
        events, self._events = self._events + overdue, []
        return events, strays


def _hint(reason: LeftOut, texts: list[str]) -> str:
    if reason is LeftOut.ZERO:
        return 'The code 0 counts only if it is named, as in --rename "0=standard".'
    if reason is LeftOut.NO_AMPLITUDE:
        return "--no-amplitudes counts them all alike."
    if reason is LeftOut.STRAY:
        return field_hint(texts) or 'If all are new, count them as one with --rename "*=stimulus".'
    examples = f"Their texts include {listing(texts, 8)}."
    if reason is LeftOut.NO_FIELD:
        return field_hint(texts) or examples
    return examples + " Check --select and --ignore." * (reason is LeftOut.UNSELECTED)
