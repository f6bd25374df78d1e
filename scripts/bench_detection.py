"""Time to a decision and its errors, beside Fmp and Hotelling's T² on the same EEG.

    python scripts/bench_detection.py [STUDY ...] [--scale 0.2] [--seed 1000]

Ours runs in the whole pipeline with a preset's defaults. The two others get the same filter, plain
epochs less their outliers, and limits that noise of the same kind crosses in 1% of recordings as
long as these. All are read once a second. Times are geometric means, in which a miss counts as
the whole recording. Virtual people with seeds below 1000 were used for tuning.
"""

import argparse
import os
import sys
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))

import numpy as np  # noqa: E402
from scipy import fft, ndimage, signal  # noqa: E402

from rtdeconv.pipeline.settings import Settings  # noqa: E402
from rtdeconv.sim.subject import Subject  # noqa: E402
from tests.core import signals, trials, wave_studies  # noqa: E402

DATA = ROOT.parent / "shared" / "data"
SOUNDS = ("click", "4000Hz", "1000Hz", "500Hz")


@dataclass(frozen=True)
class Paradigm:
    preset: str
    sfreq: int
    intervals: tuple[float, float]
    seconds: int
    n_means: int  # of T²
    until: float | None = None  # the latency by which the response is made to end
    calm: float = 3.0  # their usual noise is divided by this, as in sleep, so that runs are short


PARADIGMS = {
    "brainstem": Paradigm("abr", 8000, (0.015, 0.030), 60, 33),
    "brainstem-alone": Paradigm("abr", 8000, (0.015, 0.030), 60, 33, until=0.015),
    "brainstem-awake": Paradigm("abr", 4000, (0.015, 0.030), 600, 33, calm=1.0),
    "middle": Paradigm("mlr", 2000, (0.015, 0.030), 60, 33),
    "cortical": Paradigm("full", 500, (0.8, 1.6), 150, 12),
}


def mean_time(times, longest):
    return np.exp(np.mean(np.log(np.minimum(times, longest)), axis=0))


def compare(name, rows, longest):
    """Rows hold the times of Fmp, T², ours, and ours with a template."""
    times, missed = mean_time(rows, longest), np.isinf(rows).sum(axis=0)
    cells = [
        f"{test} {time:.1f} s" + f" ({n} missed)" * bool(n)
        for test, time, n in zip(("Fmp", "T²", "ours", "template"), times, missed, strict=True)
    ]
    ratios = f"{times[2] / times[1]:.2f} and {times[3] / times[1]:.2f} of T²'s"
    print(f"{name}, {len(rows)} recordings: {', '.join(cells)}; {ratios}", flush=True)


def race(eeg, onsets, p, limits, louder):
    clean = trials.filtered(eeg[0], p.sfreq, p.preset)
    others = trials.first((trials.textbook(clean, onsets, p.sfreq, p.preset, p.n_means) > limits).T)
    ours = [
        trials.watch(eeg, onsets, p.sfreq, p.preset, 1, template, trials.all_present).present_at()
        for template in (None, louder)
    ]
    return [*others, *(times[0, 0] for times in ours)]


def hear(seed, p, above, seconds=None, take=0, **options):
    """A virtual person's EEG and onsets, at `above` dB over their threshold; and the person."""
    drawn = Subject.draw(seed, sfreq=p.sfreq)
    traits = {name: getattr(drawn, name) for name in ("muscle", "heartbeat", "shared")}
    traits |= {"person": drawn.person, "noise": drawn.noise / p.calm, "until": p.until} | options
    subject = Subject(p.sfreq, seed=1000 * seed + take, **traits)
    sound = SOUNDS[seed % len(SOUNDS)]
    frequency = None if sound == "click" else float(sound[:-2])
    label = f"left {sound} {drawn.person.audiogram.at('left', frequency) + above:.0f}dBnHL"
    return *subject.record(seconds or p.seconds, p.intervals, label), subject, label


