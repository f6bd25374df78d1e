"""The warnings of a recording that bear on its result, and so are kept with it."""

from collections import Counter
from collections.abc import Iterable

from rtdeconv.base.items import Notice

_MOST_OF_A_KIND = 3
# A result shows these itself if they last, and what a lost stream cost has a notice of its own.
_PASSING = ("silence", "withheld", "inseparable", "eeg-lost", "markers-lost")
_HARMLESS = ("behind",)  # to the sums


class Caveats:
    """Its `messages` stay few, however long the recording."""

    def __init__(self, earlier: Iterable[str] = ()) -> None:
        self.messages = list(earlier)
        self._kinds: Counter[str] = Counter()

    def take(self, notice: Notice) -> None:
        lasting = notice.level != "info" and notice.kind not in _PASSING + _HARMLESS
        if not lasting or notice.message in self.messages:
            return
        self._kinds[notice.kind] += 1
        if (count := self._kinds[notice.kind]) <= _MOST_OF_A_KIND:
            more = " There may be more like it." * (count == _MOST_OF_A_KIND)
            self.messages.append(notice.message + more)

    def __str__(self) -> str:
        """A line for each, as a result stores them."""
        return "\n".join(" ".join(message.split()) for message in self.messages)
