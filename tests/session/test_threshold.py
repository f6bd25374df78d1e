import csv
import json
from dataclasses import replace

import numpy as np
import pytest

from rtdeconv.base.errors import InputError
from rtdeconv.base.finding import Finding
from rtdeconv.core.estimate import Estimate
from rtdeconv.files.thresholds import write_thresholds
from rtdeconv.session.threshold.cautions import with_cautions
from rtdeconv.session.threshold.growth import Belief
from rtdeconv.session.threshold.readings import Readings
from scripts import bench_audiogram
from tests.session.booths import (
    AUDIOGRAM,
    GROWTHS,
    DrawnBooth,
    RealBooth,
    search_of,
    settings_of,
    subject_of,
    truth_of,
    visit,
)

SETTINGS = settings_of(AUDIOGRAM)


def protocol(sound=("2000Hz",), ear=("left",), **stim):
    return {"stim": AUDIOGRAM["stim"] | {"sound": sound, "ear": ear} | stim}


def restored(search, made):
    made.restore(json.loads(json.dumps(search.state(), allow_nan=False)))
    return made


def test_both_ears_are_found_through_the_deconvolver():
    subject = subject_of(2, "one-sided", noise=1.5)
    search = search_of(protocol(ear=("left", "right")))
    visit(search, RealBooth(subject, SETTINGS, slab=4), 4)
    for found in search.thresholds():
        assert abs(found.threshold - truth_of(subject, found)) <= 10
        assert found.lower <= found.threshold <= min(found.upper, found.heard)


def test_responses_may_grow_in_other_ways():
    errors = []
    for seed, growth in enumerate(GROWTHS):
        subject = subject_of(seed, "sloping", growth, noise=2)
        search = search_of(protocol(("1000Hz", "2000Hz"), ("left", "right")))
        visit(search, DrawnBooth(subject, SETTINGS), 15)
        errors += [found.threshold - truth_of(subject, found) for found in search.thresholds()]
    assert np.mean(np.abs(errors) <= 10) >= 0.85


@pytest.mark.parametrize("seed", range(6))
def test_whatever_happens_it_keeps_its_limits_and_ends(seed):
    rng = np.random.default_rng(seed)
    start, spread = rng.integers(20, 70), rng.choice([0, 10, 30])
    ceiling = start + rng.integers(25)
    levels = {"level": f"{start}dBnHL", "max-level": f"{ceiling}dBnHL"}
    own = protocol(("500Hz", "2000Hz", "4000Hz"), ("left", "right")[: 1 + seed % 2], **levels)
    options = {"spread": spread, "step": rng.choice([3, 5, 10]), "patience": 100}
    subject = subject_of(seed, ("sloping", "one-sided")[seed % 2], noise=rng.choice([1, 3, 60]))
    search, booth = search_of(own, **options), DrawnBooth(subject, SETTINGS)
    playing, turns = search.advance(None), 0
    while playing:
        for ear in ("left", "right"):
            heard = np.array([c.level for c in playing if c.ear == ear])
            assert np.sum(10 ** ((heard - ceiling) / 20)) <= 1 + 1e-9
            assert not heard.size or np.ptp(heard) <= spread
        estimate, turns = booth.play(playing, 20), turns + 1
        assert turns < 100
        label, chance = str(rng.choice([step.label for step in search.steps()])), rng.random()
        if chance < 0.1:
            search.skip(label)
        elif chance < 0.2 and turns < 10:
            search.repeat(label)
        elif chance < 0.3:
            with pytest.raises(InputError, match="above the ceiling"):
                search.add(replace(playing[0], level=ceiling + 0.1))
        elif chance < 0.5:
            before, search = search, restored(search, search_of(own, **options))
            assert (search.thresholds(), search.state()) == (before.thresholds(), before.state())
        playing = search.advance(estimate)
    assert all(found.status != "searching" for found in search.thresholds())
    assert restored(search, search_of(own, **options)).advance(None) == []


def test_a_stored_search_cannot_lift_the_ceiling():
    search = search_of(protocol())
    search.add(replace(search.advance(None)[0], level=85))
    lower = restored(search, search_of(protocol(**{"max-level": "60dBnHL"})))
    assert [c.level for c in lower.advance(None)] == [55]
    with pytest.raises(InputError, match="damaged"):
        lower.restore(
            {"version": 1, "searches": [{"first": search.steps()[0].condition.to_dict()}]}
        )


def artifact(times, condition):
    """The earphone's field, which has no threshold and does not cancel without alternation."""
    burst = np.sin(2 * np.pi * 1000 * times) * np.sin(np.pi * np.clip(times / 0.005, 0, 1)) ** 2
    return burst * 10 ** ((condition.level - 80) / 20)


