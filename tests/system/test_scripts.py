import re
import subprocess
import sys
from pathlib import Path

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


def test_the_threshold_search_runs_over_real_sockets():
    code, output = run("threshold_search.py --threshold 51 --noise 0.1 --patience 10")
    assert code == 0, output
    assert abs(float(re.search(r"Threshold: (\S+) dBFS", output)[1]) + 49) <= 10, output


def test_a_short_soak_survives_its_faults_with_the_right_response():
    small = "--hours 0.04 --preset abr --sfreq 4096 --channels 1 --chunk 0.25 --noise 2"
    code, output = run(f"soak.py {small} --untimed")
    assert code == 0, output
    assert "gap" in output
