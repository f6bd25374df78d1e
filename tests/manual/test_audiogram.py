"""The manual's audiogram with real processes. One tone and a quiet subject keep it short."""

from rtdeconv.base.declare import declared
from rtdeconv.files.thresholds import COLUMNS
from rtdeconv.session.threshold import ThresholdOptions
from rtdeconv.sim.people import draw_person
from tests.recipes import follow

SHORT = ("--sound", "4000Hz", "--noise", 0.2, "--person", "sloping", "--seed", 1)


def test_the_audiogram_ends_with_each_ears_threshold(tmp_path):
    with follow("docs/audiogram.md", tmp_path) as page:
        page.run("session", *SHORT, "--start", "--silent", "--no-browser", timeout=170)
        rows = page.python()["rows"]
    truth = draw_person(1, "sloping").audiogram
    assert [(row["ear"], row["status"]) for row in rows] == [("left", "found"), ("right", "found")]
    for row in rows:
        assert abs(float(row["threshold"]) - truth.at(row["ear"], 4000)) <= 10
    for name in (*declared(ThresholdOptions), *COLUMNS):
        assert f"`{name}`" in page.text or f'"{name}"' in page.text
