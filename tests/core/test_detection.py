"""The detector against known noise and responses. scripts/bench_detection.py has the figures."""

import numpy as np
import pytest
from scipy import signal, stats

from rtdeconv import Deconvolver, InputError, deconvolve
from rtdeconv.core.detection import evidence, record
from tests.core import signals, trials

SFREQ = 1000
MIDDLE = signals.waves(np.arange(101) / SFREQ, signals.MIDDLE)
MIDDLE /= MIDDLE.std()


def scene(seed, n_channels=10, seconds=12, intervals=(0.015, 0.03), sfreq=SFREQ):
    rng = np.random.default_rng(seed)
    onsets = signals.jittered(rng, sfreq, seconds - 0.1, intervals)
    return rng, onsets, signals.coloured(rng, (n_channels, seconds * sfreq), sfreq)


def evoked(onsets, noise, response=MIDDLE):
    return signals.record(noise.shape[1], onsets, response[None, None])


def decide(eeg, onsets, sfreq=SFREQ, tmax=0.1, **options):
    return deconvolve(eeg, onsets, sfreq, 0, tmax, statistics=True, **options)


def looks(eeg, onsets, **options):
    """The verdicts after each second."""
    dec = Deconvolver(SFREQ, len(eeg), statistics=True, max_delay=0, **options)
    dec.push_events(onsets)
    for piece in np.split(eeg, eeg.shape[1] // SFREQ, axis=1):
        dec.push_samples(piece)
        yield dec.snapshot().verdicts


def present_at(eeg, onsets, **options):
    return trials.first(np.array([v.p_values[:, 0] for v in looks(eeg, onsets, **options)]) <= 0.01)


def test_a_plain_response_is_present_in_two_seconds_and_its_evidence_grows_with_it():
    _, onsets, noise = scene(0, 3, seconds=3)
    assert np.median(present_at(2 * evoked(onsets, noise) + noise, onsets)) <= 2
    logs = [-np.log(decide(s * evoked(onsets, noise) + noise, onsets).p_value) for s in (0.3, 0.6)]
    assert (logs[1] > 2.5 * logs[0]).all()


@pytest.mark.parametrize(
    ("tmax", "intervals"), [(0.1, (0.015, 0.03)), (0.04, (0.05, 0.06)), (0.1, (0.005, 0.01))]
)
def test_the_calculated_covariance_is_that_of_the_estimate(tmax, intervals, monkeypatch):
    seen, presence = [], evidence.presence
    monkeypatch.setattr(evidence, "presence", lambda s, *a: seen.append(s) or presence(s, *a))
    rng, onsets, noise = scene(1, 30, 8, intervals)
    hum = 3 * np.sin(0.1 * np.pi * np.arange(noise.shape[1]) + rng.uniform(0, 7, (30, 1)))
    decide(noise + hum, onsets, tmax=tmax)
    assert 0.7 < np.mean(seen[-1].trace ** 2) < 1.1
    assert np.linalg.eigvalsh(seen[-1].trace.T @ seen[-1].trace / 30).max() < 5  # chance gives 4


def pops(rng, onsets, shape):
    spikes = (rng.random(shape) < 1e-4) * rng.normal(0, 200, shape)
    return signal.lfilter([1], [1, -0.7], spikes)


def bursts(rng, onsets, shape):
    cycle = np.arange(shape[1]) / 2800 + rng.uniform(0, 8, (shape[0], 1))
    return 20 * rng.standard_normal(shape) * (cycle % 8 < 1)


def hum(rng, onsets, shape):
    return 30 * np.sin(np.pi / 40 * np.arange(shape[1]) + rng.uniform(0, 7, (shape[0], 1)))


def clicks(rng, onsets, shape):
    return 100 * np.bincount(onsets, minlength=shape[1])


@pytest.mark.parametrize("trouble", [pops, bursts, hum, clicks])
def test_what_is_no_response_raises_no_alarm(trouble):
    rng, onsets, noise = scene(2, 24, 6, sfreq=4000)
    eeg = noise + trouble(rng, onsets, noise.shape)
    found = decide(eeg, onsets, 4000, 0.015, detect_range=(0.002, 0.015))
    assert np.sum(found.p_value < 0.05) <= 2
    assert found.p_value.min() > 1e-3
    assert found.joint_decision.tolist() == ["open"]


def test_heartbeats_cost_only_the_windows_that_they_fall_in():
    rng, onsets, noise = scene(3, 4, 8, (0.02, 0.03), 4000)
    brainstem = signals.waves(np.arange(61) / 4000, signals.BRAINSTEM)
    eeg = 3 * evoked(onsets, noise, brainstem) + noise
    beats = signals.record(
        noise.shape[1], np.arange(0, noise.shape[1], 1009), rng.normal(0, 30, (1, 1, 12))
    )
    clean, beating = (-np.log(decide(x, onsets, 4000, 0.015).p_value) for x in (eeg, eeg + beats))
    assert beating.sum() > 0.4 * clean.sum() > 40


def test_a_right_template_is_quicker_and_a_wrong_one_costs_little():
    rng, onsets, noise = scene(4, 8, 24)
    eeg = 0.09 * evoked(onsets, noise) + noise
    earlier = 5 * np.roll(MIDDLE, -2) + 0.5 * rng.standard_normal(101)
    plain, right, wrong = (
        np.exp(np.log(np.minimum(present_at(eeg, onsets, templates=t)[:-1], 25)).mean())
        for t in (None, {1: earlier}, {1: rng.standard_normal(101)})
    )
    assert right < 0.8 * plain < 0.8 * wrong < 1.1 * plain


def test_absent_comes_before_the_noise_is_down_to_07_of_the_smallest_and_when_foreseen():
    _, onsets, noise = scene(5, 8, 20)
    size = decide(noise, onsets).data.std(axis=2).mean() / 0.7
    said = list(looks(noise, onsets, smallest=size))
    absent_at = trials.first(np.array([v.absent[:-1, 0] for v in said]))
    assert np.median(absent_at) < 20
    foreseen = 3 + said[2].needed[:-1, 0]
    assert 0.6 < np.median(absent_at / foreseen) < 1.6
    there = looks(noise + size * evoked(onsets, noise), onsets, smallest=size)
    assert not any(v.absent.any() for v in there)


def test_a_slow_response_of_the_smallest_size_is_seldom_called_absent_under_a_wrong_template():
    _, onsets, noise = scene(10, 16, 8, (0.1, 0.12))
    noise = trials.filtered(noise, SFREQ, "mlr")
    size = decide(noise, onsets).data.std(axis=2).mean() / 0.5
    slow = np.sin(np.linspace(0, 3 * np.pi, 101))
    eeg = np.vstack([noise + size * evoked(onsets, noise, slow / slow.std()), noise[:4]])
    said = looks(eeg, onsets, smallest=size, templates={1: MIDDLE})
    absent = np.any([v.absent[:-1, 0] for v in said], axis=0)
    assert absent[:16].sum() <= 2
    assert absent[16:].sum() >= 3


def test_a_trusted_template_makes_absent_quick_and_seldom_wrong():
    rng, onsets, noise = scene(13, 12, 10)
    size = decide(noise, onsets).data.std(axis=2).mean() / 0.7
    earlier = 5 * np.roll(MIDDLE, -2) + 0.5 * rng.standard_normal(101)

    def absent_at(eeg, trust):
        said = looks(eeg, onsets, smallest=size, templates={1: earlier}, trust_templates=trust)
        return trials.first(np.array([v.absent[:-1, 0] for v in said]))

    assert np.median(absent_at(noise, True)) <= 5 < np.median(absent_at(noise, False))
    assert np.isfinite(absent_at(noise + size * evoked(onsets, noise), True)).sum() <= 1


@pytest.mark.parametrize("growth", [1.04, 1.5])
def test_the_allowance_for_overshoot_uses_up_alpha_and_no_more(growth):
    """On exact Gaussian noise, for a bet that has run its course by the end."""
    times = 0.02 * growth ** np.arange(np.log(1e7) / np.log(growth))[:, None]
    steps = np.diff(times, axis=0, prepend=0)
    walks = np.random.default_rng(0).standard_normal((len(times), 20_000)) * np.sqrt(steps)
    logs = (np.cumsum(walks, axis=0) ** 2 / (1 + times) - np.log1p(times)) / 2
    plain, allowed = (
        np.mean(each.max(axis=0) >= -np.log(0.05))
        for each in (logs, evidence.with_overshoot(logs, 1 - 1 / growth))
    )
    assert 1.2 * plain < allowed < 0.05


def test_each_trace_and_each_class_has_its_decision():
    rng, onsets, noise = scene(6, 3)
    classes = rng.choice(["b", "a"], len(onsets))
    noise[0] += evoked(onsets[classes == "b"], noise)[0]
    noise[2] = np.nan
    found = decide(noise, onsets, labels=classes, smallest=0.5)
    assert found.decision.tolist() == [["absent", "absent", "open"], ["present", "absent", "open"]]
    assert found.joint_decision.tolist() == ["absent", "present"]
    np.testing.assert_equal(found.time_needed, [[0, 0, np.nan]] * 2)
    assert decide(noise, onsets, labels=classes).joint_decision.tolist() == ["open", "present"]


def test_channels_together_cancel_the_noise_that_they_share():
    rows = []
    for seed in range(2):
        _, onsets, noise = scene(seed, 9, 24)
        noise = 0.8**0.5 * noise[8] + 0.2**0.5 * noise[:8]
        eeg = noise + 0.05 * np.linspace(1, -0.5, 8)[:, None] * evoked(onsets, noise)
        rows.append(np.minimum(present_at(eeg, onsets)[[0, -1]], 25))
    best, joint = np.sum(rows, axis=0)
    assert joint < 0.5 * best


def test_many_channels_do_not_make_a_false_alarm_more_likely():
    _, onsets, noise = scene(7, 41, 8)
    found = decide(noise[:40] + 2 * noise[40], onsets, alpha=0.3)
    assert found.detected.any()
    assert found.joint_decision.tolist() == ["open"]


def test_a_response_that_begins_late_is_found():
    _, onsets, noise = scene(8, 2, 20)
    assert decide(noise + 2 * evoked(onsets[onsets > 12_000], noise), onsets).detected.all()


@pytest.mark.parametrize(
    ("templates", "message"),
    [(MIDDLE, "a dict"), ({1: MIDDLE[:50]}, "101 samples"), ({1: "wave V"}, "not numbers")],
)
def test_bad_templates_are_refused(templates, message):
    with pytest.raises(InputError, match=message):
        Deconvolver(SFREQ, 1, statistics=True, templates=templates)


def test_a_template_that_says_nothing_changes_nothing_and_a_late_one_is_refused():
    _, onsets, noise = scene(9, 1, 4)
    eeg = noise + 0.3 * evoked(onsets, noise)
    plain = decide(eeg, onsets).p_value
    for empty in (np.zeros(101), np.full(101, np.nan), np.ones(101)):
        assert decide(eeg, onsets, templates={1: empty}).p_value == plain
    dec = Deconvolver(SFREQ, 1, statistics=True)
    dec.push_events(onsets)
    with pytest.raises(InputError, match="beforehand"):
        dec.set_template(1, MIDDLE)


@pytest.mark.parametrize("seed", range(8))
def test_any_window_classes_and_faults_give_the_same_verdicts_in_any_chunks(seed):
    rng = np.random.default_rng(seed)
    tmin, length = rng.choice([-0.02, 0, 0.01]), rng.choice([0.006, 0.02, 0.3])
    _, onsets, eeg = scene(seed, 3, 5, np.array([1, 2]) * rng.choice([0.005, 0.03, 0.4]))
    labels = rng.integers(rng.integers(1, 4), size=len(onsets))
    eeg[rng.integers(3), slice(*sorted(rng.integers(5000, size=2)))] = rng.choice([0, np.nan, 1e9])
    n_times = round((tmin + length) * SFREQ) - round(tmin * SFREQ) + 1
    options = {"smallest": 0.5, "templates": {0: rng.standard_normal(n_times)}, "partial": True}
    options |= {"detect_range": (tmin, tmin + length), "statistics": True, "max_delay": 0}
    maybe = {"forget": 3, "reject": "auto", "weighting": True, "subspace": 20, "solver": "average"}
    options |= {name: value for name, value in maybe.items() if rng.random() < 0.3}
    found = []
    for cuts in ([], np.sort(rng.integers(5000, size=9))):
        dec = Deconvolver(SFREQ, 3, tmin, tmin + length, **options)
        dec.push_events(onsets, labels)
        for piece in np.split(eeg, cuts, axis=1):
            dec.push_samples(piece)
        found.append(dec.estimate())
    assert (found[0].p_value > 1e-4).all()
    assert found[0].decision.tolist() == found[1].decision.tolist()
    np.testing.assert_allclose(found[0].joint_p_value, found[1].joint_p_value)
    np.testing.assert_allclose(found[0].time_needed, found[1].time_needed)


def test_a_persons_wave_v_is_found_sooner_than_the_same_waves_backwards():
    _, onsets, noise = scene(12, 12, 8, sfreq=4000)
    waves = [(0.007, 0.0005, 1), (0.008, 0.0006, -0.6), (0.01, 0.0012, -0.4)]
    usual = trials.filtered(signals.waves(np.arange(61) / 4000, waves), 4000, "abr")
    noise = trials.filtered(noise, 4000, "abr")
    forwards, backwards = (
        -np.log(decide(noise + 0.3 * evoked(onsets, noise, shape), onsets, 4000, 0.015).p_value)
        for shape in (usual, usual[::-1])
    )
    assert forwards.mean() > backwards.mean() + 1 > 3


def test_many_classes_are_decided_alike_in_any_chunks_and_old_ones_are_looked_at_less(monkeypatch):
    rng, onsets, noise = scene(14, 1, 90, (0.004, 0.012))
    labels = rng.integers(6, size=len(onsets))
    labels[(labels == 5) & (onsets > 75_000)] = 6
    response = signals.waves(np.arange(21) / SFREQ, [(0.01, 0.002, 1)])
    eeg = noise + evoked(onsets[labels % 3 == 0], noise, response)
    ages, look = [], record.Record.look
    monkeypatch.setattr(record.Record, "look", lambda s, *a: ages.append(s._seconds) or look(s, *a))
    found = []
    for cuts in (np.sort(rng.integers(90_000, size=30)), []):
        ages.clear()
        dec = Deconvolver(SFREQ, 1, tmax=0.02, statistics=True, max_delay=0)
        dec.push_events(onsets, labels)
        for piece in np.split(eeg, cuts, axis=1):
            dec.push_samples(piece)
        found.append(dec.estimate())
    assert found[0].detected[:, 0].tolist() == [n % 3 == 0 for n in range(7)]
    np.testing.assert_allclose(found[0].p_value, found[1].p_value)
    newest = np.array(ages[np.flatnonzero(np.array(ages) > 76)[0] :])
    assert 0 < np.sum(newest > 76) / 5 < 0.7 * np.sum(newest < 20)


def test_few_samples_of_many_channels_leave_no_pattern_noisier_than_it_is_taken_to_be():
    """The energy of one waveform over 40 channels, against what its 0.2% tail should be."""
    rng = np.random.default_rng(0)
    mixed = [evidence._decorrelated(rng.standard_normal((40, 9, 25)))[:, 0] for _ in range(200)]
    energies = np.sum(np.square(mixed), axis=1)
    assert np.mean(energies > stats.chi2.isf(0.002, 40)) <= 0.002
    assert energies.mean() > 0.6 * 40
