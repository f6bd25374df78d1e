"""Set rtdeconv up in .venv, then run its tests or one of its commands.

    python scripts/start.py demo [OPTIONS]      any rtdeconv command works here
    python scripts/start.py test [PYTEST ARGS]
    python scripts/start.py lint
    python scripts/start.py oldest              the tests, on the lowest allowed dependencies

It needs nothing but Python 3.11 or later.
"""

import contextlib
import ctypes.util
import hashlib
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
TESTS = ["-m", "pytest", "-n", "3", "--dist", "worksteal"]


def run(*command, **options):
    """Run a command to its end, and end with its code if it fails."""
    words = [str(word) for word in command]
    with subprocess.Popen(words, **options) as process:
        signal.signal(signal.SIGTERM, lambda *_: process.terminate())
        while process.poll() is None:
            with contextlib.suppress(KeyboardInterrupt):  # the command has it too, and tidies up
                process.wait()
    if process.returncode:
        sys.exit(process.returncode)


def environment(name):
    """The interpreter of a virtual environment, which is made if need be."""
    python = ROOT / name / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    if not python.exists() and subprocess.call([sys.executable, "-m", "venv", ROOT / name]):
        shutil.rmtree(ROOT / name, ignore_errors=True)
        sys.exit("No virtual environment could be made. On Debian or Ubuntu, install python3-venv.")
    return python


def installed(extras=""):
    """The interpreter of .venv, with the project and its `extras` up to date."""
    python = environment(".venv")
    digest = hashlib.sha256((ROOT / "pyproject.toml").read_bytes()).hexdigest()[:12]
    done = ROOT / ".venv" / f"installed-{digest}-{extras}"
    if not done.exists():
        print("Installing rtdeconv into .venv; this takes a minute or two.", flush=True)
        run(python, "-m", "pip", "install", "-q", "-e", f".[{extras}]" if extras else ".", cwd=ROOT)
        done.touch()
    return python


def system_packages():
    """Install, or else name, what the tests of sound, speech and the dashboard need."""
    present = {
        "libportaudio2": ctypes.util.find_library("portaudio"),
        "pulseaudio": shutil.which("pulseaudio"),
        "pulseaudio-utils": shutil.which("parec"),
        "libasound2-plugins": any(
            any(Path("/usr").glob(f"{folder}/alsa-lib/*_pcm_pulse.so"))
            for folder in ("lib*", "lib/*")
        ),
        "espeak-ng": shutil.which("espeak-ng"),
        "chromium": shutil.which("chromium") or shutil.which("chromium-browser"),
    }
    missing = [name for name, found in present.items() if not found]
    if not missing:
        return
    if shutil.which("apt-get") and os.geteuid() == 0:
        quiet = {**os.environ, "DEBIAN_FRONTEND": "noninteractive"}
        run("apt-get", "update", "-qq", env=quiet)
        run("apt-get", "install", "-y", "-qq", "--no-install-recommends", *missing, env=quiet)
    else:
        print(
            "Tests of sound, speech and the dashboard will skip. On Debian, to include them:\n"
            f"    sudo apt-get install {' '.join(missing)}",
            flush=True,
        )


def main(arguments):
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("rtdeconv needs Python 3.11 or later.")
    if not arguments:
        sys.exit(__doc__)
    task, rest = arguments[0], arguments[1:]
    if task == "test":
        system_packages()
        run(installed("test"), *TESTS, *rest, cwd=ROOT)
    elif task == "oldest":
        system_packages()
        python, uv = environment(".venv-oldest"), [installed("lint"), "-m", "uv", "pip", "install"]
        run(*uv, "--python", python, "--resolution", "lowest-direct", "-e", ".[test]", cwd=ROOT)
        run(python, *TESTS, *rest, cwd=ROOT)
    elif task == "lint":
        python = installed("lint")
        run(python, "-m", "ruff", "check", ".", cwd=ROOT)
        run(python, "-m", "ruff", "format", "--check", ".", cwd=ROOT)
        run(python, "-m", "mypy", cwd=ROOT)
        run(python.with_name("lint-imports"), cwd=ROOT)
    else:
        run(installed(), "-m", "rtdeconv", *arguments)


if __name__ == "__main__":
    main(sys.argv[1:])
