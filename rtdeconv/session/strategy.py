"""What decides which sounds a session plays. Strategies are pure, and know no clock."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, Self

from rtdeconv.base.condition import Condition
from rtdeconv.base.errors import InputError
from rtdeconv.base.finding import Finding
from rtdeconv.core.estimate import Estimate

WAITING, PLAYING, DONE, SKIPPED = STATES = ("waiting", "playing", "done", "skipped")

# Raises InputError, with the fix, if these conditions may not be played together.
Allowed = Callable[[Sequence[Condition]], object]


@dataclass(frozen=True)
class Step:
    """One class of a visit. Its `seconds` are its events times its mean interval."""

    label: str
    condition: Condition
    state: str = WAITING
    outcome: str = ""  # such as "present"; empty until there is one
    seconds: float = 0.0

    def to_dict(self) -> dict[str, Any]:
        return vars(self) | {"condition": self.condition.to_dict()}

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> Self:
        """The inverse of `to_dict`. Unknown keys are ignored."""
        try:
            condition = Condition.from_dict(values["condition"])
            texts = str(values["label"]), str(values["state"]), str(values.get("outcome", ""))
            return cls(texts[0], condition, *texts[1:], float(values.get("seconds", 0.0)))
        except (KeyError, TypeError, ValueError, OverflowError):
            raise InputError("A step needs a label, a condition, a state and seconds.") from None


class Strategy(Protocol):
    """The operator's commands raise `InputError` where they cannot be followed."""

    def advance(self, estimate: Estimate | None) -> list[Condition]:
        """What should sound now; nothing once it has finished. Called about once a second."""

    def skip(self, label: str | None) -> None:
        """Give up this class, or with None all that are playing."""

    def repeat(self, label: str) -> None:
        """Record more of this class."""

    def add(self, condition: Condition) -> None:
        """Record this too."""

    def steps(self) -> list[Step]: ...

    def thresholds(self) -> list[Finding]:
        """One for each sound and ear; none unless the task is `threshold`."""

    def time_left(self) -> float | None:
        """Seconds, roughly; None if unknown."""

    def state(self) -> dict[str, Any]:
        """All that `restore` needs to go on, as JSON."""

    def restore(self, state: dict[str, Any]) -> None: ...
