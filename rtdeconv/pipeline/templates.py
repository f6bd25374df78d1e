"""Which trace of an earlier block a class's response is expected to resemble."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rtdeconv.base.stimulus import split_level
from rtdeconv.core.estimate import Estimate

# A trace this far above its noise, in dB, shows its shape; a softer one mostly shows its noise.
_CLEAR = 6.0


class Template(NamedTuple):
    block: str
    label: str
    waveform: np.ndarray
    snr: float  # dB


def _detected(block: str, estimate: Estimate) -> list[Template]:
    """For each class with a response, its trace on the channel that shows it best."""
    if estimate.p_value is None or estimate.joint_decision is None or estimate.snr is None:
        return []
    found = []
    for k in np.flatnonzero(estimate.joint_decision == "present").tolist():
        channel = int(estimate.p_value[k].argmin())
        # A block that is too short for a figure of noise has a plain response.
        snr = float(np.nan_to_num(estimate.snr[k, channel], nan=_CLEAR))
        found.append(Template(block, estimate.labels[k], estimate.data[k, channel], snr))
    return found


def find_template(
    label: str, blocks: Mapping[str, Estimate], named: str | None, louder: bool
) -> Template | None:
    """The template for a new class, if there is one.

    From the block `named`, it is the class with the same sound and ear, or else the only one.
    Otherwise, with `louder`, it is the nearest louder level in any block whose trace is clear.
    """
    sound, level = split_level(label)
    if named is not None:
        offered = _detected(named, blocks[named]) if named in blocks else []
        same = [t for t in offered if split_level(t.label)[0] == sound]
        if not same and offered and len(blocks[named].labels) == 1:
            return offered[0]
        return max(same, key=lambda t: (t.label == label, t.snr), default=None)
    if not louder or level is None:
        return None
    ranked = []
    for block, estimate in blocks.items():
        for template in _detected(block, estimate):
            its_sound, its_level = split_level(template.label)
            if its_sound == sound and its_level is not None and its_level > level:
                ranked.append(((min(template.snr, _CLEAR), -its_level, template.snr), template))
    return max(ranked, key=lambda entry: entry[0])[1] if ranked else None
