"""Streams whose counts, stamps and arrival times disagree."""

from dataclasses import replace

import numpy as np
import pytest

from tests.pipeline.scene import START, marker_stream
from tests.pipeline.senders import Senders


def is_right(senders, run, share, gain=0.06):
    correlation, size, counted = senders.score(run.estimate)
    assert correlation > 0.985
    assert size == pytest.approx(1, abs=gain)
    assert counted > share
    return True


def lose(senders, share, jitter, after=0):
    kept = [c for c in senders.chunks if c[0] < after or senders.rng.random() > share]
    sent = np.maximum.accumulate([c[0] for c in kept] + senders.rng.exponential(jitter, len(kept)))
    senders.chunks = [(at, data, at) for at, (_, data, _) in zip(sent, kept, strict=True)]
    return senders


def count_stamps(senders):
    size, sfreq = senders.chunks[0][1].shape[1], senders.eeg.sfreq
    chunks = enumerate(senders.chunks, 1)
    senders.chunks = [(at, data, (n * size - 1) / sfreq) for n, (at, data, _) in chunks]
    return senders


def step(entries, size, at=8):
    return [(sent, values, stamp + size * (sent > at)) for sent, values, stamp in entries]


def repeat(senders, after, copies=1, share=1.0):
    chosen = [c for c in senders.chunks if c[0] > after and senders.rng.random() < share]
    senders.chunks += [(at + 1e-4, data, stamp + 5e-4) for at, data, stamp in chosen * copies]
    return senders


@pytest.mark.parametrize("ppm", [0, -1000, 250])
def test_an_honest_sender_is_right_and_raises_nothing(ppm):
    senders = lose(Senders(ppm=ppm), 0, jitter=0.003)
    run = senders.run(network=0.002)
    assert is_right(senders, run, share=0.99)
    assert not run.warnings
    assert not run.estimate.doubts


@pytest.mark.parametrize(
    ("chunk", "share", "counted"), [(2, 0.004, 0.4), (2, 0.02, 0.25), (10, 0.01, 0.3)]
)
def test_steady_loss_is_followed_and_named(chunk, share, counted):
    senders = lose(Senders(chunk=chunk, seconds=24), share, jitter=0.001)
    run = senders.run()
    assert is_right(senders, run, counted)
    assert run.told("steady-loss")[0].details["share"] == pytest.approx(share, rel=0.7)
    assert any("keeps losing samples" in doubt for doubt in run.estimate.doubts)
    assert not run.told("rate")


def test_the_clock_fit_takes_over_again_when_the_losses_end():
    senders = Senders(chunk=10, seconds=56)
    late = [c for c in senders.chunks if c[0] >= 14]
    senders.chunks = [c for c in lose(senders, 0.01, 5e-4).chunks if c[0] < 13.995] + late
    run = senders.run()
    assert run.told("steady-loss")
    assert run.pipe.status()["timing"]["rate"] == pytest.approx(1000, abs=0.01)
    assert is_right(senders, run, share=0.7)


@pytest.mark.parametrize(("sfreq", "chunk", "ppm"), [(256, 12, 600), (1000, 20, -150)])
def test_counted_stamps_that_drift_are_mended_by_arrival(sfreq, chunk, ppm):
    senders = count_stamps(Senders(sfreq, chunk, ppm=ppm, seconds=30, noise=0.2))
    run = senders.run()
    assert is_right(senders, run, share=0.85)
    assert run.warnings == ["counted-stamps"]
    assert "counts its stamps" in run.estimate.doubts[0]
    assert senders.score(senders.run(arrivals=False).estimate)[0] < 0.95


def test_counted_stamps_do_not_hide_a_lost_packet():
    senders = Senders()
    del senders.chunks[400]
    run = count_stamps(senders).run()
    assert is_right(senders, run, share=0.8)
    assert "hide lost samples" in run.estimate.doubts[0]


def test_an_app_that_was_only_slow_to_send_gets_its_stamps_back():
    senders = Senders(seconds=24)
    senders.chunks = [(t + 0.01 * (8 < t < 12), data, t) for t, data, _ in senders.chunks]
    run = senders.run()
    assert is_right(senders, run, share=0.6)
    assert not run.estimate.doubts


def test_a_timer_that_slides_past_the_chunks_is_no_loss():
    senders = Senders(seconds=10)
    senders.chunks = [(np.ceil(t / 0.0201) * 0.0201, data, t) for t, data, _ in senders.chunks]
    assert not senders.run().warnings


