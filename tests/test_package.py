"""The package as a whole: a light import, and a manual that matches it."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from rtdeconv.cli import COMMANDS, group

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_import_and_help_need_no_native_library():
    script = f"""
import sys
sys.modules.update(pylsl=None, sounddevice=None)
import rtdeconv
assert "numpy" not in sys.modules
from rtdeconv.cli import group
for words in [[], *([name] for name in {list(COMMANDS)})]:
    group([*words, "--help"], standalone_mode=False)
assert not {{"scipy.signal", "matplotlib", "bokeh", "mne"}} & set(sys.modules)
assert rtdeconv.stim.noise_gain and rtdeconv.deconvolve and rtdeconv.Client
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, check=False)
    assert result.returncode == 0, result.stderr.decode()


def test_the_python_examples_run():
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text("utf-8"), re.S)
    names = {}
    exec("\n".join(blocks), names)
    assert abs(names["est"].data[0, 0] - names["response"]).max() < 0.3


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_flags_in_the_manual_exist(page):
    text = page.read_text("utf-8")
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", text):
        assert (page.parent / target).exists(), target
    for name, rest in re.findall(r"rtdeconv (\w+)((?: [^\n`|#]*)?)", text.replace("\\\n", "")):
        if name in COMMANDS and name != "ctl":
            parameters = group.get_command(None, name).params
            flags = {flag for p in parameters for flag in p.opts + p.secondary_opts} | {"--help"}
            assert set(re.findall(r"(?<= )--[a-z-]+", rest)) <= flags, f"rtdeconv {name}{rest}"
