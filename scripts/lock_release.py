"""Store what a release promises: a small file of each format, and its flags, names and messages.

    python scripts/lock_release.py COMMIT

Run it on the released code. It fills the new folder tests/release/COMMIT, which the tests then hold
every later version to. Nothing in that folder is ever edited.
"""

import json
import os
import re
import shutil
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
sys.path.append(str(ROOT))

import rtdeconv  # noqa: E402
from rtdeconv.base.lsl import write_loopback_config  # noqa: E402
from tests.release import surface  # noqa: E402
from tests.stim.virtual_card import VirtualCard  # noqa: E402
from tests.support import Command  # noqa: E402

RESULTS = ("result.npz", "result.mat", "result.csv", "result-ave.fif")
PROTOCOL = """version = 1
description = "Every kind of value"

[stim]
sound = ["click", "1000Hz"]
ear = "left"
intervals = "15-30ms"
level = -40
max-level = -30

[run]
preset = "mlr"
tmax = "80ms"
highpass = "off"
lowpass = 200
notch = [50, 100]
subspace = false
reject = "40uV"
no-weighting = true
wave = { Pa = "20-40ms" }
rename = { click = "stimulus" }
stop-on-detection = true

[analyze]
alpha = 0.05
"""


def run(folder, *words, env=None):
    with Command(*words, cwd=folder, env=env) as command:
        if command.wait():
            sys.exit(command.output)


def notice_kinds():
    """The kinds of events, doubts and silence that the manual lists, without their details."""
    manual = Path(rtdeconv.__file__).parents[1] / "docs"
    text = "".join(page.read_text("utf-8") for page in sorted(manual.glob("*.md")))
    sections = re.findall(r"^## (?:Events|Results in doubt)\n.*?(^- .*?)^#", text, re.M | re.S)
    return sorted(set(re.findall(r"`([a-z-]+)`", re.sub(r"\(.*?\)", "", "".join(sections)))))


def main(commit):
    target = ROOT / "tests" / "release" / commit
    target.mkdir()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        os.environ["LSLAPICFG"] = str(write_loopback_config(folder))
        outputs = [word for name in RESULTS for word in ("-o", name)]
        messages, response = surface.converse(folder, "lock", "--record", "recording.xdf", *outputs)
        run(folder, "design", "--optimise", 8, "--starts", 2, "--seed", 1, "-o", "sequence.csv")
        with VirtualCard() as card:
            for flags in (["--ear", "left", "--reading", 84], ["--nhl", "click=35"]):
                run(folder, "calibrate", "calibration.toml", *flags, env=card.env)
        for pattern in ("recording.xdf", "result*", "sequence.csv", "calibration.toml"):
            for path in folder.glob(pattern):
                shutil.copy(path, target)
    (target / "protocol.toml").write_text(PROTOCOL, "ascii")
    (target / "response.frames").write_bytes(b"".join(len(f).to_bytes(4) + f for f in response))
    lists = {
        "flags": surface.flags(),
        "python": surface.python_names(),
        "messages": messages,
        "notices": notice_kinds(),
    }
    for name, entries in lists.items():
        (target / f"{name}.json").write_text(json.dumps(entries, indent=1) + "\n", "ascii")


if __name__ == "__main__":
    main(*sys.argv[1:])
