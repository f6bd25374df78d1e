"""One path from stream items to estimates, for live runs and files alike."""

from typing import Any

import numpy as np

from rtdeconv.base.arrivals import is_arrivals
from rtdeconv.base.description import scaled_units
from rtdeconv.base.errors import InputError
from rtdeconv.base.items import (
    SIMULATED_EEG,
    Action,
    Chunk,
    ClockOffset,
    Item,
    Lost,
    Notice,
    Stream,
)
from rtdeconv.base.labels import LeftOut
from rtdeconv.base.text import listing, quote, suggest
from rtdeconv.core.checkpoints import FoundSoFar
from rtdeconv.core.estimate import Estimate
from rtdeconv.pipeline import diagnosis
from rtdeconv.pipeline.blocks import Job, keep_block
from rtdeconv.pipeline.chain import Chain
from rtdeconv.pipeline.events.markers import MarkerSource, MarkerSources
from rtdeconv.pipeline.reporter import Reporter, span
from rtdeconv.pipeline.settings import SETTINGS, Settings
from rtdeconv.pipeline.templates import Template, found_in_block, louder_template, named_template

_ACTIONS = {
    "pause": (),
    "resume": (),
    "reset": (),
    "block": ("name", "template"),
    "set": ("reject",),
}
_MAX_NAME = 64  # characters in a block's name


