"""Set-up for every test: LSL stays on loopback, and nothing may skip in CI."""

import atexit
import os
import shutil
import tempfile
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import HealthCheck, settings

from rtdeconv.base.lsl import load_pylsl, write_loopback_config

_folder = Path(tempfile.mkdtemp(prefix="rtdeconv-tests-"))
atexit.register(shutil.rmtree, _folder, ignore_errors=True)
os.environ["LSLAPICFG"] = str(write_loopback_config(_folder))
load_pylsl()  # which hands that file to liblsl before any test imports pylsl itself

pytest.register_assert_rewrite("tests.support")

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared_data():
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public recordings are not in ../shared/data")
    return folder


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"Nothing may skip in CI: {report.longrepr}"
    return report