@pytest.mark.parametrize(
    ("respond", "noise", "status", "warning"),
    [
        (lambda times, _: 0 * times, 4, "no response at the limit", "Check the earphones"),
        (artifact, 4, "inconclusive", "stimulus artifact"),
        (None, 200, "inconclusive", "too noisy"),
    ],
)
def test_no_threshold_is_made_up(respond, noise, status, warning):
    search, heard = search_of(protocol(["1000Hz"])), []
    visit(search, DrawnBooth(subject_of(0, "normal", noise=noise), SETTINGS, respond), 30, heard)
    (found,) = search.thresholds()
    assert (found.threshold, found.status) == (None, status) and warning in found.warning
    assert heard[-1][0].level == (85 if respond else 55)  # noise is no reason to go louder


@pytest.mark.parametrize("before", [5, 45])
def test_a_threshold_that_contradicts_an_earlier_bracket_says_so(before, monkeypatch):
    search = search_of(protocol())
    booth = DrawnBooth(subject_of(0, "normal", noise=1), SETTINGS)
    playing = search.advance(None)
    for middle, width in ((before, 25), (50, 10)):
        monkeypatch.setattr(Belief, "quantile", lambda _, q, m=middle, w=width: m + (q - 0.5) * w)
        playing = search.advance(booth.play(playing, 60))
    (found,) = search.thresholds()
    assert found.threshold == 50 and ("-6 to 16 dBnHL earlier" in found.warning) == (before == 5)


def test_a_pause_is_waited_out_but_rejected_sweeps_are_not():
    search = search_of(protocol())
    estimate = DrawnBooth(subject_of(0, "normal"), SETTINGS).play(search.advance(None), 2)
    assert all(search.advance(estimate) for _ in range(300))
    assert not search.advance(replace(estimate, n_rejected=np.array([[9000]])))
    assert "No usable EEG" in search.thresholds()[0].warning


@pytest.mark.parametrize(("left", "warned"), [(5, True), (35, False), (None, True)])
def test_a_poor_ear_is_warned_of_unless_the_other_is_poor_too(left, warned):
    findings = [Finding("1000Hz", "right", 60, "dBnHL", "found", 52, 68)]
    if left is not None:
        findings.append(Finding("1000Hz", "left", left, "dBnHL", "found", left - 8, left + 8))
    right, *others = with_cautions(findings, 40)
    assert ("left ear may have heard" in right.warning) == warned
    assert not any(found.warning for found in others)


@pytest.mark.parametrize(
    ("name", "plain"), [("human-P3", 20), ("human-P8", 40), ("mouse-wt01", 25)]
)
def test_real_series_begin_just_below_their_plain_waves_and_their_noise_nowhere(
    name, plain, shared_data
):
    with np.load(shared_data / "hua-abr" / f"{name}.npz") as file:
        sfreq, levels, data = float(file["sfreq"]), file["levels"], file["data"].astype(float)
    thirds = [data[:, k::3].mean(axis=1) for k in range(3)]
    a, b, c = data[:, -1].swapaxes(0, 1) if name.startswith("human") else thirds
    times, noise = np.arange(a.shape[1]) / sfreq, (a - b)[:, None] / 6**0.5
    labels = {str(level): float(level) for level in levels}

    def belief(traces):
        estimate = Estimate(
            data=traces[:, None],
            times=times,
            labels=list(labels),
            n_events=np.full(len(levels), 1000),
            sfreq=sfreq,
            noise=noise,
            residual_noise=noise.std(axis=2),
            info={"settings": {"detect_range": (0.002, 0.015)}},
        )
        return Belief.weigh(Readings(estimate).evidence(labels, 0, None), -20, 80, None)

    found = belief((a + b + c) / 3)
    assert found.support > 50 and plain - 15 <= found.quantile(0.5) <= plain
    assert belief((a + b - 2 * c) / 18**0.5).support < 3


def test_the_benchmarks_other_method_finds_a_quiet_persons_threshold():
    subject, asked = subject_of(1, "sloping", noise=2), Finding("4000Hz", "left")
    other = bench_audiogram.OneAtATime(subject)
    assert 0 < other.threshold(asked) - truth_of(subject, asked) <= 15
    # At least one level was absent, which takes as long as 1.2 µV of noise needs to reach 15 nV.
    assert other.seconds > 0.015 * (1.2 / 0.015) ** 2


@pytest.mark.parametrize("sound", ["1000Hz", "=pip;ü"])
def test_the_table_keeps_text_as_text_and_unknown_levels_empty(sound, tmp_path):
    findings = [Finding(sound, "left", -72, "dBFS", "found", -80, -65), Finding("click", "right")]
    write_thresholds(findings, tmp_path / "t.csv")
    first, second = csv.DictReader((tmp_path / "t.csv").read_text("utf-8-sig").splitlines())
    assert first["sound"] == {"1000Hz": "1000Hz", "=pip;ü": "'=pip;ü"}[sound]
    assert (first["ear"], first["threshold"], first["unit"]) == ("left", "-72", "dBFS")
    assert (second["threshold"], second["status"]) == ("", "searching")
