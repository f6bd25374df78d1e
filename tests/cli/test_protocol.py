from pathlib import Path

import click
import pytest
from click.testing import CliRunner

from rtdeconv import InputError
from rtdeconv.cli import analyze, group, run, stim
from rtdeconv.cli.analysis import given_settings
from rtdeconv.pipeline.settings import Settings
from rtdeconv.wire import control
from rtdeconv.wire.keys import write_keys

SHIPPED = sorted((Path(__file__).parents[2] / "rtdeconv" / "protocols").glob("*.toml"))
EXAMPLES = [path for path in SHIPPED if "[session]" not in path.read_text("utf-8")]


@pytest.fixture
def parse(tmp_path):
    def parse(module, text, *flags, encoding="utf-8"):
        (tmp_path / "p.toml").write_text(text, encoding=encoding)
        arguments = [*flags, "--protocol", str(tmp_path / "p.toml")]
        return module.command.make_context("command", arguments).params

    return parse


def test_keys_are_flags_and_flags_override_them(parse):
    text = """
        [Run]
        PRESET = "MLR"
        tmin = -0.01
        tmax = "80ms"
        channels = ["Cz", 3]
        detect_range = [0.02, 0.05]
        no-weighting = true
        whiten = true
        reject = false
        rename = { 1 = "standard" }
        stop-count = 10
        [stim]
        level = -50
    """
    params = parse(run, text, "--tmax", "0.09", "--no-whiten", encoding="utf-16")
    settings = Settings.build(**given_settings(params))
    assert (settings.preset, settings.tmin, settings.tmax) == ("mlr", -0.01, 0.09)
    assert (settings.channels, settings.detect_range) == (("Cz", "3"), (0.02, 0.05))
    assert (settings.weighting, settings.whiten, settings.reject) == (False, False, None)
    assert (settings.rename, params["stop_count"]) == ((("1", "standard"),), 10)


def test_paths_are_relative_to_the_protocol(parse, tmp_path):
    assert parse(run, '[run]\nrecord = "data/a.xdf"')["record"] == tmp_path / "data" / "a.xdf"
    params = parse(stim, '[stim]\nsound = ["da.wav", "click"]')
    assert (str(tmp_path / "da.wav"), "click") in params.values()


def test_analyze_shares_the_analysis_of_run_but_not_its_files(parse):
    text = '[run]\ntmax=0.2\ntmin=0.1\nrecord="a.xdf"\noutput="a.npz"\n[analyze]\ntmin=0'
    params = parse(analyze, text, "a.xdf")
    assert (params["tmin"], params["tmax"], params["output"]) == (0, 0.2, ())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[run]\ntmaks = 1", "'tmaks'. Did you mean 'tmax'"),
        ("[run]\nlevel = 1", r"belongs under \[stim\]"),
        ("[runn]\ntmax = 1", "Did you mean 'run'"),
        ("tmax = 1", "top level"),
        ("version = 2\n[run]", "Upgrade"),
        ("", "no settings"),
        ("[run]\ntmax = 1\nTMAX = 2", "twice"),
        ("[run]\nwhiten = true\nno-whiten = true", "same thing"),
        ('[run]\ntmax = "soon"', r"p\.toml, \[run\], tmax: 'soon' is not a time"),
        ("[run]\nstop-count = 1.5", "stop-count.*1.5"),
        ("[run]\nstop-count = true", "stop-count"),
        ('[run]\nplain = "perhaps"', "plain"),
        ("[run]\ntmax = 2024-01-01", "a number, a text"),
        ('[run]\nprotocol = "p.toml"', "unknown key"),
    ],
)
def test_mistakes_are_named(parse, text, message):
    with pytest.raises(click.BadParameter, match=message):
        parse(run, text)


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_the_examples_play_and_fit_the_daemon(path):
    params = run.command.make_context("run", ["--protocol", path.stem]).params
    assert Settings.build(**given_settings(params)).resolved(16384).preset == path.stem
    flags = ["--silent", "--count", "1", "--name", f"example-{path.stem}"]
    result = CliRunner().invoke(group, ["stim", "--protocol", path.stem, *flags])
    assert result.exit_code == 0, result.output
    assert "Playing" in result.output
    assert "Warning" not in result.output


def test_there_is_an_example_for_each_preset():
    assert [path.stem for path in EXAMPLES] == ["abr", "full", "mlr"]


@pytest.mark.parametrize("command", ["stim --silent", "run --quiet --publish 0"])
@pytest.mark.parametrize(
    ("stored", "flags", "who"),
    [
        ("control = '*:5556'\ninsecure-control = true", "", "Anyone"),
        ("control = '0.0.0.0:5556'", "--insecure-control", "Anyone"),
        ("insecure-control = true", "--control *:5556", "Anyone"),
        ("control = '*:5556'\nsecret-key = 'k.key_secret'\nallow = 'k.key'", "", "Whoever holds"),
        ("control = '*:5556'\ninsecure-control = true", "--control 5556", None),
        ("duration = 1", "--control *:5556 --insecure-control", None),
    ],
)
def test_opening_control_to_the_network_is_warned_of(
    command, stored, flags, who, tmp_path, monkeypatch
):
    def open_nothing(*_):
        raise InputError("It would have listened.")

    monkeypatch.setattr(control, "bind", open_nothing)
    monkeypatch.chdir(tmp_path)
    write_keys(tmp_path / "k")
    (tmp_path / "p.toml").write_text(f"[{command.split()[0]}]\n{stored}")
    said = CliRunner().invoke(group, f"{command} --protocol p.toml {flags}".split()).stderr
    assert "would have listened" in said
    assert ("OPENS CONTROL TO THE NETWORK" in said) == bool(who)
    assert (who or "") in said
