"""When the computer cannot keep up, updates give way to summing, and the operator is told."""

from collections.abc import Callable

from rtdeconv.base.items import Notice

BEHIND = 0.25  # s for which EEG has waited to be summed; from here on no solve begins
LONGEST_HOLD = 10.0  # s without an update, after which one is made all the same
_LASTING = 3.0  # s of trouble that are no longer one slow moment
_CALM = 10.0  # s without trouble, after which it is over
_LATE = 2.0  # s behind that are trouble, even if no update was due


class Overload:
    """Tells once when updates keep being shed or the sums stay behind, and once when that ends."""

    def __init__(self, notify: Callable[[Notice], None]) -> None:
        self.active = False
        self._notify = notify
        self._first = self._last = -float("inf")  # moments of the present spell of trouble

    def note(self, now: float, lag: float, shed: bool) -> None:
        """`shed` says that an update was left out just now, for want of time."""
        if shed or lag > _LATE:
            self._first, self._last = now if now - self._last > _CALM else self._first, now
            if not self.active and (now - self._first >= _LASTING or lag > _LATE + _LASTING):
                self.active = True
                message = (
                    "This computer cannot keep up, so updates are left out and may come late. All "
                    "EEG is still summed, and a recording is not affected. Lengthen --interval, "
                    "use fewer --channels, or close other programs."
                )
                self._notify(Notice("behind", message, "warning", {"lag": lag}))
        elif self.active and now - self._last > _CALM:
            self.active = False
            self._notify(Notice("caught-up", "The analysis keeps up again.", "info"))
