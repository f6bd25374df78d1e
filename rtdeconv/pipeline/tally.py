"""What became of each of a file's events."""

from collections import Counter
from collections.abc import Iterable, Mapping

from rtdeconv.base.items import Notice
from rtdeconv.base.labels import LeftOut
from rtdeconv.core.estimate import Estimate
from rtdeconv.pipeline.chain import Chain
from rtdeconv.pipeline.events.markers import MarkerSource

# The user asked for these, or they happen in any recording.
_ROUTINE = {
    LeftOut.UNSELECTED,
    LeftOut.BAD,
    LeftOut.DEVICE,
    LeftOut.REJECTED,
    LeftOut.UNPLACED,  # markers are sent ahead, and late ones have a warning of their own
    LeftOut.OVERLAPPED,
    LeftOut.SKIPPED,
    LeftOut.CUT,
    LeftOut.EARLIER,
}


def left_out(
    chain: Chain, sources: Iterable[MarkerSource], results: Iterable[Estimate]
) -> Counter[LeftOut]:
    """Why the markers or triggers that a finished chain took are not all in its `results`.

    Each stage's loss is what went in less what came out, so no event can go missing unstated.
    """
    labeller, sums = chain.onsets.labeller, chain.sums
    reasons = Counter(labeller.left_out)
    reasons[LeftOut.STRAY] = labeller.gate.n_strays
    n_markers = 0
    for source in sources:
        n_markers += source.n_markers
        reasons[LeftOut.REPEATED] += source.n_echoes
        reasons[LeftOut.NO_ONSET] += source.n_unstamped
    n_paired = n_markers if chain.settings.needs_markers else labeller.n_offered
    unplaced = LeftOut.UNPAIRED if chain.onsets.pairer else LeftOut.UNPLACED
    reasons[unplaced] = max(n_paired - labeller.n_offered, 0)
    rest = labeller.n_offered - labeller.left_out.total() - labeller.gate.n_strays

    def take(reason: LeftOut, count: int) -> None:
        nonlocal rest
        count = max(min(int(count), rest), 0)
        reasons[reason] += count
        rest -= count

    for result in results:
        assert result.n_rejected is not None and result.n_skipped is not None
        rest -= int(result.n_events.sum())
        take(LeftOut.REJECTED, result.n_rejected.min(axis=1).sum())
        take(LeftOut.SKIPPED, result.n_skipped.sum())
    take(LeftOut.UNPLACED, sums.n_late)
    take(LeftOut.CUT, sum(sums.n_events.values()) - sums.core.n_finished)
    if sums.origin:
        take(LeftOut.EARLIER, rest)
    counts = labeller.gate.counts.items()
    take(LeftOut.NO_ROOM, sum(n for label, n in counts if label not in sums.n_events))
    take(LeftOut.OVERLAPPED, rest)
    return +reasons


def sentence(reasons: Mapping[LeftOut, int], n_counted: int) -> str:
    """How many events were left out, and why.

    >>> sentence({LeftOut.NO_ONSET: 1}, 47)
    'Left out 1 of 48 events: 1 with no onset.'
    """
    total = sum(reasons.values())
    ranked = sorted(reasons.items(), key=lambda pair: -pair[1])
    parts = "; ".join(f"{count} {reason.value}" for reason, count in ranked)
    return f"Left out {total} of {total + n_counted} events: {parts}."


def notice(reasons: Mapping[LeftOut, int], n_counted: int, hints: Iterable[str]) -> Notice:
    """A warning, unless all `reasons` are routine."""
    message = " ".join([sentence(reasons, n_counted), *hints])
    details = {"count": sum(reasons.values())}
    return Notice("left-out", message, "info" if {*reasons} <= _ROUTINE else "warning", details)
