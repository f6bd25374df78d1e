import csv
import json

import numpy as np
import pytest

from rtdeconv.base.finding import Finding
from rtdeconv.files.thresholds import write_thresholds
from rtdeconv.sim.subject import Subject
from tests.session.booths import AUDIOGRAM, DrawnBooth, search_of, settings_of, visit


def test_an_audiogram_is_found_within_the_ceiling_and_the_spread():
    subject, heard = Subject.draw(4, "sloping", sfreq=4096, noise=1.5), []
    search = search_of(AUDIOGRAM)
    visit(search, DrawnBooth(subject, settings_of(AUDIOGRAM)), 5, heard)
    for found in search.thresholds():
        truth = subject.person.audiogram.at(found.ear, float(found.sound[:-2]))
        assert abs(found.threshold - truth) <= 10
        assert found.lower <= found.threshold <= min(found.upper, found.heard)
    for playing in heard:
        for ear in ("left", "right"):
            levels = np.array([c.level for c in playing if c.ear == ear])
            assert np.sum(10 ** ((levels - 85) / 20)) <= 1 + 1e-9
            assert not levels.size or np.ptp(levels) <= 30
    assert len(heard[0]) == 8 > len(heard[-1])
    resumed = search_of(AUDIOGRAM)
    resumed.restore(json.loads(json.dumps(search.state(), allow_nan=False)))
    assert resumed.advance(None) == []
    assert (resumed.thresholds(), resumed.steps()) == (search.thresholds(), search.steps())


@pytest.mark.parametrize("sound", ["1000Hz", "=pip;ü"])
def test_the_table_keeps_text_as_text_and_unknown_levels_empty(sound, tmp_path):
    findings = [Finding(sound, "left", -72, "dBFS", "found", -80, -65), Finding("click", "right")]
    write_thresholds(findings, tmp_path / "t.csv")
    first, second = csv.DictReader((tmp_path / "t.csv").read_text("utf-8-sig").splitlines())
    assert first["sound"] == {"1000Hz": "1000Hz", "=pip;ü": "'=pip;ü"}[sound]
    assert (first["ear"], first["threshold"], first["unit"]) == ("left", "-72", "dBFS")
    assert (second["threshold"], second["status"]) == ("", "searching")
