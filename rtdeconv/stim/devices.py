"""Sound outputs, and which of their channels go where."""

import re
from dataclasses import dataclass
from typing import Any

from rtdeconv.base.errors import InputError, RtdeconvError

DEFAULT_SFREQ = 48_000.0
WASAPI = "Windows WASAPI"

# Drivers that stand for no card, but hand the sound on to a mixer or mix it themselves.
_WRAPPERS = re.compile(
    r"flexasio|asio4all|asio2|koordasio|wineasio|universal ?asio|fl studio|realtek asio|asio link"
    r"|asio directx|asio multimedia|low latency|built-in asio|generic.*asio|asio.*bridge"
    r"|voicemeeter|vb-audio|vb-matrix|virtual|jackrouter|rearoute|audio router",
    re.IGNORECASE,
)
_MME_NAME = 31  # characters, at which MME cuts a name


@dataclass(frozen=True)
class Output:
    """A sound output as PortAudio lists it."""

    index: int
    name: str
    host_api: str
    channels: int
    sfreq: float
    default: bool = False
    first: bool = False  # of its host API

    def __str__(self) -> str:
        return f"{self.name}, {self.host_api}"

    @property
    def direct(self) -> bool:
        """Whether its channels can be opened with no system mixer that might blend them."""
        if self.host_api == "ALSA":
            return "(hw:" in self.name
        can_be = self.host_api in ("ASIO", "Windows WDM-KS", WASAPI)
        return can_be and not _WRAPPERS.search(self.name)

    @property
    def may_have_sink(self) -> bool:
        """Whether PulseAudio or PipeWire may be behind it."""
        return self.host_api in ("ALSA", "PulseAudio") and not self.direct

    @property
    def alias(self) -> bool:
        """Whether it stands for whichever output the system prefers at the moment."""
        if self.host_api in ("MME", "Windows DirectSound"):
            return self.first  # "Microsoft Sound Mapper" or "Primary Sound Driver", translated
        return self.name in ("default", "pulse", "pipewire", "Default Sink")


@dataclass(frozen=True)
class Routing:
    """Output channels, counted from 1. An ear with no channel cannot be played to."""

    left: int | None = 1
    right: int | None = 2
    sync: int | None = None

    def __post_init__(self) -> None:
        used = self.used
        if not all(1 <= channel <= 64 for channel in used):
            raise InputError("Output channels are counted from 1 to 64.")
        if self.left is None and self.right is None:
            raise InputError("At least one ear needs an output channel.")
        if self.sync is not None and self.sync in (self.left, self.right):
            ear = "left" if self.sync == self.left else "right"
            raise InputError(
                f"Channel {self.sync} goes to the {ear} ear, so it cannot carry the sync pulse. "
                f"Use a spare channel; or unplug that earphone and pass --{ear}-channel none."
            )
        if len(set(used)) < len(used):
            raise InputError("The left and right ears need different output channels.")

    @property
    def used(self) -> list[int]:
        return [c for c in (self.left, self.right, self.sync) if c is not None]

    def width(self, output: Output) -> int:
        """Channels to open: whole pairs, because drivers copy a lone channel to its partner."""
        highest = max(self.used)
        if highest > output.channels:
            raise InputError(
                f"{output} has {output.channels} output channel(s), so it has no channel "
                f"{highest}. Choose another --device or other channels."
            )
        return min(highest + highest % 2, output.channels)


def load_sounddevice() -> Any:
    """Import sounddevice, which loads and starts PortAudio."""
    try:
        import sounddevice
    except Exception as error:  # OSError with no library, its own PortAudioError if that fails
        raise RtdeconvError(
            f"PortAudio could not be loaded ({error}). On Debian or Ubuntu, install libportaudio2."
        ) from None
    return sounddevice


def list_outputs() -> list[Output]:
    """Every device that can play."""
    sd = load_sounddevice()
    found = [device for device in sd.query_devices() if device["max_output_channels"] > 0]
    return [
        Output(
            index=device["index"],
            name=device["name"],
            host_api=sd.query_hostapis(device["hostapi"])["name"],
            channels=device["max_output_channels"],
            sfreq=device["default_samplerate"],
            default=device["index"] == sd.default.device["output"],
            first=device is next(d for d in found if d["hostapi"] == device["hostapi"]),
        )
        for device in found
    ]


def choose_output(outputs: list[Output], query: str | None) -> Output:
    """The output with this number, name or part of a name; the system's default for None."""
    if not outputs:
        raise RtdeconvError("No sound output was found. Connect a sound card.")
    text = (query or "").strip().casefold()
    if not text:
        matches = [o for o in outputs if o.default]
    elif text.isdecimal():
        matches = [o for o in outputs if str(o.index) == text]
    else:
        matches = [o for o in outputs if text in (o.name.casefold(), str(o).casefold())]
        matches = matches or [
            o for o in outputs if all(word in str(o).casefold() for word in text.split())
        ]
    if len(matches) == 1:
        return matches[0]
    problem = f"{'Several sound outputs match' if matches else 'No sound output matches'} {query!r}"
    choices = "".join(f"\n  {o.index}: {o}" for o in matches or outputs)
    raise InputError(
        f"{problem if text else 'There is no default sound output'}. "
        f"Pass one of these to --device:{choices}"
    )


def extra_settings(exclusive: bool) -> Any:
    """What sounddevice takes under that name."""
    return load_sounddevice().WasapiSettings(exclusive=True) if exclusive else None


def usable_sfreq(output: Output, channels: int, exclusive: bool = False) -> float:
    """48 kHz if the output takes it, else its own default rate."""
    sd = load_sounddevice()
    try:
        sd.check_output_settings(
            output.index, channels, "float32", extra_settings(exclusive), DEFAULT_SFREQ
        )
    except sd.PortAudioError:
        return output.sfreq
    return DEFAULT_SFREQ


def mixer_sfreq(output: Output) -> float | None:
    """The rate to which Windows or macOS would resample for this output, if that can be told."""
    if output.host_api == "Core Audio":
        return output.sfreq
    if output.host_api not in ("MME", "Windows DirectSound"):
        return None
    # These two take any rate and report none truly, but WASAPI lists the same device.
    twins = [o for o in list_outputs() if o.host_api == WASAPI]
    rates = {o.sfreq for o in twins if output.name in (o.name, o.name[:_MME_NAME])}
    return rates.pop() if len(rates) == 1 else None


def sound_problem() -> str | None:
    """Why the default output cannot play in stereo, as a sentence; None if it can."""
    try:
        output = choose_output(list_outputs(), None)
        channels = Routing().width(output)
        sd = load_sounddevice()
    except RtdeconvError as error:
        return str(error)
    try:
        sd.OutputStream(usable_sfreq(output, channels), 0, output.index, channels).close()
    except sd.PortAudioError as error:
        return f"{output} could not be opened ({error})."
    return None