def louder_block(seed, p, above):
    """What a threshold search has in hand: a recording at 20 dB more, as long or of 3 minutes."""
    eeg, onsets = hear(seed, p, above + 20, min(p.seconds, 180), take=1)[:2]
    return trials.watch(eeg, onsets, p.sfreq, p.preset).estimate


@cache
def virtual_limits(p, n, seed):
    runs = []
    for person in range(seed, seed + -(-n // 20)):
        clean = trials.filtered(hear(person, p, -30, take=2)[0][0], p.sfreq, p.preset)
        rng = np.random.default_rng(person)
        for _ in range(20):
            onsets = signals.jittered(rng, p.sfreq, p.seconds, p.intervals)
            runs.append(trials.textbook(clean, onsets, p.sfreq, p.preset, p.n_means))
    return trials.limits(runs)


def virtual(name):
    def study(runs, seed):
        p = PARADIGMS[name]
        limits = virtual_limits(p, runs(600), seed)
        for kind, above in (("weak", 20), ("strong", 50)):
            rows = [
                race(*hear(person, p, above)[:2], p, limits, louder_block(person, p, above))
                for person in range(seed, seed + runs(24))
            ]
            compare(f"{kind}, {above} dB above threshold", rows, p.seconds)

    return study


@cache
def mouse_records():
    with np.load(DATA / "hua-abr" / "mouse-wt01.npz") as file:
        return dict(zip(file["levels"].tolist(), file["data"].astype(float), strict=True))


MOUSE = Paradigm("abr", 24414.0625, (0.025, 0.025), 17, 33)


def strung(records, rate):
    """Records at `rate` a second, joined by straight lines, as one channel and its onsets."""
    onsets = np.round(np.arange(len(records)) * MOUSE.sfreq / rate).astype(int) + 100
    known = (onsets[:, None] + np.arange(records.shape[1])).ravel()
    return np.interp(np.arange(known[-1] + 100), known, records.ravel())[None], onsets


def mouse_noise(rng, rate):
    """One level's records without their mean, in a new order and with random signs."""
    records = list(mouse_records().values())[rng.integers(10)]
    records = rng.permutation(records - records.mean(axis=0))
    return strung(records * rng.choice([-1, 1], (len(records), 1)), rate)


def mouse(runs, seed):
    """A record is the mean of a few sweeps, so ten a second are about the pace of a recording."""
    rng, p, records = np.random.default_rng(seed), MOUSE, mouse_records()
    for rate in (10, 40):
        nulls = []
        for _ in range(runs(500)):
            eeg, onsets = mouse_noise(rng, rate)
            clean = trials.filtered(eeg[0], p.sfreq, "abr")
            nulls.append(trials.textbook(clean, onsets, p.sfreq, "abr", p.n_means))
        limits, rows = trials.limits(nulls), {}
        for level, above in ((25, 30), (30, 40), (40, 50), (50, 70)):
            louder = trials.watch(*strung(records[above], 40), p.sfreq, "abr").estimate
            shuffled = (strung(rng.permutation(records[level]), rate) for _ in range(runs(20)))
            rows[level] = [race(*recording, p, limits, louder) for recording in shuffled]
        for name, low, high in (("weak", 25, 30), ("strong", 40, 50)):
            title = f"{rate} records a second, {name} ({low} and {high} dB)"
            compare(title, rows[low] + rows[high], len(records[0]) // rate)


def count_alarms(name, results):
    """`results` are `Watched` runs whose channels hold no response in their first class."""
    least = [found.p_values[..., 0].min(axis=0) for found in results]
    each, joint = np.concatenate([p[:-1] for p in least]), np.array([p[-1] for p in least])
    print(
        f"{name}: {np.sum(each <= 0.01)} of {len(each)} traces at 1%, "
        f"{np.sum(each <= 0.05)} at 5%; jointly {np.sum(joint <= 0.01)} of {len(joint)}",
        flush=True,
    )


@cache
def muse_noise():
    """Eight unfiltered channels of two minutes, at 256 Hz."""
    files = sorted((DATA / "muse-auditory").glob("*.csv"))
    return np.vstack([np.loadtxt(f, delimiter=",", skiprows=1).T[1:5, :30_720] for f in files])


# For false alarms, recordings run side by side as channels; they share onsets, but no noise.
SHORT = (
    replace(PARADIGMS["brainstem"], sfreq=4000, seconds=20),
    replace(PARADIGMS["middle"], sfreq=1000, seconds=20),
)


def silence(person, template=None, forget=None, **traits):
    p = SHORT[person % 2]
    eeg, onsets = hear(person, p, -30, n_channels=20, shared=0, **traits)[:2]
    return trials.watch(eeg, onsets, p.sfreq, p.preset, 1, template, forget=forget)


def real_noise(runs, seed):
    rng = np.random.default_rng(seed)

    def muse(run):
        intervals, tmax = (((0.49, 0.72), 0.8), ((0.03, 0.06), 0.4))[run % 2]
        onsets = signals.jittered(rng, 256, 59, intervals)
        half = np.hsplit(muse_noise(), 2)[run // 2 % 2]
        return trials.watch(half, onsets, 256, "full", tmax=tmax)

    def mice():
        noise = [mouse_noise(rng, 40) for _ in range(10)]
        eeg = signal.decimate(np.vstack([eeg for eeg, _ in noise]), 3)
        return trials.watch(eeg, noise[0][1] // 3, MOUSE.sfreq / 3, "abr")

    count_alarms("Muse, made-up onsets", map(muse, range(runs(125))))
    count_alarms("mouse, random signs", (mice() for _ in range(runs(20))))


def long_runs(runs, seed):
    p = replace(SHORT[0], sfreq=2000, seconds=1200, calm=1.0)
    people = range(seed, seed + runs(10))
    noises = (hear(person, p, -30, n_channels=40, shared=0)[:2] for person in people)
    count_alarms("20 minutes", (trials.watch(*noise, p.sfreq, p.preset) for noise in noises))


def bursts(runs, seed):
    count_alarms("20 a minute", (silence(seed + run, muscle=20) for run in range(runs(50))))


def hum(runs, seed):
    mains = (silence(seed + run, hum=50, mains=(50, 60)[run // 2 % 2]) for run in range(runs(50)))
    count_alarms("50 µV", mains)


def wrong_templates(runs, seed):
    wrong = [louder_block(seed, replace(p, seconds=60), 60) for p in SHORT]
    people = range(seed, seed + runs(50))
    count_alarms("a loud response", (silence(person, wrong[person % 2]) for person in people))


def other_class(runs, seed):
    rng = np.random.default_rng(seed)

    def beside(person):
        p = SHORT[person % 2]
        subject = Subject.draw(person, sfreq=p.sfreq, n_channels=10, noise=0.5, shared=0)
        onsets = signals.jittered(rng, p.sfreq, p.seconds, (0.007, 0.03))
        codes = rng.integers(1, 3, len(onsets))
        subject.hear(onsets[codes == 2], ["90dBnHL"] * np.sum(codes == 2))
        eeg = subject.read(p.seconds * p.sfreq)
        eeg[:, onsets] += 30  # the artifact of a click
        return trials.watch(eeg, onsets, p.sfreq, p.preset, codes)

    count_alarms("at 90 dB, with artifacts", map(beside, range(seed, seed + runs(20))))


def eight_classes(runs, seed):
    """As in an audiogram. Four are loud, and the first of the others changes its level midway."""
    rng, p = np.random.default_rng(seed), replace(SHORT[0], seconds=60)

    def among(person):
        subject = Subject.draw(person, sfreq=p.sfreq, n_channels=10, shared=0)
        onsets = signals.jittered(rng, p.sfreq, p.seconds - 0.1, (0.001, 0.003))
        codes = rng.integers(1, 9, len(onsets))
        codes[(codes == 1) & (onsets < p.seconds * p.sfreq / 2)] = 9
        loud = (codes > 4) & (codes < 9)
        subject.hear(onsets[loud], ["70dBnHL"] * loud.sum())
        eeg = subject.read(p.seconds * p.sfreq)
        found = trials.watch(eeg, onsets, p.sfreq, p.preset, codes, tail=0.1)
        return [replace(found, p_values=found.p_values[..., k:]) for k in range(4)]

    people = range(seed, seed + runs(12))
    count_alarms("beside four loud ones", (each for person in people for each in among(person)))


def shared_noise(runs, seed):
    """For the joint decision: restless people on 2 to 8 channels, some with hum or a template."""
    wrong = [louder_block(seed, replace(p, seconds=60), 60) for p in SHORT]

    def watched(person):
        p, turn = SHORT[person % 2], person // 2
        eeg, onsets = hear(person, p, -30, n_channels=2 + turn % 7, hum=(1, 50)[turn % 2])[:2]
        return trials.watch(
            eeg, onsets, p.sfreq, p.preset, 1, (None, wrong[person % 2])[turn % 3 == 0]
        )

    count_alarms("as drawn", map(watched, range(seed, seed + runs(1000))))


def many_channels(runs, seed):
    """The first seconds, in which least is known of what 20 or 40 channels have in common."""
    p = replace(SHORT[0], sfreq=2000, seconds=13, calm=1.0)
    noises = (
        hear(person, p, -30, n_channels=(20, 40)[person // 2 % 2], shared=(0, 0.7)[person % 2])
        for person in range(seed, seed + runs(300))
    )
    count_alarms("13 s", (trials.watch(*noise[:2], p.sfreq, p.preset) for noise in noises))


def forgetting(runs, seed):
    count_alarms("forget 2 s", (silence(seed + run, forget=2) for run in range(runs(10))))


def absence(runs, seed):
    """Ten recordings side by side. Each person's response at 20 dB is given the size `smallest`."""

    def decided(said):
        return (said.absent | (said.p_values <= trials.ALPHA))[:-1].all()

    # The noise falls to 0.7 of the size after `due` seconds.
    for name, sfreq, due, seconds in (
        ("brainstem", 4000, 20, 40),
        ("middle", 1000, 15, 120),
        ("cortical", 500, 66, 160),
    ):
        p = replace(PARADIGMS[name], sfreq=sfreq, seconds=seconds)
        settings = Settings.build(p.preset)
        times = np.arange(round(settings.tmax * sfreq) + 1) / sfreq
        low, high = (round(t * sfreq) for t in settings.detect_range)
        span = slice(low, high + 1)
        rows = {}
        for person in range(seed, seed + runs(8)):
            quiet = {"n_channels": 10, "shared": 0, "muscle": 0, "heartbeat": 0, "hum": 0}
            noise, onsets = hear(person, p, -30, **quiet)[:2]
            subject, label = hear(person, p, 20, seconds=5)[2:]
            truth = subject.truth(times, label)[0]
            whole = subject.truth(np.arange(0.6 * sfreq) / sfreq, label)
            evoked = signals.record(noise.shape[1], onsets, whole[None])
            start = noise[:, : due * sfreq], onsets[onsets < due * sfreq]
            left = trials.watch(*start, sfreq, p.preset).estimate.data[0, :, span]
            size = float(np.sqrt(left.var(axis=1).mean()) / 0.7)
            evoked *= size / trials.filtered(np.r_[0, truth], sfreq, p.preset)[1:][span].std()
            louder = louder_block(person, p, 20)
            backwards = replace(louder, data=louder.data[..., ::-1])
            for kind, template in (("any shape", None), ("trusted", louder), ("wrong", backwards)):
                given = {"smallest": size, "template": template, "trust_templates": True}
                there, empty = (
                    trials.watch(eeg, onsets, sfreq, p.preset, until=decided, **given)
                    for eeg in (noise + evoked, noise)
                )
                ends, early = empty.absent_at()[:-1, 0], due // 4
                foreseen = np.where(ends > early, early + empty.needed[early - 1, :-1, 0], np.nan)
                wrongly = np.isfinite(there.absent_at()[:-1, 0])
                rows.setdefault(kind, []).append([wrongly, ends / due, ends / foreseen])
        for kind, found in rows.items():
            wrongly, shares, foreseen = np.hstack(found)
            print(
                f"{name}, {kind}, {len(shares)} recordings: called absent {wrongly.mean():.1%}; "
                f"with no response, absent after {np.median(shares):.2f} of the time to noise of "
                f"0.7, and after {np.nanmedian(foreseen):.2f} of the time foreseen (medians)",
                flush=True,
            )


def human_shapes(name, sfreq):
    """A real person's response at each level with a plain wave V, less the recording's noise."""
    with np.load(DATA / "hua-abr" / f"human-{name}.npz") as file:
        rate, levels, data = float(file["sfreq"]), file["levels"].tolist(), file["data"][:, -1]
    data = data[[levels.index(level) for level in wave_studies.HUMAN_MARKS[name]]].astype(float)
    # A Wiener filter: each band is kept as far as the replicates agree in it.
    terms = fft.dct(data)
    mean, noise = terms.mean(axis=1), terms.var(axis=1, ddof=1) / terms.shape[1]
    noise, power = ndimage.uniform_filter1d([noise, mean**2], 7)
    shapes = fft.idct(mean * np.maximum(1 - noise / power, 0))
    shapes = (shapes - shapes[:, :1]) * signal.windows.tukey(shapes.shape[1], 0.15)
    return signal.resample_poly(shapes, sfreq, round(rate), axis=1)


def human_absence(runs, seed):
    """Real people's shapes, and made-up slow ones, at the size `smallest` in 1/f noise."""
    rng, p = np.random.default_rng(seed), replace(SHORT[0], seconds=16)
    low, high = (round(t * p.sfreq) for t in Settings.build(p.preset).detect_range)
    span, due = slice(low, high + 1), p.seconds / 2  # by then the noise is 0.7 of the size
    groups = {name: human_shapes(name, p.sfreq) for name in wave_studies.HUMAN_MARKS}
    times = np.arange(groups["P3"].shape[1]) / p.sfreq
    slow = [(t, 0.002, sign) for t in (0.005, 0.009, 0.013) for sign in (1, -1)]
    groups["slow"] = np.array([signals.waves(times, [wave]) for wave in slow])
    shapes = np.vstack([*groups.values(), np.zeros((4, len(times)))])
    shapes /= np.maximum(trials.filtered(shapes, p.sfreq, "abr")[:, span].std(axis=1), 1e-9)[
        :, None
    ]
    wrong = louder_block(seed, replace(p, seconds=30), 60)

    def recording():
        noise = signals.coloured(rng, (len(shapes), p.seconds * p.sfreq), p.sfreq)
        return noise, signals.jittered(rng, p.sfreq, p.seconds, p.intervals)

    left = trials.watch(*recording(), p.sfreq, "abr").estimate.data[0, :, span]
    size = float(np.sqrt(left.var(axis=1).mean() * p.seconds / due) / 0.7)
    for title, artifact, template, n in (
        ("plain", 0, None, 40),
        ("with a wrong template", 0, wrong, 10),
        ("with an artifact of 500 times the size", 500, None, 10),
    ):
        ends = []
        for _ in range(runs(n)):
            eeg, onsets = recording()
            eeg += signals.record(eeg.shape[1], onsets, size * shapes[None])
            eeg[:, onsets] += artifact * size
            found = trials.watch(eeg, onsets, p.sfreq, "abr", 1, template, smallest=size)
            ends.append(found.absent_at()[:-1, 0])
        *each, empty = np.hsplit(np.array(ends), np.cumsum([len(g) for g in groups.values()]))
        rates = [np.isfinite(group).mean(axis=0) for group in each]
        cells = [
            f"{name} {rate.mean():.1%} (worst of {len(rate)} shapes {rate.max():.1%})"
            for name, rate in zip(groups, rates, strict=True)
        ]
        print(
            f"{title}, {len(ends)} recordings of each: called absent {', '.join(cells)}; with no "
            f"response, absent after {np.median(empty) / due:.2f} of the time to noise of 0.7",
            flush=True,
        )


def absence_bound(runs, seed):
    """The soonest that any test can say "absent" in half of all recordings with no response.

    A response along the noisiest axis must lie 1.645 deviations past the median of noise, which is
    0.674. This holds even for a single look, and whatever a template that may be wrong says.
    """
    for name, sfreq in (("brainstem", 4000), ("middle", 1000), ("cortical", 500)):
        p = replace(PARADIGMS[name], sfreq=sfreq)
        low, high = (round(t * sfreq) for t in Settings.build(p.preset).detect_range)
        quiet = {"n_channels": 100, "shared": 0, "muscle": 0, "heartbeat": 0, "hum": 0}
        noises = (hear(person, p, -30, 30, **quiet)[:2] for person in range(seed, seed + runs(6)))
        found = (trials.watch(*noise, sfreq, p.preset).estimate.data[0] for noise in noises)
        traces = np.vstack([each / each.std() for each in found])[:, low : high + 1]
        power = np.linalg.svd(traces - traces.mean(axis=1, keepdims=True), compute_uv=False) ** 2
        share = power[0] / power.sum()
        soonest = (1.645 + 0.674) ** 2 * share * 0.7**2
        print(f"{name}: that axis has {share:.0%} of the noise; {soonest:.2f} of the time to 0.7")


def joint(runs, seed):
    """Eight channels that share 80% of their noise, under three patterns of the response."""
    p = replace(PARADIGMS["brainstem"], sfreq=4000, seconds=60)
    patterns = {
        "the virtual subject's, 1 to 0.6": Subject(n_channels=8).gains,
        "falling from 1 to 0": np.linspace(1, 0, 8),
        "reversing from 1 to -0.5": np.linspace(1, -0.5, 8),
    }
    for name, gains in patterns.items():
        rows = []
        for person in range(seed, seed + runs(16)):
            traits = {"shared": 0.8, "muscle": 0, "heartbeat": 0, "hum": 0}
            noise, onsets = hear(person, p, -30, n_channels=8, noise=3, **traits)[:2]
            evoked = hear(person, p, 50, noise=0, **traits)[0]
            found = trials.watch(
                noise + gains[:, None] * evoked, onsets, p.sfreq, "abr",
                until=lambda said: (said.p_values[[0, -1]] <= trials.ALPHA).all(),
            )  # fmt: skip
            rows.append(found.present_at()[[0, -1], 0])
        best, together = mean_time(rows, p.seconds)
        bound = 1 / (gains @ np.linalg.solve(0.8 + 0.2 * np.eye(8), gains))
        print(
            f"{name}: best channel {best:.1f} s, joint {together:.1f} s, {together / best:.2f} of "
            f"it; a test that was told the pattern and the noise would need {bound:.2f}",
            flush=True,
        )


STUDIES = {name: virtual(name) for name in PARADIGMS}
ALARMS = (real_noise, long_runs, bursts, hum, wrong_templates, other_class)
ALARMS += (eight_classes, shared_noise, many_channels, forgetting)
ABSENCE = (absence, human_absence, absence_bound)
STUDIES |= {study.__name__: study for study in (mouse, *ALARMS, *ABSENCE, joint)}


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=", ".join(STUDIES))
    parser.add_argument("--scale", type=float, default=1.0, help="share of the recordings to run")
    parser.add_argument("--seed", type=int, default=1000, help="of the first virtual person")
    arguments = parser.parse_args()
    if unknown := set(arguments.studies) - set(STUDIES):
        parser.error(f"no such study: {', '.join(sorted(unknown))}")
    for name in arguments.studies or STUDIES:
        print(f"== {name}", flush=True)
        STUDIES[name](lambda n: max(round(n * arguments.scale), 1), arguments.seed)


if __name__ == "__main__":
    main()
