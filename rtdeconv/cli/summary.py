"""What ``rtdeconv analyze`` prints of a file's results."""

from collections.abc import Iterator

import numpy as np

from rtdeconv.base.units import roughly
from rtdeconv.core.estimate import Estimate, channel_names
from rtdeconv.files.review import Review, review
from rtdeconv.report.facts import ms

_MOST_CLASSES = 100  # of a block
_MOST_CHANNELS = 20
_MOST_WITH_WAVES = 4  # channels of a class


def summary(blocks: list[Estimate], named: bool) -> Iterator[str]:
    """Lines. The waves are followed down the levels, as in a report."""
    # This shows when a channel was taken for another sensor, or one that is no EEG for EEG.
    names = blocks[0].channels
    more = f" and {len(names) - _MOST_CHANNELS} more" if len(names) > _MOST_CHANNELS else ""
    yield f"Channels: {', '.join(names[:_MOST_CHANNELS])}{more}"
    reviewed = review(blocks)
    for estimate in blocks:
        block = f"Block {estimate.info.get('block')}, " if named else ""
        for index, label in enumerate(estimate.labels[:_MOST_CLASSES]):
            yield f"{block}{label}: {_outcome(estimate, index)}"
            yield from _waves(reviewed, estimate, label)
        if len(estimate.labels) > _MOST_CLASSES:
            yield f"... and {len(estimate.labels) - _MOST_CLASSES} more classes"
    for ruling in reviewed.thresholds:
        yield " ".join(f"Threshold by these decisions, {ruling.value}".split())


def _outcome(estimate: Estimate, index: int) -> str:
    line = f"{estimate.n_events[index]} events"
    if estimate.n_rejected is not None and (rejected := estimate.n_rejected[index].max()):
        line += f", up to {rejected} rejected on a channel"
    if estimate.n_skipped is not None and (skipped := estimate.n_skipped[index]):
        line += f", {skipped} skipped"
    if estimate.withheld and estimate.withheld[index]:
        return line + "; withheld"
    return line if estimate.joint_decision is None else line + _decision(estimate, index)


def _waves(reviewed: Review, estimate: Estimate, label: str) -> Iterator[str]:
    keys = [(str(estimate.info.get("block", "")), label, c) for c in channel_names(estimate)]
    traces = [trace for key in keys if (trace := reviewed.traces.get(key)) and trace.peaks]
    for trace in traces[:_MOST_WITH_WAVES]:
        waves = (f"{p.name} {ms(p.latency)} ms ({p.amplitude:.2f} µV)" for p in trace.peaks)
        yield f"  {trace.channel}: {', '.join(waves)}"
    if len(traces) > _MOST_WITH_WAVES:
        yield f"  ... and waves on {len(traces) - _MOST_WITH_WAVES} more channels"


def _decision(estimate: Estimate, index: int) -> str:
    assert estimate.detected is not None and estimate.residual_noise is not None
    assert estimate.joint_decision is not None and estimate.joint_time_needed is not None
    found = [c for c, d in zip(estimate.channels, estimate.detected[index], strict=True) if d]
    if (word := estimate.joint_decision[index]) == "present":
        return f"; present, detected on {', '.join(found) or 'all channels together'}"
    noise = estimate.residual_noise[index]
    if len(noise := noise[np.isfinite(noise)]):
        line = f"; {word}, not detected, with {np.median(noise):.2g} µV of residual noise"
    else:
        line = "; absent" if word == "absent" else "; open, too little EEG to test for a response"
    if found:  # among many channels, one may well pass by chance
        line += f", but for {', '.join(found)} taken alone"
    if word == "open" and np.isfinite(needed := estimate.joint_time_needed[index]):
        line += f" (a decision needs {roughly(needed)} more)"
    return line
