"""A hearing threshold from the decisions at several levels."""

import math
from collections.abc import Mapping
from typing import Any, Self

# What it counts against a threshold that a level above it is undecided, where a level that
# contradicts it counts 1. So a lone response is believed below two such levels, but not three.
_UNDECIDED = 0.4


class Threshold(float):
    """A level in dB that also says how well it is known.

    Parameters
    ----------
    decisions : dict
        "present", "absent" or "open" for each level.

    Attributes
    ----------
    status : str
        "found": the lowest level with a response, and the next one down has none.
        "at most": the same, but the next one down is undecided, or levels contradict each other.
        "below": there is a response at the lowest level tried. The value is ``-inf``.
        "above": there is none at the highest. The value is ``inf``.
        "open": none was found, and the highest level is undecided. The value is NaN.
    present, absent : float or None
        The levels that bracket it: the lowest with a response, and the highest below with none.
    conflicts : tuple of float
        Levels whose decision contradicts it, and that are best recorded again.

    Examples
    --------
    >>> found = Threshold({60: "present", 40: "present", 30: "absent"})
    >>> found == 40, found.status, found.absent
    (True, 'found', 30)
    >>> print(Threshold({60: "present", 40: "present"}))
    at or below 40 dB, the lowest level tried
    """

    decisions: dict[float, str]
    status: str
    present: float | None
    absent: float | None
    conflicts: tuple[float, ...]

    def __new__(cls, decisions: Mapping[float, str]) -> Self:
        levels = sorted(decisions, reverse=True)
        words = [decisions[level] for level in levels]

        def against(cut: int) -> float:
            heard, unheard = words[:cut], words[cut:]
            contradictions = heard.count("absent") + unheard.count("present")
            return contradictions + _UNDECIDED * heard.count("open")

        cut = min(range(len(levels) + 1), key=against)  # of equals, the highest threshold
        conflicts = tuple(
            level
            for index, level in enumerate(levels)
            if words[index] == ("absent" if index < cut else "present")
        )
        closed = words[cut : cut + 1] == ["absent"] and not conflicts
        if cut == 0:
            status, value = ("above", math.inf) if closed else ("open", math.nan)
        elif cut == len(levels):
            status, value = "below", -math.inf
        else:
            status, value = "found" if closed else "at most", levels[cut - 1]
        self = super().__new__(cls, value)
        self.decisions, self.status, self.conflicts = dict(decisions), status, conflicts
        self.present = levels[cut - 1] if cut else None
        self.absent = next((x for x in levels[cut:] if decisions[x] == "absent"), None)
        return self

    def __getnewargs__(self) -> tuple[Any]:
        return (self.decisions,)

    def __str__(self) -> str:
        highest = max(self.decisions)
        if self.present is None:
            text = f"above {highest:g} dB, the highest level tried"
            if self.status == "open":
                text = f"undecided: no sure response up to {highest:g} dB, the highest level tried"
        elif self.status == "below":
            text = f"at or below {self.present:g} dB, the lowest level tried"
        else:
            text = f"{self.present:g} dB{' or lower' * (self.status == 'at most')}; "
            text += "undecided below" if self.absent is None else f"absent at {self.absent:g} dB"
        odd = (f"; but {self.decisions[level]} at {level:g} dB" for level in self.conflicts)
        return text + "".join(odd)

    def __repr__(self) -> str:
        return f"<Threshold: {self}>"