def test_markers_that_are_counted_by_the_same_device_need_no_mending():
    senders = count_stamps(Senders(ppm=600))
    senders.markers = [(at, text, stamp * 1.0006) for at, text, stamp in senders.markers]
    run = senders.run()
    assert is_right(senders, run, share=0.99)
    assert not run.warnings


def test_markers_that_drift_put_the_result_in_doubt():
    senders = lose(Senders(), 0, jitter=3e-4)
    senders.markers = [(at, text, stamp * 1.0005) for at, text, stamp in senders.markers]
    assert "against the EEG's" in senders.run().estimate.doubts[0]


@pytest.mark.parametrize("size", [0.008, 0.003, -0.003])
def test_a_small_jump_of_the_eegs_stamps_is_taken_off(size):
    senders = lose(Senders(), 0, jitter=5e-4)
    senders.chunks = step(senders.chunks, size)
    run = senders.run()
    assert is_right(senders, run, share=0.85)
    assert run.warnings == ["stamp-jump"]
    assert not run.estimate.doubts
    (doubt,) = senders.run(arrivals=False).estimate.doubts
    assert "Later onsets may be off" in doubt


def test_a_small_loss_is_no_jump():
    senders = Senders(chunk=4)
    del senders.chunks[2000]
    run = lose(senders, 0, jitter=5e-4).run()
    assert is_right(senders, run, share=0.85)
    assert run.warnings == ["gap"]
    assert not run.estimate.doubts


def test_a_small_jump_of_the_markers_stamps_does_not_spoil_the_sums_before_it():
    senders = Senders(seconds=18)
    senders.markers = step(senders.markers, 0.008)
    run = senders.run()
    correlation, gain, share = senders.score(run.pipe.blocks["1"])
    assert (correlation, gain) == pytest.approx((1, 1), abs=0.04)
    assert share > 6 / 18
    assert run.estimate.n_events > 150
    assert "moved by 8" in run.estimate.doubts[0]


@pytest.mark.parametrize(
    ("chunk", "after", "copies", "share"),
    [(5, 8, 1, 1), (5, 0, 1, 1), (1, 8, 1, 1), (8, 8, 2, 1), (5, 4, 1, 0.02)],
)
def test_repeated_packets_are_dropped(chunk, after, copies, share):
    senders = repeat(Senders(500, chunk, seconds=14), after, copies, share)
    run = senders.run()
    assert is_right(senders, run, share=0.9)
    assert run.warnings == ["repeated-packets"]
    assert run.told("repeated-packets")[0].details["size"] == chunk


def test_coarse_samples_in_a_backlog_are_not_taken_for_copies():
    senders = Senders(500, 1, seconds=10)
    senders.chunks = [
        (max(t, 4) if t > 3 else t, data.round(), max(t, 4) if t > 3 else t)
        for t, data, _ in senders.chunks
    ]
    run = senders.run()
    assert not run.warnings
    assert run.pipe.status()["eeg_time"] == len(senders.chunks) / 500


def test_samples_that_outrun_their_stamps_do_not_spoil_the_sums():
    senders = Senders(500, 5, seconds=24)
    noise = senders.rng.normal
    senders.chunks += [(t + 1e-4, noise(size=(1, 5)), t) for t, _, _ in senders.chunks if t > 8]
    run = senders.run()
    assert is_right(senders, run, share=0.28)
    assert "now comes at 1000 Hz" in run.told("rate-changed")[0].message
    assert not any("--true-sfreq" in notice.message for notice in run.notices)


def test_mending_does_not_depend_on_the_chunks():
    senders = repeat(count_stamps(Senders(500, 5, ppm=500, seconds=14)), after=9)
    whole, cut = senders.run(), senders.run(split=True)
    assert {"counted-stamps", "repeated-packets"} <= set(whole.warnings)
    np.testing.assert_allclose(cut.estimate.data, whole.estimate.data, atol=1e-9)


@pytest.mark.parametrize(("scale", "unit"), [(1e3, "milli"), (1e6, "micro")])
def test_stamps_in_another_unit_are_named(scale, unit):
    senders = Senders(256, 1, seconds=6)
    senders.chunks = [(t, data, (1.8e9 + t) * scale - START) for t, data, _ in senders.chunks]
    (notice,) = senders.run().told("silence")
    assert f"read {1.8e9 * scale:g} and gain {scale:g} each second" in notice.message
    assert f"{unit}seconds of Unix time" in notice.message


def test_so_are_the_markers():
    senders = Senders(seconds=5)
    senders.markers = [(t, text, (1.8e9 + t) * 1e3) for t, text, _ in senders.markers]
    assert "milliseconds of Unix time" in senders.run().pipe.status()["silence"]


