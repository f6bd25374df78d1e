"""The XML that describes a stream, on LSL and in XDF files."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from xml.etree.ElementTree import Element, ParseError, SubElement, tostring

from defusedxml.ElementTree import fromstring

from rtdeconv.base.amplitude import declared_scale
from rtdeconv.base.errors import InputError
from rtdeconv.base.items import Stream
from rtdeconv.base.text import quote

FORMATS = ("float32", "double64", "int8", "int16", "int32", "int64", "string")
MAX_STREAM_CHANNELS = 1 << 16
MAX_DEPTH = 100

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_CONTROL_REFERENCE = re.compile(r"&#0*(?:[0-8]|1[124-9]|2\d|3[01]);")


def xml_text(text: str) -> str:
    """`text` with the characters that XML cannot hold replaced."""
    return _NOT_XML.sub("\ufffd", text)


def parse_xml(xml: str) -> Element:
    """The root of a description. Entities and deep nesting are refused."""
    try:
        # liblsl writes control characters as references, which XML forbids.
        root = fromstring(_CONTROL_REFERENCE.sub("\ufffd", xml_text(xml)).strip())
    except (ParseError, ValueError) as error:
        raise InputError(f"The stream's description is not valid XML ({error}).") from None
    level = [root]
    for _ in range(MAX_DEPTH):
        if not (level := [child for element in level for child in element]):
            return root
    raise InputError(f"The stream's description is nested over {MAX_DEPTH} deep.")


def unique_labels(labels: Sequence[str]) -> tuple[str, ...]:
    """Channel labels, with a missing one set to its number from 1, and a repeat to ``Cz-2``."""
    taken, result = set(labels), []
    seen: set[str] = set()
    counts: dict[str, int] = {}
    for number, label in enumerate(labels, 1):
        name = stem = label or str(number)
        if not label or label in seen:
            while name in taken:
                counts[stem] = counts.get(stem, 1) + 1
                name = f"{stem}-{counts[stem]}"
        seen.add(label)
        taken.add(name)
        result.append(name)
    return tuple(result)


def _text(element: Element, *tags: str) -> str:
    return next(filter(None, ((element.findtext(tag) or "").strip() for tag in tags)), "")


def _channels(root: Element, count: int) -> list[Element]:
    found = (root.findall("desc/channels/channel") or root.findall("desc/channel"))[:count]
    return found + [Element("channel")] * (count - len(found))


def parse_stream(xml: str, id: int) -> Stream:
    """The stream that `xml` describes. Missing, surplus and repeated labels are mended."""
    root = parse_xml(xml)
    name, channel_format = _text(root, "name"), _text(root, "channel_format")
    try:
        count = int(_text(root, "channel_count"))
        sfreq = float(_text(root, "nominal_srate").replace(",", ".") or 0)
    except ValueError:
        count, sfreq = 0, 0.0
    if not (0 < count <= MAX_STREAM_CHANNELS and math.isfinite(sfreq) and sfreq >= 0):
        raise InputError(f"The stream {quote(name)} declares no usable channel count or rate.")
    if channel_format not in FORMATS:
        raise InputError(f"The stream {quote(name)} has an unknown format {quote(channel_format)}.")
    channels = _channels(root, count)
    return Stream(
        id=id,
        name=name,
        type=_text(root, "type"),
        sfreq=sfreq,
        format=channel_format,
        labels=unique_labels([_text(channel, "label", "name") for channel in channels]),
        units=tuple(_text(channel, "unit") for channel in channels),
        types=tuple(_text(channel, "type") for channel in channels),
        source_id=_text(root, "source_id"),
        hostname=_text(root, "hostname"),
        xml=xml,
    )


def _source_root(stream: Stream) -> Element:
    try:
        return parse_xml(stream.xml)
    except InputError:
        return Element("info")


def scaled_units(stream: Stream) -> tuple[str, ...]:
    """The channels' units. One with a ``scaling_factor`` gets the size of a count, as ``0.1uV``."""
    units, root = list(stream.units), _source_root(stream)
    for index, channel in enumerate(_channels(root, len(units))):
        with suppress(ValueError):
            text = _text(channel, "scaling_factor") or _text(root, "desc/scaling_factor")
            factor = float(text.replace(",", "."))
            if factor != 1 and 1e-15 < abs(factor) < 1e15:
                units[index] = f"{factor * declared_scale(units[index]):.12g}uV"
    return tuple(units)


def serial_number(stream: Stream) -> str:
    """The amplifier's, where its app gives it."""
    return _text(_source_root(stream), "desc/acquisition/serial_number", "desc/serial_number")


@dataclass(frozen=True)
class Promises:
    """What our own outlets say of themselves, as the children of ``desc/rtdeconv``."""

    clock: str = ""  # a replay's streams share this token, and need no offset between their clocks
    exact: bool = False  # the stamps are a file's even grid
    true_stamps: bool = False  # a flawless virtual amplifier's: if data come late, it is only busy
    first_stamp: str = ""  # no stimulus came before it, so whoever receives it has missed none
    partial: bool = False  # stimuli may have gone on before or after a replay's markers
    stimuli: bool = False  # each marker is a stimulus, and none a stray text
    classes: str = ""  # JSON: the engine's labels and their conditions, as it began
    pauses: bool = False  # the markers follow a running sound, so a hole in them hides nothing

    @classmethod
    def of(cls, stream: Stream) -> "Promises":
        said = {e.tag: e.text or "" for e in _source_root(stream).findall("desc/rtdeconv/*")}
        if stream.name == "rtdeconv-stim":  # all that marks the first release's engine
            said["stimuli"] = "1"
        return cls(**{k: type(v)(said.get(k, "")) for k, v in vars(cls()).items()})

    def children(self) -> dict[str, str]:
        return {tag: "1" if value is True else value for tag, value in vars(self).items() if value}


def _child(parent: Element, tag: str) -> Element:
    found = parent.find(tag)
    return SubElement(parent, tag) if found is None else found


def stream_element(stream: Stream) -> Element:
    """The source's own description, if any, with the fields of `stream` written over it."""
    root = _source_root(stream)
    root.tag = "info"
    fields = {
        "name": stream.name,
        "type": stream.type,
        "channel_count": str(len(stream.labels)),
        "nominal_srate": repr(float(stream.sfreq)),
        "channel_format": stream.format,
        "source_id": stream.source_id,
        "hostname": stream.hostname,
    }
    for tag, text in fields.items():
        _child(root, tag).text = xml_text(text)
    parent = _child(_child(root, "desc"), "channels")
    channels = parent.findall("channel")
    for surplus in channels[len(stream.labels) :]:
        parent.remove(surplus)
    channels += [SubElement(parent, "channel") for _ in stream.labels[len(channels) :]]
    for tag, texts in (("label", stream.labels), ("unit", stream.units), ("type", stream.types)):
        for channel, text in zip(channels, texts, strict=False):
            if text or channel.find(tag) is not None:
                _child(channel, tag).text = xml_text(text)
    return root


def to_xml(root: Element) -> str:
    """A whole XML document."""
    return '<?xml version="1.0"?>' + tostring(root, encoding="unicode")
