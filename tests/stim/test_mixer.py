import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtdeconv.base.errors import InputError, RtdeconvError
from rtdeconv.stim.devices import Routing
from rtdeconv.stim.mixer import Mixer
from rtdeconv.stim.program import check_program, worst_overlap
from tests.stim.rig import SFREQ, choices, rig


def program(*words, ceiling="0", **others):
    return check_program(choices(*words, **others).tracks(), rig(ceiling, routing=Routing(sync=3)))


@given(st.lists(st.integers(1, 3000), min_size=1, max_size=5).filter(lambda s: sum(s) > 200))
def test_the_sound_does_not_depend_on_the_blocks(sizes):
    mix = program("500Hz click", "left both", "-30", "3-9ms", polarity="random")
    whole, onsets = Mixer(mix, 5).render(6000)
    mixer, parts = Mixer(mix, 5), []
    for size in itertools.cycle(sizes):
        parts.append(mixer.render(min(size, 6000 - mixer.n_samples)))
        if mixer.n_samples == 6000:
            break
    assert np.array_equal(np.concatenate([block for block, _ in parts]), whole)
    assert [onset for _, found in parts for onset in found] == onsets


def test_the_seed_fixes_the_sequences_and_classes_are_independent():
    mix = program("click", "left right")
    first, again, other = (Mixer(mix, seed).render(5 * SFREQ)[1] for seed in (1, 1, 2))
    assert first == again != other
    left, right = ([o.sample for o in first if ear in o.label][:200] for ear in ("left", "right"))
    assert abs(np.corrcoef(np.diff(left), np.diff(right))[0, 1]) < 0.2


def test_a_loop_keeps_its_true_period():
    _, onsets = Mixer(program(intervals="clad"), 0).render(3 * SFREQ)
    rounds = np.array([onset.sample for onset in onsets[::8]])
    assert np.abs(rounds - np.arange(rounds.size) * 0.2048 * SFREQ).max() <= 0.5


def test_polarities():
    def signs(polarity):
        block, onsets = Mixer(program(polarity=polarity), 0).render(3 * SFREQ)
        return np.sign(block[[onset.sample for onset in onsets], 0])

    assert set(signs(None)) == {-1} and set(signs("condensation")) == {1}
    assert (np.diff(signs("alternating")) != 0).all()
    assert 0.35 < np.mean(np.diff(signs("random")) != 0) < 0.65


@given(st.lists(st.floats(-1, 1), min_size=1, max_size=9), st.integers(1, 10))
def test_the_worst_overlap_is_what_trying_everything_finds(samples, gap):
    subsets = (c for n in range(10) for c in itertools.combinations(range(len(samples)), n))
    sums = [sum(abs(samples[i]) for i in c) for c in subsets if (np.diff(c) >= gap).all()]
    assert worst_overlap(np.array(samples), gap) == pytest.approx(max(sums))


def test_a_mix_is_refused_before_it_could_clip_or_pass_the_ceiling():
    with pytest.raises(InputError, match=r"\+2\.1 dBFS and clip"):
        program("click chirp", "left", "-3.9")
    with pytest.raises(InputError, match=r"-33\.9dBFS, above the ceiling of -40dBFS"):
        program("click chirp", "left", "-40", ceiling="-40")
    program("click chirp", "left", "-40", ceiling="-33.9")
    program("click", "left right", "-40", ceiling="-40")
    with pytest.raises(InputError, match="above the ceiling"):
        program("click:5ms", "left", "-40", "4-8ms", ceiling="-35")


def test_a_pulse_that_might_leak_counts_towards_the_ceiling():
    leaky = rig("-30", routing=Routing(sync=3), sync_may_leak=True)
    with pytest.raises(InputError, match="sync pulse"):
        check_program(choices().tracks(), leaky)


@pytest.mark.parametrize("factor", [1.01, np.nan])
def test_the_mixer_itself_stops_a_wrong_gain(factor):
    good = program(ceiling="-40")
    with pytest.raises(RtdeconvError, match="ceiling"):
        Mixer(replace(good, gains=good.gains * factor), 0).render(100)
