import logging

import click
from click.testing import CliRunner

from rtdeconv.cli import group
from rtdeconv.cli.log import LOG_OPTION
from rtdeconv.pipeline.pipeline import Pipeline
from tests.acq.live import Amplifier, live


def test_a_failing_thread_leaves_its_traceback_in_the_log(tmp_path, monkeypatch):
    def broken_feed(self, item):
        raise ZeroDivisionError("no good")

    @click.command(params=[LOG_OPTION])
    def command():
        with live(Amplifier()) as running:
            monkeypatch.setattr(Pipeline, "feed", broken_feed)
            running.amplifier.send(0.5)
            running.wait_ended()

    handlers = list(logging.getLogger("rtdeconv").handlers)
    assert CliRunner().invoke(command, ["--log", str(tmp_path / "run.log")]).exit_code == 0
    log = (tmp_path / "run.log").read_text("utf-8")
    assert all(words in log for words in ("Connected to", "in broken_feed", "Error: no good"))
    assert logging.getLogger("rtdeconv").handlers == handlers


def test_a_protocol_can_name_the_log_and_the_terminal_gets_no_traceback(tmp_path):
    (protocol := tmp_path / "p.toml").write_text('[run]\nlog = "visit.log"')
    result = CliRunner().invoke(group, ["analyze", "absent.xdf", "--protocol", str(protocol)])
    assert (result.exit_code, "Traceback" in result.output) == (1, False)
    assert "Traceback" in (tmp_path / "visit.log").read_text("utf-8")
