"""Short, seeded runs of scripts/fuzz.py."""

import runpy
from pathlib import Path

import pytest

FUZZ = runpy.run_path(str(Path(__file__).parents[2] / "scripts" / "fuzz.py"))
CASES = {"xdf": 12, "xdf_cuts": 10, "tables": 40, "events": 40, "layouts": 30, "arrays": 30}
CASES |= {"sessions": 30, "table_bodies": 25, "notes": 20, "results": 20, "passages": 30}


@pytest.mark.parametrize("target", FUZZ["TARGETS"])
def test_damaged_input_is_read_or_refused_clearly(target):
    outcome = FUZZ["fuzz"](target, range(CASES.get(target, 80)))
    assert outcome.findings == {}
    assert outcome.accepted
    assert outcome.refused or target == "xdf_cuts"


def test_a_crash_is_a_finding(monkeypatch):
    monkeypatch.setitem(FUZZ["TARGETS"], "broken", lambda *_: lambda rng: 1 / rng.randrange(2))
    (place,) = FUZZ["fuzz"]("broken", range(10)).findings
    assert "ZeroDivisionError" in place
