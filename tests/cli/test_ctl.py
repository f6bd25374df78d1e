import json

import click
import pytest
from click.testing import CliRunner

from rtdeconv import InputError
from rtdeconv.cli import group
from rtdeconv.cli.security import server_security_options
from tests.support import free_address
from tests.wire.rig import full_estimate, serving


def ctl(*words):
    return CliRunner().invoke(group, ["ctl", *map(str, words)])


@pytest.fixture(scope="module")
def control():
    def handler(request):
        if request["command"] == "bad":
            raise InputError("No stream is called \x1b[2J.")
        return full_estimate() if request["command"] == "solve" else {"got": request}

    with serving(handler) as address:
        yield address


@pytest.mark.parametrize(
    ("words", "arguments"),
    [
        (["block", "60"], {"name": "60"}),
        (["latest", "60 dB"], {"block": "60 dB"}),
        (["set", "reject=40", "interval=500ms"], {"reject": 40, "interval": 0.5}),
        (["set", "reject=off", "stop-detection=on"], {"reject": None, "stop_detection": True}),
        (["set", "level=-50", "label=1"], {"level": -50, "label": "1"}),
        (["set", "intervals=15-30ms", "level=NaN"], {"intervals": "15-30ms", "level": "NaN"}),
    ],
)
def test_arguments_as_users_type_them(control, words, arguments):
    result = ctl("--control", control, *words)
    assert json.loads(result.output)["got"] == {"command": words[0], **arguments}


def test_an_estimate_is_printed_with_its_traces_on_request(control):
    brief = json.loads(ctl("solve", "--control", control).output)
    assert brief["snr"] == full_estimate().snr.tolist()
    assert "response" not in brief
    whole = json.loads(ctl("solve", "--traces", "--control", control).output)
    assert whole["response"][1][2] == pytest.approx(full_estimate().data[1, 2])


def test_trouble_is_a_message_and_an_exit_code(control):
    for words, text in [
        (["bad", "--control", control], r"called \u001b[2J"),
        (["set", "40", "--control", control], "NAME=VALUE"),
        (["block", "60", "dB", "--control", control], "quotes"),
        (["status", "--control", free_address(), "--timeout", "50ms"], "Nothing answers"),
        (["status", "--control", "booth"], "not an address"),
        (["keygen"], "Name the key pair"),
    ]:
        result = ctl(*words)
        assert result.exit_code == 1
        assert text in result.output


def test_keys_from_keygen_work_with_the_flags_of_both_sides(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert [ctl("keygen", name).exit_code for name in ("booth", "desk", "desk")] == [0, 0, 1]
    server = click.command()(server_security_options(lambda security: security))
    flags = ["--secret-key", "booth.key_secret", "--allow", "desk.key"]
    with serving(lambda request: {"n": 1}, server(flags, standalone_mode=False)) as address:
        keys = ["--secret-key", "desk.key_secret", "--server-key", "booth.key"]
        assert json.loads(ctl("status", "--control", address, *keys).output)["n"] == 1
