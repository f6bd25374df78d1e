"""Choosing and following streams, on a made-up network and clock."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtdeconv.acq.connection import GIVE_UP, STALL, Connection
from rtdeconv.acq.discovery import Advert, choose
from rtdeconv.acq.inlet import StreamLost
from rtdeconv.base.errors import InputError
from rtdeconv.base.items import Chunk, ClockOffset, Lost, Stream


def advert(name, type="EEG", sfreq=500.0, text=False, host="booth", **more):
    return Advert(name, type, sfreq, 1, text, host, **more)


AMP = advert("Amp", source_id="serial-1")
CLICKS = advert("clicks", "Markers", 0.0, True)
ACCELEROMETER = advert("Amp-acc", "ACC", 52.0)


@pytest.mark.parametrize(
    ("others", "role", "wanted", "chosen"),
    [
        ([CLICKS, ACCELEROMETER], "eeg", None, AMP),
        ([AMP, ACCELEROMETER], "markers", None, CLICKS),
        ([advert("fast", "Markers", 10_000.0)], "eeg", None, AMP),
        ([AMP], "markers", None, advert("fast", "Markers", 10_000.0)),
        ([CLICKS], "eeg", None, advert("player", "")),
        ([advert("player", "")], "eeg", None, advert("OpenBCI", " eeg")),
        ([AMP], "markers", None, advert("log", "whatever", 0.0, True)),
        ([AMP], "eeg", "amp-ACC", ACCELEROMETER),
        ([advert("Amp", host="next-door")], "eeg", "Amp@booth", AMP),
        ([advert("Amp", source_id="serial-2")], "eeg", "serial-1", AMP),
        ([AMP], "markers", "Amp", advert("Amp", "Markers", 0.0, True)),
    ],
)
def test_the_stream_that_fits_is_chosen(others, role, wanted, chosen):
    assert choose([*others, chosen], role, wanted) == [chosen]


def test_nothing_is_chosen_for_want_of_something_better():
    assert choose([ACCELEROMETER, CLICKS], "eeg") == []
    assert choose([AMP, ACCELEROMETER], "markers") == []
    assert choose([AMP], "eeg", "Other") == []


@pytest.mark.parametrize("other", [advert("Other"), advert("Amp", host="next-door")])
def test_an_open_choice_is_listed(other):
    with pytest.raises(InputError, match=rf"Amp@booth.*{other.address}.*--eeg"):
        choose([AMP, other], "eeg")


def test_text_cannot_be_named_as_the_eeg():
    with pytest.raises(InputError, match="regular rate"):
        choose([CLICKS], "eeg", "clicks")


class Outlet:
    """Both ends of a made-up stream."""

    def __init__(self, template, uid):
        self.advert = Advert(**{**vars(template), "uid": uid, "info": self})
        self.stream = Stream(0, template.name, "", template.sfreq, "float32", ("a",), ("",), ("",))
        self.waiting, self.closed, self.visible, self.clock_offset = [], False, True, 7.0

    def connect(self):
        self.pull(0)
        return self

    def pull(self, timeout):
        if self.closed:
            raise StreamLost("the sender closed it")
        values, self.waiting = np.array(self.waiting, float), []
        return values[None], values

    def offset(self):
        return self.clock_offset


class Network:
    def __init__(self, role):
        self.now, self.outlets, self.links, self.items, self.notices = 100.0, [], [], [], []
        self.put, self.notify = self.items.append, self.notices.append
        self.connection = Connection(
            role, None, self, itertools.count(1), self.find, Outlet.connect
        )

    def clock(self):
        return self.now

    def find(self):
        return [outlet.advert for outlet in self.outlets if outlet.visible]

    def open(self, template):
        self.outlets.append(Outlet(template, str(len(self.outlets))))
        return self.outlets[-1]

    def step(self, seconds=0.1, *sends):
        self.now += seconds
        self.connection.look(self.links.append)
        for outlet, value in sends:
            outlet.waiting.append(value)
        for link in self.links:
            if not link.closed:
                self.connection.read(link)

    @property
    def received(self):
        return [(i.stream, v) for i in self.items if isinstance(i, Chunk) for v in i.data[0]]

    @property
    def kinds(self):
        return [notice.kind for notice in self.notices]

    @property
    def state(self):
        return self.connection.status()["state"]


def test_waiting_says_what_else_is_there():
    net = Network("eeg")
    net.open(ACCELEROMETER)
    net.step()
    assert net.state == "waiting"
    assert "Amp-acc@booth" in net.connection.message


def test_a_stream_begins_with_its_clock_offset():
    net = Network("eeg")
    net.step(1.0, (net.open(AMP), 5))
    stream, offset, _ = net.items
    assert (stream.id, stream.role) == (1, "eeg")
    assert offset == ClockOffset(1, 101.0 - 7.0, 7.0)


def test_an_unmeasured_clock_is_reported_and_the_samples_still_flow():
    net = Network("eeg")
    amp = net.open(AMP)
    amp.clock_offset = None
    net.step(0.1, (amp, 5))
    assert "no-clock-offset" in net.kinds
    assert net.received == [(1, 5)]


def test_a_short_stall_is_reported_and_loses_nothing():
    net = Network("eeg")
    amp = net.open(AMP)
    net.step(0.1, (amp, 1))
    net.step(STALL + 1)
    assert net.state == "stalled"
    net.step(0.1, (amp, 2))
    assert net.received == [(1, 1), (1, 2)]
    assert net.kinds == ["connected", "stall", "stall-ended"]


def test_a_long_stall_gets_a_new_connection():
    net = Network("eeg")
    amp = net.open(AMP)
    net.step(0.1, (amp, 1))
    net.step(GIVE_UP + 1)
    assert isinstance(net.items[-1], Lost)
    net.step(0.1, (amp, 2))
    assert net.received == [(1, 1), (2, 2)]


def test_a_quiet_marker_stream_lives_until_it_leaves_the_network():
    net = Network("markers")
    clicks = net.open(CLICKS)
    net.step()
    net.step(3600)
    assert (net.state, net.kinds) == ("connected", ["connected"])
    clicks.visible = False
    net.step()
    assert net.state == "lost"


def test_only_the_same_name_on_the_same_host_takes_a_lost_streams_place():
    net = Network("eeg")
    amp = net.open(AMP)
    net.step(0.1, (amp, 1))
    amp.closed = True  # and still advertised, as after a crash
    net.step()
    net.step(2.0, (net.open(advert("Amp", host="next-door")), 8), (net.open(advert("Other")), 9))
    assert net.state == "lost"
    net.step(0.1, (net.open(advert("Amp", source_id="new")), 2))
    assert net.received == [(1, 1), (2, 2)]


@pytest.mark.parametrize("live_one_is_late", [False, True])
def test_of_two_twins_the_one_that_sends_is_followed(live_one_is_late):
    net = Network("markers")
    net.open(CLICKS)
    if live_one_is_late:
        net.step()
    live = net.open(CLICKS)
    net.step()
    net.step(0.1, (live, 1))
    net.step(60.0, (live, 2))
    assert [value for _, value in net.received] == [1, 2]


def test_a_twin_that_also_sends_is_reported_and_never_mixed_in():
    net = Network("eeg")
    ours = net.open(AMP)
    net.step(0.1, (ours, 1))
    theirs = net.open(AMP)
    for _ in range(3):
        net.step(0.1, (ours, 1), (theirs, 9))
    assert net.kinds.count("ambiguous") == 1
    ours.closed = True
    for _ in range(3):
        net.step(5.0, (theirs, 9))
    assert {value for _, value in net.received} == {1}


def test_a_stream_that_would_have_fitted_as_well_is_mentioned_once():
    net = Network("markers")
    net.open(advert("Amp-markers", "Markers", 0.0, True))
    net.step()
    clicks = net.open(CLICKS)
    net.step(0.1, (clicks, 1))
    net.step()
    assert (net.kinds, net.received) == (["connected", "ambiguous"], [])
    assert "clicks@booth" in net.notices[-1].message


@given(st.lists(st.tuples(st.sampled_from("osscvw"), st.integers(0, 3)), min_size=20, max_size=80))
def test_whatever_happens_one_stream_is_open_at_a_time_and_ids_rise(happenings):
    net = Network("eeg")
    net.step(0.1, (net.open(AMP), 0))
    for what, number in happenings:
        outlet = net.open(AMP) if what == "o" else net.outlets[-1 - number % len(net.outlets)]
        outlet.closed |= what == "c"
        outlet.visible ^= what == "v"
        net.step(4.0 * number if what == "w" else 0.1, *[(outlet, number)] * (what == "s"))
    current, last = None, 0
    for item in net.items:
        if isinstance(item, Stream):
            assert current is None
            assert item.id > last
            current = last = item.id
        else:
            assert item.stream == current
            current = None if isinstance(item, Lost) else current


def test_only_a_backlog_of_eeg_waits_for_its_markers(monkeypatch):
    net, pauses = Network("eeg"), []
    monkeypatch.setattr("rtdeconv.acq.connection.time.sleep", lambda _: pauses.append(net.now))
    outlet = net.open(AMP)
    for _ in range(30):
        net.step(0.1, *[(outlet, 1)] * 50)
    assert not pauses
    for _ in range(3):  # each is short, but together they run far ahead
        net.step(0.001, *[(outlet, 1)] * 200)
    assert len(pauses) == 1


def test_an_outlet_that_failed_is_dialled_again_only_once_it_has_answered_again():
    net = Network("eeg")
    outlet = net.open(replace(AMP, answered=1))
    outlet.closed = True
    net.step()
    outlet.closed = False
    net.step(5.0)
    assert net.state == "waiting"
    outlet.advert = replace(outlet.advert, answered=2)
    net.step()
    assert net.state == "connected"
