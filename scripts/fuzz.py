"""Feed damaged input to every parser that rtdeconv has of its own.

    python scripts/fuzz.py --cases 20000
    python scripts/fuzz.py xdf --seed 1234 --cases 1      # repeat one finding

A parser may accept its input or raise `RtdeconvError`. Any other exception, any warning, and a
broken promise (such as a level above the ceiling) is a finding. Everything stays on 127.0.0.1.
"""

import os
import random
import sys
import tempfile
import time
import traceback
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import click

from rtdeconv import RtdeconvError
from rtdeconv.base.lsl import write_loopback_config

sys.path.insert(0, str(Path(__file__).parent))

from fuzzing import messages, recordings, sound, visits
from fuzzing.damage import Case

TARGETS = {t.__name__: t for kind in (recordings, sound, messages, visits) for t in kind.TARGETS}


@dataclass
class Outcome:
    accepted: int = 0
    refused: int = 0
    slowest: float = 0.0  # seconds
    findings: dict[str, str] = field(default_factory=dict)  # the first seed for each place


@contextmanager
def prepared(name: str) -> Iterator[Case]:
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack, warnings.catch_warnings():
        warnings.simplefilter("error")
        yield TARGETS[name](Path(folder), stack)


def fuzz(name: str, seeds: range) -> Outcome:
    outcome = Outcome()
    with prepared(name) as case:
        for seed in seeds:
            began = time.perf_counter()
            try:
                case(random.Random(seed))
                outcome.accepted += 1
            except RtdeconvError:
                outcome.refused += 1
            except Exception as error:
                frames = traceback.extract_tb(error.__traceback__)
                frame = [f for f in frames if "site-packages" not in f.filename][-1]
                place = f"{Path(frame.filename).name}:{frame.lineno} {type(error).__name__}"
                outcome.findings.setdefault(place, f"--seed {seed}: {ascii(str(error))[:200]}")
            outcome.slowest = max(outcome.slowest, time.perf_counter() - began)
    return outcome


@click.command(help=__doc__)
@click.argument("targets", nargs=-1, type=click.Choice(list(TARGETS)))
@click.option("--cases", default=2000, show_default=True, help="For each target.")
@click.option("--seed", default=0, help="Of the first case.")
def main(targets: tuple[str, ...], cases: int, seed: int) -> None:
    found = False
    with tempfile.TemporaryDirectory() as folder:
        os.environ["LSLAPICFG"] = str(write_loopback_config(Path(folder)))
        for name in targets or TARGETS:
            outcome = fuzz(name, range(seed, seed + cases))
            print(
                f"{name}: {outcome.accepted} accepted, {outcome.refused} refused, "
                f"{len(outcome.findings)} findings, slowest {outcome.slowest:.2f} s",
                flush=True,
            )
            for place, finding in outcome.findings.items():
                print(f"    {place}, {finding}")
            found = found or bool(outcome.findings)
    sys.exit(found)


if __name__ == "__main__":
    main()
