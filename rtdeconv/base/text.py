"""Text files as people save them: any Unicode encoding, byte-order marks, any line ends."""

import codecs
import difflib
import io
import json
import re
import tomllib
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, BinaryIO, Self

from rtdeconv.base.closing import Closing
from rtdeconv.base.errors import InputError

MAX_LINE = 1 << 20  # characters
MAX_TEXT = 1 << 22  # characters of a file that is read whole

_MARKS = (  # UTF-32's mark starts with UTF-16's, so it goes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_RUN = 1 << 18  # characters that are read at a time
_ODD = re.compile("[\udc80-\udcff\ufeff]")
_UNDECODED = re.compile("[\udc80-\udcff]")


def open_binary(path: str | Path) -> BinaryIO:
    """Open a file for reading, or raise `InputError` saying why not."""
    path = Path(path)
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is a folder or a device. Give the name of a file.")
        return path.open("rb")
    except FileNotFoundError:
        raise InputError(f"There is no file {path}. Check its name and folder.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None


def _encoding(head: bytes) -> str:
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    # With no mark, UTF-16 shows as a zero in every other byte.
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


class Lines(Closing):
    """The lines of a file with their numbers, one by one or a run at a time.

    Each ends in ``\\n``, but perhaps the last.
    """

    def __init__(self, path: str | Path) -> None:
        self._name, self._number = str(path), 0
        file = open_binary(path)
        head = file.read(1024)
        file.seek(0)
        self._encoding = _encoding(head)
        errors = "surrogateescape" if self._encoding == "utf-8" else "strict"
        self._text = io.TextIOWrapper(file, self._encoding, errors)
        self._run: list[str] = []
        self._taken, self._plain, self._unended = 0, True, False
        if head.startswith(_WORKBOOKS):
            self.close()
            raise InputError(f"{path} is a workbook or archive, not text. Save it as CSV UTF-8.")

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> tuple[int, str]:
        if not self._fill():
            raise StopIteration
        line = self._run[self._taken]
        self._taken, self._number = self._taken + 1, self._number + 1
        if not self._plain:
            line = _mend(line, f"{self._name}, line {self._number}")
        return self._number, line + "\n" * (self._taken < len(self._run) or not self._unended)

    def ahead(self) -> tuple[int, list[str]]:
        """The next line's number, and lines from it on, without their ends and not yet taken.

        There are none where they need mending, so take those one by one.
        """
        plain = self._fill() and self._plain
        return self._number + 1, self._run[self._taken :] if plain else []

    def skip_ahead(self) -> None:
        """Take the lines that `ahead` gave."""
        self._number += len(self._run) - self._taken
        self._taken = len(self._run)

    def close(self) -> None:
        self._text.close()

    def _fill(self) -> bool:
        """Read on if the run is used up; False at the end of the file."""
        if self._taken < len(self._run):
            return True
        try:
            text = self._text.read(_RUN) + self._text.readline(MAX_LINE)
        except UnicodeError:
            raise InputError(
                f"{self._name} is damaged {self._encoding.upper()} text. Save it again as UTF-8."
            ) from None
        self._run, self._taken, self._unended = text.split("\n"), 0, not text.endswith("\n")
        if not self._run[-1]:
            self._run.pop()
        odd = "\0" in text or "\x1a" in text or (not text.isascii() and _ODD.search(text))
        self._plain = not odd and len(text) < MAX_LINE - 1
        return bool(self._run)


def _mend(line: str, where: str) -> str:
    if "\0" in line:
        raise InputError(f"{where}, holds binary data, not text.")
    if len(line) >= MAX_LINE - 1:
        raise InputError(f"{where}, is over {MAX_LINE} characters long.")
    # Byte B5 is µ in all the Western code pages. Any other would be a guess.
    line = line.replace("\udcb5", "µ").replace("\ufeff", "").replace("\x1a", "")
    if found := _UNDECODED.search(line):
        raise InputError(
            f"{where}, is not UTF-8 (byte 0x{ord(found[0]) - 0xDC00:02X}), and the file does not "
            "say which code page it uses. Save it with the encoding UTF-8."
        )
    return line


def read_text(path: str | Path) -> str:
    """The whole text of a small file, with ``\\n`` for line ends."""
    lines, size = [], 0
    with Lines(path) as numbered:
        for _, line in numbered:
            lines.append(line)
            if (size := size + len(line)) > MAX_TEXT:
                raise InputError(
                    f"{path} is over {MAX_TEXT} characters long. Is it the right file?"
                )
    return "".join(lines)


def read_json(path: str | Path) -> Any:
    """A small JSON file."""
    text = read_text(path)
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged: {str(error)[:100]}.") from None


def read_toml(path: str | Path) -> dict[str, Any]:
    """A TOML file, with its keys as they were typed."""
    text = read_text(path)
    try:
        # Text pasted from a web page or a word processor brings no-break spaces.
        return tomllib.loads(text.replace("\xa0", " "))
    except RecursionError:
        raise InputError(f"{path} is not valid TOML: it is nested too deeply.") from None
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML: {error}.{_toml_hint(text, error)}") from None


def _toml_hint(text: str, error: Exception) -> str:
    place = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
    hints = (
        (r"[“”‘’„]", "Use straight quotes."),  # noqa: RUF001
        (r'".*\\', "Put a Windows path in single quotes, or write it with /."),
        (r"=\s*[-+]?\d+,\d", "Write numbers with a decimal point."),
        (r"=\s*(?!true|false)(?i:true|false|yes|no)\b", "Write true or false, in lower case."),
        (r"""=\s*[^\s"'\[{]*[^\W\d]""", 'Put text and values with a unit in quotes: "15ms".'),
        (r"^\s*[^\s=\[][^=]*$", "Write key = value, or start a remark with #."),
    )
    hint = next((hint for pattern, hint in hints if re.search(pattern, line[:200])), "")
    return f" The line is {quote(line.strip())}. {hint}".rstrip()


def quote(text: str, limit: int = 60) -> str:
    """A user's text for a message: in quotes, shortened, with control characters escaped."""
    return repr(text if len(text) <= limit else text[: limit - 3] + "...")


def listing(names: Sequence[str], most: int = 12) -> str:
    """Some of `names`, quoted, for a message."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(quote(name, 30) for name in names[:most]) + more


def suggest(word: str, choices: Iterable[str]) -> str:
    """``" Did you mean 'x'?"`` with its leading space, or ``""`` if no choice is close."""
    folded = {choice.casefold(): choice for choice in choices}
    close = difflib.get_close_matches(word[:100].casefold(), folded, n=1)
    return f" Did you mean {quote(folded[close[0]])}?" if close else ""


def plain(text: str) -> str:
    """Text from a stream or a client, with nothing in it that a terminal would act on."""
    return "".join(c if c.isprintable() else " " for c in text[:2000])


def argument(text: str) -> str:
    """A value as it is typed after a flag. Only double quotes work in cmd.exe and all shells."""
    text = plain(text)
    return text if re.fullmatch(r"\w[\w.:/=+-]*", text) else '"' + text.replace('"', '\\"') + '"'
