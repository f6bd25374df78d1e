"""Lasting conditions that put a result's timing in doubt, looked for once a tick."""

from rtdeconv.base.text import quote
from rtdeconv.pipeline.events.losses import RATE_ERROR
from rtdeconv.pipeline.events.markers import MarkerSources
from rtdeconv.pipeline.events.onsets import Onsets
from rtdeconv.pipeline.events.triggers import DigitalTrigger
from rtdeconv.pipeline.reporter import Reporter, span

_RATE_KNOWN = 4.0  # s of unbroken EEG, after which its rate is measured well enough to judge
_HARDLY_LOST = 0.02  # a larger share of missing samples may be a wrongly declared rate
_SURELY_LOST = 0.1  # s; apps that adjust their stamps do so by less


def check_timing(onsets: Onsets, sources: MarkerSources, counting: bool, report: Reporter) -> None:
    """Raise the doubts that hold now. `counting` is whether the block has any event."""
    trigger, timeline = onsets.trigger, onsets.timeline
    if isinstance(trigger, DigitalTrigger) and trigger.fractional:
        message = (
            "The trigger channel holds fractions, so it is probably analog and its onsets are "
            "wrong. Pass --trigger-threshold."
        )
        report.doubt("analog-trigger", message)
    if onsets.pairer and onsets.pairer.ambiguous:
        report.doubts["trigger-delay"] = (
            "The sequence repeats, so markers and triggers match at several delays, and the "
            "classes may be mixed up."
        )
    for source in sources:
        if (
            trigger is None
            and source.is_open
            and not source.pauses
            and (interval := source.echoes.pairs)
        ):
            message = (
                f"The markers of {quote(source.stream.name)} come in pairs, {span(interval)} "
                "apart, and both count. If a pair is one sound, the response is halved and blurred."
            )
            report.doubt("marker-pairs", message, seconds=interval)
    if step := timeline.take_unconfirmed():
        size, at = step.size, step.start / timeline.sfreq
        if trigger is None and counting and timeline.blur < abs(size) < _SURELY_LOST:
            message = (
                f"At {at:.1f} s the EEG's stamps stepped by {span(size)}, and nothing shows "
                "whether its samples did too. Later onsets may be off by as much."
            )
            report.doubt("stamp-step", message, seconds=size, at=at)
    if not timeline.exact:
        _check_rate(onsets, report)


def _check_rate(onsets: Onsets, report: Reporter) -> None:
    timeline = onsets.timeline
    fit, sfreq = timeline.fit, timeline.true_sfreq
    if timeline.lossy:
        share = timeline.losses.share
        message = (
            f"The EEG keeps losing samples, about {share * 100:.2g}% of them. Onsets follow the "
            "stamps instead of the count, but each loss shifts the rest of a response, which blurs "
            "it. Check the amplifier's link."
        )
        if share > _HARDLY_LOST:
            message += f" If its rate is really {sfreq * (1 - share):.3g} Hz, pass --true-sfreq."
        report.doubt("steady-loss", message, share=share)
    if not fit.settled or timeline.n - timeline.broken_at < _RATE_KNOWN * sfreq:
        return
    if abs(fit.rate / sfreq - 1) > RATE_ERROR + fit.error and not timeline.off_rate:
        cause = "are being lost" if fit.rate < sfreq else "come more than once"
        message = (
            f"The EEG comes at {fit.rate:.5g} Hz, not {sfreq:g} Hz, so latencies are scaled "
            f"wrongly. Either samples {cause}, or its app declares a wrong rate; only then, pass "
            f"--true-sfreq {fit.rate:.5g}."
        )
        report.doubt("rate", message, measured=fit.rate)
    if onsets.trigger is None and fit.error > timeline.blur:
        message = (
            f"The EEG's stamps place markers only to about {span(fit.error)}, which blurs "
            "this response. A trigger channel or a loopback is exact."
        )
        report.doubt("timing", message, error=fit.error)
