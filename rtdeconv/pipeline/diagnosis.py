"""Why no event is being counted."""

from rtdeconv.base.clock import LONGEST_SETTLING
from rtdeconv.base.text import listing, quote
from rtdeconv.pipeline.chain import Chain
from rtdeconv.pipeline.eeg.channels import likely_triggers
from rtdeconv.pipeline.events.sender import unit_of
from rtdeconv.pipeline.events.triggers import AnalogTrigger, DigitalTrigger
from rtdeconv.pipeline.reporter import span

PATIENCE = 3.0  # seconds without an event, or three usual intervals if that is longer
HARMLESS = ("settling", "pairing", "no-markers", "sound-stopped")  # they pass, or are meant
_RECENT, _MANY_STEPS = 30.0, 3  # seconds, and steps in them that leave no whole stretch
_REPLAY_LEAD = 10.0  # s by which a replay may send its markers ahead
_PAIRING = 12.0  # s, by when several tries to find the triggers' delay have failed
_NO_SECONDS = 5.0  # s gained by stamps in one, which no wrongly declared rate explains

Reason = tuple[str, str]  # a stable name, and a sentence


def explain(chain: Chain, final: bool) -> Reason | None:
    """The reason why nothing is counted from EEG that is coming, or None if something is."""
    onsets, timeline, sfreq = chain.onsets, chain.timeline, chain.sfreq
    patience = max(PATIENCE * sfreq, 3 * chain.sums.pace)
    if timeline.n == 0:
        return "no-eeg", "The EEG stream has sent no samples."
    if timeline.n - chain.usable_at >= (max(timeline.n, 1) if final else PATIENCE * sfreq):
        return "no-signal", "Every EEG channel is flat, clipped or NaN. Check the amplifier."
    if chain.settings.needs_markers and (wrong := _stamps_in_no_seconds(chain)):
        return "bad-stamps", wrong
    if "rejected" in chain.sums.all_lost:
        return "rejected", "Every event touches an artifact. Check --reject, --unit and the EEG."
    if timeline.off_rate and (excuse := chain.report.excuse_since(chain.report.now)):
        return excuse
    steps = sum(step.stop > timeline.n - _RECENT * sfreq for step in timeline.fit.steps)
    unplaced = onsets.trigger is None and not timeline.settled
    skipped = "skipped" in chain.sums.all_lost and chain.sums.n_events
    if (steps >= _MANY_STEPS or timeline.lossy) and (unplaced or skipped):
        advice = " A trigger channel is far less affected." if onsets.trigger is None else ""
        return "gaps", (
            "Every event is near a gap: the EEG keeps losing samples, or its app stamps them "
            f"unevenly.{advice}"
        )
    last = max(chain.sums.last_onset, chain.expected_from)
    if chain.sums.n_events if final else timeline.n - last < patience:
        return None
    if not (final or chain.sources.playing) and any(source.is_open for source in chain.sources):
        return "sound-stopped", "The stimulus engine has been told to be silent."
    since = (timeline.n - patience) / sfreq
    excuse = chain.report.excuse_since(0 if final else since)
    if onsets.trigger is not None and onsets.last_trigger <= (-1 if final else since * sfreq):
        return "no-triggers", _no_triggers(chain, onsets.trigger)
    if excuse is not None:
        return excuse
    if not chain.settings.needs_markers:
        return None
    if waiting := onsets.pairer and onsets.pairer.why_waiting():
        return "pairing" if timeline.n - last < _PAIRING * sfreq else "unmatched", waiting
    return _no_markers(chain, (timeline.n - last) / sfreq)


def _stamps_in_no_seconds(chain: Chain) -> str | None:
    seen = chain.stamps_seen
    seconds = seen.n / chain.sfreq
    if chain.timeline.settled or chain.sums.n_events or seconds < PATIENCE:
        return None
    if not (pace := (seen.newest - seen.first) / seconds) > _NO_SECONDS:
        return None
    return (
        f"The EEG's stamps read {seen.newest:.3g} and gain {float(f'{pace:.2g}'):g} each second, "
        f"so markers cannot be placed. {unit_of(seen.newest, pace)}"
    )


def _no_triggers(chain: Chain, trigger: DigitalTrigger | AnalogTrigger) -> str:
    name = quote(chain.settings.trigger_channel or "")
    if isinstance(trigger, AnalogTrigger):
        if trigger.peak >= trigger.threshold:
            return (
                f"{name} is never quiet for long enough to show an onset. Raise "
                "--trigger-threshold above its noise, or shorten --trigger-holdoff."
            )
        return (
            f"{name} reaches only {trigger.peak:.3g}, and --trigger-threshold is "
            f"{trigger.threshold:g}. Check that sound is playing and the loopback's cable."
        )
    return (
        f"The trigger channel {name} is flat in the bits {chain.settings.trigger_mask:#x} (it "
        f"reads {trigger.value:.10g}). Check the stimuli, the cable and --trigger-mask."
    )


def _no_markers(chain: Chain, seconds: float) -> Reason | None:
    timeline, sources = chain.timeline, chain.sources
    arrivals = [source.queue[0].arrival for source in sources if source.queue]
    arrivals += [since for source in sources if (since := source.waiting_since) is not None]
    if arrivals:
        patience = PATIENCE + _REPLAY_LEAD * any(source.promises.clock for source in sources)
        if timeline.settled and timeline.n - min(arrivals) < patience * chain.sfreq:
            return None  # they have only just begun, and are sent ahead of their sound
        if timeline.settled:
            return "markers-ahead", (
                "Markers have come, but their samples have not: they are stamped ahead of the EEG. "
                "If this lasts, the streams' clocks differ."
            )
        if timeline.n - timeline.broken_at > (LONGEST_SETTLING + 1) * chain.sfreq:
            return "bad-stamps", (
                "The EEG's stamps do not advance with its samples, so markers cannot be placed. "
                "Check the amplifier's app, or use --trigger-channel."
            )
        return "settling", "The clock fit is settling; markers are kept and will be counted."
    hint = ""
    if chain.onsets.trigger is None and (triggers := likely_triggers(chain.stream)):
        hint = f" If the onsets are in the EEG, pass --trigger-channel with {listing(triggers)}."
    if names := [source.stream.name for source in sources if source.is_open]:
        message = f"No marker has come from {listing(names)} for {span(seconds)}. Is sound playing?"
        return "no-markers", message + hint
    return "no-marker-stream", f"There is no marker stream. Start the stimuli.{hint}"
