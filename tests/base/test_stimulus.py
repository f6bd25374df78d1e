import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtdeconv import InputError
from rtdeconv.base.condition import Condition
from rtdeconv.base.stimulus import Stimulus, condition_in_words, of_class, split_level
from rtdeconv.core.options import Options
from rtdeconv.pipeline.settings import Settings


@pytest.mark.parametrize(
    ("label", "stimulus", "rest"),
    [
        ("1000Hz left -45dBFS", Stimulus("tone", 1000), "1000Hz left"),
        ("click 0.2ms 90dBpeSPL right", Stimulus("click", None, 60), "click 0.2ms right"),
        ("TB_0.5kHz_40 dB nHL", Stimulus("tone", 500, 40), "TB_0.5kHz"),
        ("Clicks 40Hz 60dB", Stimulus("click"), "Clicks 40Hz"),
        ("click 500Hz", Stimulus(), "click 500Hz"),
        ("−5dBnHL", Stimulus(level=-5), ""),
        ("60dBnHL 40dBnHL", Stimulus(), "60dBnHL 40dBnHL"),
        ("doubleclick 0,5kHz", Stimulus(), "doubleclick 0,5kHz"),
    ],
)
def test_a_label_says_what_it_plainly_says(label, stimulus, rest):
    assert of_class(label, None) == stimulus
    assert split_level(label)[0] == rest


@given(st.text() | st.text("0123456789.-kHzdBnL _", max_size=20))
def test_any_label_can_be_read(label):
    assert 250 <= (of_class(label, None).frequency or 250) <= 20_000
    assert len(split_level(label)[0]) <= len(label)
    condition = condition_in_words(label, None)
    assert Condition.from_dict(condition.to_dict()) == condition


@pytest.mark.parametrize(
    ("label", "condition"),
    [
        ("1000Hz 10ms left -45dBFS", Condition("1000Hz 10ms", "left", -45, "dBFS")),
        ("masked_0.5kHz_40 dB", Condition("500Hz", None, 40, "dB", variant="masked")),
        ("1", Condition("da", "right", 60, "dBnHL", "alternating", "15-30ms", 0.2)),
        ("2", Condition(ear="right", variant="2")),
    ],
)
def test_a_class_whose_markers_carry_no_condition_gets_it_from_words(label, condition):
    stated = {"1": "sound:da 60dBnHL alternating 15-30ms 20%", "*": "right"}
    assert condition_in_words(label, stated if label.isdigit() else None) == condition


@pytest.mark.parametrize(
    "parts",
    [{"ear": "up"}, {"level": "60"}, {"level": float("nan")}, {"sound": 5}, {"unit": 1}, []],
)
def test_a_condition_that_makes_no_sense_is_refused(parts):
    with pytest.raises(InputError, match="condition"):
        Condition.from_dict(parts)


def test_what_is_stated_for_a_class_outranks_its_label_which_outranks_the_rest():
    settings = Settings.build(stimulus=["2kHz 30dBnHL", "1=500 Hz", "click=chirp"])
    stated = Settings.from_stored(settings.stored()).stimulus
    assert [of_class(label, stated) for label in ("1", "click", "click 70dBnHL", "2")] == [
        Stimulus("tone", 500, 30),
        Stimulus("chirp", None, 30),
        Stimulus("click", None, 70),
        Stimulus("tone", 2000, 30),
    ]
    assert Options(stimulus={1: "click"}).stimulus == {"1": "click"}


@pytest.mark.parametrize(
    "given",
    ["clik", "500", "click 500Hz", "5Hz", "left right", "", "1=", 5.5, {"1": 5}, "click loud"],
)
def test_a_stimulus_that_makes_no_sense_is_refused(given):
    with pytest.raises(InputError, match="stimulus"):
        Options(stimulus=given)
