"""How often wave V is found and mislabelled, in two real people and 200 virtual ones.

    python scripts/validate_waves.py [human] [virtual] [thresholds] [--people 200] [--seconds 8]
        [--no-stimulus] [--no-louder]

Found is a sure "V" within 0.3 ms of the mark, and mislabelled is one more than 0.5 ms from it. The
target for plain waves is 90% found and under 2% mislabelled. The picker's constants were chosen on
seeds from 1000 on, so keep to lower ones.
"""

import argparse
import os
import sys
from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))

import numpy as np  # noqa: E402

from rtdeconv import Series  # noqa: E402
from tests.core import wave_studies as studies  # noqa: E402

DATA = ROOT.parent / "shared" / "data"
COLUMNS = ("found", "imprecise", "mislabelled", "unsure", "withheld", "undetected")
DELAYS = (-0.001, -0.0005, 0.0, 0.0005, 0.001)
Table = dict[tuple[str, str], Counter]


def count(table: Table, rows: list[str], case: studies.Case, alone: list, followed: list) -> None:
    for way, peaks in (("alone", alone), ("series", followed)):
        looked = peaks or case.estimate.detected.any()
        word = studies.outcome(peaks, case.mark) if looked else "undetected"
        for row in rows:
            table[way, row][word] += 1


def show(table: Table) -> bool:
    """Print the shares in percent, and say whether all plain waves together meet the target."""
    print(f"{'':28}{'traces':>7}" + "".join(f"{column:>12}" for column in COLUMNS))
    for (way, row), counts in sorted(table.items()):
        shares = "".join(f"{100 * counts[column] / counts.total():12.1f}" for column in COLUMNS)
        print(f"{way:8}{row:20}{counts.total():7}{shares}")
    return all(
        c["found"] >= 0.9 * c.total() and c["mislabelled"] < 0.02 * c.total()
        for c in (table["alone", "plain"], table["series", "plain"])
    )


def human(args: argparse.Namespace) -> bool:
    if not DATA.is_dir():
        sys.exit("The human series are not in ../shared/data. Name the other parts.")
    table: Table = defaultdict(Counter)
    for name in studies.HUMAN_MARKS:
        for delay in DELAYS:
            cases = studies.human(DATA, name, "unknown" if args.no_stimulus else "click", delay)
            for case, *peaks in studies.outcomes(cases):
                if case.plain:
                    count(table, ["plain", f"plain, {name}"], case, *peaks)
    return show(table)


def virtual(args: argparse.Namespace) -> bool:
    table: Table = defaultdict(Counter)
    scores, fooled, invented = [], [], []
    for seed in range(args.first_seed, args.first_seed + args.people):
        for sound in studies.SOUNDS:
            cases, _ = studies.virtual(
                seed,
                sound,
                told=not args.no_stimulus,
                seconds=args.seconds,
                louder=not args.no_louder,
            )
            for case, alone, followed in studies.outcomes(cases):
                if case.plain:
                    count(table, ["plain", f"plain, {sound}"], case, alone, followed)
                    sure = [peak for peak in alone if peak.name == "V"]
                    scores += [(peak.latency - case.mark) / peak.latency_stderr for peak in sure]
                    if case.estimate.detected.any():
                        count(table, ["plain and detected"], case, alone, followed)
                        flipped = replace(case.estimate, data=-case.estimate.data, peaks=[])
                        fooled.append(any(p.name == "V" for p in Series({0: flipped}).peaks[0]))
                elif np.isnan(case.mark):
                    invented.append([any(p.name == "V" for p in ps) for ps in (alone, followed)])
                elif case.estimate.detected.any():
                    count(table, ["faint but detected"], case, alone, followed)
                elif followed:
                    count(table, ["faint and open"], case, alone, followed)
    met = show(table)
    print(f"The mark lies within 1.96 standard errors in {np.mean(np.abs(scores) < 1.96):.1%}.")
    print(f"Upside down, {np.mean(fooled):.1%} of plain traces have a sure wave V.")
    print(
        f"Sure waves V in {len(invented)} traces with no response, alone and in a series:", end=" "
    )
    print(*np.sum(invented, axis=0).reshape(-1))
    return met


def thresholds(args: argparse.Namespace) -> bool:
    """A fifth as many people, with one sound each, in steps of 10 dB."""
    excesses, too_low = defaultdict(list), 0
    for seed in range(args.first_seed, args.first_seed + args.people // 5):
        sound = studies.SOUNDS[seed // 5 % len(studies.SOUNDS)]
        cases, true = studies.virtual(seed, sound, range(90, -20, -10), seconds=20)
        found = Series({level: case.estimate for level, case in cases.items()}).threshold()
        excesses[found.status].append(found - true)
        too_low += found <= true
    for status, values in excesses.items():
        low, middle, high = min(values), np.median(values), max(values)
        print(f"{status:8}{len(values):4}, {middle:.0f} dB too high ({low:.0f} to {high:.0f})")
    print(f"{too_low} at a level with no response")
    return not too_low


def main() -> None:
    parts = {"human": human, "virtual": virtual, "thresholds": thresholds}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="human, virtual, thresholds; by default all")
    parser.add_argument("--people", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--seconds", type=float, default=8.0, help="of a virtual recording")
    parser.add_argument("--no-louder", action="store_true", help="the detector gets no template")
    parser.add_argument("--no-stimulus", action="store_true", help="labels say nothing of it")
    args = parser.parse_args()
    if unknown := set(args.parts) - parts.keys():
        parser.error(f"choose human, virtual or thresholds, not {', '.join(unknown)}")
    met = []
    for name in args.parts or parts:
        print(f"== {name}", flush=True)
        met.append(parts[name](args))
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
