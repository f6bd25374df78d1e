from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtdeconv import InputError
from rtdeconv.base.description import Promises, parse_stream, stream_element, to_xml, unique_labels
from rtdeconv.base.lsl import open_outlet


def describe(count=3, rate="500", kind="float32", desc=""):
    return (
        f"<info><name>amp</name><channel_count>{count}</channel_count><nominal_srate>{rate}"
        f"</nominal_srate><channel_format>{kind}</channel_format><desc>{desc}</desc></info>"
    )


def channels(*labels):
    inner = "".join(f"<channel><label>{label}</label></channel>" for label in labels)
    return f"<channels>{inner}</channels>"


def test_what_liblsl_writes_is_read_and_written_again():
    labels = ["<Cz>", "Fz & µ", "bell\a"]
    outlet = open_outlet(
        "described", "EEG", labels, 499.5, units=["uV"] * 3, promises=Promises("<1>", stimuli=True)
    )
    stream = parse_stream(outlet.get_info().as_xml(), 7)
    assert (stream.id, stream.name, stream.type, stream.sfreq) == (7, "described", "EEG", 499.5)
    assert stream.labels == ("<Cz>", "Fz & µ", "bell\ufffd")
    assert stream.units == ("uV",) * 3
    again = parse_stream(to_xml(stream_element(stream)), 7)
    assert replace(again, xml="") == replace(stream, xml="")
    assert Promises.of(again) == Promises("<1>", stimuli=True)


@pytest.mark.parametrize(
    ("desc", "labels"),
    [
        ("", ("1", "2", "3")),
        (channels("Cz"), ("Cz", "2", "3")),
        (channels("a", "b", "c", "d"), ("a", "b", "c")),
        (channels("Cz", "Cz", "Cz-2"), ("Cz", "Cz-3", "Cz-2")),
        (channels("", "1", " "), ("1-2", "1", "3")),
    ],
)
def test_labels_are_mended(desc, labels):
    assert parse_stream(describe(desc=desc), 1).labels == labels


@given(st.lists(st.sampled_from(["", "1", "2", "a", "a-2", "a-3", "1-2"])))
def test_mended_labels_are_unique_and_keep_their_first_owner(labels):
    mended = unique_labels(labels)
    assert len(set(mended)) == len(labels)
    assert all(mended[labels.index(label)] == label for label in labels if label)


@pytest.mark.parametrize(
    "xml",
    [
        "<info>",
        describe(count=0),
        describe(count=10**9),
        describe(rate="nan"),
        describe(kind="complex"),
        '<!DOCTYPE a [<!ENTITY b "c">]>' + describe(desc="&b;"),
        describe(desc="<a>" * 200 + "</a>" * 200),
    ],
)
def test_unusable_descriptions_are_refused(xml):
    with pytest.raises(InputError):
        parse_stream(xml, 1)