@pytest.mark.parametrize("declared", [1, 10, 30, 100, 10_000])
def test_numeric_markers_count_whatever_rate_they_declare(declared):
    senders = Senders(seconds=6)
    senders.cues = marker_stream(sfreq=declared, format="int32")
    senders.markers = [(at, 1, stamp) for at, _, stamp in senders.markers]
    run = senders.run()
    assert run.pipe.status()["events"] == {"1": len(senders.onsets)}
    assert not run.warnings


@pytest.mark.parametrize("delays", [[0], [5e-5], [6e-4], [2e-4, 4e-4]])
def test_a_marker_that_is_sent_again_counts_once(delays):
    senders = Senders(seconds=8)
    senders.markers += [(at + d, text, at + d) for at, text, _ in senders.markers for d in delays]
    run = senders.run()
    assert is_right(senders, run, share=0.97)
    assert run.pipe.status()["onsets"]["repeated"] == len(senders.onsets) * len(delays)
    assert run.warnings == ["repeated-markers"]


def test_pairs_that_may_be_meant_count_and_are_doubted():
    senders = Senders(seconds=6)
    senders.markers += [(at + 0.002, text, at + 0.002) for at, text, _ in senders.markers]
    run = senders.run()
    assert run.pipe.status()["events"] == {"click": 2 * len(senders.onsets)}
    assert "in pairs, 2 ms apart" in run.estimate.doubts[0]


def test_close_markers_of_a_random_train_all_count():
    senders = Senders(seconds=10)
    onsets = 0.3 + np.cumsum(2e-4 + senders.rng.exponential(0.02, 400))
    senders.markers = [(at, "click", at) for at in onsets]
    run = senders.run()
    assert run.pipe.status()["events"] == {"click": 400}
    assert not run.estimate.doubts


def described(text):
    return f"<info><desc>{text}</desc></info>"


@pytest.mark.parametrize(
    ("form", "unit", "factor", "microvolts"),
    [
        ("int16", "microvolts", "0.1", 0.1),
        ("int32", "mV", "0,00005", 0.05),
        ("float32", "", "-2", -2),
    ],
)
def test_a_declared_scale_factor_is_applied(form, unit, factor, microvolts):
    senders = Senders(seconds=6, noise=0)
    xml = described(
        f"<channels><channel><scaling_factor>{factor}</scaling_factor></channel></channels>"
    )
    senders.eeg = replace(senders.eeg, format=form, units=(unit,), xml=xml)
    senders.chunks = [(t, data / microvolts, stamp) for t, data, stamp in senders.chunks]
    run = senders.run()
    assert is_right(senders, run, share=0.97, gain=0.02)
    assert run.warnings == ["scale"] * (form == "float32")
    assert senders.score(senders.run(unit="uV").estimate)[1] == pytest.approx(1 / microvolts, 0.02)


def serial(number):
    return described(f"<acquisition><serial_number>{number}</serial_number></acquisition>")


@pytest.mark.parametrize("successor", [{"source_id": "b"}, {"xml": serial(8)}])
def test_another_amplifier_gets_a_block_of_its_own(successor):
    senders = Senders(seconds=14)
    senders.eeg = replace(senders.eeg, xml=serial(7) if "xml" in successor else "")
    senders.chunks = [(t, -x if t > 6 else x, t) for t, x, _ in senders.chunks if not 6 < t < 8]
    senders.replace_amplifier(7, **successor)
    run = senders.run()
    first, second = run.pipe.blocks["1"], run.estimate
    assert senders.score(first)[1] == pytest.approx(1, abs=0.08)
    assert senders.score(second)[1] == pytest.approx(-1, abs=0.08)
    assert not first.doubts
    assert "another amplifier" in second.doubts[0]


def test_the_same_amplifier_under_a_new_source_id_goes_on():
    senders = Senders(seconds=10)
    senders.eeg = replace(senders.eeg, xml=serial(7))
    senders.replace_amplifier(5, source_id="b")
    run = senders.run()
    assert not run.pipe.blocks
    assert is_right(senders, run, share=0.9)


@pytest.mark.parametrize(("promise", "warnings"), [("", ["counted-stamps"]), ("1", [])])
def test_a_virtual_amplifier_that_falls_behind_keeps_its_stamps(promise, warnings):
    senders = Senders(seconds=16)
    senders.chunks = [(1.0005 * sent, data, stamp) for sent, data, stamp in senders.chunks]
    xml = f"<info><desc><rtdeconv><true_stamps>{promise}</true_stamps></rtdeconv></desc></info>"
    senders.eeg = replace(senders.eeg, xml=xml)
    assert senders.run().warnings == warnings
