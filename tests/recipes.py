"""Follow a page of the manual as its reader would, with the page's own commands and code."""

import os
import re
import shlex
from contextlib import ExitStack, chdir, contextmanager
from pathlib import Path

from rtdeconv.base.lsl import write_loopback_config
from tests.support import Command, free_address

ROOT = Path(__file__).resolve().parents[1]
DAEMON = {"--publish": "5555", "--control": "5556"}
IMPLIED_PORTS = {"run": DAEMON, "dashboard": DAEMON, "ctl": {"--control": "5556"}}


class Recipe:
    """A page, followed in a folder and an LSL session of its own.

    The ports 5555 to 5557, written or implied, stand for free ones, since tests run side by side.
    A command is chosen by its name, and by `nth` if the page has it more than once. Flags that a
    test adds come last, and so replace the page's.
    """

    def __init__(self, page, folder, stack):
        self.folder, self._stack = folder, stack
        self.text = (ROOT / page).read_text("utf-8")
        self.ports = {port: free_address().rpartition(":")[2] for port in ("5555", "5556", "5557")}
        self.env = os.environ | {"LSLAPICFG": str(write_loopback_config(folder))}

    def blocks(self, language):
        """The fenced blocks of one language, in order."""
        blocks = re.findall(rf"^```{language}\n(.*?)^```", self.text, re.S | re.M)
        return [re.sub(r"\b555[567]\b", lambda port: self.ports[port[0]], b) for b in blocks]

    def words(self, name, nth=0):
        """The arguments of ``rtdeconv NAME`` in the page's ``sh`` blocks, from the name on."""
        lines = "".join(self.blocks("sh")).replace("\\\n", " ").splitlines()
        commands = [shlex.split(line, comments=True) for line in lines]
        words = [words[1:] for words in commands if words[:2] == ["rtdeconv", name]][nth]
        for flag, port in IMPLIED_PORTS.get(name, {}).items():
            if flag not in words:
                words[1:1] = [flag, self.ports[port]]
        return [found for word in words for found in self._expand(word)]

    def _expand(self, word):
        matches = sorted(self.folder.glob(word)) if "*" in word else []
        return [str(path.relative_to(self.folder)) for path in matches] or [word]

    def start(self, name, *flags, nth=0):
        """Start a command, as in a terminal of its own. It is ended with the recipe."""
        command = Command(*self.words(name, nth), *flags, env=self.env, cwd=self.folder)
        return self._stack.enter_context(command)

    def run(self, name, *flags, nth=0, timeout=120.0):
        """Run a command to a good end, and return its output."""
        command = self.start(name, *flags, nth=nth)
        assert command.wait(timeout) == 0, command.output
        return command.output

    def save(self, language, name, nth=0, changes=()):
        """Write a block to a file, as the page tells its reader to, with `changes` of its text."""
        text = self.blocks(language)[nth]
        for old, new in dict(changes).items():
            assert old in text, f"the page no longer says {old!r}"
            text = text.replace(old, new)
        (self.folder / name).write_text(text, "utf-8")

    def python(self, **names):
        """Run the page's Python in the folder, and return the names that it has bound."""
        with chdir(self.folder):
            exec("\n".join(self.blocks("python")), names)
        return names


@contextmanager
def follow(page, folder):
    """The `Recipe` of a page such as ``docs/rehearsal.md``. It leaves no process behind."""
    with ExitStack() as stack:
        yield Recipe(page, folder, stack)
