"""How an output is opened, and what the system does to the sound on its way there."""

from dataclasses import dataclass, field, replace
from typing import Any

from rtdeconv.base.errors import InputError, RtdeconvError
from rtdeconv.stim import devices
from rtdeconv.stim.calibration import Calibration
from rtdeconv.stim.devices import DEFAULT_SFREQ, WASAPI, Output, Routing
from rtdeconv.stim.sinks import Sink, find_sink
from rtdeconv.stim.sound_path import EXCLUSIVE, SHARED, SoundPath


@dataclass(frozen=True)
class OutputPlan:
    """An output and the way it is used. With no `output`, nothing is played."""

    output: Output | None = None
    routing: Routing = field(default_factory=Routing)
    sfreq: float = DEFAULT_SFREQ
    mode: str | None = None  # shared or exclusive, where the output has the choice
    sink: Sink | None = None
    system_sfreq: float | None = None  # at which the system's mixer runs, where that can be seen
    calibrated: bool = False  # so the volume must stay as it is

    @property
    def mixed(self) -> bool:
        """Whether the sound passes through a mixer, which might blend its channels."""
        return self.output is not None and (not self.output.direct or self.mode == SHARED)

    def path(self, ear: str) -> SoundPath:
        """What the level in one ear depends on."""
        path = SoundPath(getattr(self.routing, ear), self.sfreq, self.mode)
        if self.output and self.mixed:
            # A mixer that folds channels together scales them down.
            width, room = self.routing.width(self.output), self.sink.channels if self.sink else 2
            path = replace(path, folded=width if width > room else 0)
        if self.output and self.output.may_have_sink:
            sink, volume = (self.sink.name, self.sink.volume) if self.sink else ("", "")
            path = replace(path, sink=sink, volume=volume)
        return path

    def cautions(self) -> list[str]:
        """What the operator should know before it plays."""
        found = []
        if resampling := self.resampling():
            found.append(resampling)
        if self.output and self.output.alias and not self.sink:
            found.append(
                f"{self.output} stands for whichever output the system prefers, so the sound may "
                "be resampled or move to another one unnoticed. Choose the card itself with "
                "--device; or, with PulseAudio or PipeWire, install pactl."
            )
        if self.output and self.mode == EXCLUSIVE and not self.calibrated:
            found.append(
                f"{self.output} is opened exclusively, so Windows' volume slider may not apply. "
                "It can be much louder than other sounds are."
            )
        return found

    def resampling(self) -> str | None:
        """A sentence on the system's resampling, if it is known to do that."""
        if self.system_sfreq in (None, self.sfreq):
            return None
        return (
            f"The system resamples {self.output} from {self.sfreq:g} to {self.system_sfreq:g} Hz, "
            "which changes a click's shape and can raise its peak above the ceiling. "
            f"Pass --sfreq {self.system_sfreq:g}, or set the system to {self.sfreq:g} Hz."
        )

    def change(self, now: Sink) -> str | None:
        """Why the sound must stop, now that the sound server reports this sink."""
        assert self.sink
        if now.name != self.sink.name:
            return f"The system moved the sound from {self.sink.name!r} to {now.name!r}."
        if now.sfreq not in (self.sfreq, self.sink.sfreq) or now.channels != self.sink.channels:
            return f"The system changed its device to {now.channels} channels at {now.sfreq:g} Hz."
        if self.calibrated and now.volume != self.sink.volume:
            return f"The system's volume was changed to {now.volume}. It was {self.sink.volume}."
        return None

    def open(self, **options: Any) -> Any:
        """A ``sounddevice.OutputStream`` that has not been started."""
        assert self.output
        sd, width = devices.load_sounddevice(), self.routing.width(self.output)
        try:
            return sd.OutputStream(
                samplerate=self.sfreq,
                device=self.output.index,
                channels=width,
                dtype="float32",
                extra_settings=devices.extra_settings(self.mode == EXCLUSIVE),
                dither_off=True,
                **options,
            )
        except sd.PortAudioError as error:
            if self.mode == EXCLUSIVE:  # PortAudio blames the sample rate, whatever the cause
                raise RtdeconvError(
                    f"Windows refused exclusive use of {self.output}, and does not say why. Close "
                    "other programs that use it. In its sound properties, under Advanced, allow "
                    "applications to take exclusive control, and see whether it offers "
                    f"{width} channels at {self.sfreq:g} Hz. Or pass --mode shared."
                ) from None
            raise RtdeconvError(
                f"{self.output} could not be opened at {self.sfreq:g} Hz ({error}). Close other "
                "programs that use it, or try another --sfreq or --device."
            ) from None


def plan_output(
    output: Output | None,
    routing: Routing,
    sfreq: float | None = None,
    mode: str | None = None,
    calibration: Calibration | None = None,
) -> OutputPlan:
    """Settle how to play. The rate and mode default to the calibration's, then to the system's.

    With a calibration, an output that it was not made on or that is resampled is refused.
    """
    usual = calibration.usual_path() if calibration else SoundPath()
    sfreq = sfreq or usual.sfreq
    if output is None:
        return OutputPlan(None, routing, float(sfreq or DEFAULT_SFREQ), mode or usual.mode)
    if calibration:
        calibration.check_device(str(output))
    if output.host_api == WASAPI:
        mode = mode or (EXCLUSIVE if routing.sync else usual.mode or SHARED)
    elif mode:
        raise InputError(f"--mode is for WASAPI outputs, and this one is {output}. Leave it out.")
    trial = sfreq or devices.usable_sfreq(output, routing.width(output), mode == EXCLUSIVE)
    plan = OutputPlan(output, routing, float(trial), mode, calibrated=calibration is not None)
    sink = _probe(plan) if output.may_have_sink else None
    system = sink.sfreq if sink else devices.mixer_sfreq(output)
    sfreq = float(sfreq or system or trial)
    plan = replace(plan, sfreq=sfreq, sink=sink, system_sfreq=system)
    if calibration and (resampling := plan.resampling()):
        raise InputError(f"No calibration holds on this path. {resampling}")
    return plan


def _probe(plan: OutputPlan) -> Sink | None:
    """A sound server picks the sink, and may change its rate, only once a stream is open."""
    stream = plan.open()
    try:
        return find_sink()
    finally:
        stream.close()


def sync_may_leak(plan: OutputPlan, through_mixer: bool) -> bool:
    """Whether the sync pulse might reach the ears, which only `through_mixer` allows."""
    output, routing, sink = plan.output, plan.routing, plan.sink
    if not (output and routing.sync and plan.mixed):
        return False
    if not through_mixer:
        raise InputError(
            f"{output} goes through a system mixer, which may blend the sync pulse into the ears. "
            "Choose a direct --device (the card's own ASIO driver, exclusive WASAPI, WDM-KS or "
            "ALSA hw). Or check, with nobody listening, that the channels stay apart, and pass "
            "--sync-through-mixer."
        )
    if sink and routing.sync > sink.channels:
        raise InputError(
            f"The device behind {output}, {sink.name!r}, has {sink.channels} channel(s), so the "
            f"system would blend the sync pulse on channel {routing.sync} into the ears. Choose a "
            "--sync-channel that it has."
        )
    return True
