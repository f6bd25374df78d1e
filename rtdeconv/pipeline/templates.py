"""Which earlier trace a class's response is expected to resemble."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from rtdeconv.base.condition import Condition
from rtdeconv.core.checkpoints import Found, FoundSoFar
from rtdeconv.core.estimate import Estimate, conditions_of

# A trace this far above its noise, in dB, shows its shape; a softer one mostly shows its noise.
_CLEAR = 6.0


class Template(NamedTuple):
    block: str
    label: str
    waveform: np.ndarray
    snr: float  # dB
    condition: Condition


def _template(block: str, label: str, condition: Condition, found: Found) -> Template:
    # A trace that is too young for a figure of noise has a plain response.
    snr = float(np.nan_to_num(found.snr, nan=_CLEAR))
    return Template(block, label, found.waveform, snr, condition)


def _detected(block: str, estimate: Estimate) -> Iterator[Template]:
    """For each class with a response, its trace on the channel that shows it best."""
    if estimate.p_value is None or estimate.joint_decision is None or estimate.snr is None:
        return
    for k, condition in enumerate(conditions_of(estimate)):
        if estimate.joint_decision[k] == "present":
            best = k, int(estimate.p_value[k].argmin())
            found = Found(estimate.data[best], estimate.snr[best])
            yield _template(block, estimate.labels[k], condition, found)


def _louder_by(other: Condition, own: Condition) -> float:
    """dB; 0 unless both are of one series, with levels that can be compared."""
    if other.series != own.series or other.level is None or own.level is None:
        return 0.0
    return other.level - own.level if other.unit == own.unit else 0.0


def named_template(
    label: str, condition: Condition, block: str, estimate: Estimate
) -> Template | None:
    """The class of that block with the same sound and ear, or else its only one."""
    offered = list(_detected(block, estimate))
    own = condition.sound, condition.ear, condition.variant
    same = [t for t in offered if (t.condition.sound, t.condition.ear, t.condition.variant) == own]
    if not same and len(estimate.labels) == 1:
        same = offered
    return max(same, key=lambda t: (t.label == label, t.snr), default=None)


def found_in_block(
    condition: Condition, block: str, conditions: Mapping[str, Condition], so_far: FoundSoFar
) -> Iterator[Template]:
    """The louder levels of the current `block` that have shown a response."""
    for label, other in conditions.items():
        if _louder_by(other, condition) > 0 and (found := so_far(label)):
            yield _template(block, label, other, found)


def louder_template(
    condition: Condition, blocks: Mapping[str, Estimate], *current: Template
) -> Template | None:
    """The nearest louder level of its series whose trace is clear, in any block."""
    earlier = (t for block, estimate in blocks.items() for t in _detected(block, estimate))
    louder = [t for t in (*current, *earlier) if _louder_by(t.condition, condition) > 0]

    def rank(t: Template) -> tuple[float, float, float]:
        return min(t.snr, _CLEAR), -_louder_by(t.condition, condition), t.snr

    return max(louder, key=rank, default=None)
