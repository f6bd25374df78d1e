"""The card's clock, on made-up callbacks whose true times are known."""

import numpy as np
import pytest

from rtdeconv.stim.timing import Callback, CardClock

SFREQ, BLOCK, LATENCY = 48_000, 960, 0.1

LEADS = {
    "right": lambda true, rng: true,
    "zero": lambda true, rng: 0.0,
    "another clock": lambda true, rng: true - 1.7e9,
    "no latency": lambda true, rng: 0.002,
    "nan": lambda true, rng: np.nan,
    "noisy": lambda true, rng: LATENCY + rng.normal(0, 0.002),
}


class Card:
    """Runs 150 ppm fast, and its callbacks are late by 0.3 ms on average."""

    def __init__(self, lead="right"):
        self.clock, self.lead = CardClock(SFREQ, LATENCY), lead
        self.count, self.shift, self.rng = 0, 0.0, np.random.default_rng(0)
        self.errors, self.dropouts = [], []

    @property
    def leaves(self):
        return 500 + self.shift + self.count / (SFREQ * (1 + 150e-6))

    def run(self, seconds, late=0.0, underflow=False):
        for _ in range(round(seconds * SFREQ / BLOCK)):
            now = max(self.leaves - LATENCY, 500) + self.rng.exponential(3e-4) + late
            lead = LEADS[self.lead](self.leaves - now, self.rng)
            if self.clock.ready:
                self.errors.append((self.leaves, self.clock.time_of(self.count) - self.leaves))
            if dropout := self.clock.observe(Callback(self.count, now, lead, underflow)):
                self.dropouts.append((now, dropout))
            self.count += BLOCK

    def largest_unreported_error(self):
        spans = [dropout for _, dropout in self.dropouts]
        return max(
            abs(error)
            for time, error in self.errors
            if not any(s.start <= min(time, time + error) and time <= s.stop for s in spans)
        )


@pytest.mark.parametrize("lead", LEADS)
def test_stamps_are_right_whatever_the_dac_time_does(lead):
    card = Card(lead)
    card.run(1.5)
    assert not card.clock.ready
    card.run(20)
    errors = np.array(card.errors)[:, 1]
    assert errors.size > 700 and not card.dropouts
    assert errors.std() < 1e-4 and abs(errors.mean()) < 1e-3
    assert card.clock.status()["source"] == ("dac" if lead == "right" else "callback")
    assert card.clock.status()["drift_ppm"] == pytest.approx(150, abs=10)


@pytest.mark.parametrize("lead", ["right", "zero"])
@pytest.mark.parametrize("shift", [0.003, -0.01, 0.04, 0.7])
def test_an_unflagged_dropout_is_found_within_two_seconds(lead, shift):
    card = Card(lead)
    card.run(6.1)
    happened = card.leaves
    card.shift += shift
    card.run(6)
    ((sent, _),) = card.dropouts
    assert sent - max(shift, 0) < happened + 2
    assert card.clock.ready and card.largest_unreported_error() < 5e-4


def test_a_flagged_underflow_silences_the_stimuli_at_once():
    card = Card()
    card.run(5)
    card.run(0.02, underflow=True)
    assert not card.clock.ready and "underflow" in card.dropouts[0][1].cause
    card.run(1)
    assert card.clock.ready and len(card.dropouts) == 1


def test_a_late_callback_that_the_buffer_covers_is_no_dropout():
    card = Card("zero")
    card.run(5)
    for late in (0.08, 0.06, 0.04, 0.02):
        card.run(0.02, late)
    card.run(3)
    assert not card.dropouts


def test_a_stall_is_reported_while_it_lasts_and_again_when_the_buffer_plays():
    card = Card()
    card.run(5)
    stalled = card.leaves - LATENCY
    assert card.clock.check(stalled + 0.2) is None
    assert card.clock.check(stalled + 1).start < stalled
    assert card.clock.check(stalled + 2) is None and not card.clock.ready
    card.shift += 3
    card.run(4)
    ((_, again),) = card.dropouts
    assert again.start < stalled + 3 and stalled + 3 + LATENCY < again.stop
    assert card.clock.ready and card.largest_unreported_error() < 5e-4


def test_a_dac_time_that_fails_later_is_given_up():
    card = Card()
    card.run(5)
    card.lead = "zero"
    card.run(6)
    assert len(card.dropouts) == 1 and card.clock.status()["source"] == "callback"
    assert card.clock.ready and card.largest_unreported_error() < 5e-4
