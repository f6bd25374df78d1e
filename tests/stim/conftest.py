import pytest
from click.testing import CliRunner

from rtdeconv.cli import group
from rtdeconv.stim import devices, playback
from rtdeconv.stim.cards import SilentCard
from tests.stim.virtual_card import VirtualCard, missing_program

OUTPUTS = [
    devices.Output(0, "Speakers", "MME", 8, 44_100, default=True),
    devices.Output(3, "Fireface", "ASIO", 8, 48_000),
    devices.Output(4, "Fireface", "MME", 2, 48_000),
    devices.Output(5, "Phones (Scarlett 4i4 USB, 3rd Generation)", "Windows WASAPI", 4, 96_000),
    devices.Output(6, "Phones (Scarlett 4i4 USB, 3rd G", "MME", 4, 44_100),
    devices.Output(7, "FlexASIO", "ASIO", 8, 48_000),
    devices.Output(8, "Microsoft Soundmapper - Output", "MME", 2, 44_100, first=True),
    devices.Output(9, "External Headphones", "Core Audio", 2, 44_100),
]


class Card(SilentCard):
    def start(self, render):
        self.render = render
        super().start(render)


@pytest.fixture
def run(monkeypatch, tmp_path):
    """Runs a command line on made-up outputs. `run.engine` is the one that would have played."""

    def invoke(line, code=0, **options):
        words = line.split() if isinstance(line, str) else line
        result = CliRunner().invoke(group, words, catch_exceptions=False, **options)
        assert (result.exit_code != 0) == bool(code), result.output
        return result.output

    def no_sound(engine, plan, **_):
        invoke.card = Card(plan.sfreq, 0.1, float)
        engine.start(invoke.card, print, float)
        invoke.engine, invoke.status = engine, engine.status()
        invoke.setup, invoke.plan = engine._setup, plan

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(devices, "list_outputs", lambda: OUTPUTS)
    monkeypatch.setattr(devices, "usable_sfreq", lambda *_: 48_000.0)
    monkeypatch.setattr(playback, "play", no_sound)
    return invoke


@pytest.fixture
def virtual_card():
    if program := missing_program():
        pytest.skip(f"{program} is not installed")
    with VirtualCard() as card:
        yield card
