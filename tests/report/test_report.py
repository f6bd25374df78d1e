"""The PDF and the table, read back as their reader would."""

import csv
import re

import pytest
from click.testing import CliRunner
from pypdf import PdfReader

from rtdeconv import InputError
from rtdeconv.base.finding import NO_RESPONSE, Finding
from rtdeconv.cli import group
from rtdeconv.core.estimate import only
from rtdeconv.files.edits import Edits
from rtdeconv.files.export import export
from rtdeconv.report import write_report
from tests.recipes import follow
from tests.report.test_opening import RELEASE
from tests.report.visits import level_series, oddball, save_session, wave_v

HOSTILE = "=cmd|$x_$ <b>Ёж; \U0010fffd"


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def pages_of(path):
    return [" ".join(page.extract_text().split()) for page in PdfReader(path).pages]


def test_ten_subjects_give_one_table_in_one_command(tmp_path):
    for n in range(10):
        late = level_series(n % 2 * 5e-4, ("left",))
        save_session(tmp_path / "visits", f"s{n + 1}", late, virtual=True)
    (tmp_path / "visits" / "cut.npz").write_bytes(b"PK")
    out = tmp_path / "visits" / "waves.csv"
    for _ in range(2):  # the first table is no input to the second
        result = CliRunner().invoke(group, ["report", str(tmp_path / "visits"), "-o", str(out)])
        assert result.exit_code == 0 and result.output.count("passed over") == 1, result.output
        assert "cut.npz" in result.output
    fives = [row for row in rows_of(out) if (row["wave"], row["level"]) == ("V", "50")]
    assert [row["subject"] for row in fives] == [f"s{n + 1}" for n in range(10)]
    expected = [1e3 * wave_v(50, n % 2 * 5e-4) for n in range(10)]
    assert [float(row["latency (ms)"]) for row in fives] == pytest.approx(expected, abs=0.06)
    assert {(row["ear"], row["unit"], row["virtual"]) for row in fives} == {
        ("left", "dBnHL", "yes")
    }


def test_a_page_and_the_table_show_the_visit_with_its_edits_and_its_text_as_text(tmp_path):
    found = [Finding("500Hz", "left", 35, "dBnHL", "found", 30, 40)]
    found.append(Finding("4000Hz", "left", None, "dBnHL", NO_RESPONSE, 85, warning="Crossed."))
    record = {"calibration": "booth.toml", "notices": ["Hum."], "state": "stopped"}
    record["thresholds"] = [each.to_dict() for each in found]
    folder = save_session(tmp_path, HOSTILE, level_series(0.0, ("left",)), **record)
    edits = Edits(folder / "edits.json")
    edits.set_wave("1", "click left 70dBnHL", "Cz", "V", 0.0061)
    edits.set_wave("1", "click left 50dBnHL", "Cz", "V", None)
    edits.set_threshold("500Hz", "left", 25)
    for name in ("a.pdf", "a.csv"):
        assert write_report(folder, tmp_path / name) == []

    page = " ".join(pages_of(tmp_path / "a.pdf"))
    for words in (
        *("=cmd|$x_$ <b>Ёж", "[U+10FFFD]", "2026-03-01 10:00", "booth.toml", "research software"),
        *("Hum.", "was stopped", "Crossed.", "Audiogram", NO_RESPONSE, "10 to 70 dBnHL"),
        *("25 dBnHL; automatic: 35 dBnHL", "wave V removed", "6.10*"),
    ):
        assert words in page
    automatic = float(re.search(r"wave V moved to 6.10 ms; automatic: ([\d.]+) ms", page)[1])
    assert automatic == pytest.approx(5.7, abs=0.06)

    moved, removed = (row for row in rows_of(tmp_path / "a.csv") if row["edit"])
    assert (moved["edit"], moved["latency (ms)"], removed["latency (ms)"]) == ("moved", "6.1", "")
    assert float(moved["automatic latency (ms)"]) == pytest.approx(automatic, abs=0.006)
    assert (moved["subject"], moved["warnings"]) == (f"'{HOSTILE}", "3")


def test_the_manuals_recipe_reports_on_an_oddball_and_an_old_result(tmp_path, monkeypatch):
    for subject in ("s01", "s02"):
        folder = save_session(tmp_path / "visits", subject, oddball(int(subject[-1])))
    monkeypatch.chdir(tmp_path)
    with follow("docs/reports.md", tmp_path) as page:
        words = page.words("report")
        result = CliRunner().invoke(group, [*words, str(RELEASE / "result.npz")])
        assert result.exit_code == 0, result.output
        mean = page.python()["mean"]
    first, _, old = pages_of(tmp_path / "study.pdf")
    assert "deviant both -40dBFS − standard" in first
    assert "high-pass 10 Hz" in old and "Pa" in old
    assert mean.times[mean.data.argmin()] == pytest.approx(0.17, abs=0.015)
    assert folder.name in {row["source"] for row in rows_of(tmp_path / "waves.csv")}


def test_the_same_visit_gives_the_same_file_and_only_a_report_is_replaced(tmp_path):
    export(only(level_series(0.0, ("left",)), "K", [0]), result := tmp_path / "s.csv")
    copies = []
    for _ in range(2):
        assert write_report([result], tmp_path / "s.pdf") == []
        copies.append((tmp_path / "s.pdf").read_bytes())
    assert copies[0] == copies[1]
    assert "no row" in write_report([result], tmp_path / "none.csv")[0]
    (tmp_path / "thesis.pdf").write_bytes(b"%PDF-1.4")
    for out, words in (
        (result, "not overwritten"),
        ("thesis.pdf", "not over"),
        ("s.doc", "ends in"),
    ):
        with pytest.raises(InputError, match=words):
            write_report([result], tmp_path / out)
    with pytest.raises(InputError, match="Cz"):
        write_report([result], tmp_path / "s.pdf", ["cz"])
