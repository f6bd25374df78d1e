"""What, besides the output's name, decides how loud a sample is in one ear."""

from dataclasses import dataclass, field, fields
from typing import Any

SHARED, EXCLUSIVE = "shared", "exclusive"


def _part(words: str, fix: str, absent: str = "") -> Any:
    """`words` describe a value, and `absent` an empty one. `fix` returns to the measured one."""
    return field(default=None, metadata={"words": words, "fix": fix, "absent": absent})


@dataclass(frozen=True)
class SoundPath:
    """The way from the mix to one earphone. A part is None where it is not known."""

    channel: int | None = _part("on output channel {}", "Pass --{ear}-channel {}")
    sfreq: float | None = _part("at a rate of {:g} Hz", "Pass --sfreq {:g}")
    mode: str | None = _part("in {} mode", "Pass --mode {}")
    folded: int | None = _part(
        "with {} channels going into a mixer",
        "Use the same channels and --sync-channel",
        "with no channels for a mixer to fold",
    )
    sink: str | None = _part(
        "on the system's device {!r}", "Select that device", "on a device that pactl does not show"
    )
    volume: str | None = _part("at a volume of {}", "Set that volume", "at an unknown volume")

    def difference(self, playing: "SoundPath", ear: str) -> str | None:
        """How `playing` is known to differ from this measured path, and what to do about it."""
        for part in fields(self):
            then, now = getattr(self, part.name), getattr(playing, part.name)
            if None not in (then, now) and then != now:
                was, would = (
                    part.metadata["words"].format(value) if value else part.metadata["absent"]
                    for value in (then, now)
                )
                fix = part.metadata["fix"].format(then, ear=ear)
                return (
                    f"was made {was}, and this would play {would}. {fix}, or calibrate again with "
                    "this run's output flags."
                )
        return None

    def unchecked(self, playing: "SoundPath") -> list[str]:
        """The parts of `playing` that this measured path says nothing of."""
        names = [part.name for part in fields(self)]
        return [name for name in names if getattr(self, name) is None and getattr(playing, name)]
