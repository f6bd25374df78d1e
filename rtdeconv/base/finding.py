"""What a threshold search has found for one sound in one ear."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any, Self

from rtdeconv.base.errors import InputError

SEARCHING = "searching"
FOUND = "found"
NO_RESPONSE = "no response at the limit"
AT_LOWEST = "response at the lowest level"
INCONCLUSIVE = "inconclusive"
_LEVELS = ("threshold", "lower", "upper", "heard")


@dataclass(frozen=True)
class Finding:
    """A threshold and its bracket, in `unit`.

    Attributes
    ----------
    status : str
        "found", which alone has a `threshold`; "searching"; "no response at the limit", where
        `lower` is that limit; "response at the lowest level", where `upper` is that level; or
        "inconclusive". Later releases may add others.
    lower, upper : float or None
        The levels between which the threshold lies; None where that side is open.
    heard : float or None
        The lowest level whose response was decided "present".
    warning : str
        What may make it wrong, or why it is inconclusive.
    """

    sound: str
    ear: str
    threshold: float | None = None
    unit: str = "dBFS"
    status: str = SEARCHING
    lower: float | None = None
    upper: float | None = None
    warning: str = ""
    heard: float | None = None

    def __str__(self) -> str:
        text = self.status if self.threshold is None else f"{self.threshold:g} {self.unit}"
        if self.lower is not None and self.upper is not None:
            text += f" (between {self.lower:g} and {self.upper:g} {self.unit})"
        elif self.lower is not None:
            text += f" (above {self.lower:g} {self.unit})"
        elif self.upper is not None:
            text += f" (at most {self.upper:g} {self.unit})"
        return f"{self.sound} {self.ear}: {text}. {self.warning}".strip()

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> Self:
        """The inverse of `to_dict`. Unknown keys are ignored, and bad values refused."""
        if not isinstance(values, Mapping) or not {"sound", "ear"} <= values.keys():
            raise InputError("A threshold must name its sound and its ear.")
        known = {f.name: values[f.name] for f in fields(cls) if f.name in values}
        for name, value in known.items():
            if not (_is_level(value) if name in _LEVELS else isinstance(value, str)):
                raise InputError(f"A threshold cannot have {repr(value)[:40]} as its {name}.")
        return cls(**known)


def _is_level(value: Any) -> bool:
    number = isinstance(value, int | float) and not isinstance(value, bool)
    return value is None or (number and abs(value) < 1000)  # which NaN is not
