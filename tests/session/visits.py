"""A running ``rtdeconv session``, as its operator and the system see it."""

import re
from pathlib import Path

import psutil

from rtdeconv import Client
from tests.support import alive, wait_for


class RunningSession:
    """`command` is its `Command`. Waits until it is ready to start."""

    def __init__(self, command):
        self.command = command
        command.wait_for_output("Electrodes:", 170)
        self.folder = Path(re.search("Folder: (.*)", command.output)[1].strip())
        self._address = re.search(r"session takes commands at (\S+)\.", command.output)[1]
        own = psutil.Process(command.process.pid)
        self.processes = {"session": own} | {
            child.cmdline()[child.cmdline().index("rtdeconv.cli.children") + 1]: child
            for child in own.children(recursive=True)
            if "rtdeconv.cli.children" in child.cmdline()
        }

    def ask(self, command, **arguments):
        with Client(control=self._address) as client:
            return client.request(command, timeout=30, **arguments)

    def done(self, count):
        """Wait for so many steps to be done, and return their seconds by label."""

        def steps():
            found = [step for step in self.ask("status")["steps"] if step["state"] == "done"]
            return len(found) >= count and {step["label"]: step["seconds"] for step in found}

        return wait_for(steps, f"{count} steps", 120)

    def wait_until_gone(self):
        wait_for(lambda: not alive(self.processes.values()), "every process to end", 120)