class Pipeline:
    """Feeds on `Item`s. It has no clock and no thread: the same items give the same result.

    Attributes
    ----------
    settings : Settings
        As given, and with the preset's values filled in once the EEG has begun.
    block : str
        Name of the current block.
    blocks : dict
        Final estimates of earlier blocks, by name.
    epoch : int
        Counts resets and new blocks.
    """

    def __init__(self, settings: Settings) -> None:
        self.settings, self._stored = settings, settings.stored()
        self.block = "1"
        self.blocks: dict[str, Estimate] = {}
        self.paused = False
        self.epoch = 0
        self._report = Reporter()
        self._chain: Chain | None = None
        self._eeg: int | None = None  # id of the stream being analysed
        self._arrivals: int | None = None  # and of the one that tells when data came
        self._sources = MarkerSources()
        self._refused: str | None = None
        self._silence: diagnosis.Reason | None = None
        self._explained: set[str] = set()
        self._n_blocks = 1
        self._template: str | None = None  # the block that was named for this one's templates

    @property
    def n_finished(self) -> int:
        """Events of this block whose window is complete."""
        return self._chain.sums.core.n_finished if self._chain else 0

    @property
    def chain(self) -> Chain | None:
        """The stages and their counts, once there is EEG."""
        return self._chain

    def feed(self, item: Item) -> list[Notice]:
        """Take the next item. Raises `InputError` only if the first EEG cannot be analysed."""
        if isinstance(item, Chunk):
            (self._take_arrivals if item.stream == self._arrivals else self._take_chunk)(item)
        elif isinstance(item, ClockOffset):
            if source := self._sources.by_id.get(item.stream):
                source.clock.offset.add(item.time, item.offset)
            elif self._chain and item.stream == self._eeg:
                self._chain.timeline.clock.offset.add(item.time, item.offset)
        elif isinstance(item, Lost):
            self._lose(item)
        elif isinstance(item, Action):
            self._act(item)
        elif is_arrivals(item):
            self._arrivals = item.id
        elif item.role == "eeg":
            self._open_eeg(item)
        elif item.role == "markers" and self.settings.needs_markers:
            self._sources.open(MarkerSource(item, self.settings, self._n, self._report))
        return self._report.take()

    def finish(self) -> list[Notice]:
        """No more items will come: count what was being held."""
        if chain := self._chain:
            self._flush(chain)
            chain.sums.finish()
            self._explain(chain, final=True)
            if count := chain.counts()["strays"]:
                hint = chain.onsets.labeller.hint(LeftOut.STRAY)
                message = f"Markers left out because their text was new: {count}. {hint}"
                self._report.tell("strays", message, count=count)
        return self._report.take()

    def snapshot(self) -> Job | None:
        """The current block's sums, to be solved on any thread; None before there is EEG."""
        return self._job(self._chain) if self._chain else None

    def recent_eeg(self) -> tuple[np.ndarray, float] | None:
        """The last 4 s of the channels in µV, (n_channels, n), thinned, and their rate."""
        return self._chain.conditioner.recent() if self._chain else None

    def refusal(self, stream: Stream) -> str | None:
        """Why an EEG stream would not be mixed in with the one before."""
        return self._chain.refusal(stream) if self._chain else None

    def status(self) -> dict[str, Any]:
        """Counts and timing health, in strict JSON."""
        chain, reason = self._chain, self._reason()
        blinks = chain and chain.conditioner.blinks
        return {
            "paused": self.paused,
            "block": self.block,
            "preset": self.settings.preset,
            "sfreq": chain.sfreq if chain else None,
            "tmin": self.settings.tmin if chain else None,
            "tmax": self.settings.tmax if chain else None,
            "channels": list(chain.conditioner.montage.names) if chain else [],
            "bad_channels": list(chain.conditioner.bad) if chain else [],
            "blinks": dict(blinks.counts) if blinks else None,
            "reject": self.settings.reject,
            "eeg_time": self._report.now,
            "events": chain.events() if chain else {},
            "onsets": chain.counts() if chain else None,
            "gaps": chain.timeline.n_gaps if chain else 0,
            "doubts": list(self._report.doubts),
            "faults": dict(self._report.faults),
            "timing": chain.timing() if chain else None,
            "silence": reason and reason[1],
            "silence_reason": reason and reason[0],
        }

    def check(self, action: Action) -> None:
        """Raise `InputError` if the action would be refused."""
        command, arguments = action.command, action.arguments
        if command not in _ACTIONS:
            raise InputError(f"There is no action {quote(command)}.{suggest(command, _ACTIONS)}")
        if extra := sorted(arguments.keys() - set(_ACTIONS[command])):
            raise InputError(f"{command} does not take {listing(extra)}.")
        if command == "set":
            if "reject" not in arguments:
                raise InputError("set needs reject: a threshold in µV, 'auto' or 'off'.")
            if (reject := arguments["reject"]) is not False and reject != "off":
                SETTINGS["reject"].check("The threshold of reject", reject)
        template = arguments.get("template")
        if template is not None and template not in (*self.blocks, self.block):
            raise InputError(
                f"There is no block {quote(str(template))} to take templates from. "
                f"Blocks: {listing([*self.blocks, self.block])}."
            )
        if (name := arguments.get("name")) is None:
            return
        if not (isinstance(name, str) and name.strip() and name.isprintable()):
            raise InputError("A block's name must be printable text.")
        if len(name) > _MAX_NAME:
            raise InputError(f"A block's name can have {_MAX_NAME} characters at most.")
        if name in self.blocks or (name == self.block and self.n_finished):
            raise InputError(f"There is a block {quote(name)} already. Choose another name.")

    def _job(self, chain: Chain, closing: bool = False) -> Job:
        held = (chain.timeline.n - chain.sums.n_released) / chain.sfreq
        time = None if chain.lsl_time is None else chain.lsl_time - held
        info = {"block": self.block, "block_number": self._n_blocks, "settings": self._stored}
        info["virtual"] = chain.stream.name == SIMULATED_EEG
        return chain.sums.snapshot(info | {"lsl_time": time, "unit": "µV"}, chain.shown(closing))

    def _take_chunk(self, chunk: Chunk) -> None:
        chain, source = self._chain, self._sources.by_id.get(chunk.stream)
        stream = source.stream if source else chain.stream if chain else None
        if stream is None or (source is None and chunk.stream != self._eeg):
            return
        if chunk.data.shape != (len(stream.labels), len(chunk.stamps)):
            message = f"A chunk of {quote(stream.name)} has the wrong shape and is left out."
            self._report.fault("bad-chunk", message)
        elif source is not None and chunk.stamps.size:
            source.take(chunk, self._n, chain.sfreq if chain else None)
            if chain and self._eeg is not None:
                chain.advance()
        elif chain is not None:
            for _ in chain.push(chunk.data, chunk.stamps):
                if why := chain.onsets.restamper.parted:
                    chain.onsets.restamper.parted = ""
                    if chain.sums.n_events:
                        self._keep_apart("stamps-disagree", why)
                self._explain(chain)

    def _take_arrivals(self, chunk: Chunk) -> None:
        clocks = {source.stream.id: source.clock for source in self._sources}
        if self._chain and self._eeg is not None:
            clocks[self._eeg] = self._chain.timeline.clock
        for (stream, delay), time in zip(chunk.data.T.tolist(), chunk.stamps.tolist(), strict=True):
            if stream in clocks:
                clocks[stream].arrived(self._n, time, delay)

    @property
    def _n(self) -> int:
        return self._chain.timeline.n if self._chain else 0

    def _open_eeg(self, stream: Stream) -> None:
        if self._chain is None:
            self._start(stream)
        elif why := self.refusal(stream):
            self._refused = (
                f"{quote(stream.name)} is back, but {why}, so it is not mixed in. The sums are "
                "kept. Restore the amplifier's settings, or start rtdeconv again."
            )
            self._report.tell("stream-changed", self._refused, "error", stream=stream.name)
            return
        else:
            self._flush(self._chain)
            if why := self._chain.other_device(stream):
                self._eeg = None
                doubt = (
                    f"{quote(stream.name)} is back, but {why}, so this block may be of another "
                    "amplifier or person than the run began with."
                )
                self._keep_apart("other-amplifier", doubt)
            self._chain.reconnect(stream)
        self._eeg, self._refused, self._silence = stream.id, None, None

    def _keep_apart(self, kind: str, doubt: str) -> None:
        """Begin new sums, because what follows may not belong with the present ones."""
        kept = f" Block {quote(self.block)} is closed and kept." if self.n_finished else ""
        self._start_block("block" if kept else "reset", None, self._template)
        self._report.tell(kind, doubt + kept, "error")
        self._report.doubts[kind] = doubt

    def _start(self, stream: Stream) -> None:
        chain = self._chain = Chain(stream, self._sources, self.settings, self._report)
        if self.settings.preset is None:
            values = chain.settings
            part = "'s window" if self.settings.plain else ""
            window = f"{'-' * (values.tmin < 0)}{span(values.tmin)} to {span(values.tmax)}"
            message = (
                f"Using the {chain.settings.preset} preset{part} "
                f"({window}) for EEG at {chain.sfreq:g} Hz. --preset chooses another."
            )
            self._report.tell("preset", message, preset=chain.settings.preset)
        if high := [f"{f:g}" for f in self.settings.notch if f >= 0.45 * chain.sfreq]:
            message = f"The notch at {', '.join(high)} Hz is too high for this EEG and is left out."
            self._report.tell("notch", message, "warning")
        if not self.settings.unit and (units := set(scaled_units(stream)) - set(stream.units)):
            message = f"{quote(stream.name)} declares that one count is {listing(sorted(units))}."
            whole = stream.format.startswith("int")
            message += "" if whole else " If its values are microvolts already, pass --unit uV."
            self._report.tell("scale", message, "info" if whole else "warning")
        if self.settings.statistics and not chain.settings.statistics:
            message = (
                f"At {chain.sfreq:g} Hz the window holds too few samples to test, so there are no "
                "error bands, detection or peaks. Lengthen it, or raise the amplifier's rate."
            )
            self._report.tell("no-statistics", message, "warning")
        self.settings, self._stored = chain.settings, chain.settings.stored()
        chain.sums.find_template = self._find_template
        if self.paused:
            chain.sums.pause(0, True)

    def _find_template(self, label: str, so_far: FoundSoFar) -> Template | None:
        assert self._chain is not None
        conditions, named = self._chain.sums.roster.conditions, self._template
        own = conditions[label]
        if named in self.blocks:
            return named_template(label, own, named, self.blocks[named])
        if not self.settings.louder:
            return None
        current = found_in_block(own, self.block, conditions, so_far)
        return louder_template(own, self.blocks, *current)

    def _lose(self, lost: Lost) -> None:
        chain, source = self._chain, self._sources.by_id.get(lost.stream)
        why = f" ({lost.reason})" if lost.reason else ""
        if source is not None and source.is_open:
            self._sources.close(source, self._n)
            message = f"The markers of {quote(source.stream.name)} have ended{why}."
            self._report.tell("markers-lost", message, "warning", stream=source.stream.name)
            if chain and self._eeg is not None:
                chain.advance()
        elif chain is not None and lost.stream == self._eeg:
            self._flush(chain)
            self._eeg = None
            message = f"The EEG of {quote(chain.stream.name)} has ended{why}. The sums are kept."
            self._report.tell("eeg-lost", message, "warning", stream=chain.stream.name)

    def _flush(self, chain: Chain, eeg_ends: bool = True) -> None:
        if self._eeg is not None:
            chain.flush(eeg_ends)

    def _act(self, action: Action) -> None:
        try:
            self.check(action)
        except InputError as error:
            self._report.tell("refused", str(error), "warning")
            return
        command, chain = action.command, self._chain
        if command == "set":
            self.settings = self.settings.changed(action.arguments)
            self._stored, reject = self.settings.stored(), self.settings.reject
            if chain:
                chain.sums.set_reject(reject)
            shown = f"{reject:g} µV" if isinstance(reject, int | float) else reject or "off"
            self._report.tell("set", f"The artifact threshold is now {shown}.", reject=reject)
            return
        if command in ("pause", "resume"):
            if self.paused == (command == "pause"):
                return
            self.paused = not self.paused
            if chain:
                chain.sums.pause(self._n, self.paused)
            self._report.tell(
                command, "Counting is paused." if self.paused else "Counting goes on."
            )
        else:
            self._start_block(
                command, action.arguments.get("name"), action.arguments.get("template")
            )
        if chain:
            chain.expected_from, self._silence = self._n, None

    def _start_block(self, command: str, name: str | None, template: str | None) -> None:
        if chain := self._chain:
            if command == "block":
                self._flush(chain, eeg_ends=False)
                chain.sums.finish()
                keep_block(self.blocks, self.block, self._job(chain, closing=True), self._report)
            chain.restart()
        self._sources.forgive()
        self.epoch += 1
        if command == "reset":
            self._report.tell("reset", f"Block {quote(self.block)} starts again.", block=self.block)
            return
        self._n_blocks += 1
        self._template = template
        while name is None and str(self._n_blocks) in (*self.blocks, self.block):
            self._n_blocks += 1
        self.block = name or str(self._n_blocks)
        self._report.tell("block", f"Block {quote(self.block)} begins.", block=self.block)

    def _reason(self) -> diagnosis.Reason | None:
        if self._eeg is None:
            if self._refused:
                return "stream-changed", self._refused
            return "no-eeg", "The EEG has ended." if self._chain else "There is no EEG yet."
        return ("paused", "Counting is paused.") if self.paused else self._silence

    def _explain(self, chain: Chain, final: bool = False) -> None:
        self._silence = None if self.paused else diagnosis.explain(chain, final)
        if self._silence is None:
            self._explained.clear()
        elif (reason := self._silence[0]) not in self._explained:
            self._explained.add(reason)
            level: Any = "info" if reason in diagnosis.HARMLESS else "warning"
            message = f"No events are being counted. {self._silence[1]}"
            self._report.tell("silence", message, level, reason=reason)
