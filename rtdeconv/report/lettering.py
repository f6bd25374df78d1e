"""Text of any script for a PDF: in a font that has its characters, and never read as markup."""

import unicodedata
from contextlib import suppress
from functools import cache, lru_cache

from matplotlib import font_manager
from matplotlib.ft2font import FT2Font, LoadFlags

FAMILY = "DejaVu Sans"  # comes with Matplotlib, and has Latin, Greek, Cyrillic, Arabic and Hebrew
BOLD_WIDENS = 1.14
_JOINERS = "\u200c\u200d"  # not printable, yet part of Persian and Indic spelling
_NO_LETTERING = ("Last Resort", "cm", "STIX", "DejaVu")  # placeholders, and mathematics

_family_of: dict[str, str | None] = {}  # each character met so far; None if no font has it


def _font(family: str) -> FT2Font:
    return font_manager.get_font(
        font_manager.findfont(font_manager.FontProperties(family=[family]))
    )


def _families() -> list[str]:
    """Those that have served before come first, then the others without serifs."""
    upright = (
        f for f in font_manager.fontManager.ttflist if f.style == "normal" and f.weight == 400
    )
    others = {font.name for font in upright if not font.name.startswith(_NO_LETTERING)}
    plain_first = sorted(others, key=lambda name: ("Sans" not in name and "UI" not in name, name))
    return [*dict.fromkeys([FAMILY, *filter(None, _family_of.values()), *plain_first])]


def _look_up(characters: set[str]) -> None:
    if not (missing := characters - _family_of.keys()):
        return
    for family in _families():
        with suppress(OSError, RuntimeError, ValueError):  # a font that is damaged, or gone
            font = _font(family)
            _family_of.update({c: family for c in missing if font.get_char_index(ord(c))})
        if not (missing := missing - _family_of.keys()):
            return
    _family_of.update(dict.fromkeys(missing))


def legible(text: str) -> str:
    """With its number in place of each character that cannot be drawn, so that no two names
    come to look alike."""
    text = unicodedata.normalize("NFC", "".join(" " if c.isspace() else c for c in text))
    _look_up({c for c in text if c.isprintable() or c in _JOINERS})
    return "".join(c if _family_of.get(c) else f"[U+{ord(c):04X}]" for c in text)


def families_for(text: str) -> list[str]:
    """Of a `legible` text."""
    return [*dict.fromkeys([FAMILY, *(_family_of.get(c) or FAMILY for c in text)])]


@cache
def _advance(character: str) -> float:
    font = _font(_family_of.get(character) or FAMILY)
    font.set_size(100, 72)
    return font.load_char(ord(character), LoadFlags.NO_HINTING).linearHoriAdvance / 65536 / 100


@lru_cache(4096)
def width_of(text: str, size: float) -> float:
    """In points."""
    return size * sum(map(_advance, legible(text)))


def shortened(text: str, size: float, room: float) -> str:
    """With its middle left out if it is wider than `room`: names often differ at their ends."""
    text = legible(text if len(text) < 600 else f"{text[:300]}…{text[-300:]}")
    kept, result = len(text), text
    while kept and (width := width_of(result, size)) > room:
        kept = min(kept - 1, max(int(kept * room / width), 0))
        result = f"{text[: kept - kept // 2]}…{text[len(text) - kept // 2 :]}"
    return result


def wrapped(text: str, size: float, room: float) -> list[str]:
    """Lines no wider than `room`, broken at spaces where there are any."""
    lines = []
    for paragraph in text.split("\n"):
        line, used = "", 0.0
        for character in legible(paragraph):
            used += size * _advance(character)
            if used > room and line:
                head, space, rest = (line + character).rpartition(" ")
                lines.append(head if space else line)
                line = rest if space else character
                used = width_of(line, size)
            else:
                line += character
        lines.append(line)
    return lines
