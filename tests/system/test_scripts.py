import subprocess
import sys
from pathlib import Path

import pytest

from scripts.threshold_search import search

SCRIPTS = Path(__file__).resolve().parents[2] / "scripts"
# Windows' embedded Python, unlike any other, does not look for modules beside a script.
AS_SCRIPT = """
import os, runpy, sys
del sys.argv[0]
sys.path.insert(0, os.path.dirname(sys.argv[0]))
runpy.run_path(sys.argv[0], run_name="__main__")
"""


def run(command):
    name, *flags = command.split()
    done = subprocess.run(
        [sys.executable, "-c", AS_SCRIPT, SCRIPTS / name, *flags],
        capture_output=True,
        text=True,
        timeout=170,
    )
    assert "Traceback" not in done.stderr, done.stderr
    return done.returncode, done.stdout + done.stderr


@pytest.mark.parametrize(
    ("threshold", "bracket"),
    [(33, (30, 35)), (68, (65, 70)), (-8, (-10, -5)), (75, (70, None)), (-50, (None, -10))],
)
def test_the_search_brackets_the_threshold_and_never_goes_above_its_start(threshold, bracket):
    levels = []
    assert search(lambda level: levels.append(level) or level > threshold, 70) == bracket
    assert max(levels) == 70
    assert len(levels) == len(set(levels))


def test_the_threshold_search_runs_over_real_sockets():
    code, output = run("threshold_search.py --threshold 51 --noise 0.1 --patience 10")
    assert code == 0, output
    assert "Threshold: -47.5 dBFS" in output


def test_seeded_searches_end_near_the_threshold():
    # A quiet subject stands in for the minutes that a level takes in real noise.
    code, output = run(
        "bench_threshold_search.py --noise 0.2 --patience 8 --sfreq 4096 --chunk 0.5 --runs 5"
    )
    assert code == 0, output
    assert "5 of 5 within 10 dB" in output


def test_a_short_soak_survives_its_faults_with_the_right_response():
    small = "--hours 0.04 --preset abr --sfreq 4096 --channels 1 --chunk 0.25 --noise 2"
    code, output = run(f"soak.py {small} --untimed")
    assert code == 0, output
    assert "gap" in output
