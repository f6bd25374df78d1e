"""What a channel or a column holds, as far as its name, declared type and unit say."""

import re
from typing import Literal

from rtdeconv.base.items import Stream

Kind = Literal["eeg", "trigger", "counter", "time", "other", ""]  # "" where the name says nothing
BAD = "bad"  # the type of an electrode that its file marks as bad

_WORD = re.compile(r"[A-Z]{2,}(?=[A-Z][a-z]{2})|[A-Z]*[^\W\dA-Z_]+|[A-Z]+")
# Any one word of a name decides, in this order: "MarkerIndex" is no counter of samples.
_WORDS: dict[Kind, str] = {
    "other": (
        r"meg|erg|gsr|eda|ppg|pleth|pulse|heart(rate)?|s[ap]o"
        r"|resp(iration)?|temperature|acc(el(erometer|eration)?)?[xyz]?|gyr(o(scope)?)?[xyz]?"
        r"|magnetometer|batt(ery)?|impedance|resistance|quality|(raw)?cq|hsi|valid(ation|ity)?"
        r"|interpolated|delta|theta|alpha|beta|gamma|audio|loopback|mic(rophone)?|stimtra[ck]k?"
        r"|photo(diode|sensor)?|misc|analog|digital|unused|gaze|pupil"
    ),
    "trigger": (
        r"trig(ger)?s?|trg|ttl|sti(m(ulus|uli)?)?|status|markers?|events?|labels?|annotations?"
    ),
    "time": r"times?|timestamps?|date(time)?|clock|seconds",
    "counter": r"count(er)?|index|idx|samples?|sample(count(er)?|index|number)|pack(et|age)\w*",
}
# These are matched against the whole name, since "left temp" is an electrode and "EOGl" is none.
_WHOLE: dict[Kind, str] = {
    "other": r".*(eog|ecg|ekg|emg).*|(aux|temp|other|notused)\d*|[lr]oc|bat|dt|hr|mag|grad|bio",
    "trigger": r"elements",
    "time": r"t|ts",
    "counter": r"cnt|number|seq(uence)?",
}
_AUXILIARY = re.compile(r"(aux|analog)[\W_]*\d*", re.IGNORECASE)
_TAG = re.compile(r"(eeg|exg|raw)(?![a-z])[\W_]*", re.IGNORECASE)
_SITE = r"(ch(an(nel)?)?[\W_]*)?\d+|[a-z]{1,3}(\d{1,3}h?|z)"
_ELECTRODE = re.compile(rf"({_SITE})([\W_]+({_SITE}|ref)\W*)?", re.IGNORECASE)
_NO_VOLTAGE = re.compile(
    r"m?g|m/s.*|(deg|rad|°).*|dps|%|percent|[km]?(ohms?|ω)|bpm|celsius|[fp]?t(/c?m)?|m?s|hz"
)


def is_tagged(name: str) -> bool:
    """Whether a name begins by saying that it is EEG, as ``EEG.AF3`` and ``RAW_TP9`` do."""
    return bool(_TAG.match(name))


def name_kind(name: str, unit: str = "") -> Kind:
    """What a name, or a declared type, says that a channel holds.

    >>> [name_kind(name) for name in ("EEG.AF3", "EEG.Counter", "CQ.AF3", "vertex")]
    ['eeg', 'counter', 'other', '']
    """
    name = name[:200].strip()
    words = [word.casefold() for word in _WORD.findall(name)]
    whole = re.sub(r"[\W_]+", "", name.casefold())
    for kind, pattern in _WORDS.items():
        if re.fullmatch(_WHOLE[kind], whole) or any(re.fullmatch(pattern, w) for w in words):
            return kind
    if _NO_VOLTAGE.fullmatch(unit.strip().casefold()):
        return "other"
    tag = _TAG.match(name)
    rest = name[tag.end() :] if tag else name
    return "eeg" if _ELECTRODE.fullmatch(rest) or (tag and not rest) else ""


def eeg_channels(stream: Stream) -> list[int]:
    """The channels of which neither label, type nor unit says that they are something else.

    An auxiliary input may carry an electrode. It is EEG if its type allows, or if nothing else is.
    """
    eeg, auxiliary = list[int](), list[int]()
    described = zip(stream.labels, stream.types, stream.units, strict=True)
    for index, (label, declared, unit) in enumerate(described):
        spare = _AUXILIARY.fullmatch(label)
        if {name_kind("" if spare else label, unit), name_kind(declared)} <= {"eeg", ""}:
            (auxiliary if spare and not declared else eeg).append(index)
    return eeg or auxiliary
