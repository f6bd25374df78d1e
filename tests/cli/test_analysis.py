import click
import pytest
from click.testing import CliRunner

from rtdeconv.cli.analysis import analysis_options, given_settings
from rtdeconv.pipeline.settings import SETTINGS, Settings


def invoke(line, base=None):
    @click.command()
    @click.option("--markers")
    @analysis_options
    def command(**options):
        settings = (base or Settings.build()).changed(given_settings(options), options["markers"])
        assert list(options) == ["markers"]
        return settings

    return CliRunner().invoke(command, line, standalone_mode=False)


def parse(line, base=None):
    result = invoke(line, base)
    assert result.exception is None
    return result.return_value


def test_every_setting_has_a_flag():
    settings = parse(
        "--preset MLR --plain --tmin -0.1 --tmax 15ms --solver irsa --channels Cz,Fz --channels 3 "
        "--bipolar Cz-M1 --reference average --unit V --true-sfreq 499.83 --highpass 30Hz "
        "--highpass-order 1 --lowpass 1.5kHz --notch 50,150 --reject 40uV --reject-margin 10ms "
        "--no-repair --flat off --weighting --whiten --forget 1min --subspace 30 --statistics "
        "--detect-range 4-12ms --alpha 0.05 --wave V=5-8ms --trigger-channel Trig1 "
        "--trigger-mask 0xFF --trigger-edge falling --trigger-threshold 0.5 --trigger-holdoff 5ms "
        "--marker-labels --marker-channel 2 --select a,b --ignore x* --rename k=v=c --delay 0.9ms "
        "--max-delay 5 --marker-field ear --stimulus 500Hz --tail 400ms --no-partial "
        "--subtract-blinks --by-interval 5-15ms,15-35ms --interval-since class "
        "--smallest 30nV --louder --hold-back 50 --no-amplitudes --amplitude-field gain "
        "--trust-templates"
    )
    unchanged = [k for k, each in SETTINGS.items() if getattr(settings, k) == each.default]
    assert unchanged == ["flat"]  # which is off by default
    assert (settings.tmin, settings.tmax, settings.lowpass, settings.reject) == (
        -0.1,
        0.015,
        1500,
        40,
    )
    assert (settings.channels, settings.rename) == (("Cz", "Fz", "3"), (("k=v", "c"),))
    assert (settings.trigger_mask, settings.waves) == (255, {"V": (0.005, 0.008)})


def test_no_flags_leave_a_recordings_settings_alone():
    base = Settings.build("abr", plain=True, whiten=True, channels=["Cz"], notch=[50])
    assert parse("") == Settings.build()
    assert parse("", base) == parse("", Settings.from_stored(base.stored())) == base


def test_plain_and_another_preset_undo_a_recordings_processing():
    base = Settings.build("abr", tmax=0.02, reject=30, notch=[50], channels=["Cz"])
    assert parse("--plain", base) == Settings.build("abr", True, tmax=0.02, channels=["Cz"])
    assert parse("--preset mlr --notch off", base) == Settings.build("mlr", channels=["Cz"])


def test_naming_markers_beside_a_trigger_channel_takes_labels_from_them():
    assert not parse("--trigger-channel T").needs_markers
    assert parse("--trigger-channel T --markers cues").needs_markers


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("--reject lots", "40uV, auto or off"),
        ("--reject 0", "--reject must be"),
        ("--highpass nan", "100Hz"),
        ("--rename a", "1=standard"),
        ("--trigger-mask ff", "0xFF"),
        ("--delay 9", "--delay must be"),
        ("--preset abr --tmin 1", "write 15ms"),
    ],
)
def test_bad_values_say_what_to_write(line, words):
    assert words in str(invoke(line).exception)
