"""The package as a whole: a light import, and a manual that matches it."""

import ast
import doctest
import inspect
import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import rtdeconv
from rtdeconv.cli import COMMANDS, group
from rtdeconv.pipeline.settings import SETTINGS, flag
from scripts.lock_release import notice_kinds
from tests.acq.live import Amplifier, live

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


PUBLIC = {
    name: getattr(module, name)
    for module in (rtdeconv, rtdeconv.stim, rtdeconv.reference, rtdeconv.report)
    for name in module.__all__
}
CALLABLE = {k: v for k, v in PUBLIC.items() if callable(v) and not k.endswith("Error")}


def run_examples(thing, **replaced):
    """Run the examples of a function, or of a class and its methods."""
    assert "Examples\n--------" in inspect.getdoc(thing)
    for test in doctest.DocTestFinder().find(thing, globs={"np": np, **PUBLIC}):
        for example in test.examples:
            for old, new in replaced.items():
                example.source = example.source.replace(old, new)
        assert not doctest.DocTestRunner().run(test).failed


@pytest.mark.parametrize("name", sorted(CALLABLE.keys() - {"Client"}))
def test_every_public_function_has_an_example_that_runs(name, tmp_path, monkeypatch):
    for stored in (ROOT / "tests/release/28f206f").glob("re[cs]*"):
        shutil.copy(stored, tmp_path / re.sub("recording|result", "s01", stored.name))
    monkeypatch.chdir(tmp_path)
    run_examples(CALLABLE[name])


def test_the_clients_example_runs():
    with live(Amplifier()) as running:
        running.send(2)
        addresses = running.client.address, running.client.control
        defaults = "tcp://127.0.0.1:5555", "tcp://127.0.0.1:5556"
        run_examples(rtdeconv.Client, **dict(zip(defaults, addresses, strict=True)))


def test_the_manual_names_every_setting():
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    assert [name for name in SETTINGS if flag(name) not in manual] == []


def test_the_python_examples_run():
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text("utf-8"), re.S)
    names = {}
    exec("\n".join(blocks), names)
    assert abs(names["est"].data[0, 0] - names["response"]).max() < 0.3


def anchors(page):
    text = re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.S)
    headings = re.findall(r"^#+ (.*)", text, re.M)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_the_manual_lists_every_released_kind_of_notice():
    released = json.loads((ROOT / "tests/release/28f206f/notices.json").read_text("utf-8"))
    assert set(released) <= set(notice_kinds())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_flags_in_the_manual_exist(page):
    text = page.read_text("utf-8")
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"
    for name, rest in re.findall(r"rtdeconv (\w+)((?: [^\n`|#]*)?)", text.replace("\\\n", "")):
        if name in COMMANDS and name != "ctl":
            parameters = group.get_command(None, name).params
            flags = {flag for p in parameters for flag in p.opts + p.secondary_opts} | {"--help"}
            assert set(re.findall(r"(?<= )--[a-z-]+", rest)) <= flags, f"rtdeconv {name}{rest}"


def syntax_nodes():
    for path in (ROOT / "rtdeconv").rglob("*.py"):
        yield from ast.walk(ast.parse(path.read_text("utf-8")))


def test_no_hint_puts_a_flags_value_in_single_quotes():
    """cmd.exe would pass them on. Write double quotes, or use `base.text.argument`."""
    texts = [page.read_text("utf-8") for page in PAGES]
    for node in syntax_nodes():
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            texts.append(node.value)
        elif isinstance(node, ast.JoinedStr):
            texts.append(ast.unparse(node)[2:-1])
    single = r"--[a-z-]+ (?:\\?'|\{quote\(|\{[^}]*!r\}).*"
    assert [hint for text in texts for hint in re.findall(single, text)] == []
